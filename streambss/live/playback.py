"""The sink that plays each slot on a channel of an output device."""

import time
from typing import Any

import numpy as np
import soxr

from streambss.dsp.ring import Ring
from streambss.errors import StreambssError
from streambss.live import portaudio
from streambss.live.devices import Device
from streambss.live.parts import Dropouts
from streambss.results import Result

SLACK_S = 0.2  # how much more than the wanted delay may pile up before it is cut
PATIENCE_S = 0.5  # how long after running dry to hope for the old delay


class PlaybackBuffer:
    """Sound on its way from the worker (`put`) to the audio callback (`fill`), held back by a steady delay.

    After running dry it stays silent and discards what comes too late, so that a hiccup is one gap and leaves the
    delay exactly as it was. If the sound does not catch up (it was lost, or the clocks differ), it starts afresh.
    """

    def __init__(self, rate: int, channels: int, delay_s: float) -> None:
        self.dropouts = Dropouts(rate)
        self._cushion = round(delay_s * rate)
        self._limit = self._cushion + round(SLACK_S * rate)
        self._patience = max(round(PATIENCE_S * rate), 2 * self._cushion)
        self._ring = Ring(self._limit + 2 * rate, channels)
        self._playing = False
        self._ending = False
        self._dry = 0  # silence played since running dry
        self._late = 0  # how much of that is still to be discarded

    def __len__(self) -> int:
        return len(self._ring)

    def put(self, block: np.ndarray) -> None:
        # A full ring means a stalled device; `fill` counts the dropout if it ever comes back.
        self._ring.write(block)

    def end(self) -> None:
        """Little more is coming: play out what there is."""
        self._ending = True

    def fill(self, out: np.ndarray, underflowed: bool = False) -> None:
        """Fill all of `out`. `underflowed` says that the driver ran dry before it."""
        self.dropouts.count += underflowed and self._playing
        if not self._playing:
            self._playing = self._ready()
        count = 0
        if self._playing:
            self._dry = self._late = 0
            if len(self._ring) > self._limit + len(out) and not self._ending:
                self.dropouts.count += 1
                self.dropouts.samples += self._ring.skip(len(self._ring) - self._cushion - len(out))
            count = self._ring.read_into(out)
        out[count:] = 0
        missing = len(out) - count
        if missing and not self._ending and (self._playing or self._dry):
            self.dropouts.count += self._playing
            self.dropouts.samples += missing
            self._playing = False
            self._dry += missing
            self._late += missing

    def _ready(self) -> bool:
        if 0 < self._dry <= self._patience:
            self._late -= self._ring.skip(self._late)
            return self._late == 0 and (self._ending or len(self._ring) >= self._cushion // 2)
        return self._ending or len(self._ring) >= self._cushion


def choose_format(device: Device, rate: int, slots: int) -> tuple[int, int]:
    """The (rate, channels) that the device takes and that comes closest to a channel per slot at the input's rate."""
    # Sound servers route even counts as speaker layouts, but can lose the last channel of an odd one.
    wanted = (slots + slots % 2, slots, device.outputs, 2, 1)
    reason = None
    for channels in dict.fromkeys(min(count, device.outputs) for count in wanted):
        for candidate in dict.fromkeys((rate, device.default_rate, 48000, 44100)):
            if (reason := device.refusal("output", candidate, channels)) is None:
                return candidate, channels
    raise StreambssError(
        f"The output device '{device.name}' could not be opened ({reason}). "
        "Check that no other program is using it, or choose another from 'streambss devices'."
    )


class Playback:
    """An output device as a `Sink`. Slots beyond the device's channels wrap round and share them."""

    label = "playback"
    advice = "Raise --play-buffer, or close other programs."

    def __init__(self, device: Device, rate: int, slots: int, delay_s: float) -> None:
        self.rate, self.channels = choose_format(device, rate, slots)
        self._routing = np.eye(self.channels, dtype=np.float32)[np.arange(slots) % self.channels]
        # "LQ" is 16-bit precision; the finer settings hand over their output in bursts of up to 50 ms.
        self._resampler = (
            None if self.rate == rate else soxr.ResampleStream(rate, self.rate, self.channels, quality="LQ")
        )
        self._buffer = PlaybackBuffer(self.rate, self.channels, delay_s)
        self.dropouts = self._buffer.dropouts
        # The callback can be as late as the worker, so the driver's buffer grows with ours.
        self._stream = portaudio.Stream(
            "output", device.index, device.name, self.rate, self.channels, self._on_block, delay_s / 2
        )
        self._device_delay_s = delay_s / 2
        self._started = False

    def start(self) -> None:
        self._stream.start()
        self._started = True

    def failure(self) -> str | None:
        return self._stream.failure()

    def write(self, result: Result) -> None:
        block = result.audio @ self._routing
        self._buffer.put(block if self._resampler is None else self._resampler.resample_chunk(block))

    def expect_end(self) -> None:
        self._buffer.end()

    def finish(self, summary: dict[str, Any]) -> None:
        if self._resampler is not None:
            self._buffer.put(self._resampler.resample_chunk(np.zeros((0, self.channels), np.float32), last=True))
        self._buffer.end()
        if self._started and self.failure() is None:
            deadline = time.monotonic() + len(self._buffer) / self.rate + 1.0
            while len(self._buffer) and time.monotonic() < deadline:
                time.sleep(0.01)
            time.sleep(self._device_delay_s)  # not every driver plays out its buffer when stopped
        self._stream.close()

    def _on_block(self, out: np.ndarray, status: Any) -> None:
        self._buffer.fill(out, status.output_underflow)
