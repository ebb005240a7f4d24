"""Finds microphones that give noise of their own in place of the room's sound."""

import numpy as np
from scipy import fft

BLOCK_S = 0.128  # between verdicts: long enough for some 90 bins in the band
BAND_HZ = 100, 800  # here neighbouring microphones hear nearly the same, from whatever direction
LOUD, RAISED = 100, 10  # times the others' power: enough to blame a microphone, and to go on blaming it
UNPREDICTABLE, PREDICTABLE = 0.7, 0.3  # shares of a microphone's sound that the others cannot predict
SPEECH = 0.05  # of the room's recent peak power: above this, the room counts as holding speech
PEAK_DECAY = 0.997  # of that peak, each block: 6 dB a minute
BLAME_BLOCKS, CLEAR_BLOCKS = 4, 16  # in a row: 0.5 s, which a tap does not last, and 2 s
REMOTE = 2  # times the usual distance to a neighbour: such a microphone may well hear something else


class NoiseWatch:
    """A microphone is noisy if the others cannot predict it, and it is either far louder or they predict each other.

    Noise that recent speech rose above is left to the models. It takes three microphones to tell which one is wrong.
    """

    def __init__(self, distances: np.ndarray, hop: int, rate: int) -> None:
        mics = len(distances)
        self.noisy, self.blames = np.zeros(mics, bool), False  # whether each one is, and whether any is
        nearest = np.sort(distances, axis=1)[:, 1]
        self._has_neighbour = nearest <= REMOTE * np.median(nearest)
        length = hop * max(1, round(BLOCK_S * rate / hop))
        self._samples, self._filled = np.zeros((mics, length), np.float32), 0
        self._window = np.hanning(length).astype(np.float32)
        self._band = slice(*(round(edge * length / rate) for edge in BAND_HZ))
        self._contrary = np.zeros(mics, int)  # blocks in a row that have contradicted `noisy`
        self._noise_powers = np.zeros(mics)  # of those that were blamed for being loud
        self._peak, self._blocks = 0.0, 0

    def push(self, centred: np.ndarray, judged: np.ndarray, still: bool = False) -> None:
        """Take a hop (mics, samples) with no offset. `judged` marks those that are neither silent nor copies.

        While the room is `still`, no microphone's sound has changed since it was last judged.
        """
        self._samples[:, self._filled : self._filled + centred.shape[1]] = centred
        self._filled = (self._filled + centred.shape[1]) % len(self._window)
        if not self._filled and np.count_nonzero(judged) >= 3:
            self._judge(np.flatnonzero(judged), still)

    def _judge(self, mics: np.ndarray, still: bool) -> None:
        samples = self._samples[mics]
        powers = np.einsum("ms,ms->m", samples, samples, dtype=float)
        middle = (len(mics) - 1) // 2
        room = np.sort(powers)[middle]
        self._peak = max(PEAK_DECAY * self._peak, room)
        self._blocks += 1
        if not (self.blames or self._contrary.any()) and (still or self._blocks % 2):  # nobody is under suspicion
            return
        low = fft.rfft(samples * self._window)[:, self._band].astype(complex).view(float)
        low /= np.linalg.norm(low, axis=1, keepdims=True) + 1e-100
        # With rows of unit length, this is the share of each one that least squares on the others leaves over.
        unpredicted = 1 / np.linalg.inv(low @ low.T + 1e-6 * np.eye(len(mics))).diagonal()
        if not (self.blames or self._contrary.any() or unpredicted.max() > UNPREDICTABLE):
            return
        room_has_speech = room > SPEECH * self._peak and np.sort(unpredicted)[middle] < PREDICTABLE

        unpredictable = unpredicted > UNPREDICTABLE
        noisy, blamed_powers = self.noisy[mics], self._noise_powers[mics]
        loud = unpredictable & (powers > LOUD * room) & (powers > self._peak / 2)
        bad = loud | (unpredictable & room_has_speech & self._has_neighbour[mics])
        raised = (unpredicted > PREDICTABLE) & (powers > RAISED * room)
        # One that was blamed for being loud has to get quieter; any other has to become predictable.
        recovered = np.where(blamed_powers > 0, powers < blamed_powers / 2, unpredicted < UNPREDICTABLE)
        good = ~bad & ~raised & recovered
        # A quiet room says nothing about a microphone that only hisses, so the count stands still.
        resets = np.where(noisy, bad | raised, good)
        self._contrary[mics] = (self._contrary[mics] + np.where(noisy, good, bad)) * ~resets
        self._noise_powers[mics] = np.where(bad, powers * loud, blamed_powers * noisy)
        changed = self._contrary >= np.where(self.noisy, CLEAR_BLOCKS, BLAME_BLOCKS)
        self.noisy ^= changed
        self._contrary[changed], self.blames = 0, bool(self.noisy.any())
