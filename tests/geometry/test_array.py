import dataclasses
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streambss import MicArray, StreambssError

PAIR = "mics = [[0.03, 0], [-0.03, 0]]\n"
TRIANGLE = [[0.03, 0], [0, 0.03], [-0.03, 0]]


def load(folder, text, encoding="utf-8"):
    (folder / "mine.toml").write_bytes(text.encode(encoding))
    return MicArray.load(folder / "mine.toml")


def numbered(channels):
    return np.tile(np.arange(channels), (3, 1))


def test_a_file_typed_on_windows_loads(tmp_path):
    array = load(tmp_path, 'NAME = "Bar"\r\nMics = [[0.03, 0, 0.01], [-0.03, 0]]\r\nChannels = [2, 1]\r\n', "utf-16")
    assert array.positions.tolist() == [[0.03, 0, 0.01], [-0.03, 0, 0]]
    assert (array.name, array.channels, array.capture_channels, array.rate) == ("Bar", (2, 1), 3, None)


def test_name_and_channels_are_optional(tmp_path):
    array = load(tmp_path, PAIR)
    assert (array.name, array.channels, len(array)) == ("mine", (0, 1), 2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mics = [[32, 0], [-32, 0]]", "millimetres"),
        ("mics = [[1, 0], [-1, 0]]", "centimetres"),
        ("mics = [[0.03, 0]]", "2 to 16 microphones, not 1"),
        (f"mics = {[[n / 100, 0] for n in range(17)]}", "2 to 16 microphones, not 17"),
        ("mics = [[0.03, 0], [0, 0], [0.03, 0]]", "Microphones 1 and 3 are at the same position"),
        ("mics = [[0.03, 0], [nan, 0]]", "Microphone 2"),
        ("mics = [[0.03, 0], [true, 0]]", "Microphone 2"),
        ("mics = [['3 cm', 0], [0, 0]]", "Microphone 1"),
        ("mics = [[0, 0.1, 0.2], [0, 0, 0], [0, 0, 0, 0]]", "Microphone 3"),
        ("mics = [0.03, -0.03]", "a position for each"),
        ("name = 'Bar'", "no microphones"),
        (PAIR + "channels = [1, 2, 3]", "each of the 2 microphones"),
        (PAIR + "channels = 6", "each of the 2 microphones"),
        (PAIR + "channels = [1, 1]", "twice"),
        (PAIR + "channels = [-1, 0]", "from 0"),
        (PAIR + "channels = [0.5, 1]", "whole number"),
        (PAIR + "chanels = [1, 2]", "Did you mean 'channels'"),
        (PAIR + "name = 5", "in quotes"),
        (PAIR + "device = 'hw:1'", r"\[device\]"),
        (PAIR + "[device]\nrate = 16", "8000 to 192000"),
        (PAIR + "channels = [4, 5]\n[device]\nchannels = 4", "channel count"),
        (PAIR + "#" * 70_000, "64 KiB"),
    ],
    ids=lambda text: text[:40],
)
def test_a_mistake_in_the_file_is_named(tmp_path, text, cause):
    with pytest.raises(StreambssError, match=f"mine.toml.*{cause}"):
        load(tmp_path, text)


@pytest.mark.parametrize("name", ["", "x" * 5000, "~nobody-at-all/a.toml", "absent.toml"], ids=lambda name: name[:20])
def test_an_unknown_name_points_to_the_presets(name):
    with pytest.raises(StreambssError, match="streambss arrays"):
        MicArray.load(name)


VALUES = st.recursive(st.integers() | st.floats(-0.1, 0.1) | st.booleans() | st.text("ab", max_size=2), st.lists)
POINTS = st.lists(st.lists(st.floats(-1, 1), min_size=2, max_size=3), max_size=4)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.fixed_dictionaries({"mics": POINTS | VALUES}, optional={"channels": VALUES, "device.rate": VALUES}))
def test_any_values_give_a_sound_array_or_a_message(tmp_path_factory, table):
    text = "\n".join(f"{key} = {json.dumps(value)}" for key, value in table.items())
    try:
        array = load(tmp_path_factory.getbasetemp(), text)
    except StreambssError as error:
        assert "mine.toml" in str(error)
    else:
        assert array.positions.tolist() == [[*mic, 0][:3] for mic in table["mics"]]
        assert array.pick(numbered(array.capture_channels))[0].tolist() == list(array.channels)


@pytest.mark.parametrize(
    ("channels", "count", "picked"),
    [(None, 3, [0, 1, 2]), ([3, 1, 2], 4, [3, 1, 2]), ([3, 1, 2], 8, [3, 1, 2]), ([3, 1, 2], 3, [0, 1, 2])],
)
def test_pick_takes_the_device_layout_or_the_microphones_alone(channels, count, picked):
    assert MicArray(TRIANGLE, channels).pick(numbered(count))[0].tolist() == picked


def test_the_device_layout_wins_where_both_fit():
    assert MicArray(TRIANGLE, [2, 0, 1]).pick(numbered(3))[0].tolist() == [2, 0, 1]


@pytest.mark.parametrize(
    ("array", "count", "remedy"),
    [
        (MicArray(TRIANGLE), 4, "under `channels`"),
        (MicArray(TRIANGLE, [1, 2, 5]), 4, "at least 6"),
        (MicArray.load("respeaker-usb-v2"), 8, "the device's 6"),
        (MicArray.load("respeaker-usb-v2"), 1, "6-channel firmware"),
    ],
)
def test_pick_never_guesses_the_microphones(array, count, remedy):
    with pytest.raises(StreambssError, match=f"has {count} channel.*{remedy}"):
        array.pick(numbered(count))


def test_rotation_and_mirror_move_the_microphones_and_keep_the_device():
    array = MicArray.load("respeaker-usb-v2")

    def azimuths(array):
        return np.degrees(np.arctan2(array.positions[:, 1], array.positions[:, 0])) % 360

    assert azimuths(array.rotated(30)) == pytest.approx([210, 300, 30, 120])
    moved = array.mirrored().rotated(30)
    assert azimuths(moved) == pytest.approx([210, 120, 30, 300])
    assert (moved.channels, moved.capture_channels, moved.rate) == ((1, 2, 3, 4), 6, 16000)
    assert MicArray(TRIANGLE, [1, 2, 3]).rotated(5).pick(numbered(6)).shape == (3, 3)
    with pytest.raises(StreambssError, match="degrees"):
        array.rotated(float("nan"))


@pytest.mark.parametrize(
    ("mics", "linear", "ambiguity"),
    [
        ([[0, 0], [0.02, 0.01]], True, "on a line, so front and back"),
        ([[0, 0], [0.017, 0.01], [0.035, 0.02], [0.052, 0.03]], True, "on a line, so front and back"),
        ([[0, 0, 0], [0.05, 0, 0], [0, 0, 0.05]], False, "upright plane, so front and back"),
        ([[0, 0, 0], [0, 0, 0.05]], True, "vertical"),
        (TRIANGLE, False, ""),
    ],
)
def test_shapes_say_what_they_cannot_tell(mics, linear, ambiguity):
    array = MicArray(mics)
    assert array.is_linear == linear
    assert ambiguity in array.ambiguity and bool(array.ambiguity) == bool(ambiguity)


def test_an_array_cannot_change():
    positions = np.array([[0.03, 0, 0], [0, 0, 0]])
    array = MicArray(positions)
    positions[0, 0] = 1
    assert array.positions[0, 0] == 0.03
    with pytest.raises(ValueError, match="read-only"):
        array.positions[0, 0] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        array.channels = (1, 0)
