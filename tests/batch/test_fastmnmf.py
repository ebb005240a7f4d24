import json

import numpy as np
import pytest
import soundfile

from streambss import StreambssError
from streambss.batch import fastmnmf
from streambss.lab import score
from tests.engine.scenes import RATE, pair
from tests.lab.commands import refuse, succeed


def test_the_command_separates_without_an_array(tmp_path, capsys):
    truth, out = pair(), tmp_path / "out"
    soundfile.write(tmp_path / "mix.wav", truth.mixture, RATE, "FLOAT")
    succeed(capsys, "separate", tmp_path / "mix.wav", "--method", "fastmnmf", "--sources", 2, "--out", out)
    sources = np.array([soundfile.read(path)[0] for path in sorted(out.glob("source-*.wav"))])
    assert sources.shape == truth.images.shape
    assert min(entry.gain.sdr_db for entry in score(truth.images, sources, truth.mixture)) > 6
    assert np.std(sources.sum(0) - truth.mixture[:, 0]) < 0.01 * np.std(truth.mixture)
    assert json.loads((out / "summary.json").read_text())["updates"] == fastmnmf.ITERATIONS


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("channels", [[0, 0, 0, 0], [1, 1, 0, 1], [1, 1, 1, 1]], ids=["silent", "dead", "identical"])
@pytest.mark.parametrize("samples", [RATE // 2 + 200, 2 * RATE])
def test_degenerate_input_gives_finite_sources(channels, samples):
    audio = pair().mixture[RATE:][:samples, :1] * channels
    sources = fastmnmf.separate(audio, RATE, 3, iterations=30)
    assert sources.shape == (samples, 3) and np.abs(sources).max() <= 3 * np.abs(audio).max()


def test_a_dead_first_microphone_hands_over_to_the_second():
    audio = pair().mixture[: 2 * RATE] * [0, 1, 1, 1]
    assert np.std(fastmnmf.separate(audio, RATE, 2, iterations=5).sum(1) - audio[:, 1]) < 0.05 * np.std(audio[:, 1])


def test_what_cannot_be_done_is_refused(tmp_path, capsys):
    soundfile.write(tmp_path / "mono.wav", np.zeros(100), RATE)
    command = "separate", tmp_path / "mono.wav", "--out", tmp_path / "out"
    assert "2 to 16 channels" in refuse(capsys, *command, "--method", "fastmnmf")
    assert "for --method stream" in refuse(capsys, *command, "--method", "fastmnmf", "--talker", 30)
    assert "for --method fastmnmf" in refuse(capsys, *command, "--array", "kinect-v1", "--iterations", 3)
    with pytest.raises(StreambssError, match="longer recording"):
        fastmnmf.separate(pair().mixture[:4000], RATE, 2)
    with pytest.raises(StreambssError, match="--method stream"):
        fastmnmf.check_size(10**11, 8, 3)
