"""A profile's windows and hops in samples. The STFT runs at the input's rate, so nothing is resampled."""

import numpy as np
from scipy import fft

from streambss.dsp.stft import window_pair
from streambss.engine.profiles import Profile

TICK_MS = 8  # every window and hop is a whole number of these


class Framing:
    def __init__(self, profile: Profile, rate: int) -> None:
        self._profile, self._tick = profile, fft.prev_fast_len(rate * TICK_MS // 1000)  # rounded down to suit the FFT
        self.window, self.hop = self.samples(profile.window_ms), self.samples(profile.hop_ms)
        self.delay = self.samples(profile.synthesis_ms)
        self.bins, self.bin_hz = self.window // 2 + 1, rate / self.window

    def samples(self, ms: int) -> int:
        return ms // TICK_MS * self._tick

    def windows(self, window_ms: int, fade_ms: int) -> tuple[np.ndarray, np.ndarray]:
        """For analysis and synthesis, at the profile's hop and look-ahead."""
        fall, fade = self.samples(self._profile.fall_ms), self.samples(fade_ms)
        return window_pair(self.samples(window_ms), self.hop, self.delay, fall, fade)
