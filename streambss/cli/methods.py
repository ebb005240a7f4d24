"""How `separate` runs each of its methods over one recording."""

import time
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from streambss.cli import options
from streambss.cli.options import console, warn
from streambss.errors import StreambssError

if TYPE_CHECKING:
    from rich.progress import Progress

    from streambss.geometry.array import MicArray
    from streambss.io.folder import OutputFolder
    from streambss.io.recording import Recording
    from streambss.results import Result

BLOCK_S = 0.5


def _progress() -> "Progress":
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    name, remaining = TextColumn("{task.description}", markup=False), TimeRemainingColumn(elapsed_when_finished=True)
    return Progress(name, BarColumn(), TaskProgressColumn(), remaining, console=console)


def _keep(result: "Result", folder: "OutputFolder") -> None:
    folder.write(result)
    for warning in result.warnings:
        warn(warning)


class StreamMethod:
    """The engine that `live` runs."""

    def __init__(self, array: "MicArray | None", engine: dict[str, Any], iterations: int | None) -> None:
        if array is None:
            raise StreambssError(
                "Separating needs the microphones' positions. Add --array with a preset from `streambss arrays`, "
                "or with an array file. --method fastmnmf does without."
            )
        if iterations is not None:
            raise StreambssError("--iterations is for --method fastmnmf. Leave it out.")
        self._array, self._engine, self.blind = array, engine, not engine["injection"]

    def check(self, recording: "Recording") -> None:
        """A recording of any length will do."""

    def run(self, recording: "Recording", folder: "OutputFolder") -> dict[str, Any]:
        """Write the results, and return the summary's entries."""
        separator = options.build_separator(self._array, recording.rate, **self._engine)
        began = time.perf_counter()
        with _progress() as progress:
            task = progress.add_task(recording.path.name, total=recording.samples)
            for block in recording.blocks(round(BLOCK_S * recording.rate)):
                _keep(separator.process(block), folder)
                progress.advance(task, len(block))
            last = separator.flush()
            _keep(replace(last, warnings=(*last.warnings, *recording.warnings)), folder)
            progress.update(task, total=folder.samples, completed=folder.samples)
        return self._engine | options.describe(separator) | {"elapsed_s": round(time.perf_counter() - began, 3)}


class OfflineMethod:
    """FastMNMF on the whole recording. An array, if given, only says which channels are microphones."""

    blind = True

    def __init__(self, array: "MicArray | None", engine: dict[str, Any], iterations: int | None) -> None:
        from streambss.engine.checks import thread_count

        self._array, self._iterations = array, iterations
        self._sources, self._threads = engine["max_talkers"], thread_count(engine["threads"])
        if engine != options.engine_arguments("default", self._sources, False, 0.5, None, None, False, self._threads):
            raise StreambssError(
                "--profile, --no-injection, --sensitivity, --talker, --ignore and --linear are for --method stream. "
                "Leave them out."
            )

    def _sizes(self, recording: "Recording") -> tuple[int, int]:
        mics = len(self._array) if self._array else recording.channels
        return mics, mics if self._sources is None else self._sources

    def check(self, recording: "Recording") -> None:
        from streambss.batch.settings import Settings

        mics, _ = self._sizes(recording)
        Settings(sources=self._sources).check_size(recording.samples or 0, mics)

    def run(self, recording: "Recording", folder: "OutputFolder") -> dict[str, Any]:
        import numpy as np

        from streambss.batch.separation import Separation
        from streambss.batch.settings import ITERATIONS
        from streambss.results import Result

        began, (_, sources) = time.perf_counter(), self._sizes(recording)
        audio = np.concatenate(list(recording.blocks(recording.rate)))
        iterations = self._iterations or ITERATIONS["fastmnmf"]
        with _progress() as progress, options.saying_if_compiling():
            task = progress.add_task(recording.path.name, total=iterations)
            run = Separation(audio, recording.rate, sources=sources, array=self._array, threads=self._threads)
            run.iterate(iterations, lambda _: progress.advance(task))
            images = run.sources()
        owners = np.broadcast_to(np.arange(1, sources + 1, dtype=np.int32), images.shape)
        _keep(Result(0, images, run.rest(images), owners, (), (), (*run.warnings, *recording.warnings)), folder)
        return {"sources": sources, "updates": iterations, "elapsed_s": round(time.perf_counter() - began, 3)}
