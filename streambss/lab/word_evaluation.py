"""Score transcripts against transcripts."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from streambss.errors import StreambssError
from streambss.io.seglst import Entry, read_seglst
from streambss.io.transcript import SEGLST
from streambss.lab.words import Errors, Pair, pair_speakers


def evaluate_words(references: Sequence[Path], estimates: Sequence[Path]) -> dict[str, Any]:
    """The `words` of `evaluate --json`. An estimate may be a folder, which stands for every transcript.json in it."""
    said = _sessions(references)
    heard = _sessions(file for path in estimates for file in _transcripts(path))
    if len(said) == len(heard) == 1:  # one recording, whatever each file calls it
        heard = dict(zip(said, heard.values(), strict=True))
    pairs = {session: pair_speakers(entries, heard.get(session, [])) for session, entries in said.items()}
    everyone = [pair for session in pairs.values() for pair in session]
    if not any(pair.words for pair in everyone):
        raise StreambssError(f"The reference {references[0]} has no words, so there is no error rate. Give another.")
    if strangers := sorted(heard.keys() - said.keys()):
        raise StreambssError(
            f"The reference has no session_id {strangers[0]!r}, only such as {next(iter(said))!r}. `transcribe` names "
            "a session after its file, without the suffix. Rename it, or leave that transcript out."
        )
    talkers = [
        {"session_id": said[session][0].session_id, "reference": pair.reference, "estimate": pair.estimate}
        | _figures([pair], "wer")
        for session in pairs
        for pair in pairs[session]
    ]
    missing = [entries[0].session_id for session, entries in said.items() if session not in heard]
    return _figures(everyone, "cpwer") | {"talkers": talkers, "missing_sessions": missing}


def _transcripts(path: Path) -> list[Path]:
    files = sorted(path.rglob(SEGLST)) if path.is_dir() else [path]
    if not files:
        raise StreambssError(f"There is no {SEGLST} in {path}. Name the folder that `streambss transcribe` wrote.")
    return files


def _sessions(paths: Iterable[Path]) -> dict[str, list[Entry]]:
    """By their names, in which case does not count, as on many file systems."""
    sessions: dict[str, list[Entry]] = defaultdict(list)
    homes: dict[tuple[str, str], Path] = {}
    for path in dict.fromkeys(paths):
        for entry in read_seglst(path):
            session = unicodedata.normalize("NFKC", entry.session_id).casefold()
            if (home := homes.setdefault((session, entry.speaker), path)) != path:
                raise StreambssError(
                    f"{home} and {path} both have {entry.speaker} in the session {entry.session_id!r}. Score them one "
                    "at a time, or give each recording a session_id of its own."
                )
            sessions[session].append(entry)
    return dict(sessions)


def _figures(pairs: list[Pair], rate_name: str) -> dict[str, Any]:
    counts = {kind: sum(getattr(pair.errors, kind) for pair in pairs) for kind in Errors._fields}
    length, errors = sum(pair.words for pair in pairs), sum(counts.values())
    return {rate_name: round(errors / length, 4) if length else None, "errors": errors, "length": length} | counts
