"""A ring buffer that carries sound from one thread to another."""

import numpy as np


class Ring:
    """Preallocated float32 storage for one producer and one consumer, with no lock.

    Each side advances only its own counter, and only after its copy is complete, so the other side never sees a
    half-written sample. `write` belongs to the producer; `read_into` and `skip` belong to the consumer.
    """

    def __init__(self, capacity: int, channels: int) -> None:
        # np.full touches every page now; np.zeros would leave the page faults to the audio callback.
        self._store = np.full((capacity, channels), 0.0, np.float32)
        self.capacity = capacity
        self.written = 0
        self.consumed = 0

    def __len__(self) -> int:
        return self.written - self.consumed

    def write(self, block: np.ndarray) -> bool:
        """Append all of `block` (samples, channels), or nothing if it does not fit. Says which."""
        count = len(block)
        if count > self.capacity - len(self):
            return False
        start = self.written % self.capacity
        head = min(count, self.capacity - start)
        self._store[start : start + head] = block[:head]
        self._store[: count - head] = block[head:]
        self.written += count
        return True

    def read_into(self, out: np.ndarray) -> int:
        """Move the oldest samples to the start of `out` (samples, channels). Returns how many there were."""
        count = min(len(out), len(self))
        start = self.consumed % self.capacity
        head = min(count, self.capacity - start)
        out[:head] = self._store[start : start + head]
        out[head:count] = self._store[: count - head]
        self.consumed += count
        return count

    def skip(self, count: int) -> int:
        """Discard up to `count` of the oldest samples. Returns how many there were."""
        count = min(count, len(self))
        self.consumed += count
        return count
