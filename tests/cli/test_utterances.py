"""`separate --speech` and `separate --utterances`."""

import json
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import soundfile

from streambss import MicArray, Separator
from streambss.errors import StreambssError
from streambss.io.utterance_folder import UtteranceFolder
from streambss.io.utterances import Utterances
from streambss.lab import Scene, Speaker, render
from tests.jobs.takes import RATE, counts, separate, snapshot, summary

PRESET = "respeaker-usb-v2"
OUT = "--array", PRESET, "--out", "out"
SAID = *OUT, "--utterances", "said"


@cache
def mixture():
    return render(
        Scene(MicArray.load(PRESET), [Speaker("slt", azimuth_deg=60, start_s=0.5)], duration_s=2, rt60_s=0)
    ).mixture


@pytest.fixture(autouse=True)
def _takes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in/day").mkdir(parents=True)
    for name in "in/a.wav", "in/day/b.wav":
        soundfile.write(name, mixture(), RATE, "FLOAT")


def index(folder):
    return [json.loads(line) for line in Path(folder, "utterances.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("speech", [False, True])
def test_the_files_are_the_engines_utterances(capsys, speech):
    assert separate(capsys, "in/a.wav", *SAID, *["--speech"] * speech)[0] == 0
    separator, cutter = Separator(MicArray.load(PRESET), RATE, speech=speech), Utterances(RATE)
    (utterance,) = cutter.push(separator.process(mixture())) + cutter.push(separator.flush()) + cutter.flush()
    (entry,) = index("said")
    assert (entry["talker"], entry["start_s"], entry["started_at"]) == (1, round(utterance.start_s, 6), None)
    assert np.array_equal(soundfile.read(Path("said", entry["file"]), dtype="float32")[0], utterance.audio)
    assert summary(Path("out"))["speech"] is speech


def test_only_force_replaces_utterances_and_a_refusal_changes_nothing(capsys):
    Path("said").mkdir()
    for name in "0000009.000-talker-7.wav", "notes.txt":
        Path("said", name).write_text("earlier")
    for source in "in/a.wav", "in/a.wav --force --array matrix-creator":
        assert separate(capsys, *SAID, *source.split())[0] == 1
        assert not Path("out").exists() and len(snapshot(Path("said"))) == 2
    assert separate(capsys, "in/a.wav", *SAID, "--force")[0] == 0
    assert {path.name for path in Path("said").iterdir()} == {"notes.txt", "utterances.jsonl", index("said")[0]["file"]}


def test_a_rerun_makes_what_is_missing_and_keeps_what_is_not_its_own(capsys):
    command = "in", *OUT, "--utterances", "in/said"  # where they could be taken for inputs
    assert counts(2, 0, 0) in separate(capsys, "in", *OUT)[1]
    assert counts(2, 0, 0) in separate(capsys, *command)[1]
    assert counts(0, 2, 0) in separate(capsys, *command)[1]
    file = Path("in/said/day/b", index("in/said/day/b")[0]["file"])
    file.unlink()
    assert counts(1, 1, 0) in separate(capsys, *command)[1] and file.exists()
    shutil.move("in/said", "said")
    assert counts(0, 2, 0) in separate(capsys, "in", *SAID)[1]
    Path("said/a/utterances.jsonl").write_text("of another run")
    before = snapshot(Path())
    assert "said/a already holds results" in separate(capsys, "in", *SAID)[1]
    assert snapshot(Path()) == before


def test_a_run_that_stopped_is_done_again_without_force(capsys, monkeypatch):
    def full(*_):
        raise StreambssError("The disk is full.")

    with monkeypatch.context() as patch:
        patch.setattr(UtteranceFolder, "add", full)
        assert counts(0, 0, 1) in separate(capsys, "in/day", *SAID)[1]
    assert index("said/b") == []
    assert counts(1, 0, 0) in separate(capsys, "in/day", *SAID)[1] and len(index("said/b")) == 1


def test_folders_from_before_the_speech_switch_count_as_finished(capsys):
    separate(capsys, "in/day", *OUT)
    old = summary(Path("out/b"))
    for table in old, old["job"]["settings"]:
        table.pop("speech", None)
    Path("out/b/summary.json").write_text(json.dumps(old))
    assert counts(0, 1, 0) in separate(capsys, "in/day", *OUT)[1]
    assert "other settings (speech)" in separate(capsys, "in/day", *OUT, "--speech")[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--speech --method ilrma", "--speech is for --method stream"),
        ("--utterances said --method ilrma", "--utterances is for --method stream"),
        ("--speech --linear", "not both"),
        ("--utterances said --no-injection", "would get nothing"),
        ("--utterances -", "takes a folder"),
        ("--utterances in/a.wav", "is a file"),
    ],
)
def test_mistakes_get_one_message_before_any_work(capsys, arguments, message):
    status, messages = separate(capsys, "in", *OUT, *arguments.split())
    assert (status, messages.count("Error: ")) == (1, 1) and message in messages
    assert [path.name for path in Path().iterdir()] == ["in"]
