"""Where the engine's time goes, and how near its largest kernels come to the processor's arithmetic peak.

    python -m tools.benchmarks.stages

The scenes are those of speed.py, on 8 microphones. A stage's time leaves out that of the stages which it calls. The
peak is that of a kernel of independent multiply-adds, timed in turns with the engine. Operations are counted from the
kernels' loops, with a multiply-add as two and a division or root as one.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import sys
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np

from streambss import Separator
from streambss.kernels.access import load, store
from streambss.kernels.decorators import kernel
from streambss.kernels.layout import WIDTH, Size, aligned, size
from streambss.lab import Scene, paper_scene, render
from tools.benchmarks.speed import RATE, hop_times_ms, turn_taking

PEOPLE = "Speech detector, voices and numbers"
STAGES = {
    "Second stage": ["models.fullrank.FullRankFilter.separate", "models.fullrank.FullRankFilter.learn"],
    "FastMNMF": [
        "models.online.AnchoredOnlineModel.advance",
        "models.published.PublishedOnlineModel.advance",
        "models.anchored.AnchoredFastMNMF.share_powers",
    ],
    "MUSIC": ["localise.music.Music.listen", "localise.music.Music.vote"],
    "Tracking": ["localise.localiser.Localiser.push"],
    "STFT and its inverse": [
        *(f"dsp.stft.StreamingStft.{method}" for method in ("slide", "spectra")),
        "dsp.stft.StreamingIstft.push",
    ],
    "Input checks and calibration": ["engine.health.Health.check", "calibration.calibrator.Calibrator.push"],
    "Speech filter": ["engine.speech.StreamedSpeech.hear", "engine.speech.StreamedSpeech.replace_sound"],
    PEOPLE: ["people.detector.MicrophoneDetector.push", "engine.speech_stage.SpeechStage.push"],
    "Everything else": ["engine.separator.Separator.process"],
}
ROUNDS, WARM_S = 10, 15


def filter_operations(x: np.ndarray, **given: Any) -> float:
    mics, sources, (first, last) = len(given["mics"]), len(given["used"]), given["blocks"]
    step = 4 * mics**3 + 8 * mics**2 + sources * (12 * mics**2 + 16 * mics)
    return float(WIDTH * (last - first) * given["steps"] * step)


def update_operations(*_: Any, **given: Any) -> float:
    mics, bases, sources, (first, last) = len(given["mics"]), len(given["bases"]), len(given["used"]), given["blocks"]
    covariances, projection = mics * (mics - 1) / 2 * (6 + 4 * mics) + mics * (3 + 2 * mics), mics * (8 * mics + 3)
    frame = covariances + projection + 6 * sources * (mics + bases) + 3 * mics
    return float(WIDTH * (last - first) * (len(given["frames"]) * frame + 4 / 3 * mics**4 + 32 * mics**3))


def scan_operations(vectors: np.ndarray, _: np.ndarray, pairs: np.ndarray, directions: int, *more: Any) -> float:
    blocks, frames, mics = vectors.shape[:3]
    return float(WIDTH * blocks * frames * (len(pairs) * 8 * mics + 11 * directions))


def iss_operations(*_: Any, **given: Any) -> float:
    mics, bases, sources, (first, last) = len(given["mics"]), len(given["bases"]), len(given["used"]), given["blocks"]
    pair = 12 + 8 * mics + 18 * (mics - 2) + 16 * mics  # the pivots, both kinds of sum, and the two steps
    frame = -(-len(given["columns"]) // 2) * pair + 2 * sources * (bases + 3 * mics) + 8 * mics
    return float(WIDTH * (last - first) * len(given["frames"]) * frame)


def factor_operations(*_: Any, **given: Any) -> float:
    mics, bases, (first, last) = len(given["mics"]), len(given["bases"]), given["span"]
    frame = (2 * len(given["used"]) + 4 * len(given["chosen"])) * (bases + mics) + 4 * len(given["chosen"]) * bases
    return float(WIDTH * (last - first) * len(given["frames"]) * (frame + 3 * mics))


KERNELS: dict[str, Callable[..., float]] = {
    "kernels.wiener.filter_frame": filter_operations,
    "models.anchored.update_bins": update_operations,
    "kernels.music.scan": scan_operations,
    "kernels.iss.update_by_iss": iss_operations,
    "kernels.factors.update_factors": factor_operations,
}


@kernel
def _multiply_add(values: np.ndarray, count: int, rows: Size) -> None:
    sums, factor = load(values, (0,), rows), load(values, (len(rows),))
    for _ in range(count):
        sums = sums * factor + factor
    store(values, (0,), sums)


def peak_per_s() -> float:
    """The best of several numbers of independent sums, since processors differ in their registers."""
    rates, count = [], 1_000_000
    for rows in 6, 12, 24:
        values = aligned(rows + 1, WIDTH)
        values[:] = 0.5
        _multiply_add(values, 1, size(rows))
        began = time.thread_time()
        _multiply_add(values, count, size(rows))
        rates.append(2 * WIDTH * rows * count / (time.thread_time() - began))
    return max(rates)


class Clock:
    def __init__(self) -> None:
        self.seconds, self.operations = defaultdict[str, float](float), defaultdict[str, float](float)
        self._inner_s = [0.0]

    def timing(self, path: str, name: str, count: Callable[..., float] | None = None) -> Any:
        """A patch that adds the time of the function at `path` to `name`."""
        patcher = patch(f"streambss.{path}")
        original = getattr(patcher.getter(), patcher.attribute)

        def timed(*arguments: Any, **named: Any) -> Any:
            self._inner_s.append(0.0)
            began = time.thread_time()
            result = original(*arguments, **named)
            spent_s = time.thread_time() - began
            self.seconds[name] += spent_s - self._inner_s.pop()
            self._inner_s[-1] += spent_s
            self.operations[name] += count(*arguments, **named) if count else 0
            return result

        return patch(f"streambss.{path}", timed)


def measure(scene: Scene, **settings: Any) -> tuple[Clock, Clock, float]:
    """The stages, the kernels and the peak."""
    separator, (warm, sound) = Separator(scene.array, **settings), np.split(render(scene).mixture, [WARM_S * RATE])
    separator.process(warm)
    stages, kernels, peaks = Clock(), Clock(), []
    with ExitStack() as patches:
        for name, path in ((name, path) for name, paths in STAGES.items() for path in paths):
            patches.enter_context(stages.timing(path, name))
        for path, count in KERNELS.items():
            patches.enter_context(kernels.timing(path, path.rpartition(".")[2], count))
        for part in np.array_split(sound[: len(sound) // (ROUNDS * 512) * ROUNDS * 512], ROUNDS):
            peaks.append(peak_per_s())
            hop_times_ms(separator, part)
    return stages, kernels, float(np.mean(peaks))


def main() -> int:
    scene = replace(paper_scene(), duration_s=40)
    runs = {
        "default": measure(scene),
        "speech": measure(turn_taking(60), speech=True),
        "paper": measure(scene, profile="paper"),
    }
    whole_s = {run: sum(stages.seconds.values()) for run, (stages, _, _) in runs.items()}
    print(f"{'Share of the time':38}", *(f"{run:>7}" for run in runs))
    for name in STAGES:
        print(f"{name:38}", *(f"{runs[run][0].seconds[name] / whole_s[run]:7.0%}" for run in runs))
    for run in "default", "paper":
        _, kernels, peak = runs[run]
        print(f"{run}, beside a peak of {peak / 1e9:.0f} billion operations a second:")
        for name, seconds in kernels.seconds.items():
            reached = kernels.operations[name] / seconds / peak
            print(f"  {name:15}{seconds / whole_s[run]:4.0%} of the time, at {reached:.0%} of the peak")
    people_s = runs["speech"][0].seconds[PEOPLE]
    added = people_s / (whole_s["speech"] - people_s)
    print("met:   " if added <= 0.2 else "MISSED:", f"following people adds at most a fifth to speech ({added:.0%})")
    return int(added > 0.2)


if __name__ == "__main__":
    sys.exit(main())
