"""Between spectra and the models' frames, which are whitened, at unit power and in lanes."""

from functools import lru_cache, partial

import numpy as np

from streambss.geometry.steering import diffuse_coherence, leads_m, steering_vectors, whitener
from streambss.kernels import frames, hops
from streambss.kernels.layout import GROUP, WIDTH, aligned, random_lanes, size, to_lanes, whole_groups

TOP_HZ = 8000  # the models stop here; what lies above follows the band below
LOADING = 0.005  # of the whitener; also the sensor noise that a diffuse field is taken to come with
TILT_HZ = 500  # speech falls by about 6 dB an octave above this, which the tilt undoes
USUAL_DISTANCE_M = 1.4  # of a talker, where the array is too small to tell
NEAREST = 0.3  # of a talker's distance from the centre: no microphone is taken to be nearer to them
LAST_RESORT = 0.05  # in guessing a dead first microphone: the nearest one's weight for the part that is unpredictable
UNPREDICTED = 0.15  # the share of that part's power which is made up
DITHER = 1e-4  # of a frame's level: keeps every covariance regular, whatever the input lacks
DITHER_FRAMES = 67  # of noise, used in turn. A prime, so that it shares no period with the updates


def _stand_in(positions: np.ndarray, usable: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
    """Weights (bins, mics) that guess a dead first microphone from the others, as is best in a diffuse field.

    Where they can tell little, at high frequencies, the guess would be faint, and is raised to within 8 dB of the
    right level. Where they can tell nothing, it is the nearest one.
    """
    coherence = diffuse_coherence(positions, frequencies_hz) * usable
    among = coherence * usable[:, None] + LOADING * np.eye(len(usable))
    weights = np.linalg.solve(among, coherence[:, 0, :, None])[..., 0]
    nearest = np.where(usable, np.linalg.norm(positions - positions[0], axis=1), np.inf).argmin()
    predicted = (weights * coherence[:, 0]).sum(1)
    weights[:, nearest] += LAST_RESORT * (1 - predicted)
    power = np.einsum("fi,fij,fj->f", weights, among, weights)
    return weights * np.sqrt((predicted + UNPREDICTED * (1 - predicted)) / power)[:, None]


@lru_cache(maxsize=2)
def _dither(shape: tuple[int, ...]) -> list[np.ndarray]:
    draw = partial(np.random.default_rng(0).standard_normal, dtype=np.float32)
    return [DITHER * random_lanes(draw, shape) for _ in range(DITHER_FRAMES)]


class Frames:
    """Converts spectra to the models' frames and back.

    Whitening against a diffuse field, and a tilt that flattens speech, keep a small array's matrices well enough
    conditioned for float32. Each frame is also scaled to unit power. The NMF activations absorb that scale, so it
    only makes the models independent of the input's level.
    """

    def __init__(self, positions: np.ndarray, usable: np.ndarray, bin_hz: float, bins: int) -> None:
        mics, self._positions, self._bins = len(positions), positions, bins
        self.count = whole_groups(min(bins, round(TOP_HZ / bin_hz)))
        self.bin_hz, self._frequencies_hz = bin_hz, np.arange(self.count) * bin_hz
        self._first = int(usable.argmax())
        tilt = np.hypot(1, self._frequencies_hz / TILT_HZ)[:, None, None]
        # Talkers take the first columns of the model, so the empty channels of unusable microphones go last.
        order = np.argsort(~usable, kind="stable")
        self._whitener = whitener(positions, usable, self._frequencies_hz, LOADING)[:, :, order] * tilt
        self._whitener_lanes = to_lanes(self._whitener)
        unwhitener = np.linalg.inv(self._whitener + np.diag(~usable)[:, order])
        self._stand_in = None if usable[0] else _stand_in(positions, usable, np.arange(bins) * bin_hz)
        weights = np.eye(mics)[:1] if self._stand_in is None else self._stand_in[: self.count]
        self.reference = to_lanes((unwhitener * weights[:, None]).sum(2))
        self._mics = size(mics)
        self.frame = aligned(self.count // WIDTH, mics, 2, WIDTH)
        self._dither = _dither(self.frame.shape)
        self._dither_index = 0

    def diffuse(self) -> np.ndarray:
        """A diffuse field's covariance, with a little sensor noise: (bins, mics, mics)."""
        coherence = diffuse_coherence(self._positions, self._frequencies_hz) + LOADING * np.eye(len(self._mics))
        return self._whitener.swapaxes(1, 2) @ coherence @ self._whitener

    def steering_vector(self, direction: np.ndarray, curvature: float) -> np.ndarray:
        """Whitened, of unit length, and laid out as a frame.

        It includes each microphone's distance, since at the lowest frequencies level tells more than phase.
        """
        nearness = curvature or 1 / USUAL_DISTANCE_M
        distances = np.maximum(1 - nearness * leads_m(self._positions, direction, nearness), NEAREST)
        wave = (steering_vectors(self._positions, direction, self._frequencies_hz, curvature) / distances).T
        white, spectra = aligned(*self.frame.shape), np.ascontiguousarray(wave, np.complex64).view(np.float32)
        frames.encode(spectra, 1.0, self._whitener_lanes, np.zeros_like(white), white, self._mics)
        white /= np.sqrt(np.square(white).sum((1, 2), keepdims=True))
        return white

    def encode(self, spectra: np.ndarray) -> float:
        """Write `frame` from (mics, bins), and return the level that was divided out: 0 for silence."""
        if (peak := hops.peak(spectra.view(np.int32))) < 1e-30:
            return 0.0
        self._dither_index = (self._dither_index + 1) % DITHER_FRAMES
        dither, parts = self._dither[self._dither_index], spectra.view(np.float32)
        return peak * frames.encode(parts, 1 / peak, self._whitener_lanes, dither, self.frame, self._mics)

    def heard(self, spectra: np.ndarray) -> np.ndarray:
        """(2, bins): the first microphone's spectrum, which the outputs imitate, and the first usable one's less that.

        The second row is 0 unless the first microphone is left out, and its spectrum is a guess.
        """
        heard = np.zeros((2, self._bins), np.complex64)
        if self._stand_in is None:
            heard[0] = spectra[0]
        else:
            heard[0] = (spectra * self._stand_in.T).sum(0)
            heard[1] = spectra[self._first] - heard[0]
        return heard

    def decode(self, images: np.ndarray, level: float, heard: np.ndarray | None, extend: bool) -> np.ndarray:
        """`images` (slots, blocks, 2, L) as spectra, followed by the second row of `heard`: (slots + 1, bins).

        With `extend`, the spectra go on above the modelled band. With nothing `heard`, all are 0.
        """
        rows = np.zeros((len(images) + 1, self._bins), np.complex64)
        if heard is None:
            return rows
        reference, difference = heard
        spectra = rows[:-1]
        rows[-1] = difference
        if level:
            frames.decode(images, level, reference.view(np.float32), spectra.view(np.float32))
        if extend and self._bins > self.count + GROUP:
            # Above the modelled band, each slot gets the share that it has at the top of that band.
            top = slice(self.count * 3 // 4, self.count)
            below = reference[top].astype(complex)
            shares = (spectra[:, top] @ below.conj()).real / (np.vdot(below, below).real + 1e-200)
            spectra[:, self.count :] = shares.clip(0, 1)[:, None] * reference[self.count :]
        return rows
