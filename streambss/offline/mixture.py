"""A recording as the whole-recording methods see it: in lanes, whitened, and each frame at unit power."""

from functools import partial

import numpy as np

from streambss.dsp.spectrogram import Stft
from streambss.kernels import spectra as kernels
from streambss.kernels.layout import (
    BLOCKS_PER_GROUP,
    WIDTH,
    aligned,
    complex_from_lanes,
    random_lanes,
    size,
    to_lanes,
    whole_groups,
)
from streambss.offline import pauses

LOADING = 1e-5  # this share of a bin's mean eigenvalue is added to each, so that whitening does not blow up noise
DITHER = 1e-3  # noise at this share of a frame's level keeps every covariance regular, whatever the input lacks
DITHER_ROWS = 509  # the noise repeats after this many rows; a prime, so that it does not fall in step with the frames
SILENT = 1e-6  # a frame under this share of the loudest one's level is left out
DEAD_LEVEL = 0.01  # a channel under this share of the loudest one's level cannot be the reference


def first_sounding(audio: np.ndarray) -> int:
    """The microphone that the sources imitate: the first one, unless it is dead."""
    levels = np.array([channel.std() for channel in audio.T])
    return int(np.argmax(levels > DEAD_LEVEL * levels.max()))


class Mixture:
    """`X[:, t] * levels[t]` is `whitener` times the STFT's frame t. The strongest principal component comes first.

    The bin at half the rate is left out. Nothing here changes once it is made, so runs may share it.
    """

    def __init__(self, audio: np.ndarray, rate: int, stft: Stft) -> None:
        """`audio` (samples, mics) is finite."""
        self.samples, self.mics = audio.shape
        self.rate, self.stft, self._size = rate, stft, size(self.mics)
        channels = np.array(audio.T, np.float32, order="C")
        for channel in channels:
            channel -= np.float32(pauses.offset(channel))
        self.peak = float(np.abs(channels).max()) or 1.0
        channels /= np.float32(self.peak)
        self.reference = first_sounding(channels.T)
        self.X = self.to_lanes(stft.forward(channels))
        self.frequencies_hz = np.arange(len(self.X) * WIDTH) * rate / stft.length
        recorded = self._frame_levels()
        self._whiten()

        self.levels = self._frame_levels()
        self.levels *= self.levels > SILENT * self.levels.max()
        self.stand_ins = pauses.stand_ins(recorded * (self.levels > 0))
        self.frames = np.unique(self.stand_ins[self.levels > 0])  # those to learn from
        self.gains = np.divide(1, self.levels, out=np.zeros_like(self.levels), where=self.levels > 0)
        draw = partial(np.random.default_rng(0).standard_normal, dtype=np.float32)
        dither = aligned(DITHER_ROWS * BLOCKS_PER_GROUP, *self.X.shape[2:])
        dither[:] = DITHER * random_lanes(draw, dither.shape)
        kernels.rescale_frames(self.X, self.gains, dither, self._size)

    def _frame_levels(self) -> np.ndarray:
        levels = np.sqrt(np.einsum("btk,btk->t", *[self.X.reshape(*self.X.shape[:2], -1)] * 2))
        return levels / np.float32(np.sqrt(len(self.frequencies_hz) * self.mics))

    def _whiten(self) -> None:
        """x <- D^(-1/2) E^H x in each bin, where E D E^H is the covariance of x, with LOADING added to D."""
        sums = aligned(len(self.X), self.mics, self.mics, 2, WIDTH)
        kernels.sum_covariances(self.X, sums, self._size)
        covariances = complex_from_lanes(sums).astype(complex) / self.X.shape[1]
        values, vectors = (each[..., ::-1] for each in np.linalg.eigh(covariances))
        roots = np.sqrt(values.clip(0) + LOADING * values.mean(1, keepdims=True) + 1e-10 * values.mean() + 1e-30)
        whitener = (vectors / roots[:, None]).conj().swapaxes(1, 2)
        kernels.apply_rows(self.X, to_lanes(whitener), self.X, self._size)
        self.whitener, self.unwhitener = whitener / self.peak, vectors * roots[:, None] * self.peak

    def projection_back(self, A: np.ndarray) -> np.ndarray:
        """b_fn, which takes demixed signal n back to the reference microphone: (bins, mics), complex.

        It is that microphone's entry in column n of unwhitener_f A_f, where A is Q's inverse, given in lanes.
        """
        return np.einsum("fnm,fm->fn", complex_from_lanes(A), self.unwhitener[:, self.reference])

    def filtered(self, rows: np.ndarray) -> np.ndarray:
        """`rows` (bins, count, mics) applied to the whitened frames at their true levels: (count, frames, bins)."""
        Y = aligned(*self.X.shape[:2], rows.shape[1], 2, WIDTH)
        kernels.apply_rows(self.X, to_lanes(rows), Y, self._size)
        return self.from_lanes(Y)

    def from_lanes(self, Y: np.ndarray) -> np.ndarray:
        """Spectra (count, frames, bins) from what is laid out and scaled as X is."""
        spectra = np.empty((Y.shape[2], Y.shape[1], len(Y) * WIDTH), np.complex64)
        kernels.lanes_to_spectra(Y, self.levels, spectra)
        return spectra

    @staticmethod
    def to_lanes(spectra: np.ndarray) -> np.ndarray:
        lanes = aligned(whole_groups(spectra.shape[2]) // WIDTH, spectra.shape[1], len(spectra), 2, WIDTH)
        kernels.spectra_to_lanes(spectra, lanes)
        return lanes
