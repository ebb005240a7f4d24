"""A job's --utterances: writing them, and telling on a rerun whether a folder holds that job's own."""

import json
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

from streambss.io.utterance_folder import INDEX, UtteranceFolder
from streambss.io.utterances import Utterance, Utterances
from streambss.jobs.resume import digest
from streambss.results import Result


class UtteranceWriter:
    """Earlier utterances stay until the first result."""

    def __init__(self, path: Path, rate: int, *, force: bool, inputs: Collection[Path]) -> None:
        self.path, self.count = path, 0
        self._folder, self._utterances = UtteranceFolder(path, force=force, inputs=inputs), Utterances(rate)
        self._begun = False

    def write(self, result: Result) -> None:
        if not self._begun:
            self._folder.begin()
            self._begun = True
        self._save(self._utterances.push(result))

    def flush(self) -> None:
        self._save(self._utterances.flush())

    def record(self, *, complete: bool) -> dict[str, Any]:
        """The entry for the job's record."""
        index = {"sha256": digest(self.path / INDEX)} if complete else {}
        return {"utterances": {"path": os.path.realpath(self.path)} | index}

    def _save(self, utterances: list[Utterance]) -> None:
        for utterance in utterances:
            self._folder.add(utterance, None)
            self.count += 1


def are_own(path: Path, record: dict[str, Any]) -> bool:
    """Whether the job with this record wrote the utterances in `path`. Finished ones may have been moved there."""
    entry = record.get("utterances")
    if not isinstance(entry, dict):
        return False
    if "sha256" in entry and os.path.isfile(path / INDEX):  # noqa: PTH113 - Path.is_file raises without permission
        return digest(path / INDEX) == entry["sha256"]
    return entry.get("path") == os.path.realpath(path)


def are_whole(path: Path) -> bool:
    """Whether there is an index, and every file in it."""
    try:
        return all((path / json.loads(line)["file"]).is_file() for line in (path / INDEX).read_bytes().splitlines())
    except (OSError, ValueError, KeyError, TypeError):
        return False
