import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streambss import MicArray
from streambss.errors import StreambssError

CONFIG = """# A board with a loopback on its first channel
version = "2.1";
raw:
{
    fS = 48000; hopSize = 512; nBits = 16;
    nChannels = 6;
    interface: { type = "soundcard"; card = 1; device = 0; }
}
mapping: { map: (2, 3, 5); }
general:
{
    epsilon = 1E-20;
    samplerate: { mu = 16000; sigma2 = 0.01; };
    mics = (
        /* left, { as seen */ // from the front
        { mu = ( -0.040, +0.000, +0.000 ); direction = ( +0.0, +0.0, +1.0 ); angle = ( 80.0, 100.0 ); },
        { mu = ( +0.000, -0.025, +0.010 ); },
        { mu = ( +0.040, 0, 0 ) }
    );
};
sst: { target: (); tracked: { interface: { type = "socket"; ip = "<IP>"; port = 9000; }; }; }
"""
POSITIONS = [[-0.04, 0, 0], [0, -0.025, 0.01], [0.04, 0, 0]]


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    folder = tmp_path_factory.mktemp("odas")

    def load(text, name="board.cfg", encoding="utf-8"):
        (folder / name).write_bytes(text.encode(encoding))
        return MicArray.load(folder / name)

    return load


@pytest.mark.parametrize(
    ("text", "more"),
    [
        (CONFIG, {}),
        (CONFIG.replace('"<IP>"', "<IP>"), {}),
        (CONFIG.replace("-0.0", "\u22120.0").replace("\n", "\r\n"), {"encoding": "utf-16", "name": "board.CFG"}),
    ],
    ids=["plain", "blank", "windows"],
)
def test_the_array_is_read(load, text, more):
    array = load(text, **more)
    assert array.positions.tolist() == POSITIONS
    assert (array.channels, array.capture_channels, array.rate) == ((1, 2, 4), 6, 48000)
    assert (array.name, array.note) == ("board", "")


def test_a_microphone_mapped_to_0_is_left_out(load):
    array = load(CONFIG.replace("(2, 3, 5)", "(6, 0, 1)"))
    assert (array.positions.tolist(), array.channels) == (POSITIONS[::2], (5, 0))
    assert "microphone 2" in array.note


def test_fixed_targets_are_offered_as_flags(load):
    targets = '({ tag = "a"; x = 0.0; y = -1.0; z = 0.0; }, { tag = "up"; x = 0.0; y = 0.0; z = 1.0; })'
    assert load(CONFIG.replace("()", targets)).note.endswith("add --talker 270.")


def test_an_array_file_may_still_be_named_cfg(load):
    assert len(load("mics = [[0.03, 0], [-0.03, 0]]")) == 2


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("+0.040, 0, 0", "-0.040, 0, 0", "1 and 3 are at the same position"),
        ("+0.040, 0, 0", "40, 0, 0", "millimetres"),
        ("+0.040, 0, 0", "0.04, 0", "position for microphone 3"),
        ("+0.040, 0, 0", "0,040, 0, 0", "malformed number"),
        ("(2, 3, 5)", "(2, 3)", "must list 3 channels"),
        ("(2, 3, 5)", "(2, 3, 7)", "raw.nChannels is 6"),
        ("(2, 3, 5)", "(2, 3, 3)", "channel 3 twice"),
        ("(2, 3, 5)", "(2, 3, -1)", "from 1"),
        ("(2, 3, 5)", "(2, 0, 0)", "2 to 16 microphones"),
        ("48000", "48", "rate in Hz"),
        ("mics", "mikes", "no microphones"),
        ("nChannels = 6", "nChannels 6", "line 6, 'nChannels 6;'"),
        ("nChannels = 6", "nChannels = ?", "line 6"),
        ("9000; }; }; }", "9000;", "cut off"),
        ("version", ' @include "other.cfg"\nversion', "includes another file"),
        pytest.param("()", "(" * 5000, "too many brackets", id="deep"),
        pytest.param("version", "#" * 70000, "64 KiB", id="large"),
    ],
)
def test_mistakes_are_explained(load, old, new, words):
    with pytest.raises(StreambssError, match=words) as error:
        load(CONFIG.replace(old, new))
    assert "board.cfg" in str(error.value)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.integers(0, len(CONFIG)), st.integers(0, 12), st.text('(){}[];:=,."\\x-0e9 \n#', max_size=4))
def test_a_damaged_file_gives_an_array_or_a_message(load, at, cut, junk):
    try:
        array = load(CONFIG[:at] + junk + CONFIG[at + cut :])
    except StreambssError as error:
        assert "board.cfg" in str(error)
    else:
        assert np.isfinite(array.positions).all() and max(array.channels) < array.capture_channels
