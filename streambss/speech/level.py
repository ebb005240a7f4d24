"""A steady level for each talker, whatever their distance and the microphones' gain."""

from collections import deque

import numpy as np

LEVEL = 0.07  # root mean square of the loud syllables: -23 dB, of a full scale of 1
CEILING = 0.98
LOUD = 0.8  # the quantile of short frames' powers that stands for them: neither pauses nor a knock move it much
MEMORY_S = 5.0  # of speech
RISE_DB_S = 6.0  # how fast a stream's gain may grow: faster, and it would pump up the ends of sentences


def gain_for(powers: np.ndarray) -> float:
    """From short frames' mean squares. Silent frames do not count."""
    powers = np.sort(powers[powers > 0])
    return LEVEL / float(np.sqrt(powers[int(LOUD * len(powers))])) if len(powers) else 0.0


def limit(audio: np.ndarray) -> np.ndarray:
    """Round off, in place, the rare peak beyond half of the ceiling."""
    knee = CEILING / 2
    if (high := np.abs(audio) > knee).any():
        audio[high] = np.copysign(knee + knee * np.tanh(np.abs(audio[high]) / knee - 1), audio[high])
    return audio


class StreamLevel:
    """`gain_for`, over each slot's last seconds of speech."""

    def __init__(self, slots: int, hop_s: float) -> None:
        self._rise, self.gains = 10 ** (RISE_DB_S * hop_s / 20), np.zeros(slots)
        self._powers = [deque[float](maxlen=round(MEMORY_S / hop_s)) for _ in range(slots)]

    def forget(self, slot: int) -> None:
        self._powers[slot].clear()
        self.gains[slot] = 0

    def push(self, slot: int, power: float) -> None:
        """Take the mean square of a hop in which this slot's talker speaks."""
        self._powers[slot].append(power)
        wanted = gain_for(np.array(self._powers[slot]))
        self.gains[slot] = min(wanted, self._rise * self.gains[slot] or wanted)
