"""Made-up results whose every sample tells where it belongs."""

import json

import numpy as np
import soundfile

from streambss import Result, Talker

RATE = 8000
HOUR = 3600 * RATE


def ramp(start, end):
    return (np.arange(start, end) % 9973 + 1).astype(np.float32)


def stretch(start, end, events_at=(), number=7):
    """One talker carries the ramp, and the rest its negative."""
    rest = -ramp(start, end)
    audio, owners = np.stack([-rest, 0 * rest], 1), np.tile(np.int32([number, 0]), (end - start, 1))
    events = tuple(Talker(number, 0, 10.0, None, True, position / RATE) for position in events_at)
    return Result(start, audio, rest, owners, (Talker(number, 0, 10.0, None, True, end / RATE),), events, ())


def sound(path, start=0):
    return soundfile.read(path, start=start, dtype="float32")[0]


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def lines(path):
    text = path.read_text()
    assert not text or text.endswith("\n")
    return [json.loads(line) for line in text.splitlines()]


def tree(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*"))
