import numpy as np
import pytest
import soundfile

from streambss import MicArray
from streambss.web.editor.takes import LONGEST_S, read_take
from tests.lab.commands import refuse
from tests.web.editor.driver import RATE, write

NOISE = np.random.default_rng(0).uniform(-1, 1, (RATE, 3)).astype(np.float32)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("three.wav", NOISE)
    write("a.wav", NOISE[:, 0])
    write("b.wav", NOISE[:, 1])
    write("short.wav", NOISE[:-1, 1])
    write("fast.wav", NOISE[:, 1], 44100)
    write("slow.wav", NOISE, 100)
    write("blip.wav", NOISE[:10, :2])
    (tmp_path / "notes.txt").write_text("These are no sound at all.")
    return tmp_path


def test_files_are_microphones_in_their_order_and_an_array_picks_channels(files):
    take = read_take([files / "b.wav", files / "a.wav"])
    assert take.names == ("b.wav", "a.wav") and np.array_equal(take.audio, NOISE[:, [1, 0]])
    (files / "pair.toml").write_text("mics = [[0.03, 0], [-0.03, 0]]\nchannels = [2, 0]")
    assert np.array_equal(read_take([files / "three.wav"], MicArray.load("pair.toml")).audio, NOISE[:, [2, 0]])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("a.wav", "a.wav is mono"),
        ("a.wav short.wav", "The lengths differ"),
        ("a.wav fast.wav", "fast.wav of 44100 Hz"),
        ("a.wav three.wav", "three.wav has 3 channels"),
        ("slow.wav", "a rate of 100 Hz"),
        ("blip.wav", "Use a longer recording"),
        ("notes.txt", "not an audio file"),
        ("missing.wav", "Cannot read missing.wav"),
        ("three.wav --sources 4", "at most a source per microphone"),
        ("three.wav --bases 0", "number of bases"),
        ("three.wav --port 70000", "--port must be"),
        ("--annotations notes.txt", "needs the recording"),
        ("three.wav --annotations notes.txt", "annotations file"),
        ("three.wav --annotations notes.txt --bases 2", "Leave --sources and --bases out"),
    ],
)
def test_the_command_names_the_mistake(files, capsys, arguments, cause):
    assert cause in refuse(capsys, "edit", "--no-browser", *arguments.split())


def test_a_small_file_that_holds_a_long_recording_is_refused(tmp_path, capsys):
    soundfile.write(path := tmp_path / "long.flac", np.zeros((8000 * (LONGEST_S + 1), 2), np.int16), 8000)
    assert path.stat().st_size < 100_000
    assert "too long" in refuse(capsys, "edit", "--no-browser", path)
