"""Small scenes, and ways to run the engine over them."""

from dataclasses import replace
from functools import cache

import numpy as np

from streambss import MicArray, Separator
from streambss.lab import Scene, Speaker, render
from streambss.lab.demo import run_trial

RATE = 16000
FOUR, SEVEN, EIGHT = (MicArray.load(name) for name in ("respeaker-usb-v2", "minidsp-uma-8", "matrix-creator"))


def talker(voice, azimuth_deg, start_s=0.5, **more):
    return Speaker(voice, azimuth_deg=azimuth_deg, start_s=start_s, **{"elevation_deg": 15} | more)


def scene(array, *talkers, noises=(), duration_s=12, **more):
    return render(Scene(array, talkers, noises, duration_s=duration_s, **more))


@cache
def pair(array=FOUR):
    """Two talkers who soon overlap."""
    return scene(array, talker("slt", 52), talker("rms", 197, 3))


def trial(rendering, mixture=None, **arguments):
    """The engine's outcome on a scene or on an altered `mixture` of it, and its warnings."""
    if mixture is not None:
        rendering = replace(rendering, mixture=mixture)
    warnings = []
    separator = Separator(rendering.array, rendering.rate, **arguments)
    return run_trial(rendering, separator, lambda result: warnings.extend(result.warnings)), " ".join(warnings)


def outcome(rendering, **arguments):
    return trial(rendering, **arguments)[0]


def run(separator, blocks):
    """Audio, rest, owners and events."""
    results = [*map(separator.process, blocks), separator.flush()]
    assert [result.start for result in results] == np.cumsum([0] + [len(each.rest) for each in results[:-1]]).tolist()
    joined = (np.concatenate([getattr(result, name) for result in results]) for name in ("audio", "rest", "owners"))
    return *joined, [event for result in results for event in result.events]


def degrees_off(azimuths, truth):
    return np.abs((np.asarray(azimuths) - truth + 180) % 360 - 180)
