import io

import numpy as np
import pytest
from rich.console import Console

from streambss.live.display import display
from streambss.live.meters import Meters, Reading
from streambss.live.parts import Dropouts
from streambss.results import Result, Talker

FIRST, SECOND = Talker(1, 0, 359.8, None, False, 0), Talker(5, 1, 90.0, 20.0, True, 0)
DROPOUTS = {"input": Dropouts(1000, 2, 250), "playback": Dropouts(1000)}


def shown(readings, terminal, encoding="utf-8"):
    file = io.TextIOWrapper(io.BytesIO(), encoding)
    with display(Console(file=file, force_terminal=terminal, width=80, _environ={}), print) as observer:
        for reading in readings:
            observer.show(reading, DROPOUTS)
    file.seek(0)
    return file.read()


@pytest.mark.parametrize(("encoding", "direction"), [("utf-8", "90° ↑"), ("ascii", "90")])
def test_a_terminal_shows_talkers_directions_levels_load_and_dropouts(encoding, direction):
    text = shown([Reading(3725, ((FIRST, -120), (SECOND, -31)), -60, 0.42)], True, encoding)
    row = next(line for line in text.splitlines() if "speaking" in line)
    assert direction in row
    assert "-31" in row
    assert "1:02:05  load 42%, dropouts: input 2 (0.25 s)" in text


def test_a_log_gets_plain_lines_for_changes_and_a_status_every_ten_seconds():
    talkers = {0: (), 1: ((FIRST, -40),), 2: ((FIRST, -40),), 9: ((SECOND, -31),), 10: ((SECOND, -31),)}
    talkers[11] = talkers[10]
    assert shown([Reading(time, known, -60, 0.42) for time, known in talkers.items()], False).splitlines()[:3] == [
        "0:00:01 talker 1 found at 0 degrees, on channel 1",
        "0:00:09 talker 1 is forgotten",
        "0:00:09 talker 5 found at 90 degrees, on channel 2",
    ]
    status = shown([Reading(time, (), -60, 0.42) for time in range(25)], False).splitlines()
    assert status == [f"0:00:{time} rest -60 dBFS; load 42%, dropouts: input 2 (0.25 s)" for time in (10, 20)]


def test_meters_give_each_talker_the_level_of_their_slot():
    meters, audio = Meters(100, 2), np.tile(np.float32([0.1, 0.01]), (1000, 1))
    meters.add_result(Result(0, audio, np.zeros(1000, np.float32), audio.astype(int), (SECOND, FIRST), (), ()))
    meters.add_work(1000, 2.5)
    reading = meters.reading()
    assert [level for _, level in reading.talkers] == pytest.approx([-40, -20])
    assert (reading.time_s, reading.rest_db, reading.load) == (10, -120, 0.25)
