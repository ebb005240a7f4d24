"""The real engine, worker and recorder, with a source and disks whose faults can be timed."""

import json
import threading

import numpy as np
import pytest
import soundfile

from streambss import MicArray, Separator
from streambss.io.folder import OutputFolder
from streambss.live import recorder, worker
from streambss.live.capture import CaptureBuffer
from streambss.live.recorder import Recorder
from streambss.live.session import Session
from tests.live.virtual_sound import PATIENCE_S, RATE, wait_until

NOISE = np.random.default_rng(0).normal(0, 0.05, (3 * RATE, 2)).astype(np.float32)


class Prefilled(CaptureBuffer):
    """A source that holds three seconds already. With `lost`, the driver dropped the middle one."""

    label, advice = "input", ""

    def __init__(self, lost=False):
        super().__init__(RATE, 2, len(NOISE), clock=iter([1, 3]).__next__)
        self.put(NOISE[:RATE])
        self.put(NOISE[(2 if lost else 1) * RATE :], overflowed=lost)

    def start(self):
        pass

    def failure(self):
        return None

    def stop(self):
        self.close()


class SlowDisk(OutputFolder):
    def __init__(self, path):
        super().__init__(path, RATE)
        self.released = threading.Event()

    def write(self, result):
        self.released.wait()
        super().write(result)


class Notes(list):
    warn = list.append

    def show(self, reading, dropouts):
        pass


@pytest.fixture
def separator():
    return Separator(MicArray([[0.03, 0], [-0.03, 0]]), RATE)


def recorded(path):
    tracks = [soundfile.read(file)[0] for file in path.glob("*.wav")]
    return np.sum(tracks, axis=0), json.loads((path / "summary.json").read_text())


def assert_is_the_input(total, span):
    assert np.corrcoef(total[span], NOISE[span, 0])[0, 1] > 0.9


def test_lost_input_is_silence_and_what_follows_keeps_its_place(separator, tmp_path):
    notes, sink = Notes(), Recorder(OutputFolder(tmp_path, RATE), separator.slots)
    Session(Prefilled(lost=True), separator, [sink], duration_s=2.9).run(notes, lambda: False)
    total, summary = recorded(tmp_path)
    assert len(total) == 2.9 * RATE
    assert not total[RATE : 2 * RATE].any()
    assert_is_the_input(total, slice(2 * RATE, len(total)))
    assert (summary["dropouts"], summary["dropouts_by_place"]["input"]) == (1, {"count": 1, "seconds": 1.0})
    assert any("missing from the input" in note for note in notes)


def test_stopping_keeps_all_that_was_captured(separator, tmp_path):
    Session(Prefilled(), separator, [Recorder(OutputFolder(tmp_path, RATE), separator.slots)]).run(
        Notes(), lambda: True
    )
    total, summary = recorded(tmp_path)
    assert (len(total), summary["dropouts"], summary["complete"]) == (len(NOISE), 0, True)
    assert_is_the_input(total, slice(-1000, None))


def test_input_that_there_is_no_time_for_is_counted(separator, tmp_path, monkeypatch):
    class HeldUp(Prefilled):
        def read(self, limit):
            wait_until(lambda: session._worker._deadline < np.inf, "the stop")
            return super().read(limit)

    monkeypatch.setattr(worker, "DRAIN_S", -1)
    session = Session(HeldUp(), separator, [Recorder(OutputFolder(tmp_path, RATE), separator.slots)])
    session.run(Notes(), lambda: True)
    total, summary = recorded(tmp_path)
    assert (len(total), summary["dropouts_by_place"]["input"]) == (len(NOISE), {"count": 1, "seconds": 3.0})


def test_a_stalled_disk_holds_up_neither_the_engine_nor_another_sink(separator, tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "BACKLOG_S", 1)
    slow = SlowDisk(tmp_path / "slow")

    class Witness(Recorder):
        label = "witness"

        def write(self, result):
            if result.start + len(result.rest) == len(NOISE):
                slow.released.set()

    sinks = [Recorder(slow, separator.slots), Witness(OutputFolder(tmp_path / "other", RATE), separator.slots)]
    Session(Prefilled(), separator, sinks, duration_s=3).run(Notes(), lambda: False)
    total, summary = recorded(slow.path)
    assert len(total) == len(NOISE)
    assert_is_the_input(total, slice(RATE))
    assert summary["dropouts_by_place"]["recording"] == {"count": 1, "seconds": pytest.approx(2, abs=0.1)}


def test_sinks_hear_of_the_end_without_waiting_for_the_supervisor(separator, tmp_path):
    told = threading.Event()
    sink = Recorder(OutputFolder(tmp_path, RATE), separator.slots)
    sink.expect_end = told.set
    runner = worker.Worker(Prefilled(), separator, [sink], duration_s=0.1)
    runner.start()
    assert told.wait(PATIENCE_S)


def test_a_disk_that_never_returns_is_given_up_on(separator, tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "STALL_S", 0.1)
    session = Session(Prefilled(), separator, [Recorder(SlowDisk(tmp_path), separator.slots)], duration_s=0.5)
    session.run(Notes(), lambda: False)
    assert "does not respond" in session.failures["recording"]


def test_an_error_in_the_engine_is_raised_after_the_files_are_closed(separator, tmp_path):
    class Garbled(Prefilled):
        def read(self, limit):
            block = super().read(limit)
            return block if separator.frames < 30 else block[:, :1]

    session = Session(Garbled(), separator, [Recorder(OutputFolder(tmp_path, RATE), separator.slots)])
    with pytest.raises(Exception, match="1 channel"):
        session.run(Notes(), lambda: False)
    total, summary = recorded(tmp_path)
    assert (len(total), summary["complete"]) == (summary["samples"], False)
