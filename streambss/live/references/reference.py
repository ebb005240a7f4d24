"""The part of a session that gives the engine its reference, and how a user's words choose it."""

import logging
import os
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from streambss.errors import StreambssError
from streambss.live.devices.listing import Device, find_device
from streambss.live.parts import Notice, Part, Source
from streambss.live.references.alignment import Alignment
from streambss.live.references.device import DeviceTap
from streambss.live.references.monitor import DEFAULT_MONITOR, SUFFIX, MonitorTap, find_monitor
from streambss.live.references.tap import Tap

LOOPBACK = "loopback"
SOUNDING = 1e-6  # in power: -60 dBFS, above the hiss of a loopback channel that has its own converter


class Reference(Part):
    """It cannot fail: while the tap gives nothing, the engine is given silence."""

    label = "reference"
    advice = "Meanwhile the loudspeaker's echo is not cancelled. Check its device, and close other programs."

    def __init__(self, tap: Tap, rate: int, loopback: tuple[int, ...] = ()) -> None:
        """If any of the input's `loopback` channels has sound, they take the tap's place from then on."""
        self._tap, self._loopback, self._alignment = tap, loopback, Alignment(tap, rate)
        self.dropouts, self.notices = self._alignment.dropouts, tap.notices
        self._is_live = self._uses_loopback = False

    @property
    def away_since(self) -> float | None:
        return self._tap.away_since

    @property
    def name(self) -> str:
        return LOOPBACK if self._uses_loopback else self._tap.name

    @property
    def has_begun(self) -> bool:
        return self._alignment.has_begun

    def start(self) -> None:
        self._tap.start()

    def stop(self) -> None:
        self._tap.stop()

    def failure(self) -> str | None:
        return None

    def summary_entries(self) -> dict[str, Any]:
        return {"reference": self.name}

    def ready(self, source: Source, position: int) -> int:
        """How many samples may be read from `source`, which is at `position`. Ask before each `take`."""
        self._is_live = not source.can_wait  # else its sound is not of this moment, and has no echo of this moment's
        waiting = source.backlog
        ready = self._alignment.ready(time.monotonic(), position, waiting)
        return ready if self._is_live else waiting

    def take(self, position: int, block: np.ndarray) -> np.ndarray:
        """The `reference` for `Separator.process`."""
        if self._loopback and not self._uses_loopback and block[:, self._loopback].var(axis=0).max() > SOUNDING:
            self._uses_loopback = True
            text = "The array's loopback has sound, and becomes the reference. `--reference play` would prevent that."
            self.notices.append(Notice(text, logging.INFO))
        if self._uses_loopback:
            return block[:, self._loopback]
        return self._alignment.take(position, len(block)) if self._is_live else np.zeros(len(block), np.float32)


def find_tap(query: str, devices: Callable[[], list[Device]], array: Device | None) -> Callable[[int], Tap]:
    """Check what `--reference` names, and return a function that opens it for microphones at a given rate."""
    if query == DEFAULT_MONITOR or query.endswith(SUFFIX):
        find_monitor(query)
        return lambda rate: MonitorTap(query, rate)
    try:
        device = find_device(devices(), query, "input")
    except StreambssError as error:
        if os.path.isfile(query):  # noqa: PTH113 (Path's raises on a name that is too long)
            raise StreambssError(
                "Here --reference takes an input device, or `monitor`. "
                "A file is for `streambss separate`, or goes with a file as --input."
            ) from None
        raise StreambssError(f"--reference takes `monitor` or an input device. {error}") from None
    if device == array:
        raise StreambssError(
            f"--reference names the array itself, '{device.name}'. If some of its channels carry what is played, "
            "list them under `reference` in an array file, and leave out --reference."
        )
    return lambda rate: DeviceTap(device, rate)
