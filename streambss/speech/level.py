"""A steady level for each talker, whatever their distance and the microphones' gain."""

import numpy as np

LEVEL = 0.07  # root mean square of the loud syllables: -23 dB, of a full scale of 1
CEILING = 0.98
MEMORY_S = 5.0  # of speech
RISE_DB_S = 6.0  # how fast a stream's gain may grow: faster, and it would pump up the ends of sentences


def gain_for(powers: np.ndarray) -> float:
    """From short frames' mean squares. They are weighted by their amplitude, so that pauses do not lower the level."""
    weights = np.sqrt(powers, dtype=float)
    return LEVEL * float(np.sqrt(weights.sum() / (weights @ powers))) if weights.any() else 0.0


def limit(audio: np.ndarray) -> np.ndarray:
    """Round off, in place, the rare peak beyond half of the ceiling."""
    knee = CEILING / 2
    if (high := np.abs(audio) > knee).any():
        audio[high] = np.copysign(knee + knee * np.tanh(np.abs(audio[high]) / knee - 1), audio[high])
    return audio


class StreamLevel:
    """`gain_for`, over each slot's last seconds of speech."""

    def __init__(self, slots: int, hop_s: float) -> None:
        self._keep, self._rise = 1 - hop_s / MEMORY_S, 10 ** (RISE_DB_S * hop_s / 20)
        self._weights, self._weighted, self.gains = np.zeros((3, slots))

    def forget(self, slot: int) -> None:
        self._weights[slot] = self._weighted[slot] = self.gains[slot] = 0

    def push(self, slot: int, power: float) -> None:
        """Take the mean square of a frame in which this slot's talker speaks."""
        if power > 0:
            self._weights[slot] = self._keep * self._weights[slot] + power**0.5
            self._weighted[slot] = self._keep * self._weighted[slot] + power**1.5
            wanted = LEVEL * np.sqrt(self._weights[slot] / self._weighted[slot])
            self.gains[slot] = min(wanted, self._rise * self.gains[slot] or wanted)
