"""Inverted microphones and exchanged channels, from the coherence between neighbours."""

import numpy as np

from streambss.calibration.coherence import BandCovariances
from streambss.geometry.steering import SPEED_OF_SOUND_M_S, diffuse_coherence
from streambss.geometry.symmetry import exchanges

# Evidence is counted in seconds of sound, summed over the bands that can tell.
POLARITY_S, ORDER_S = 0.15, 3.0  # needed for a verdict. An order's misfit differs far less than a sign's coherence
OPPOSED = 0.5  # a coherence this far below 0 is no accident
LOADING = 0.02  # of the diffuse field: what a right order may leave unexplained
CLEAR_GAIN = 0.25  # in log misfit. On real and simulated sound, no exchange gained more than 0.04 on a right order
LEAST_STEP = 0.1 * CLEAR_GAIN  # an exchange that gains less ends the search
MOST_MISFIT = 0.5  # an order that leaves more is not believed, however much it gains


def polarities(heard: BandCovariances, positions: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Each microphone's sign, most of them positive. Where the sound cannot tell, they stay as `known`.

    Less than a fifth of a wavelength apart, two microphones move together for sound from any direction.
    """
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
    close = heard.centres_hz[:, None, None] * distances < SPEED_OF_SOUND_M_S / 5
    weights = close * (1 - np.eye(len(known))) * heard.seconds[:, None, None]
    agreement, evidence = (weights * heard.coherence()).sum(0), weights.sum(0)
    agreement *= evidence > POLARITY_S
    if not (agreement * np.outer(known, known) < -OPPOSED * evidence).any():
        return known
    from scipy.sparse.csgraph import connected_components  # slow to import, and few arrays come here

    found = known.copy()
    count, clusters = connected_components(agreement != 0)
    for members in (clusters == cluster for cluster in range(count)):
        # The leading eigenvector of the pairs' agreement has the signs that satisfy most of them.
        signs = np.where(np.linalg.eigh(agreement[np.ix_(members, members)])[1][:, -1] < 0, -1, 1)
        if abs(signs @ known[members]) < len(signs):
            found[members] = signs * np.sign(signs.sum() or signs[0])
    return found


class OrderFit:
    """Which position each channel belongs to.

    Below a quarter wavelength between neighbours, sound from anywhere varies smoothly over the array, as a diffuse
    field with coherence Gamma does. The misfit of an order is the mean over bands of log(tr(Gamma^-1 C) / M), where C
    is the coherence that was heard, less the microphones' own noise. Turned and mirrored orders fit alike.
    """

    def __init__(self, positions: np.ndarray, centres_hz: np.ndarray) -> None:
        mics, distances = len(positions), np.linalg.norm(positions[:, None] - positions, axis=-1)
        self._bands = centres_hz * np.sort(distances, axis=1)[:, 1].mean() < SPEED_OF_SOUND_M_S / 4
        self._inverse_diffuse = np.linalg.inv(
            diffuse_coherence(positions, centres_hz[self._bands]) + LOADING * np.eye(mics)
        )
        self._given = np.arange(mics)
        self._steps = np.vstack([self._given, exchanges(mics)])
        self._rng = np.random.default_rng(0)

    def order(self, heard: BandCovariances, signs: np.ndarray) -> tuple[np.ndarray | None, bool]:
        """Each channel's position, if an order other than the given one is clearly right; and whether one fits."""
        seconds, mics = heard.seconds[self._bands], len(self._given)
        if seconds.sum() < ORDER_S or mics < 4:  # three microphones fit any order
            return None, True
        coherence = heard.coherence()[self._bands] * np.outer(signs, signs)
        coherence -= np.linalg.eigvalsh(coherence)[:, :1, None] * np.eye(mics)
        weights = np.minimum(seconds, 1) / np.minimum(seconds, 1).sum()
        inverse_diffuse, coherence = (
            self._inverse_diffuse.reshape(-1, mics * mics),
            coherence.reshape(-1, mics * mics, 1),
        )

        def misfits(orders: np.ndarray) -> np.ndarray:
            pairs = (orders[:, :, None] * mics + orders[:, None]).reshape(len(orders), -1)
            return weights @ np.log((inverse_diffuse.take(pairs, axis=1) @ coherence)[..., 0] / mics + 1e-9)

        def descend(order: np.ndarray) -> tuple[float, np.ndarray]:
            while (nearby := misfits(order[self._steps])).min() < nearby[0] - LEAST_STEP:
                order = order[self._steps[nearby.argmin()]]
            return nearby[0], order

        as_given = misfits(self._given[None])[0]
        misfit, best = descend(self._given)
        if misfit > MOST_MISFIT:  # too shuffled for single exchanges: each estimate tries one more start
            misfit, best = descend(self._rng.permutation(mics))
        if misfit > MOST_MISFIT or as_given - misfit < CLEAR_GAIN:
            return None, bool(as_given < MOST_MISFIT + CLEAR_GAIN)
        return best, True
