import io
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import soundfile

from streambss.lab.clips import VOICE_FOLDER
from tests.engine.scenes import EIGHT, RATE, degrees_off, scene, talker
from tests.needs import require

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "transcribe.py"
SAID = {
    52: ("rms/5.flac", 0.5, "it tastes even better on the following day"),
    197: ("awb/3.flac", 2.2, "give your eyes twenty minutes to get used to the darkness"),
}


def test_two_talkers_who_overlap_each_get_their_own_words():
    require(find_spec("pocketsphinx"), "needs pocketsphinx")
    talkers = [talker(VOICE_FOLDER / clip, azimuth, at, repeat=False) for azimuth, (clip, at, _) in SAID.items()]
    wav = io.BytesIO()
    soundfile.write(wav, scene(EIGHT, *talkers, duration_s=6, rt60_s=0.15).mixture, RATE, format="WAV")
    command = [sys.executable, EXAMPLE, "--input", "-", "--array", "matrix-creator"]
    done = subprocess.run(command, input=wav.getvalue(), capture_output=True, timeout=300)
    assert done.returncode == 0, done.stderr
    lines = re.findall(r"talker (\d) at +(\d+) degrees: (.*)", done.stdout.decode())
    assert [number for number, _, _ in lines] == ["1", "2"]
    sentences = [set(sentence.split()) for _, _, sentence in SAID.values()]
    for (_, azimuth, words), truth, own, other in zip(lines, SAID, sentences, sentences[::-1], strict=True):
        assert degrees_off(int(azimuth), truth) < 6
        assert len(own & set(words.split())) >= len(own) / 2, words
        assert not (other - own) & set(words.split()), words
