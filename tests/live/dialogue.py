"""Two talkers who say a known sentence each, the second beginning as the first ends."""

import re
from functools import cache

from streambss.lab.clips import VOICE_FOLDER
from tests.engine.scenes import FOUR, scene, talker

AZIMUTHS = 52, 197
CLIPS = VOICE_FOLDER / "rms/5.flac", VOICE_FOLDER / "awb/3.flac"
SENTENCES = "it tastes even better on the following day", "give your eyes twenty minutes to get used to the darkness"


@cache
def dialogue():
    """The mixture, (samples, 4)."""
    talkers = [talker(*each, repeat=False) for each in zip(CLIPS, AZIMUTHS, (0.5, 2.8), strict=True)]
    return scene(FOUR, *talkers, duration_s=6.5, rt60_s=0.15).mixture


def array_file(folder):
    (folder / "array.toml").write_text(f"mics = {FOUR.positions.tolist()}")
    return folder / "array.toml"


def which_sentence(text):
    """The index of the sentence that has at least half of its words here, and nothing of the other's. Else None."""
    heard = set(re.findall(r"[a-z]+", text.lower()))
    first, second = (set(sentence.split()) for sentence in SENTENCES)
    for index, (own, other) in enumerate([(first, second), (second, first)]):
        if len(own & heard) >= len(own) / 2 and not (other - own) & heard:
            return index
    return None
