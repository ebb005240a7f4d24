"""Short recordings to edit."""

from functools import cache

import numpy as np

from streambss import MicArray
from streambss.editing import Editor
from streambss.lab import score
from tests.engine.scenes import FOUR, RATE, scene, talker

STEREO = MicArray([[0.025, 0, 0], [-0.025, 0, 0]])
ALONE_S = 0.2, 1.4  # the second talker has not begun


@cache
def duet(first="slt", second="rms", array=STEREO):
    talkers = talker(first, 50, 0, distance_m=1), talker(second, 130, 1.5, distance_m=1)
    return scene(array, *talkers, duration_s=6, rt60_s=0.2)


@cache
def trio():
    talkers = talker("slt", 50, 0), talker("rms", 170, 1.5), talker("awb", 290, 0)
    return scene(FOUR, *talkers, duration_s=6, rt60_s=0.15)


def started(truth, iterations=30, **settings):
    editor = Editor(truth.mixture, RATE, **{"sources": len(truth.images), "window_s": 0.128} | settings)
    editor.start(iterations=iterations)
    return editor


def gain_db(truth, sources):
    return np.mean([entry.gain.sdr_db for entry in score(truth.images, sources.T, truth.mixture)])


def carriers(truth, sources):
    """The number of the source that is most like each talker."""
    return (np.abs(truth.images @ sources / np.linalg.norm(sources, axis=0)).argmax(1) + 1).tolist()


def sample_audio():
    """The recording of version-1.json: made from whole numbers alone, so that it is the same on any computer."""
    steps = np.arange(RATE, dtype=np.int64)
    first = (steps * steps * 7 % 4001 - 2000) * (steps // 2000 % 2)
    second = (steps * steps * 11 % 3001 - 1500) * (steps // 3000 % 2 == 0)
    return (np.stack([2 * first + second, first + 3 * second], 1) / 32768).astype(np.float32)
