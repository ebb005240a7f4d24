import logging
from collections import deque
from types import SimpleNamespace

import pytest

from streambss.live.parts import Dropouts, Notice
from streambss.live.reports import Reports


@pytest.fixture
def run(caplog):
    caplog.set_level(logging.INFO, "streambss")
    run = SimpleNamespace(now=0.0)
    run.part = SimpleNamespace(label="input", advice="Do less.", dropouts=Dropouts(1000), notices=deque())
    run.reports = Reports(lambda: run.now)
    return run


def test_a_device_that_flaps_for_an_hour_gets_few_lines_and_the_last_is_true(run, caplog):
    for run.now in range(3600):
        run.part.notices.append(
            Notice(f"Back after {run.now % 7}.5 s.", logging.INFO) if run.now % 2 else Notice("Lost.")
        )
        run.reports.update([run.part])
    run.reports.flush([run.part])
    assert 24 <= len(caplog.records) <= 150
    assert [record.levelname for record in caplog.records[:2]] == ["WARNING", "INFO"]
    assert caplog.messages[-1].startswith("Back after")
    assert "more like it" in caplog.messages[-1]


def test_what_was_held_back_comes_without_further_news(run, caplog):
    run.part.notices.extend([Notice("Lost.")] * 8)
    for run.now in (0, 301, 602):
        run.reports.update([run.part])
    assert caplog.messages == ["Lost."] * 5 + ["Lost. (The latest of 3 more like it.)"]


def test_each_microphone_has_its_say(run, caplog):
    for number in range(1, 17):
        run.reports.say(f"Microphone {number} is silent.", logging.WARNING)
    assert len(caplog.messages) == 16


def test_dropouts_are_reported_again_while_they_grow_and_ever_more_seldom(run, caplog):
    times = []
    for run.now in range(4000):
        if run.now < 2000:
            run.part.dropouts.count += 1
            run.part.dropouts.samples += 10
        run.reports.update([run.part])
        times += [run.now] * (len(caplog.messages) - len(times))
    assert times == [0, 10, 30, 70, 150, 310, 630, 1230, 1830, 2430]
    assert caplog.messages[0] == "Some sound is missing from the input. Do less."
    assert caplog.messages[-1] == "Dropouts of the input so far: 2000, 20.00 s in all."
