"""A transcript's files: SegLST, plain text, SubRip and WebVTT."""

import html
from collections.abc import Callable, Iterable
from dataclasses import replace

from streambss.io.seglst import Entry, in_order, seglst_text

SEGLST = "transcript.json"
LINE_CHARACTERS = 42
SHORTEST_CUE_S = 1.0
PARAGRAPH_GAP_S = 1.0
LONGEST_PARAGRAPH_S = 30.0
# SubRip has no escapes. Players take <...> and {...} for styles, and --> for a cue's times.
_NO_MARKUP = str.maketrans("<>{}", "\u2039\u203a()")


def transcript_files(entries: Iterable[Entry]) -> dict[str, bytes]:
    """The contents of each file, by name."""
    ordered = in_order(replace(entry, words=" ".join(entry.words.split())) for entry in entries)
    return {name: write(ordered).encode(errors="replace") for name, write in _WRITERS.items()}


def _plain_text(entries: list[Entry]) -> str:
    """A line for each turn, which stays whole while others talk across it."""
    turns: list[Entry] = []
    latest: dict[str, int] = {}  # each speaker's last turn
    for entry in entries:
        turn = turns[latest[entry.speaker]] if entry.speaker in latest else None
        if (
            turn is not None
            and entry.start_time - turn.end_time < PARAGRAPH_GAP_S
            and entry.end_time - turn.start_time <= LONGEST_PARAGRAPH_S
        ):
            turns[latest[entry.speaker]] = replace(turn, end_time=entry.end_time, words=f"{turn.words} {entry.words}")
        else:
            latest[entry.speaker] = len(turns)
            turns.append(entry)
    return "".join(f"[{_clock(turn.start_time)[:-4]}] {turn.speaker}: {turn.words}\n" for turn in turns)


def _subrip(entries: list[Entry]) -> str:
    return "".join(
        f"{number}\n{_span(cue).replace('.', ',')}\n{_wrapped(f'{cue.speaker}: {cue.words}').translate(_NO_MARKUP)}\n\n"
        for number, cue in enumerate(_cues(entries), 1)
    )


def _webvtt(entries: list[Entry]) -> str:
    return "WEBVTT\n\n" + "".join(
        f"{_span(cue)}\n<v {html.escape(cue.speaker, quote=False)}>{html.escape(_wrapped(cue.words), quote=False)}\n\n"
        for cue in _cues(entries)
    )


def _cues(entries: list[Entry]) -> list[Entry]:
    """Each stays long enough to be read, unless its speaker goes on. It must end after it starts."""
    cues, following = [], dict[str, float]()
    for entry in reversed(entries):
        readable_s = min(entry.start_time + SHORTEST_CUE_S, following.get(entry.speaker, float("inf")))
        cues.append(replace(entry, end_time=max(entry.end_time, readable_s, entry.start_time + 0.002)))
        following[entry.speaker] = entry.start_time
    return cues[::-1]


def _wrapped(text: str) -> str:
    """One line, or two that are about equally long."""
    if len(text) <= LINE_CHARACTERS:
        return text
    middle = len(text) // 2
    spaces = [at for at, character in enumerate(text) if character == " " and abs(at - middle) < len(text) / 4]
    cut = min(spaces, key=lambda at: abs(at - middle), default=middle)
    return f"{text[:cut]}\n{text[cut:].lstrip()}"


def _span(cue: Entry) -> str:
    return f"{_clock(cue.start_time)} --> {_clock(cue.end_time)}"


def _clock(seconds: float) -> str:
    whole, milliseconds = divmod(round(1000 * seconds), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}.{milliseconds:03}"


_WRITERS: dict[str, Callable[[list[Entry]], str]] = {
    SEGLST: seglst_text,
    "transcript.txt": _plain_text,
    "transcript.srt": _subrip,
    "transcript.vtt": _webvtt,
}
TRANSCRIPTS = tuple(_WRITERS)
