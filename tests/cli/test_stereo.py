import json
import os
import threading

import numpy as np
import pytest
import soundfile
from matplotlib.image import imread

from streambss import split_stereo
from tests.lab.commands import refuse, run, succeed
from tests.stereo.mixes import RATE, TRIO, mix

STEREO = "--method", "stereo"


def take(path, audio):
    path.parent.mkdir(exist_ok=True)
    soundfile.write(path, audio, RATE, "FLOAT")
    return path


def sources(folder):
    return np.stack([soundfile.read(file, dtype="float32")[0] for file in sorted(folder.glob("source-*.wav"))])


def test_a_mix_becomes_stereo_parts_with_their_pans_and_a_picture(tmp_path, capsys):
    audio, out = mix(seconds=11), tmp_path / "out"
    status, _, messages = run(capsys, "separate", take(tmp_path / "mix.wav", audio), *STEREO, "--out", out)
    assert status == 0 and "source-1 70% left, source-2 centre, source-3 70% right" in " ".join(messages.split())
    np.testing.assert_array_equal(sources(out), split_stereo(audio, RATE).audio)
    np.testing.assert_allclose(sources(out).sum(axis=0), audio, atol=1e-6)
    rest, rate = soundfile.read(out / "rest.wav")
    assert (rest.shape, rate, rest.any()) == (audio.shape, RATE, False)
    summary = json.loads((out / "summary.json").read_text())
    assert summary["pans"] == pytest.approx(TRIO, abs=0.003) and summary["samples"] == len(audio)
    assert imread(out / "pan-histogram.png").std() > 0.1


def test_the_picture_counts_as_a_result_and_a_refusal_destroys_nothing(tmp_path, capsys):
    out, picture = tmp_path / "out", tmp_path / "out/pan-histogram.png"
    out.mkdir()
    picture.write_text("earlier")
    command = "separate", take(tmp_path / "mix.wav", mix()), "--out", out
    assert "--force" in refuse(capsys, *command, *STEREO)
    assert "--sources 3" in " ".join(refuse(capsys, *command, *STEREO, "--sources", 6, "--force").split())
    assert list(out.iterdir()) == [picture] and picture.read_text() == "earlier"


def test_a_folder_runs_in_processes_and_a_rerun_skips_what_is_finished(tmp_path, capsys):
    for name, pans in ("two", (-1, 1)), ("three", TRIO):
        take(tmp_path / f"in/{name}.wav", mix(pans))
    command = "separate", tmp_path / "in", *STEREO, "--out", tmp_path / "out"
    succeed(capsys, *command, "--jobs", 2)
    assert [len(sources(tmp_path / "out" / name)) for name in ("two", "three")] == [2, 3]
    (tmp_path / "out/two/pan-histogram.png").unlink()
    assert "Separated 1 of 2 recordings: 1 skipped" in run(capsys, *command)[2]
    assert "(stage)" in run(capsys, *command, "--stage", "ica")[2]


def test_a_pipe_is_split_as_a_file_is(tmp_path, capsys):
    audio, pipe = mix(seconds=11), tmp_path / "pipe"
    os.mkfifo(pipe)
    content = take(tmp_path / "mix.wav", audio).read_bytes()
    threading.Thread(target=pipe.write_bytes, args=[content], daemon=True).start()
    succeed(capsys, "separate", pipe, *STEREO, "--stage", "Ratio", "--window", 0.1, "--out", tmp_path / "out")
    wanted = split_stereo(audio, RATE, stage="ratio", window_s=0.1).audio
    np.testing.assert_array_equal(sources(tmp_path / "out"), wanted)


@pytest.mark.parametrize(
    ("words", "channels", "options"),
    [
        ("is mono", [0], STEREO),
        ("dual mono", [0, 0], STEREO),
        ("2 channels, not 3", [0, 1, 0], STEREO),
        ("2 to 16 sources", [0, 1], (*STEREO, "--sources", 1)),
        ("no stage 'both'", [0, 1], (*STEREO, "--stage", "both")),
        ("Leave --array out", [0, 1], (*STEREO, "--array", "respeaker-usb-v2")),
        ("one thread", [0, 1], (*STEREO, "--threads", 2)),
        ("--bases is for", [0, 1], (*STEREO, "--bases", 2)),
        ("--stage is for --method stereo", [0, 1], ("--method", "ilrma", "--stage", "ica")),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_no_folder(words, channels, options, tmp_path, capsys):
    file = take(tmp_path / "mix.wav", mix()[:, channels])
    assert words in " ".join(refuse(capsys, "separate", file, *options, "--out", tmp_path / "out").split())
    assert not (tmp_path / "out").exists()
