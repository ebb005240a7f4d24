"""Separation quality of each profile on simulated rooms.

    python tools/quality.py [--voices FOLDER] [--seeds N ...] [--jobs N]

Talkers join 4 s apart and then speak and pause at random. Gains are in BSS Eval SDR over the whole recording,
against each talker's reverberant sound at the first microphone, so a late start or a swap of outputs costs.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import numpy as np

from streambss import MicArray, Separator
from streambss.lab import Noise, Rendering, Scene, Speaker, render
from streambss.lab.clips import VOICES, speaker_folders
from streambss.lab.demo import Trial, run_trial

ROOMS = {  # preset, talkers, RT60 in seconds, noise in dB, degrees that the first talker walks
    "4 microphones, 2 talkers": ("respeaker-usb-v2", 2, 0.3, None, 0),
    "7 microphones, 3 talkers, noise": ("minidsp-uma-8", 3, 0.45, -15, 0),
    "8 microphones, 4 talkers": ("matrix-creator", 4, 0.3, None, 0),
    "8 microphones, 2 talkers, one walks": ("matrix-creator", 2, 0.3, None, 90),
}
VARIANTS = ("default", "low-latency", "best", "--linear", "true directions")


def scene(room: str, seed: int, folder: Path | None) -> Rendering:
    preset, count, rt60_s, noise_db, walk_deg = ROOMS[room]
    rng = np.random.default_rng([seed, count])
    voices = VOICES if folder is None else speaker_folders(folder)
    azimuths = rng.uniform(0, 360) + np.arange(count) * 360 / count + rng.uniform(-25, 25, count)
    talkers = [
        Speaker(
            voices[voice],
            azimuth_deg=[azimuth, azimuth + walk_deg] if walk_deg and turn == 0 else azimuth,
            elevation_deg=rng.uniform(5, 25),
            distance_m=rng.uniform(1, 1.6),
            start_s=4 * turn + rng.uniform(0.5, 1.5),
            pause_s=(0.5, 4),
        )
        for turn, (voice, azimuth) in enumerate(zip(rng.permutation(len(voices)), azimuths, strict=False))
    ]
    noises = [] if noise_db is None else [Noise("fan", level_db=noise_db)]
    array = MicArray.load(preset)
    return render(Scene(array, talkers, noises, duration_s=30, rt60_s=rt60_s, sensor_noise_db=-30, seed=seed))


def run(truth: Rendering, variant: str) -> Trial:
    profile = variant if variant in VARIANTS[:3] else "default"
    first, last = truth.directions(np.array([0, truth.scene.duration_s]))[0].T
    pinned = first[first == last].tolist() if variant == "true directions" else []
    separator = Separator(truth.array, profile=profile, linear=variant == "--linear", pinned_deg=pinned)
    return run_trial(truth, separator, lambda _: None)


def measure(seed: int, room: str, folder: Path | None) -> dict[str, list[float]]:
    truth = scene(room, seed, folder)
    trials = {variant: run(truth, variant) for variant in VARIANTS}
    usual, delays, errors = trials["default"], [], []
    for talker, number in enumerate(usual.numbers):
        heard = [(event.time_s, event.azimuth_deg) for event in usual.events if event.number == number and event.active]
        if heard:
            times_s, azimuths = np.array(heard).T
            delays.append(times_s[0] - truth.speech_s[talker][0][0])
            errors.append(np.median(np.abs((azimuths - truth.directions(times_s)[0][talker] + 180) % 360 - 180)))
    counts = {"missed": [usual.numbers.count(None)], "false": [len(usual.outputs.keys() - usual.numbers)]}
    return {name: trial.gains_db for name, trial in trials.items()} | {"delay": delays, "error": errors, **counts}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--voices", type=Path, help="a subfolder of utterances per speaker; default: synthetic voices")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2, 3])
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    print(f"Mean (lowest) gain in dB: {', '.join(VARIANTS)}; then, for default, median delay and mean azimuth error")
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for room in ROOMS:
            runs = list(pool.map(partial(measure, room=room, folder=arguments.voices), arguments.seeds))
            every = {key: np.concatenate([each[key] for each in runs]) for key in runs[0]}
            gains = "  ".join(f"{every[name].mean():4.1f} ({every[name].min():4.1f})" for name in VARIANTS)
            finding = f"{np.median(every['delay']):.2f} s  {every['error'].mean():.1f} degrees"
            print(
                f"{room:36} {gains}  {finding}  {every['missed'].sum()} missed  {every['false'].sum()} false",
                flush=True,
            )


if __name__ == "__main__":
    main()
