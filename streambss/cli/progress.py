"""What commands show while they work on files, and the count at the end."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Self

from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeRemainingColumn

from streambss.cli.options import console, report, warn
from streambss.engine.arguments import COMPILING
from streambss.errors import StreambssError
from streambss.jobs.job import Advance, Job, Message, Notice, Outcome


def _bars() -> Progress:
    name, remaining = TextColumn("{task.description}", markup=False), TimeRemainingColumn(elapsed_when_finished=True)
    return Progress(name, BarColumn(), TaskProgressColumn(), remaining, console=console)


@contextmanager
def one_bar(name: str) -> Iterator[Callable[[int, int | None], None]]:
    """Gives a function to tell what is done, and of how much. The bar appears at its first call."""
    progress = _bars()
    bar = progress.add_task(name, total=None)

    def advance(done: int, total: int | None) -> None:
        progress.update(bar, completed=done, total=total)
        progress.start()

    try:
        yield advance
    finally:
        if progress.live.is_started:
            progress.stop()


class Display:
    """A bar for each running job and, for `many`, one for them all. It appears only once there is work to show."""

    def __init__(self, total: int, many: bool, verb: str) -> None:
        self.counts: Counter[str] = Counter()
        self._total, self._many, self._verb = total, many, verb
        self._progress = _bars()
        self._overall = self._progress.add_task(f"{total} recordings", total=total, visible=many and total > 1)
        self._bars: dict[int, TaskID] = {}
        self._said_compiling = False
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._stop()
        if self._many and (self.counts or kind is not StreambssError):
            done, skipped, failed = (self.counts[status] for status in ("done", "skipped", "failed"))
            line = f"{self._verb} {done} of {self._total} recordings: {skipped} skipped as finished, {failed} failed"
            left = self._total - self.counts.total()
            console.print(line + (f", {left} left. Run the command again to go on." if left else "."))

    def __call__(self, job: Job, message: Message) -> None:
        with self._lock:
            if isinstance(message, Advance):
                if id(job) not in self._bars:
                    self._bars[id(job)] = self._progress.add_task(job.path.name, total=message.total)
                    self._progress.start()
                self._progress.update(self._bars[id(job)], completed=message.done, total=message.total)
            elif isinstance(message, Notice):
                self._say(job, message)
            else:
                if self._many and id(job) in self._bars:
                    self._progress.remove_task(self._bars.pop(id(job)))
                self.count(message)

    def count(self, outcome: Outcome) -> None:
        self.counts[outcome.status] += 1
        self._progress.advance(self._overall)
        if not self._many:
            self._stop()
        elif outcome.status == "done":
            self._progress.start()
        if outcome.status == "failed":
            report(StreambssError(outcome.text))
        elif outcome.text:
            console.print(outcome.text)

    def _say(self, job: Job, notice: Notice) -> None:
        if notice.warning:
            warn(f"{job.name}: {notice.text}" if self._many and job.name not in notice.text else notice.text)
        elif notice.text != COMPILING or not self._said_compiling:
            self._said_compiling |= notice.text == COMPILING
            console.print(notice.text)

    def _stop(self) -> None:
        if self._progress.live.is_started:
            self._progress.stop()
