"""A streaming STFT whose delay is set by its synthesis window alone, so the analysis window may be far longer."""

import numpy as np
from scipy import fft


def _rise(length: int) -> np.ndarray:
    return np.sin(np.pi / 2 * (np.arange(length) + 0.5) / length)


def window_pair(length: int, hop: int, delay: int, fall: int, shape: float = 1) -> tuple[np.ndarray, np.ndarray]:
    """An analysis window that dies away over its last `fall` samples, and the last `delay` of its synthesis window.

    Their product overlap-adds to exactly 1. `delay` is a multiple of `hop`.
    """
    analysis = np.r_[_rise(length - fall), _rise(fall)[::-1]] ** shape
    synthesis = analysis[-delay:].copy()
    if delay < length:
        ramp = max(delay - fall, delay // 2) if not RAMP else int(RAMP*delay)
        synthesis[:ramp] *= _rise(ramp) ** 2
    overlap = (analysis[-delay:] * synthesis).reshape(-1, hop).sum(0)
    return analysis.astype(np.float32), (synthesis / np.tile(overlap, delay // hop)).astype(np.float32)
RAMP=0

class Analyser:
    """Hops in, spectra out. Each frame's offset is left out, since it would leak into the lowest bins."""

    def __init__(self, channels: int, window: np.ndarray) -> None:
        self.samples = np.zeros((channels, len(window)), np.float32)
        self._window, self._averager = window, window / window.sum()
        self._frame = np.zeros_like(self.samples)
        self._started = False

    def push(self, hop: np.ndarray) -> np.ndarray:
        """(channels, hop) to (channels, bins)."""
        if not self._started:
            self.samples[:], self._started = hop[:, :1], True
        self.samples[:, : -hop.shape[1]] = self.samples[:, hop.shape[1] :]
        self.samples[:, -hop.shape[1] :] = hop
        np.subtract(self.samples, (self.samples @ self._averager)[:, None], out=self._frame)
        self._frame *= self._window
        return fft.rfft(self._frame)


class Synthesiser:
    """Spectra in, hops out. A hop comes out `len(window) - hop` samples behind the one that just went in."""

    def __init__(self, channels: int, window: np.ndarray, hop: int) -> None:
        self._window, self._hop = window, hop
        self._sums = np.zeros((channels, len(window)), np.float32)

    def push(self, spectra: np.ndarray) -> np.ndarray:
        """(channels, bins) to (channels, hop)."""
        self._sums += fft.irfft(spectra)[:, -len(self._window) :] * self._window
        done = self._sums[:, : self._hop].copy()
        self._sums[:, : -self._hop] = self._sums[:, self._hop :]
        self._sums[:, -self._hop :] = 0
        return done

    def clear(self, channel: int) -> None:
        self._sums[channel] = 0
