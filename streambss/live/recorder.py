"""The sink that writes an output folder, on a thread of its own so that a slow disk holds up nothing else."""

import threading
from queue import SimpleQueue
from typing import Any

import numpy as np

from streambss.errors import StreambssError
from streambss.io.folder import OutputFolder
from streambss.live.parts import Dropouts
from streambss.results import Result

BACKLOG_S = 30.0  # how far the disk may fall behind before sound is dropped
STALL_S = 15.0  # how long a disk may make no progress at the end before it is given up on


class Recorder:
    """An `OutputFolder` as a `Sink`. Sound that was lost, here or at the input, is silence in the files."""

    label = "recording"
    advice = "The disk is not keeping up: record to a faster one."

    def __init__(self, folder: OutputFolder, slots: int) -> None:
        self.dropouts = Dropouts(folder.rate)
        self._folder, self._slots = folder, slots
        self._queue: SimpleQueue[Result | dict[str, Any]] = SimpleQueue()  # results, then the summary
        self._queued = self._written = 0  # in samples; their difference bounds the queue
        self._end = 0
        self._dropping = False
        self._failure: str | None = None
        self._thread = threading.Thread(target=self._run, name="record", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def failure(self) -> str | None:
        return self._failure

    def write(self, result: Result) -> None:
        samples = len(result.rest)
        self._end = result.start + samples
        if self._failure is not None or not (samples or result.events or result.warnings):
            return
        backlog = self._queued - self._written
        was_dropping = self._dropping
        # Once full, wait until the disk has caught up, which makes one gap in place of many.
        self._dropping = backlog > (0 if was_dropping else BACKLOG_S * self._folder.rate)
        if self._dropping:
            self.dropouts.count += not was_dropping
            self.dropouts.samples += samples
        else:
            self._queued += samples
            self._queue.put(result)

    def expect_end(self) -> None:
        """Files keep no pace, so they need no notice."""

    def finish(self, summary: dict[str, Any]) -> None:
        self._queue.put(summary)
        progress = None
        while self._thread.is_alive() and progress != self._folder.samples:
            progress = self._folder.samples
            self._thread.join(STALL_S)
        if self._thread.is_alive():
            self._failure = f"The disk that holds {self._folder.path} does not respond, so the files are cut short."

    def _run(self) -> None:
        try:
            with self._folder as folder:
                while isinstance(item := self._queue.get(), Result):
                    self._pad_to(item.start)
                    folder.write(item)
                    self._written += len(item.rest)
                self._pad_to(self._end)
                if folder.samples:  # a run that captured nothing leaves earlier results alone
                    folder.close(item)
        except StreambssError as error:
            self._failure = str(error)
        except Exception as error:
            self._failure = f"The recording failed unexpectedly: {error!r}"
            raise

    def _pad_to(self, position: int) -> None:
        while (samples := min(position - self._folder.samples, self._folder.rate)) > 0:
            audio = np.zeros((samples, self._slots), np.float32)
            self._folder.write(Result(self._folder.samples, audio, audio[:, 0], audio.astype(np.int32), (), (), ()))
