"""What an empty room costs, and whether the first word after it is found as soon as ever.

    python -m tools.benchmarks.stillness [--voices FOLDER] [--minutes 60]

The office of quality.py, on 8 microphones, holds only its ventilation. Then one talker begins, at several levels over
that noise. The same words are heard after 2 s of noise, which is too short for the engine to rest, and after 20 s; for
the first talker, after `--minutes`. The exit status is 1 if a target is missed.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from streambss import MicArray, Separator
from streambss.lab import render
from tools.benchmarks import quality

RATE, HOP = 16_000, 512
ROOM = replace(quality.ROOMS["office"], array=MicArray(quality.CREATOR.positions))
NOISE_S, TALK_S = 60, 3
AWAKE_S, RESTED_S = 2.08, 20  # whole steps of the localiser, so that a word falls alike into them
OVER_NOISE_DB = 20, 10, 0, -5
SEEDS = 3


def fed_s(separator: Separator, sound: np.ndarray) -> float:
    """The processor's time for each second of sound, given a hop at a time."""
    began = time.process_time()
    for start in range(0, len(sound), HOP):
        separator.process(sound[start : start + HOP])
    return (time.process_time() - began) * RATE / len(sound)


def cost_share(noise: np.ndarray, busy: np.ndarray, speech: bool) -> float:
    """Both engines have heard the talkers. They are then timed in turns."""
    engines = [Separator(ROOM.array, speech=speech) for _ in range(2)]
    for engine in engines:
        engine.process(busy)
    engines[0].process(noise[: 5 * RATE])
    parts = zip(np.split(noise, 5), np.split(busy, 5), strict=True)
    still_s, busy_s = np.mean([[fed_s(*each) for each in zip(engines, pair, strict=True)] for pair in parts], 0)
    print(f"  {'speech' if speech else 'default':8} empty {still_s:.2%} of a core, busy {busy_s:.2%}")
    return float(still_s / busy_s)


def first_event_s(noise: np.ndarray, talk: np.ndarray, wait_s: float, speech: bool) -> float:
    """From the start of `talk`, which lies over the same noise whatever the wait. Infinite if nobody is found."""
    separator, waited = Separator(ROOM.array, speech=speech), round(wait_s * RATE)
    for part in np.array_split(np.arange(-waited, 0) % len(noise), waited // len(noise) + 1):
        separator.process(noise[part])
    events = separator.process(talk + noise[: len(talk)]).events
    return next((event.time_s - wait_s for event in events if event.active), np.inf)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--voices", type=Path, help="a subfolder for each reader; by default the built-in voices")
    parser.add_argument("--minutes", type=int, default=60)
    arguments = parser.parse_args()
    scenes = [quality.scene("office", ROOM, seed, arguments.voices) for seed in range(SEEDS)]
    noise = render(replace(scenes[0], talkers=[], duration_s=NOISE_S)).mixture
    busy = render(scenes[0]).mixture
    shares = [cost_share(noise, busy, speech) for speech in (False, True)]

    talks = []
    for scene in scenes:
        alone = replace(scene, talkers=[replace(scene.talkers[0], start_s=0)], noises=[], sensor_noise_db=-np.inf)
        talk = render(replace(alone, duration_s=TALK_S, seed=0)).mixture  # the same microphones
        talks.append(talk * noise.std() / talk.std())
    print("Seconds until each talker's first event: after 2 s of noise / after a rest")
    later = []
    for speech in False, True:
        for level_db in OVER_NOISE_DB:
            waits_s = [60 * arguments.minutes if level_db == OVER_NOISE_DB[0] else RESTED_S] + [RESTED_S] * (SEEDS - 1)
            pairs = [
                [first_event_s(noise, talk * 10 ** (level_db / 20), each, speech) for each in (AWAKE_S, wait_s)]
                for talk, wait_s in zip(talks, waits_s, strict=True)
            ]
            later += [min(rested, TALK_S) - min(awake, TALK_S) for awake, rested in pairs]
            figures = (f"{awake:6.2f} /{rested:5.2f}" for awake, rested in pairs)
            print(f"  {'speech' if speech else 'default':8}{level_db:4} dB", *figures, flush=True)
    checks = {
        f"an empty room costs at most a third of a busy one ({max(shares):.0%})": max(shares) <= 1 / 3,
        f"a rest delays the first event by under a hop ({np.mean(later):+.3f} s)": np.mean(later) < HOP / RATE,
    }
    for claim, holds in checks.items():
        print("met:   " if holds else "MISSED:", claim)
    return int(not all(checks.values()))


if __name__ == "__main__":
    sys.exit(main())
