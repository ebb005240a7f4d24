"""One run from a source through the engine to the sinks: starting it, watching it and winding it up."""

import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Protocol

from streambss.live.meters import Reading
from streambss.live.parts import Dropouts, Part, Sink, Source
from streambss.live.worker import Worker

if TYPE_CHECKING:
    from streambss.engine.separator import Separator

TICK_S = 0.1


class Observer(Protocol):
    def show(self, reading: Reading, dropouts: dict[str, Dropouts]) -> None: ...

    def warn(self, message: str) -> None: ...


class Session:
    """Owns its parts from here on. The calling thread only supervises, so it never holds up the sound."""

    def __init__(
        self,
        source: Source,
        separator: "Separator",
        sinks: Sequence[Sink],
        duration_s: float | None = None,
        describe: Callable[[], dict[str, Any]] = dict,
    ) -> None:
        """`describe` gives further entries for the summary, once the run is over."""
        self._describe = describe
        self.failures: dict[str, str] = {}  # by the label of the part
        self._source, self._separator, self._sinks = source, separator, sinks
        self._parts: list[Part] = [source, *sinks]
        self._worker = Worker(source, separator, sinks, duration_s)
        self._advised: set[str] = set()

    def run(self, observer: Observer, should_stop: Callable[[], bool]) -> None:
        """Run until the duration is over, `should_stop` says so, the source fails or every sink has.

        However it ends, all that was captured is separated and delivered, and the sinks are closed.
        """
        try:
            for part in reversed(self._parts):
                part.start()
            self._worker.start()
            while self._worker.running and not should_stop() and self._check_parts(observer):
                self._report(observer)
                time.sleep(TICK_S)
        finally:
            self._wind_up()
        self._report(observer)
        if self._worker.error is not None:
            raise self._worker.error

    def summary(self) -> dict[str, Any]:
        return self._describe() | {
            "complete": not self.failures and self._worker.error is None,
            "duration_s": self._worker.position / self._separator.rate,
            "load": round(self._worker.meters.mean_load, 3),
            "dropouts": sum(part.dropouts.count for part in self._parts),
            "dropouts_by_place": {
                part.label: {"count": part.dropouts.count, "seconds": round(part.dropouts.seconds, 3)}
                for part in self._parts
            },
            "failures": list(self.failures.values()),
        }

    def _check_parts(self, observer: Observer) -> bool:
        """Note new failures, and say whether there is any point in going on."""
        fresh = self._note_failures()
        sinks_left = [sink for sink in self._sinks if sink.label not in self.failures]
        if self._source.label in self.failures or (self._sinks and not sinks_left):
            return False
        for label in fresh:
            observer.warn(f"{label.capitalize()} has stopped, and the rest carries on. {self.failures[label]}")
        return True

    def _note_failures(self) -> dict[str, str]:
        fresh = {part.label: why for part in self._parts if part.label not in self.failures and (why := part.failure())}
        self.failures.update(fresh)
        return fresh

    def _report(self, observer: Observer) -> None:
        while self._worker.warnings:
            observer.warn(self._worker.warnings.popleft())
        for part in self._parts:
            if part.dropouts.count and part.label not in self._advised:
                self._advised.add(part.label)
                observer.warn(f"Some sound is missing from the {part.label}. {part.advice}")
        observer.show(self._worker.meters.reading(), {part.label: part.dropouts for part in self._parts})

    def _wind_up(self) -> None:
        for sink in self._sinks:
            sink.expect_end()
        self._source.stop()
        self._worker.finish()
        if self._worker.abandoned:
            self._source.dropouts.count += 1
            self._source.dropouts.samples += self._worker.abandoned
        for sink in self._sinks:
            sink.finish(self.summary())
            self._note_failures()
