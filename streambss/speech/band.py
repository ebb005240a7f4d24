"""The band that is filtered, and its way into lanes and back."""

from functools import lru_cache

import numpy as np

from streambss.geometry.steering import whitener
from streambss.kernels.layout import GROUP, WIDTH, to_lanes, whole_groups

TOP_HZ = 8000  # what lies above follows the band below
LOADING = 0.01  # of the whitener
TELLING_HZ, SPEECH_HZ = 200, 1500  # a bin says who speaks from the first up, and less and less above the second


class Band:
    """Frames are whitened against a diffuse field, which keeps a small array's covariances within reach of float32."""

    def __init__(self, positions: np.ndarray, bin_hz: float, bins: int) -> None:
        """`positions` are those of the microphones in use. The outputs imitate the first."""
        self.mics, self.bins = len(positions), bins
        self.count = whole_groups(min(bins, round(TOP_HZ / bin_hz)))
        self.blocks = self.count // WIDTH
        frequencies_hz = np.arange(self.count) * bin_hz
        matrices = whitener(positions, np.ones(self.mics, bool), frequencies_hz, LOADING)
        self.whitener, self.reference = to_lanes(matrices), to_lanes(np.linalg.inv(matrices)[:, 0])
        telling = (frequencies_hz > TELLING_HZ) / (1 + frequencies_hz / SPEECH_HZ)
        self.telling = to_lanes(telling / telling.sum())  # each bin's weight in the evidence of who speaks

    def spectra(self, output: np.ndarray, heard: np.ndarray) -> np.ndarray:
        """`output` (blocks, frames, 2, L) as (frames, bins), given the first microphone's spectra in that shape."""
        spectra = np.zeros(heard.shape, np.complex64)
        parts = spectra[:, : self.count].view(np.float32).reshape(len(heard), self.blocks, WIDTH, 2)
        parts[:] = output.transpose(1, 0, 3, 2)
        if self.bins > self.count + GROUP:
            # Above the band, the output gets the share of the microphone that it has at the top of the band.
            top = slice(self.count * 3 // 4, self.count)
            below = heard[:, top].astype(complex)
            shares = (spectra[:, top] * below.conj()).real.sum(1) / (np.square(np.abs(below)).sum(1) + 1e-200)
            spectra[:, self.count :] = shares.clip(0, 1)[:, None] * heard[:, self.count :]
        return spectra


def band_for(positions: np.ndarray, bin_hz: float, bins: int) -> Band:
    return _cached_band(tuple(map(tuple, positions)), bin_hz, bins)


@lru_cache(maxsize=4)
def _cached_band(positions: tuple[tuple[float, ...], ...], bin_hz: float, bins: int) -> Band:
    return Band(np.array(positions), bin_hz, bins)
