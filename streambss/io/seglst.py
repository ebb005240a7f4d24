"""SegLST, the transcript format of the CHiME challenges and MeetEval: a JSON list of segments."""

import json
import math
import unicodedata
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from streambss.errors import StreambssError
from streambss.textfiles import parse_json, read_text

MAX_BYTES = 256 * 2**20
EXAMPLE = '{"session_id": "meeting", "speaker": "Ann", "start_time": 0.5, "end_time": 1.4, "words": "good morning"}'


@dataclass(frozen=True)
class Entry:
    """One segment. The fields have the format's names, and the times are in seconds."""

    session_id: str
    speaker: str
    start_time: float
    end_time: float
    words: str


def talker_name(number: int) -> str:
    return f"talker-{number}"


def in_order(entries: Iterable[Entry]) -> list[Entry]:
    return sorted(entries, key=lambda entry: entry.start_time)


def seglst_text(entries: Iterable[Entry]) -> str:
    return json.dumps([asdict(entry) for entry in entries], indent=2, ensure_ascii=False) + "\n"


def read_seglst(path: Path) -> list[Entry]:
    """Other keys are ignored. Times may be in quotes, as CHiME has them, or left out of every segment."""
    label, text = f"The transcript {path}", read_text(path, "transcript", MAX_BYTES, "SegLST")
    segments = parse_json(text, label, has_prose=True)
    if not isinstance(segments, list):
        raise StreambssError(f"{label} is not SegLST. It must be a list of segments, such as [{EXAMPLE}].")
    tables = [_table(segment, f"{label}, in segment {number},") for number, segment in enumerate(segments, 1)]
    # What any segment has, all must have: a default would quietly move the words to another time or session.
    needed = {"speaker", "words"} | ({"session_id", "start_time"} & {key for table in tables for key in table})
    return [_entry(table, needed, f"{label}, in segment {number},") for number, table in enumerate(tables, 1)]


def _table(segment: Any, label: str) -> dict[str, Any]:
    if not isinstance(segment, dict):
        raise StreambssError(f"{label} has no keys. Write each segment as {EXAMPLE}.")
    return {key.strip().lower(): value for key, value in segment.items() if value is not None}


def _entry(table: dict[str, Any], needed: set[str], label: str) -> Entry:
    if missing := sorted(needed - table.keys()):
        raise StreambssError(f"{label} lacks {missing[0]}. Write each segment as {EXAMPLE}.")

    def text(key: str) -> str:
        value = table.get(key, "")
        if type(value) not in (str, int):
            raise StreambssError(f"{label} has {key} that is not text. Write it as one string, in quotes.")
        if "\ufffd" in str(value):
            raise StreambssError(f"{label} has an unknown text encoding, in {value[:80]!r}. Save it as UTF-8.")
        return unicodedata.normalize("NFC", str(value).strip())  # macOS decomposes the accents in file names

    def seconds(key: str) -> float:
        value = str(table.get(key, 0))
        try:
            if math.isfinite(float(value)):
                return float(value)
        except ValueError:
            pass
        raise StreambssError(f"{label} has the {key} {value[:40]!r}. Give seconds, with a decimal point: 61.5.")

    return Entry(text("session_id"), text("speaker"), seconds("start_time"), seconds("end_time"), text("words"))
