import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

from streambss import MicArray
from streambss.lab import Scene, Speaker, render
from streambss.lab.simulation import write_simulation
from tests.lab.commands import refuse, run, succeed

REFERENCES = "-r", "sim/reference-1.wav", "-r", "sim/reference-2.wav"
FILES = *REFERENCES, "-e", "out/talker-2.wav", "-e", "out/talker-10.wav"


@pytest.fixture(autouse=True)
def truth(tmp_path, monkeypatch):
    """A simulation in sim/, and in out/ a separation that turns the other talker down by 20 dB."""
    monkeypatch.chdir(tmp_path)
    talkers = [Speaker("slt", azimuth_deg=0), Speaker("rms", azimuth_deg=90, start_s=2)]
    truth = render(Scene(MicArray([[0, 0], [0.1, 0]]), talkers, duration_s=5, rt60_s=0))
    write_simulation(truth, Path("sim"))
    first, second = truth.images
    Path("out").mkdir()
    for name, audio in ("talker-10", first + 0.1 * second), ("talker-2", second + 0.1 * first), ("rest", 0 * first):
        soundfile.write(f"out/{name}.wav", audio, truth.rate, "FLOAT")
    return truth


def report(capsys, *arguments):
    return json.loads(succeed(capsys, "evaluate", *arguments, "--json"))


def test_the_table_and_the_json_show_the_known_gain(capsys):
    figures = report(capsys, "sim", "out")
    assert [Path(talker["estimate"]).name for talker in figures["talkers"]] == ["talker-10.wav", "talker-2.wav"]
    assert figures["mean"]["siri_db"] == pytest.approx(20, abs=0.3)
    heading, first, _, mean = (line.split() for line in succeed(capsys, "evaluate", "sim", "out").splitlines())
    assert heading[2:] == ["SDR", "SIR", "SAR", "SDRi", "SIRi", "SARi"]
    assert first[:2] == ["reference-1.wav", "talker-10.wav"]
    assert list(map(float, mean[2:])) == pytest.approx(list(figures["mean"].values()), abs=0.06)


def test_plain_files_score_as_folders_do(capsys):
    assert report(capsys, *FILES, "-m", "sim/mixture.wav") == report(capsys, "sim", "out")
    assert report(capsys, *FILES)["mean"]["sdri_db"] is None
    assert "SDRi" not in succeed(capsys, "evaluate", *FILES)


@pytest.mark.parametrize("source", [("sim", "out"), FILES])
def test_active_only_leaves_out_the_time_before_a_talker_starts(capsys, truth, source):
    first, second = truth.images[:, truth.speaking[1]]
    expected = 20 + 10 * np.log10(np.sum(second**2) / np.sum(first**2))
    assert report(capsys, *source, "--active-only")["talkers"][1]["sdr_db"] == pytest.approx(expected, abs=0.3)
    assert report(capsys, *source)["talkers"][1]["sdr_db"] < expected - 2


def test_missing_and_spare_outputs_are_reported(capsys, truth):
    soundfile.write("out/source-1.wav", truth.mixture[:-100, 1], truth.rate)
    assert report(capsys, "sim", "out")["unused"] == [str(Path("out/source-1.wav"))]
    for path in list(Path("out").glob("*-*.wav")):
        path.unlink()
    assert report(capsys, "sim", "out")["mean"]["sdri_db"] == 0
    _, table, messages = run(capsys, "evaluate", "sim", "out")
    assert table.count("(none)") == 2
    assert "scored on the mixture" in messages


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Give either folders"),
        (["sim", *FILES], "Give either folders"),
        (["out", "sim"], "no truth.json in out"),
        (["sim"], "holds no talker-N.wav"),
        (["sim", "nowhere"], "holds no talker-N.wav"),
        (["damaged", "out"], "is damaged"),
        ([*REFERENCES, "-e", "nothing.wav"], "No such file"),
        ([*REFERENCES, "-e", "sim/array.toml"], "not audio"),
        ([*REFERENCES, "-e", "sim/mixture.wav"], "has 2 channels"),
        ([*REFERENCES, "-e", "slow.wav"], "8000 Hz"),
        ([*REFERENCES, "-e", "short.wav"], "lasts 1.00 s"),
        (["-r", "out/rest.wav", "-e", "out/talker-2.wav", "--active-only"], "is silent"),
    ],
)
def test_mistakes_are_explained(capsys, truth, arguments, message):
    soundfile.write("slow.wav", truth.images[0], 8000)
    soundfile.write("short.wav", truth.images[0, : truth.rate], truth.rate)
    Path("damaged").mkdir()
    Path("damaged/truth.json").write_text('{"talkers": [{}]}')
    assert message in refuse(capsys, "evaluate", *arguments)


def save(path, *rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps([dict(zip(("session_id", "speaker", "words"), row, strict=True)) for row in rows]))
    return path


def test_evaluate_scores_one_recording_whatever_it_is_called(tmp_path, capsys):
    said = save(tmp_path / "said.json", ("a", "Ann", "one two three"), ("a", "Bob", "four five"))
    heard = save(tmp_path / "heard.json", ("b", "x", "Four."), ("b", "y", "One, too, three."), ("b", "z", "Hm"))
    assert [line.split() for line in succeed(capsys, "evaluate", "-r", said, "-e", heard).splitlines()[1:]] == [
        ["Ann", "y", "3", "1", "0", "0", "33.3"],
        ["Bob", "x", "2", "0", "1", "0", "50.0"],
        ["(none)", "z", "0", "0", "0", "1", "-"],
        ["cpWER", "5", "1", "1", "1", "60.0"],
    ]


def test_evaluate_pairs_speakers_within_each_session_of_a_corpus(tmp_path, capsys):
    said = save(tmp_path / "said.json", ("A", "Ann", "one two"), ("b", "Ann", "three"), ("c", "Ann", "four"))
    save(tmp_path / "out/a/transcript.json", ("a", "talker-1", "one two"))
    save(tmp_path / "out/day/b/transcript.json", ("b", "talker-2", "three"))
    command = "evaluate", "-r", said, "-e", tmp_path / "out"
    words = json.loads(succeed(capsys, *command, "--json"))["words"]
    assert (words["cpwer"], words["deletions"], words["missing_sessions"]) == (0.25, 1, ["c"])
    assert "all their words count: c" in run(capsys, *command)[2]
    save(tmp_path / "out/more/transcript.json", ("d", "talker-1", "five"))
    assert "no session_id 'd'" in refuse(capsys, *command)
    save(tmp_path / "out/more/transcript.json", ("a", "talker-1", "five"))
    assert "both have talker-1" in refuse(capsys, *command)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.json a.json", "goes after an option"),
        ("-r a.json -e a.wav", "same kinds"),
        ("-r a.json -e a.json --active-only", "for scoring sound"),
        ("-r a.json -e .", "no transcript.json in"),
        ("-r empty.json -e a.json", "has no words"),
    ],
)
def test_mistakes_in_scoring_words_are_explained(tmp_path, capsys, arguments, message):
    save(tmp_path / "a.json", ("a", "Ann", "one"))
    save(tmp_path / "empty.json")
    assert message in refuse(capsys, "evaluate", *arguments.split())
