"""The output folder: a WAV file per talker, the rest, the events and a summary."""

import json
import os
import re
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Self, TextIO

import numpy as np

from streambss.errors import StreambssError
from streambss.io.wav import GrowingWav
from streambss.results import Result, Talker

_RESULT_NAME = re.compile(r"(talker|source)-[0-9]+\.wav|rest\.wav|events\.jsonl|summary\.json")


def check_folder(path: Path, *, force: bool, inputs: Collection[Path] = (), extras: Collection[str] = ()) -> list[Path]:
    """Refuse a folder that results may not go into, and change nothing. Returns the earlier results in it.

    `inputs` are never replaced, even with `force`. `extras` names further files that count as results.
    """
    with writing(path):
        existing = next(place for place in (path, *path.parents) if place.exists())
        if not existing.is_dir():
            raise StreambssError(f"{existing} is a file, so the results cannot go into it. Name a folder.")
        if not os.access(existing, os.W_OK | os.X_OK):
            raise StreambssError(f"You have no permission to write into {existing}. Choose another folder.")
        present = sorted(path.iterdir()) if existing == path else []
        earlier = [file for file in present if _RESULT_NAME.fullmatch(file.name) or file.name in extras]
        for file in earlier:
            if file.is_dir():
                raise StreambssError(f"The folder {file} has the name of a result. Move it, or choose another folder.")
            if any(_is_same_file(file, source) for source in inputs):
                raise StreambssError(f"The results would replace the input {file}. Choose another folder.")
    if earlier and not force:
        raise StreambssError(
            f"{path} already holds results ({earlier[0].name}). Add --force to replace them, or choose another folder."
        )
    return earlier


def _is_same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:
        return False


class OutputFolder:
    """Streams results to files, in constant memory. Any thread may call it, but only one at a time.

    Earlier results stay until the first `write`, so a run that fails to start destroys nothing.
    With `sources`, for methods that know no directions, the files are source-N.wav in place of talker-N.wav.
    """

    def __init__(
        self,
        path: str | Path,
        rate: int,
        *,
        force: bool = False,
        sources: bool = False,
        inputs: Collection[Path] = (),
        extras: Collection[str] = (),
    ) -> None:
        self.path, self.rate = Path(path), int(rate)
        self.samples = 0
        self.talkers: dict[int, Talker] = {}  # everyone so far, as last known
        self._prefix = "source" if sources else "talker"
        self._warnings: dict[str, None] = {}
        self._tracks: dict[int, GrowingWav] = {}
        self._in_slots: set[int] = set()
        self._always_open: tuple[GrowingWav, TextIO] | None = None
        self._closed = False
        self._earlier = check_folder(self.path, force=force, inputs=inputs, extras=extras)
        self._is_new = not self.path.exists()
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._always_open is None and not self._closed:
            self._closed = True
            if self._is_new:
                with suppress(OSError):
                    self.path.rmdir()
        elif kind is None:
            self.close()
        else:
            with suppress(StreambssError):  # the first error is the one to report
                self.close({"complete": False})

    @property
    def files(self) -> dict[int, Path]:
        """The file of each talker or source so far, by number."""
        return {number: self._track_path(number) for number in sorted(self._tracks)}

    def write(self, result: Result) -> None:
        """Append the separator's next result."""
        if self._closed:
            raise ValueError("The output folder is closed.")
        with writing(self.path):
            rest, events = self._start()
            self.talkers.update({talker.number: talker for talker in (*result.events, *result.talkers)})
            self._warnings.update(dict.fromkeys(result.warnings))
            if len(result.rest):
                rest.write(self.samples, result.rest)
                self._write_slots(result)
                self.samples += len(result.rest)  # last, so that `close` takes back a block written in part
            events.writelines(_event_line(talker) for talker in result.events)
            events.flush()

    def close(self, summary: dict[str, Any] | None = None) -> None:
        """Bring every file to the full length, and write summary.json with these entries added. Only once."""
        if self._closed:
            return
        self._closed = True
        with writing(self.path), ExitStack() as finishing:  # finishes every file, even if one fails
            rest, events = self._start()
            finishing.callback(events.close)
            finishing.callback(self._finish, rest)
            for number in self._tracks.keys() | self.talkers.keys():
                finishing.callback(self._finish, self._track(number))
        text = json.dumps(self._summary() | (summary or {}), indent=2, default=_plain)
        with writing(self.path):
            (self.path / "summary.json").write_text(text + "\n", encoding="utf-8")

    def _start(self) -> tuple[GrowingWav, TextIO]:
        if self._always_open is None:
            for file in self._earlier:
                file.unlink(missing_ok=True)
            rest = GrowingWav(self.path / "rest.wav", self.rate)
            self._always_open = rest, (self.path / "events.jsonl").open("x", encoding="utf-8", newline="\n")
        return self._always_open

    def _write_slots(self, result: Result) -> None:
        in_slots = set(np.unique(result.owners).tolist()) - {0}
        for number in in_slots:
            self._track(number).write(self.samples, np.where(result.owners == number, result.audio, 0).sum(axis=1))
        for number in self._in_slots - in_slots:  # a long recording may have more talkers than file handles
            self._tracks[number].close()
        self._in_slots = in_slots

    def _track_path(self, number: int) -> Path:
        return self.path / f"{self._prefix}-{number}.wav"

    def _track(self, number: int) -> GrowingWav:
        if number not in self._tracks:
            self._tracks[number] = GrowingWav(self._track_path(number), self.rate)
        return self._tracks[number]

    def _finish(self, track: GrowingWav) -> None:
        try:
            track.resize(self.samples)
        finally:
            track.close()

    def _summary(self) -> dict[str, Any]:
        talkers = [
            {"talker": number, "file": self._track_path(number).name, **_direction(talker)}
            for number, talker in sorted(self.talkers.items())
        ]
        return {
            "complete": True,
            "rate": self.rate,
            "samples": self.samples,
            "duration_s": self.samples / self.rate,
            "talkers": talkers,
            "warnings": list(self._warnings),
            "dropouts": 0,
        }


def _direction(talker: Talker) -> dict[str, float | None]:
    elevation = None if talker.elevation_deg is None else round(float(talker.elevation_deg), 1)
    return {"azimuth": round(float(talker.azimuth_deg) % 360, 1) % 360, "elevation": elevation}


def _event_line(talker: Talker) -> str:
    when = {"time": round(float(talker.time_s), 6), "talker": int(talker.number)}
    return json.dumps(when | _direction(talker) | {"active": bool(talker.active), "slot": int(talker.slot)}) + "\n"


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StreambssError(
            f"Cannot write to {error.filename or path}: {error.strerror}. "
            "Check the path, its permissions and the free space, or choose another folder."
        ) from error
