"""Samples that wait their turn, first in, first out."""

from collections import deque

import numpy as np
from numpy.typing import DTypeLike


class SampleQueue:
    """Takes and gives (samples, channels), in any lengths."""

    def __init__(self, channels: int, dtype: DTypeLike = np.float32) -> None:
        self._empty = np.zeros((0, channels), dtype)
        self._blocks: deque[np.ndarray] = deque()
        self._length = 0

    def __len__(self) -> int:
        return self._length

    def add(self, block: np.ndarray) -> None:
        """The queue keeps `block` itself, which must not change afterwards."""
        if len(block):
            self._blocks.append(block)
            self._length += len(block)

    def peek(self, count: int) -> np.ndarray:
        """A copy of the oldest samples."""
        parts = [self._empty]
        for block in self._blocks:
            if count <= 0:
                break
            parts.append(block[:count])
            count -= len(block)
        return np.concatenate(parts)

    def take(self, count: int) -> np.ndarray:
        if self._blocks and len(self._blocks[0]) == count:  # as it is at every hop, in most queues
            self._length -= count
            return self._blocks.popleft().astype(self._empty.dtype, order="C")
        taken = self.peek(count)
        self._length -= (left := len(taken))
        while left:
            block = self._blocks.popleft()
            if len(block) > left:
                self._blocks.appendleft(block[left:])
            left -= min(left, len(block))
        return taken
