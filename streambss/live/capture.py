"""The source that takes sound from an input device."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from streambss.dsp.ring import Ring
from streambss.live import portaudio
from streambss.live.devices import Device
from streambss.live.parts import Dropouts, Gap

BACKLOG_S = 5.0  # how far the engine may fall behind before input is dropped
DEVICE_LATENCY_S = 0.1  # room in the driver for a late callback; blocks arrive at a fraction of this


class CaptureBuffer:
    """Input on its way from the audio callback (`put`) to the worker (`read`), with the gaps in their places."""

    def __init__(self, rate: int, channels: int, capacity: int, clock: Callable[[], float] = time.monotonic) -> None:
        self.dropouts = Dropouts(rate)
        self._rate, self._channels, self._clock = rate, channels, clock
        self._ring = Ring(capacity, channels)
        self._gaps: deque[tuple[int, int]] = deque()  # (position in the ring, samples)
        self._open_gap = 0
        self._overrun = False
        self._closed = False
        self._last_put: float | None = None

    def put(self, block: np.ndarray, overflowed: bool = False) -> None:
        """Copy a block in. `overflowed` says that the driver lost input just before it."""
        if self._closed:
            return
        now = self._clock()
        if overflowed and self._last_put is not None:
            # PortAudio does not say how much is missing; the time since the last block does, roughly.
            self._lose(max(round((now - self._last_put) * self._rate) - len(block), 0))
        self._last_put = now
        # Once full, wait until the worker has caught up: one clean gap, after which the delay is gone.
        waiting = len(self._ring)
        self._overrun = waiting + len(block) > self._ring.capacity or (self._overrun and waiting > 0)
        if self._overrun:
            self._lose(len(block))
        else:
            self._close_gap()
            self._ring.write(block)

    def close(self) -> None:
        self._closed = True
        self._close_gap()

    def read(self, limit: int) -> np.ndarray | Gap | None:
        # Sound is counted before gaps are looked at, because `put` announces a gap before the sound after it.
        count = min(limit, len(self._ring))
        if self._gaps:
            until_gap = self._gaps[0][0] - self._ring.consumed
            if until_gap == 0:
                return Gap(self._gaps.popleft()[1])
            count = min(count, until_gap)
        if count == 0:
            return None
        block = np.empty((count, self._channels), np.float32)
        self._ring.read_into(block)
        return block

    def _lose(self, samples: int) -> None:
        self.dropouts.count += self._open_gap == 0
        self.dropouts.samples += samples
        self._open_gap += samples

    def _close_gap(self) -> None:
        if self._open_gap:
            self._gaps.append((self._ring.written, self._open_gap))
            self._open_gap = 0


class Capture:
    """An input device as a `Source`."""

    label = "input"
    advice = "The computer is not keeping up: close other programs, or lower --rate or --max-talkers."

    def __init__(self, device: Device, rate: int, channels: int) -> None:
        self._buffer = CaptureBuffer(rate, channels, round(BACKLOG_S * rate))
        self.dropouts = self._buffer.dropouts
        self._stream = portaudio.Stream(
            "input", device.index, device.name, rate, channels, self._on_block, DEVICE_LATENCY_S
        )

    def start(self) -> None:
        self._stream.start()

    def failure(self) -> str | None:
        return self._stream.failure()

    def read(self, limit: int) -> np.ndarray | Gap | None:
        return self._buffer.read(limit)

    def stop(self) -> None:
        self._stream.close()
        self._buffer.close()

    def _on_block(self, block: np.ndarray, status: Any) -> None:
        self._buffer.put(block, status.input_overflow)
