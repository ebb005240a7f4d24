import base64
import io
import json
import re
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests.lab.commands import refuse, run, succeed


def test_the_demo_separates_and_reports_what_its_files_hold(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, printed, messages = run(capsys, "demo")
    assert status == 0
    assert "synthetic" in messages
    assert "times real time" in printed
    gain = re.search(r"Gain: (\S+) dB", printed)[1]
    scored = json.loads(succeed(capsys, "evaluate", "demo", "--json"))
    assert float(gain) == pytest.approx(scored["mean"]["sdri_db"], abs=0.06)
    assert min(talker["sdri_db"] for talker in scored["talkers"]) > 5
    assert scored["unused"] == []
    directions = np.array(re.findall(r"found at (\d+) degrees, truly at (\d+)", printed), int)
    assert directions[:, 0] == pytest.approx([52, 168, 287], abs=5)

    page = Path("demo/demo.html").read_text(encoding="utf-8")
    assert f"{gain} dB" in page
    assert "synthetic" in page
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}
    assert page.count("<circle") == len(Path("demo/events.jsonl").read_text().splitlines())
    players = dict(re.findall(r'aria-label="([^"]*)" src="data:audio/flac;base64,([^"]*)"', page))
    assert len(players) == page.count("<img") == 8
    for number in 1, 2, 3:
        played = soundfile.read(io.BytesIO(base64.b64decode(players[f"Talker {number}, separated"])))[0]
        assert np.corrcoef(played, soundfile.read(f"demo/talker-{number}.wav")[0])[0, 1] > 0.999


@pytest.mark.parametrize("name", ["demo.html", "mixture.wav", "talker-1.wav"])
def test_earlier_results_are_kept(capsys, tmp_path, name):
    (tmp_path / name).write_text("mine")
    assert "--force" in refuse(capsys, "demo", "--out", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
