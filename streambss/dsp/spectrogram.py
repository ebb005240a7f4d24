"""The STFT of a whole recording, and its inverse."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

FRAMES_AT_ONCE = 32  # keeps the windowed copy in the cache


class Stft:
    """Hann windows of `length` samples, `overlap` of them over each sample. Spectra are (..., frames, bins)."""

    def __init__(self, length: int, overlap: int = 4) -> None:
        self.length, self.overlap, self.hop = length, overlap, length // overlap
        window = np.hanning(length + 1)[:-1]
        self._analysis = window.astype(np.float32)
        self._synthesis = (window / np.tile((window**2).reshape(overlap, -1).sum(0), overlap)).astype(np.float32)
        self._lead = length - self.hop  # zeros in front, so that the first sample lies under every window

    @classmethod
    def lasting(cls, window_s: float, rate: int, overlap: int = 4) -> "Stft":
        """About this long, with a fast FFT and a multiple of 16 bins below the last."""
        return cls(32 * fft.next_fast_len(max(1, round(window_s * rate / 32)), real=True), overlap)

    def frame_count(self, samples: int) -> int:
        return -(-samples // self.hop) + self.overlap - 1

    def centres(self, frames: int) -> np.ndarray:
        """The sample in the middle of each frame."""
        return np.arange(frames) * self.hop + self.length // 2 - self._lead

    def forward(self, audio: np.ndarray) -> np.ndarray:
        """`audio` is (..., samples)."""
        *lead, samples = audio.shape
        frames = self.frame_count(samples)
        padded = np.zeros((*lead, self._lead + frames * self.hop), np.float32)
        padded[..., self._lead : self._lead + samples] = audio
        pieces = sliding_window_view(padded, self.length, axis=-1)[..., :: self.hop, :]
        spectra = np.empty((*lead, frames, self.length // 2 + 1), np.complex64)
        for first in range(0, frames, FRAMES_AT_ONCE):
            some = np.s_[..., first : first + FRAMES_AT_ONCE, :]
            spectra[some] = fft.rfft(pieces[some] * self._analysis)
        return spectra

    def inverse(self, spectra: np.ndarray, samples: int) -> np.ndarray:
        """The (..., samples) whose spectra are nearest to these. Missing bins at the top count as 0."""
        *lead, frames, _ = spectra.shape
        hops = np.zeros((*lead, frames + self.overlap - 1, self.hop), np.float32)
        for first in range(0, frames, FRAMES_AT_ONCE):
            pieces = fft.irfft(spectra[..., first : first + FRAMES_AT_ONCE, :], self.length) * self._synthesis
            for shift, part in enumerate(np.split(pieces, self.overlap, axis=-1), first):
                hops[..., shift : shift + part.shape[-2], :] += part
        return hops.reshape(*lead, -1)[..., self._lead : self._lead + samples]
