"""The STFT of a whole stretch of sound, with Hann windows that overlap by three quarters."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from streambss.speech.dereverberation import FRAME_S

OVERLAP = 4


class Transform:
    """Frame t ends with the samples of hop t."""

    def __init__(self, rate: int, samples: int) -> None:
        self.hop = fft.prev_fast_len(round(FRAME_S * rate), real=True)
        self.length, self.hop_s, self._samples = OVERLAP * self.hop, self.hop / rate, samples
        self.bins, self.frames = self.length // 2 + 1, -(-samples // self.hop) + OVERLAP - 1
        self._window = np.hanning(self.length + 1)[:-1].astype(np.float32)

    def centres(self) -> np.ndarray:
        """The sample in the middle of each frame, or the nearest that exists."""
        return ((np.arange(self.frames) + 1) * self.hop - self.length // 2).clip(0, self._samples - 1)

    def frames_of(self, start: int, end: int) -> tuple[int, int]:
        """The span of frames that hold these samples."""
        return start // self.hop, -(-end // self.hop) + OVERLAP - 1

    def forward(self, samples: np.ndarray) -> np.ndarray:
        """(samples,) to (frames, bins)."""
        padded = np.pad(samples, (self.length - self.hop, self.frames * self.hop - len(samples)))
        return fft.rfft(sliding_window_view(padded, self.length)[:: self.hop] * self._window, overwrite_x=True)

    def inverse(self, spectra: np.ndarray, first: int) -> tuple[np.ndarray, int]:
        """The samples of the frames that begin with frame `first`, and where they begin."""
        frames = fft.irfft(spectra, self.length) * (self._window * (self.hop / np.square(self._window).sum()))
        hops = np.zeros((len(frames) + OVERLAP - 1, self.hop), np.float32)
        for index, part in enumerate(np.split(frames, OVERLAP, axis=1)):
            hops[index : index + len(frames)] += part
        return hops.ravel(), (first + 1) * self.hop - self.length
