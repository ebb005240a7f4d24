"""A streaming STFT and its inverse. The synthesis window alone sets the delay, so the analysis window may be longer."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from streambss.kernels import hops

TOGETHER = 4  # SciPy transforms so many rows at once, in less time than two that are left over take singly


def _padded(rows: int) -> int:
    return rows + (-rows % TOGETHER if rows % TOGETHER > 1 else 0)


def _rise(length: int) -> np.ndarray:
    return np.sin(np.pi / 2 * (np.arange(length) + 0.5) / length)


def window_pair(length: int, hop: int, delay: int, fall: int, fade: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """An analysis window of `length` samples, and the last `delay` samples of its synthesis window, which is 0 before.

    The analysis window rises slowly, and falls over its last `fall` samples. The product of the two overlap-adds to
    exactly 1. With a `fade`, that product keeps only the oldest hop of the `delay` samples, and cross-fades to the next
    frame over `fade` samples. The oldest samples are separated best, since most of what follows them is known.
    """
    analysis = np.r_[_rise(length - fall), _rise(fall)[::-1]]
    synthesis = analysis[-delay:].copy()
    if fade:
        synthesis = np.r_[_rise(fade), np.ones(hop - fade), _rise(fade)[::-1], np.zeros(delay - hop - fade)] ** 2
        synthesis /= analysis[-delay:]
    elif delay < length:
        ramp = max(delay - fall, delay // 2)
        synthesis[:ramp] *= _rise(ramp) ** 2
    overlap = np.bincount(np.arange(delay) % hop, analysis[-delay:] * synthesis)
    return analysis.astype(np.float32), (synthesis / np.resize(overlap, delay)).astype(np.float32)


class StreamingStft:
    """Hops in, spectra out. A running mean is taken off, so that an offset is not mistaken for sound."""

    def __init__(self, channels: int, window: np.ndarray, offset_samples: int) -> None:
        self._offset_samples = offset_samples
        self.samples = np.zeros((channels, len(window)), np.float32)
        self._window, self.offsets, self._hops = window, np.zeros(channels), 0
        self._frame = np.zeros((_padded(channels), len(window)), np.float32)

    def push(self, hop: np.ndarray) -> np.ndarray:
        """(channels, hop) to (channels, bins)."""
        self.slide(hop)
        return self.spectra()

    def spectra(self) -> np.ndarray:
        """Of the window that ends with the latest hop."""
        return fft.rfft(self._frame)[: len(self.samples)]

    def slide(self, hop: np.ndarray) -> None:
        """Take a hop, and leave the transform for later, if it is wanted at all."""
        if not self._hops:
            self.samples[:] = hop[:, :1]
        self._hops += 1
        smoothing = max(1 / self._hops, hop.shape[1] / self._offset_samples)
        hops.slide_window(hop, smoothing, self._window, self.offsets, self.samples, self._frame)


class StreamingIstft:
    """The inverse STFT, by overlap-add. Its output is `len(window) - hop` samples behind the input."""

    def __init__(self, channels: int, window: np.ndarray, hop: int) -> None:
        self._window, self._hop = window, hop
        self._sums = np.zeros((channels, len(window)), np.float32)

    def push(self, spectra: np.ndarray, sounding: Sequence[int] | None = None) -> np.ndarray:
        """(channels, bins) to (channels, hop). If the `sounding` channels are given, the others count as silent."""
        channels = list(range(len(spectra)) if sounding is None else sounding)
        rows = channels + channels[:1] * (_padded(len(channels)) - len(channels))
        frames = fft.irfft(spectra[rows]) if rows else self._sums[:0]
        done = np.empty((len(self._sums), self._hop), np.float32)
        hops.overlap_add(frames, np.array(channels, np.intp), self._window, self._sums, done)
        return done

    def clear(self, channels: np.ndarray) -> None:
        self._sums[channels] = 0
