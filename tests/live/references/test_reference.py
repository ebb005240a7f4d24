"""Which reference a run takes."""

from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
import soxr

from streambss import StreambssError, listen
from streambss.live.devices import sound_server as server
from streambss.live.devices.listing import Device
from streambss.live.devices.playout_buffer import PlayoutBuffer
from streambss.live.references.file import FileReference
from streambss.live.references.monitor import MonitorTap
from streambss.live.references.reference import Reference, find_tap
from streambss.live.references.tap import PlayoutTap
from tests.engine.scenes import FOUR, RATE
from tests.live.references.room import with_loopback
from tools.fixtures.virtual_sound import wait_until

ARRAY, LINE = Device(0, "Array", "ALSA", 6, 0, RATE), Device(1, "Line", "ALSA", 2, 0, RATE)


@pytest.mark.parametrize(("no_reference", "name"), [(False, "loopback"), (True, None)])
def test_the_arrays_loopback_is_used_unless_that_is_switched_off(tmp_path, no_reference, name):
    device = with_loopback(seconds=1.2)
    soundfile.write(tmp_path / "in.wav", device, RATE, "FLOAT")
    with listen(input=tmp_path / "in.wav", array=FOUR, no_reference=no_reference) as live:
        output = np.concatenate([result.rest + result.audio.sum(axis=1) for result in live])
    share = output[-RATE // 4 :].std() / device[:, 1].std()
    assert share == pytest.approx(1 if no_reference else 0, abs=0.2)
    assert live.summary()["reference"] == name and (live.summary()["echo_removed_db"] is None) == no_reference


def test_a_file_as_the_input_takes_a_file_as_its_reference(tmp_path):
    device, played = with_loopback(seconds=0.6), tmp_path / "played.wav"
    soundfile.write(tmp_path / "in.wav", device[:, FOUR.channels], RATE, "FLOAT")
    soundfile.write(played, soxr.resample(device[:, 5], RATE, 48000), 48000, "FLOAT")
    with listen(input=tmp_path / "in.wav", array=FOUR, reference=played) as live:
        output = np.concatenate([result.rest + result.audio.sum(axis=1) for result in live])
    assert output[-RATE // 8 :].std() < 0.3 * device[:, 1].std() and live.summary()["reference"] == str(played)


def test_a_file_keeps_its_place_over_a_gap_and_ends_in_silence(tmp_path):
    soundfile.write(tmp_path / "played.wav", np.arange(100) / 128, RATE, "FLOAT")
    reference, block = FileReference(tmp_path / "played.wav", RATE), np.zeros((4, 2))
    pieces = [128 * reference.take(position, block)[:, 0] for position in (0, 50, 98)]
    reference.stop()
    np.testing.assert_allclose(pieces, [[0, 1, 2, 3], [50, 51, 52, 53], [98, 99, 0, 0]], atol=0.01)
    assert not reference.take(102, block).any()


def own_playback(loopback=()):
    playout = PlayoutBuffer(RATE, 2, 4 * RATE)
    playout.write(0, np.ones((4 * RATE, 2)))
    playout.play(np.empty((2 * RATE, 2)))
    return Reference(PlayoutTap("play", playout), RATE, loopback)


def taken(reference, block, can_wait=False):
    assert reference.ready(SimpleNamespace(can_wait=can_wait, backlog=len(block)), 0) == len(block)
    return reference.take(0, block)


def test_a_loopback_takes_over_from_own_playback_once_it_has_sound():
    reference, device = own_playback(loopback=(5,)), with_loopback()[:500]
    assert taken(reference, 1e-3 * device)[-1].tolist() == [1, 1] and not reference.notices
    assert np.array_equal(taken(reference, device), device[:, 5:]) and len(reference.notices) == 1
    assert not taken(reference, 0 * device).any() and reference.summary_entries() == {"reference": "loopback"}


def test_input_that_is_ahead_of_real_time_has_no_echo_of_what_plays_now():
    assert not taken(own_playback(), with_loopback()[:500], can_wait=True).any()


@pytest.mark.parametrize(
    ("query", "message"),
    [("array", "the array itself"), ("radio", "1: Line"), (__file__, "A file is for `streambss separate`")],
    ids=["the array", "unknown", "a file"],
)
def test_a_wrong_device_is_refused(query, message):
    with pytest.raises(StreambssError, match=message):
        find_tap(query, lambda: [ARRAY, LINE], ARRAY)


def test_a_wrong_monitor_is_refused_with_the_right_ones(pulse):
    with pytest.raises(StreambssError, match=r"(?s)no 'radio\.monitor'.*headphones\.monitor"):
        find_tap("radio.monitor", list, None)


def test_the_monitor_follows_the_default_output_and_outlasts_the_server(pulse):
    def wait_to_hear(level):
        pulse.play(np.full((30 * RATE, 2), level), "headphones")
        wait_until(lambda: (tap.read(tap.poll() - 10, 10) == level).all(), "the headphones' sound")

    tap = MonitorTap("monitor", RATE)
    with ExitStack() as stack:
        stack.callback(tap.stop)
        tap.start()
        wait_until(tap.poll, "the first output's silence")
        server.pactl("set-default-sink", "headphones")
        wait_to_hear(0.25)
        pulse.crash()
        wait_until(lambda: tap.away_since, "the loss")
        pulse.start()
        server.pactl("set-default-sink", "headphones")
        wait_to_hear(0.5)
    wait_until(lambda: not server.table("source-outputs"), "parec to end")


def test_a_monitor_whose_output_goes_is_not_replaced_by_another_source(pulse):
    pulse.crash()
    pulse.start(desktop=True)
    tap = MonitorTap("headphones.monitor", RATE)
    with ExitStack() as stack:
        stack.callback(tap.stop)
        tap.start()
        wait_until(tap.poll, "its silence")
        pulse.unplug("headphones")
        wait_until(lambda: tap.away_since and not server.table("source-outputs"), "the loss")
