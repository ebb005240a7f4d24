import threading
import time
from collections import deque

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from streambss.dsp.ring import Ring


def numbered(first, count):
    return np.arange(first, first + count, dtype=np.float32)[:, None] * np.float32([1, -1])


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.integers(1, 12), st.lists(st.tuples(st.sampled_from(["write", "read", "skip"]), st.integers(0, 14))))
def test_behaves_like_a_bounded_queue(capacity, steps):
    ring, model, following = Ring(capacity, 2), deque(), 1
    for step, count in steps:
        if step == "write":
            block = numbered(following, count)
            following += count
            fits = len(model) + count <= capacity
            assert ring.write(block) == fits
            model.extend(block.tolist() if fits else [])
            block[:] = 0  # the device reuses its buffer
        else:
            oldest = [model.popleft() for _ in range(min(count, len(model)))]
            if step == "skip":
                assert ring.skip(count) == len(oldest)
            else:
                out = np.full((count, 2), 0.5, np.float32)
                assert ring.read_into(out) == len(oldest)
                assert out.tolist() == oldest + [[0.5, 0.5]] * (count - len(oldest))
        assert len(ring) == len(model)


def test_carries_every_sample_between_two_threads():
    ring, sent = Ring(5000, 2), numbered(0, 300_000)

    def produce():
        for start in range(0, len(sent), 1777):
            while not ring.write(sent[start : start + 1777]):
                time.sleep(0.0001)

    threading.Thread(target=produce, daemon=True).start()
    received, position = np.zeros_like(sent), 0
    while position < len(sent):
        position += ring.read_into(received[position : position + 1013])
        time.sleep(0.0001)
    np.testing.assert_array_equal(received, sent)
