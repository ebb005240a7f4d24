import io
import re
import subprocess
import sys
from pathlib import Path

import soundfile

from tests.engine.scenes import RATE, degrees_off
from tests.io.results import lines
from tests.live.dialogue import AZIMUTHS, array_file, dialogue, which_sentence

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "transcribe.py"


def test_two_talkers_each_get_their_own_words_up_to_the_end_of_the_input(tmp_path, whisper_model):
    wav = io.BytesIO()
    soundfile.write(wav, dialogue(), RATE, format="WAV")
    command = [sys.executable, EXAMPLE, "--input", "-", "--array", array_file(tmp_path), "--model", whisper_model]
    done = subprocess.run(command, input=wav.getvalue(), cwd=tmp_path, capture_output=True, timeout=300)
    assert done.returncode == 0, done.stderr
    printed = re.findall(r"talker (\d) at +(\d+) degrees: (.*)", done.stdout.decode())
    numbers, azimuths, texts = zip(*printed, strict=True)
    assert (numbers, [which_sentence(text) for text in texts]) == (("1", "2"), [0, 1]), texts
    assert degrees_off(list(map(int, azimuths)), AZIMUTHS).max() < 10
    assert tuple(entry["text"] for entry in lines(tmp_path / "captions.jsonl")) == texts
