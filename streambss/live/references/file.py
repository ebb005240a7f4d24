"""A file as the reference of a file as the input. Both start together, so no clock is needed to pair them."""

import threading
from collections import deque
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from streambss.io.playback import PlaybackReader
from streambss.io.recording import Recording
from streambss.live.parts import Dropouts, Notice, Part, Source


class FileReference(Part):
    """Used as `Reference` is."""

    label = "reference"
    advice = ""  # a file can wait, and so has no dropouts

    def __init__(self, path: Path, rate: int) -> None:
        self.dropouts, self.notices = Dropouts(rate), deque[Notice]()
        self._path, self._closing = path.absolute(), ExitStack()
        self._reader: PlaybackReader | None = PlaybackReader(self._closing.enter_context(Recording(path)), rate)
        self._lock = threading.Lock()  # a worker that hung may still read when the file is closed
        self._position = self._warnings = 0

    def stop(self) -> None:
        with self._lock:
            self._reader = None
            self._closing.close()

    def summary_entries(self) -> dict[str, Any]:
        return {"reference": str(self._path)}

    def ready(self, source: Source, position: int) -> int:
        return source.backlog

    def take(self, position: int, block: np.ndarray) -> np.ndarray:
        with self._lock:
            if not self._reader:
                return np.zeros(len(block), np.float32)
            skipped, self._position = position - self._position, position + len(block)
            sound = self._reader.take(skipped + len(block))[skipped:]
            warnings = self._reader.warnings
        self.notices.extend(map(Notice, warnings[self._warnings :]))
        self._warnings = len(warnings)
        return sound
