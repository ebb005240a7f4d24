"""The microphones as the filters see them: which ones to learn from, and their sound with emphasis."""

import numpy as np

from streambss.echo.emphasis import pole_at
from streambss.kernels.echo_samples import emphasise

OFFSET_S = 4  # over which the offsets are averaged


class Microphones:
    def __init__(self, count: int, rate: int) -> None:
        self._last, self._offsets = np.zeros((2, count), np.float32)
        self._pole, self._samples, self._most_samples = pole_at(rate), 0, OFFSET_S * rate
        self.usable = np.zeros(count, bool)
        self.use(np.ones(count, bool))

    def use(self, usable: np.ndarray) -> None:
        if usable.tobytes() != self.usable.tobytes():
            self.usable, self.first = usable.copy(), int(usable.argmax())
            self.weights = usable / np.float32(np.count_nonzero(usable))  # of a mean over the usable ones

    def emphasised(self, hop: np.ndarray, *, is_heard: bool) -> np.ndarray:
        """`hop` (mics, samples) as the filters take it: with emphasis, and without offsets."""
        samples, out = hop.shape[1] * is_heard, np.empty_like(hop)
        self._samples = min(self._samples + samples, self._most_samples)
        emphasise(hop, self._pole, samples / max(self._samples, 1), self._last, self._offsets, out)
        return out
