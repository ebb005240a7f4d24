"""`streambss separate --annotations`."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

from streambss.editing import Editor
from tests.editing.takes import sample_audio
from tests.engine.scenes import RATE
from tests.lab.commands import refuse, succeed

SAVED = Path(__file__).parents[1] / "editing" / "version-1.json"
AUDIO = sample_audio()


@pytest.fixture(autouse=True)
def recordings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {
        "take.wav": AUDIO,
        "take.flac": AUDIO,
        "left.wav": AUDIO[:, 0],
        "right.wav": AUDIO[:, 1],
        "other.wav": AUDIO[::-1],
        "short.wav": AUDIO[:9000],
        "long.wav": np.tile(AUDIO, (2, 1)),
    }
    for name, audio in files.items():
        soundfile.write(name, (audio * 32768).astype(np.int16), RATE)
    soundfile.write("fast.wav", AUDIO, 2 * RATE)


def command(words):
    return "separate", *words.split(), "--annotations", SAVED, "--out", "out"


@pytest.mark.parametrize(
    "words", ["take.wav", "right.wav left.wav", "take.flac --method ilrma --bases 4 --window 0.0321 --threads 2"]
)
def test_the_result_is_the_editors(capsys, words):
    editor = Editor(AUDIO, RATE)
    editor.load(SAVED.read_bytes())
    succeed(capsys, *command(words))
    written = [soundfile.read(f"out/source-{number}.wav", dtype="float32")[0] for number in (1, 2)]
    assert np.array_equal(np.transpose(written), editor.sources())
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["complete"] and summary["steps"] == json.loads(SAVED.read_text())["steps"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("other.wav", "other sound of that size"),
        ("short.wav", "short.wav is shorter"),
        ("long.wav", "long.wav is longer"),
        ("fast.wav", "fast.wav has 32000 Hz"),
        ("left.wav", "with all its microphones"),
        ("take.wav other.wav", "other.wav is no part"),
        ("absent.wav", "Cannot read absent.wav"),
        ("take.wav --method stream", "--method is stream, but the annotations were made with ilrma"),
        ("take.wav --seed 0", "--seed is 0, but"),
        ("take.wav --window 0.064", "--window is 0.064, but"),
        ("take.wav --window nan", "--window is nan, but"),
        ("take.wav --iterations 5", "--iterations does not go with"),
        ("take.wav --array respeaker-usb-v2", "--array does not go with"),
        ("take.wav --jobs 2", "--jobs does not go with"),
    ],
)
def test_another_recording_or_a_clashing_option_is_refused(capsys, words, cause):
    assert cause in refuse(capsys, *command(words))
    assert not Path("out").exists()


def test_results_are_replaced_only_with_force(capsys):
    succeed(capsys, *command("take.wav"))
    assert "--force" in refuse(capsys, *command("take.wav"))
    succeed(capsys, *command("take.wav --force"))
