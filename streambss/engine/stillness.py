"""Tells when the room holds nothing but steady noise, so that the localiser and the models can rest.

Each bin's power is divided by its mean since the sound last changed. A band's mean of that ratio stays near 1 in steady
noise of any colour, level and coherence. The test is made on each hop before anything else sees it, so the hop in which
a word begins is already searched and separated.
"""

import numpy as np
from scipy import fft

from streambss.kernels import hops

WINDOW_S = 0.032
BAND_BINS, TOP_HZ = 16, 8000
LEARNING_S, STEADY_S = 0.5, 2.5  # of unchanged sound: before the mean is trusted, and before the room counts as still
# Limits on a band's ratio. They allow for the worst case, of noise that is the same at every microphone.
SUDDEN = 3.3  # in one window
SMOOTHING_S, RAISED, LOWERED = 0.16, 1.8, 0.45  # once it is smoothed over this time
OWNED = (
    0.5  # a steady sound of which the talkers' outputs hold this share is one of theirs, and goes on being separated
)


def _energy(spectra: np.ndarray) -> float:
    return float(np.square(spectra.view(np.float32), dtype=float).sum())


class Stillness:
    def __init__(self, rate: int, hop: int) -> None:
        length = fft.prev_fast_len(round(WINDOW_S * rate), real=True)
        bands = (min(length // 2, round(TOP_HZ * length / rate)) - 2) // BAND_BINS
        self._hop_s, self._window = hop / rate, np.hanning(length + 1)[:-1].astype(np.float32)
        self._means, self._smoothed = np.zeros((bands, BAND_BINS)), np.ones(bands)
        self._hops = 0  # since the sound last changed
        self._surplus = 0.0  # meanwhile: the talkers' outputs' energy, less OWNED times the microphone's

    @property
    def holds(self) -> bool:
        return self._hops * self._hop_s > STEADY_S and self._surplus <= 0

    @property
    def is_learning(self) -> bool:
        return self._hops * self._hop_s > LEARNING_S

    def disturb(self) -> None:
        """Something is going on, whatever the spectrum says."""
        self._hops, self._surplus = 0, 0.0

    def weigh(self, talkers: np.ndarray, heard: np.ndarray) -> None:
        """Take a frame's spectra: the talkers' (talkers, bins), and the microphone's that they are taken from."""
        self._surplus += _energy(talkers) - OWNED * _energy(heard)

    def push(self, samples: np.ndarray) -> None:
        """Take the latest samples (mics, at least a window), which have moved on by a hop."""
        spectra = fft.rfft(samples[:, -len(self._window) :] * self._window)
        self._hops += 1
        pace = self._hop_s / SMOOTHING_S if self.is_learning else 0.0
        sudden, highest, lowest = hops.follow_bands(spectra, 1 / self._hops, pace, self._means, self._smoothed)
        if self.is_learning and not (sudden < SUDDEN and LOWERED < lowest <= highest < RAISED):
            self.disturb()
