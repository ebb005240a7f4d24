"""One run from a source through the engine to the sinks: starting it, supervising it and shutting it down."""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from functools import partial
from typing import TYPE_CHECKING, Any, cast

from streambss.errors import StreambssError
from streambss.live import log
from streambss.live.meters import Reading
from streambss.live.parts import Dropouts, Part, Sink, Source, UtteranceBatch
from streambss.live.reports import Outages, Reports
from streambss.live.timeouts import DEFAULT_TIMEOUTS, Timeouts
from streambss.live.worker import EngineWorker
from streambss.results import Result

if TYPE_CHECKING:
    from streambss.engine.separator import Separator
    from streambss.live.references.file import FileReference
    from streambss.live.references.reference import Reference
    from streambss.live.sinks.captions.captioner import Captioner

TICK_S = 0.1

Observer = Callable[[Reading, dict[str, Dropouts]], None]


class Session:
    """Owns its parts from here on. The thread that calls `run` only supervises, so it never holds up the sound."""

    def __init__(
        self,
        source: Source,
        separator: "Separator",
        sinks: Sequence[Sink],
        duration_s: float | None = None,
        describe: Callable[[], dict[str, Any]] = dict,
        timeouts: Timeouts = DEFAULT_TIMEOUTS,
        reference: "Reference | FileReference | None" = None,
    ) -> None:
        """`describe` gives further entries for the summary."""
        self.source, self.separator = source, separator
        self._references = [reference] if reference else []
        self.sinks: tuple[Sink, ...] = ()
        self.failures: dict[str, str] = {}  # by the label of the part
        self.names: dict[int, str] = {}  # what the user calls the talkers; replace it whole, from any thread
        self.captioner: Captioner | None = None  # one of the sinks, for those who want to hear of its captions
        self._describe, self._timeouts = describe, timeouts
        self.worker = EngineWorker(source, separator, (), duration_s, timeouts, reference=reference)
        self._cutter: Sink | None = None  # made for the first sink that takes utterances
        self._reports, self._outages = Reports(), Outages()
        self._lock = threading.RLock()  # for the sinks and the failures, which other threads may change
        self._announced: set[str] = set()
        self._needs_sinks = bool(sinks)  # a run that began without any is there to be watched
        self._started = self._over = False
        self._position = self._still_ticks = 0
        self._set_sinks(sinks)

    def start(self) -> None:
        """Start every part. If one cannot start, all are closed and its error is raised."""
        with self._lock:
            self._started = True
            try:
                for part in reversed(self.parts):
                    part.start()
                self.worker.start()
            except BaseException:
                self._over = True
                raise
            finally:
                if self._over:
                    self._drain_once()
                    stops = [self.source.stop, *(reference.stop for reference in self._references)]
                    finishes = [partial(sink.finish, {}) for sink in self.sinks]
                    _call_in_parallel([*stops, *finishes], self._timeouts.finish_s)

    def run(self, should_stop: Callable[[], bool] = bool, observer: Observer | None = None) -> None:
        """Run until the input or the duration is over, `should_stop` says so, the source fails or no sink is left.

        However it ends, all that was captured is separated and delivered, and the sinks are closed, in bounded time.
        There is one exception. If the input can wait, as a file can, the last captions get all the time that they
        need, unless `should_stop` says otherwise.
        """
        if not self._started:
            self.start()
        try:
            while self.worker.running and not self.source.exhausted and not should_stop() and self._check_parts():
                self._report(observer)
                time.sleep(TICK_S)
        finally:
            self._shut_down(should_stop)
            self._report(observer)
            self._reports.flush(self.parts)
        if self.worker.error is not None:
            raise self.worker.error

    def add_sink(self, sink: Sink) -> None:
        """Feed this sink too, from the next result on. From any thread."""
        with self._lock:
            if self._over:
                raise StreambssError(f"The run has ended, so the {sink.label} cannot be added.")
            if any(part.label == sink.label for part in self.parts):
                raise StreambssError(f"There is a {sink.label} already. Stop it first.")
            if self._started:
                sink.start()
            self._set_sinks([*self.sinks, sink])

    def remove_sink(self, sink: Sink) -> str | None:
        """Finish this sink and forget it, which frees its label. From any thread. Returns why it failed, if it did."""
        with self._lock:
            if self._over or sink not in self.sinks:
                return self.failures.get(sink.label)
            summary = self.summary()
            self._set_sinks([other for other in self.sinks if other is not sink])
            self._announced.discard(sink.label)
            failure = self.failures.pop(sink.label, None)
            self._reports.forget(sink)
        (error,) = _call_in_parallel([partial(_finish, sink, summary)], self._timeouts.finish_s)
        return failure or sink.failure() or (error and f"The {sink.label} {error}")

    def between_blocks(self, change: Callable[[], None]) -> Future[None]:
        """Queue a call for the worker's thread, the only one that may change the separator.

        If the run ends first, the call is never made and the future stays pending.
        """
        outcome = Future[None]()
        self.worker.requests.append((change, outcome))
        return outcome

    def reading(self) -> Reading:
        return self.worker.meters.reading()

    def summary(self) -> dict[str, Any]:
        parts, meters = self.parts, self.worker.meters
        described = self._describe() | ({"names": self.names} if self.names else {})
        for part in parts:
            described |= part.summary_entries()
        return described | {
            "complete": not self.failures and self.worker.error is None,
            "duration_s": self.worker.position / self.separator.rate,
            "load": round(meters.mean_load, 3),
            "shed_s": round(meters.shed_s, 3),
            "dropouts": sum(part.dropouts.count for part in parts),
            "dropouts_by_place": {
                part.label: {"count": part.dropouts.count, "seconds": round(part.dropouts.seconds, 3)} for part in parts
            },
            "outages": self.outages,
            "failures": list(self.failures.values()),
        }

    @property
    def outages(self) -> dict[str, dict[str, float]]:
        return self._outages.summary()

    @property
    def parts(self) -> tuple[Part, ...]:
        return (self.source, *self._references, *self._receivers)

    @property
    def _receivers(self) -> tuple[Sink, ...]:
        """The sinks, each after whatever feeds it."""
        return self.sinks if self._cutter is None else (self._cutter, *self.sinks)

    def _set_sinks(self, sinks: Iterable[Sink]) -> None:
        self.sinks = tuple(sinks)
        if self._cutter is None and any(sink.takes_utterances for sink in self.sinks):
            self._cutter = self._new_cutter()
        self.worker.sinks = tuple(cast(Sink, _GuardedSink(sink, self.failures)) for sink in self._receivers)
        self.source.wait_for(self._receivers)

    def _new_cutter(self) -> Sink:
        from streambss.live.sinks.cutter import UtteranceCutter

        def deliver(batch: UtteranceBatch) -> None:
            for sink in self.worker.sinks:
                if sink.takes_utterances:
                    sink.write_utterances(batch)

        def may_hurry() -> bool:
            return self.separator.speech and not self.source.can_wait

        cutter = UtteranceCutter(self.separator.rate, deliver, may_hurry, hung_s=self._timeouts.cutter_hung_s)
        if self._started:
            cutter.start()
        return cutter

    def _check_parts(self) -> bool:
        """Note new failures, and say whether there is any point in going on."""
        with self._lock:
            self._note_failures()
            self._watch_engine()
            fed = [sink for sink in self.sinks if sink.label not in self.failures and not sink.ended]
            if self._cutter is not None and self._cutter.label in self.failures:
                fed = [sink for sink in fed if not sink.takes_utterances]
            if self.source.label in self.failures or "engine" in self.failures:
                return False
            if self._needs_sinks and self.sinks and not fed:
                return False
            for label in self.failures.keys() - self._announced:
                self._announced.add(label)
                log.error(f"{label[0].upper()}{label[1:]} has stopped, and the rest carries on. {self.failures[label]}")
        return True

    def _note_failures(self) -> None:
        for part in self.parts:
            if part.label not in self.failures and (why := part.failure()):
                self.failures[part.label] = why

    def _watch_engine(self) -> None:
        """Counts ticks, not seconds, so that a process that was suspended is not taken for stuck."""
        is_still = self.source.paced and self.source.backlog and self.worker.position == self._position
        self._position = self.worker.position
        self._still_ticks = self._still_ticks + 1 if is_still else 0
        if self._still_ticks >= self._timeouts.stuck_ticks:
            self.failures["engine"] = "The engine has stopped taking input. Check the free memory, and start again."

    def _report(self, observer: Observer | None) -> None:
        with self._lock:
            parts = self.parts
            while self.worker.warnings:
                self._reports.say(self.worker.warnings.popleft(), logging.WARNING)
            self._reports.update(parts)
            self._outages.update(parts)
        if observer is not None:
            observer(self.reading(), {part.label: part.dropouts for part in parts})

    def _shut_down(self, should_stop: Callable[[], bool]) -> None:
        began = time.monotonic()
        with self._lock:
            self._over = True
        _call_in_parallel([sink.expect_end for sink in self.sinks], self._timeouts.stop_s)
        (error,) = _call_in_parallel([self.source.stop], self._timeouts.stop_s)
        if error:
            self.failures.setdefault(self.source.label, f"The {self.source.label} {error}")
        self.worker.finish()
        _call_in_parallel([reference.stop for reference in self._references], self._timeouts.stop_s)
        if self.worker.running:
            self.failures.setdefault("engine", "The engine did not finish in time, so the last sound is missing.")
        if self.worker.abandoned:
            self.source.dropouts.count += 1
            self.source.dropouts.samples += self.worker.abandoned
        self._drain(max(began + self._timeouts.drain_s, time.monotonic() + self._timeouts.least_drain_s), should_stop)
        self._note_failures()
        summary = self.summary()
        errors = _call_in_parallel([partial(_finish, sink, summary) for sink in self.sinks], self._timeouts.finish_s)
        self._note_failures()
        for sink, error in zip(self.sinks, errors, strict=True):
            if error:
                self.failures.setdefault(sink.label, f"The {sink.label} {error}")

    def _drain(self, deadline: float, should_stop: Callable[[], bool]) -> None:
        """Wait for the last utterances and captions, so that the summary counts them."""
        while not self._drain_once() and time.monotonic() < deadline:
            if not should_stop() and self.source.can_wait:
                deadline = time.monotonic() + self._timeouts.drain_s
            self._report(None)
            time.sleep(TICK_S / 10)
        for sink in self._receivers:
            if not sink.drain():
                sink.abandon()

    def _drain_once(self) -> bool:
        """In order, since a sink has not had everything until those before it are done."""
        return all(sink.drain() for sink in self._receivers)


class _GuardedSink:
    """Wraps a sink for the worker and the cutter. One that raises is called no more, and the others carry on."""

    def __init__(self, sink: Sink, failures: dict[str, str]) -> None:
        self._sink, self._failures = sink, failures

    def __getattr__(self, name: str) -> Any:
        return getattr(self._sink, name)

    def write(self, result: Result) -> None:
        self._call(self._sink.write, result)

    def write_utterances(self, batch: UtteranceBatch) -> None:
        self._call(self._sink.write_utterances, batch)

    def note_outage(self, position: int) -> None:
        self._call(self._sink.note_outage, position)

    def _call(self, method: Callable[[Any], None], argument: Any) -> None:
        if self._sink.label not in self._failures:
            try:
                method(argument)
            except Exception as error:
                self._failures[self._sink.label] = f"The {self._sink.label} failed unexpectedly: {error!r}"


def _finish(sink: Sink, summary: dict[str, Any]) -> None:
    sink.expect_end()
    sink.finish(dict(summary))


def _call_in_parallel(calls: Sequence[Callable[[], object]], timeout_s: float) -> list[str | None]:
    """Make each call on a thread of its own, and leave behind those that hang. Returns what went wrong with each."""
    errors: list[str | None] = [f"did not finish within {timeout_s:g} s, so its end may be missing."] * len(calls)

    def attempt(index: int) -> None:
        try:
            calls[index]()
            errors[index] = None
        except Exception as cause:
            errors[index] = f"could not be closed: {cause}"

    threads = [threading.Thread(target=attempt, args=[i], name="shut-down", daemon=True) for i in range(len(calls))]
    for thread in threads:
        thread.start()
    deadline = time.monotonic() + timeout_s
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))
    return list(errors)
