"""The thread that drives the engine."""

import math
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import TYPE_CHECKING, Protocol

import numpy as np

from streambss.errors import StreambssError
from streambss.live.gap_map import GapMap
from streambss.live.meters import Meters
from streambss.live.parts import Gap, Sink, Source
from streambss.live.shedding import Shedder
from streambss.live.timeouts import DEFAULT_TIMEOUTS, Timeouts
from streambss.results import Result

if TYPE_CHECKING:
    from streambss.engine.separator import Separator
    from streambss.live.references.file import FileReference
    from streambss.live.references.reference import Reference

BLOCK_S = 0.064  # the most that is separated in one go, so that sinks are fed evenly while catching up
POLL_S = 0.001  # polling spares the audio callback the lock that waking a thread would take


class Clock(Protocol):
    """What the worker needs of the `time` module."""

    def monotonic(self) -> float: ...
    def perf_counter(self) -> float: ...
    def sleep(self, seconds: float, /) -> None: ...


class EngineWorker:
    """Reads the source, separates, and hands each result to every sink."""

    def __init__(
        self,
        source: Source,
        separator: "Separator",
        sinks: Sequence[Sink],
        duration_s: float | None,
        timeouts: Timeouts = DEFAULT_TIMEOUTS,
        clock: Clock = time,
        reference: "Reference | FileReference | None" = None,
    ) -> None:
        self._timeouts, self._clock, self._reference = timeouts, clock, reference
        self.meters = Meters(separator.rate, separator.slots)
        self.warnings: deque[str] = deque()
        self.requests: deque[tuple[Callable[[], None], Future[None]]] = deque()  # from other threads
        self.error: Exception | None = None
        self.position = 0  # on the input's time line, gaps included
        self.abandoned = 0  # samples that there was no time left to separate
        self.sinks = tuple(sinks)  # may be replaced from another thread
        self._source, self._separator, self._shedder = source, separator, Shedder()
        self.meters.microphones = separator.microphones
        self._end = round(min((duration_s or math.inf) * separator.rate, sys.maxsize))
        self._gap_map = GapMap(separator.rate)
        self._separated = 0
        self._deadline = math.inf
        self._thread = threading.Thread(target=self._run, name="separate", daemon=True)

    def start(self) -> None:
        self._thread.start()

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    @property
    def finishing(self) -> bool:
        return self._deadline < math.inf

    def finish(self) -> None:
        """Separate what the stopped source still holds, flush the engine and end."""
        self._deadline = self._clock.monotonic() + self._timeouts.engine_drain_s
        if self.running:
            self._thread.join(self._timeouts.engine_hung_s)

    def _run(self) -> None:
        try:
            while self.position < self._end and self._step():
                self._answer_requests()
            self._deliver(self._separator.flush())
            for sink in self.sinks:
                sink.expect_end()
        except Exception as error:  # the session raises it once the files are closed
            self.error = error

    def _answer_requests(self) -> None:
        """One for each block, so that no flood of them holds up the sound."""
        if self.requests:
            change, outcome = self.requests.popleft()
            if outcome.set_running_or_notify_cancel():
                try:
                    change()
                except StreambssError as error:
                    outcome.set_exception(error)
                else:
                    outcome.set_result(None)

    def _step(self) -> bool:
        """Deal with the next stretch of input. False once there will be no more."""
        finishing = self.finishing  # before the read, so that input which comes in between is not left behind
        remaining = self._end - self.position
        limit = min(round(BLOCK_S * self._separator.rate), remaining)
        if self._reference:
            limit = min(limit, self._reference.ready(self._source, self.position))
            if not limit and self._source.backlog:
                self._clock.sleep(POLL_S)
                return True
        block = self._source.read(limit)
        if block is None:
            self._clock.sleep(POLL_S)
            return not (finishing or self._source.exhausted)
        if isinstance(block, Gap):
            self._skip(min(block.samples, remaining))
        elif self._clock.monotonic() > self._deadline:
            self.abandoned += len(block)
            self._skip(len(block))
        else:
            self._separate(block)
        return True

    def _separate(self, block: np.ndarray) -> None:
        separator, meters = self._separator, self.meters
        began = self._clock.perf_counter()
        if self._reference:
            result = separator.process(block, self._reference.take(self.position, block))
        else:
            result = separator.process(block)
        if len(result.rest) or result.events or result.warnings:
            self._deliver(result)
        self._separated += len(block)
        self.position += len(block)
        work_s = self._clock.perf_counter() - began
        meters.add_work(len(block), work_s, separator.shedding)
        meters.microphones, meters.echo_removed_db = separator.microphones, separator.echo_removed_db
        meters.backlog_s = self._source.backlog / separator.rate
        urgent_s = meters.backlog_s if self._source.paced else 0.0
        separator.shedding = self._shedder.note(len(block) / separator.rate, work_s, urgent_s)

    def _skip(self, samples: int) -> None:
        self._gap_map.add_gap(self._separated, samples)
        self.position += samples
        self.meters.add_gap(self.position)
        if self._source.away_since is not None:
            for sink in self.sinks:
                sink.note_outage(self.position)

    def _deliver(self, result: Result) -> None:
        self.warnings.extend(result.warnings)
        for piece in self._gap_map.place(result):
            self.meters.add_result(piece)
            for sink in self.sinks:
                sink.write(piece)
