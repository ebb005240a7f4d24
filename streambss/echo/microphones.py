"""What the filters need to know of the microphones: which to learn from, and their offsets."""

import numpy as np

OFFSET_BLOCKS = 125  # over which the offsets are averaged


class Microphones:
    def __init__(self, count: int) -> None:
        self.offsets, self._blocks = np.zeros(count, np.float32), 0
        self.usable = np.zeros(count, bool)
        self.use(np.ones(count, bool))

    def use(self, usable: np.ndarray) -> None:
        if usable.tobytes() != self.usable.tobytes():
            self.usable, self.first = usable.copy(), int(usable.argmax())
            self.weights = usable / np.float32(np.count_nonzero(usable))  # of a mean over the usable ones

    def follow_offsets(self, block: np.ndarray) -> None:
        """offsets <- a running mean of `block` (mics, samples)."""
        self._blocks = min(self._blocks + 1, OFFSET_BLOCKS)
        self.offsets += (np.add.reduce(block, 1) / block.shape[1] - self.offsets) / self._blocks
