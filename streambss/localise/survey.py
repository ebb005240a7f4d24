"""Who speaks from where in a whole recording."""

import math
from collections import defaultdict

import numpy as np

from streambss.geometry.array import MicArray
from streambss.localise.localiser import Localiser, Progress
from streambss.localise.music import PARTS
from streambss.localise.tracker import STEP_S, Rules

BAND_HZ, APART_DEG, SLOTS = (250, 7200), 15, 16


def find_directions(audio: np.ndarray, rate: int, array: MicArray, most: int) -> np.ndarray:
    """Unit vectors (talkers, 3) towards the `most` who are heard longest in (samples, mics), in order of appearance."""
    part, rules = round(STEP_S * rate / PARTS), Rules.of(array, SLOTS, SLOTS, APART_DEG, math.inf, 0.5)
    localiser = Localiser(array, rate, PARTS * part, BAND_HZ, True, rules, (), ())
    heard = defaultdict[int, list[np.ndarray]](list)
    for start in range(0, len(audio) - part + 1, part):
        if localiser.push(audio[start : start + part].T) is not Progress.STEP:
            continue
        for track in localiser.tracker.tracks:
            if not track.silent_s:
                heard[track.number].append(track.direction)
    longest = sorted(sorted(heard, key=lambda number: -len(heard[number]))[:most])
    means = np.reshape([np.mean(heard[number], axis=0) for number in longest], (-1, 3))
    return means / np.linalg.norm(means, axis=1, keepdims=True)
