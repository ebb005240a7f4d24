"""Speed, memory and start-up of the engine, on one thread, beside pyroomacoustics' FastMNMF2 in the same run.

    python -m tools.benchmarks.speed [speed] [scaling] [memory] [startup] [--minutes N]

A frame is 256 samples at 16 kHz, whatever hop a profile uses. The exit status is 1 if a target is missed.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import mean, median
from typing import NamedTuple

import numpy as np
import pyroomacoustics as pra
import soundfile

from streambss import MicArray, Separator
from streambss.engine.profiles import PROFILES
from streambss.geometry.steering import unit_vectors
from streambss.io.utterances import Utterances
from streambss.lab import Scene, Speaker, paper_scene, render

RATE, FRAME = 16_000, 256
ROUNDS = 5  # peers take turns, so that a machine whose speed wanders treats them alike
TURN_S = 3.7  # about as long as a built-in voice's utterance
Check = tuple[str, bool]


class SpeechMode(NamedTuple):
    profile: str
    utterances: bool
    least_ratio: int  # times faster than the peer
    minutes: int  # over which memory must stay flat


SPEECH_MODES = {
    "speech": SpeechMode("default", utterances=False, least_ratio=120, minutes=10),
    "speech with utterances": SpeechMode("default", utterances=True, least_ratio=45, minutes=10),
    "speech best": SpeechMode("best", utterances=False, least_ratio=30, minutes=60),
}


class SpeechRun:
    """A speech Separator and, if the mode has them, its utterances, on the caller's thread."""

    def __init__(self, array: MicArray, mode: SpeechMode) -> None:
        self._separator = Separator(array, profile=mode.profile, speech=True)
        self._utterances = Utterances(RATE) if mode.utterances else None
        self.spent_ms = 0.0
        self.ended = 0  # utterances that were over before the sound was

    def feed(self, mixture: np.ndarray) -> None:
        began, hop = time.perf_counter(), round(self._separator.hop_s * RATE)
        for start in range(0, len(mixture), hop):
            result = self._separator.process(mixture[start : start + hop])
            if self._utterances:
                self.ended += len(self._utterances.push(result))
        self.spent_ms += 1000 * (time.perf_counter() - began)

    def flush(self) -> None:
        began = time.perf_counter()
        result = self._separator.flush()
        if self._utterances:
            self._utterances.push(result)
            self._utterances.flush()
        self.spent_ms += 1000 * (time.perf_counter() - began)


def crowd(mics: int, duration_s: float = 30) -> tuple[MicArray, np.ndarray]:
    """The costliest case: every slot in use, and somebody walking."""
    ring = MicArray(0.05 * unit_vectors(np.arange(mics) * 360 / mics, 0))
    places = zip(("slt", "rms", "awb", "kal"), ([10, 50], [110], [200], [290]), range(mics), strict=False)
    talkers = [Speaker(voice, azimuth_deg=azimuth, elevation_deg=15, start_s=0.5 + n) for voice, azimuth, n in places]
    return ring, render(Scene(ring, talkers, duration_s=duration_s)).mixture


def turn_taking(duration_s: float) -> Scene:
    """The paper's scene, but each talker pauses while the other two speak, give or take some overlap."""
    scene = paper_scene()
    talkers = [replace(each, start_s=0.5 + n * TURN_S, pause_s=2 * TURN_S) for n, each in enumerate(scene.talkers)]
    return replace(scene, talkers=talkers, duration_s=duration_s)


def hop_times_ms(separator: Separator, mixture: np.ndarray) -> np.ndarray:
    hop, times = PROFILES[separator.profile].hop_ms * RATE // 1000, []
    for start in range(0, len(mixture) - hop + 1, hop):
        began = time.perf_counter()
        separator.process(mixture[start : start + hop])
        times.append(time.perf_counter() - began)
    return 1000 * np.array(times)


def frame_ms(separator: Separator, mixture: np.ndarray) -> float:
    return float(hop_times_ms(separator, mixture).sum() * FRAME / len(mixture))


def peer_iteration_ms(minibatch: np.ndarray) -> float:
    """The difference of two runs leaves out the peer's set-up and its final filter."""
    times = []
    for iterations in 1, 5:
        began = time.perf_counter()
        pra.bss.fastmnmf2(minibatch, n_src=8, n_iter=iterations, n_components=8)
        times.append(time.perf_counter() - began)
    return 1000 * (times[1] - times[0]) / 4


def speed() -> Iterator[Check]:
    scene = render(replace(paper_scene(), duration_s=40))
    warm, *parts = np.split(scene.mixture, 15 * RATE + 5 * RATE * np.arange(ROUNDS))
    minibatch = pra.transform.stft.analysis(warm[-200 * FRAME :], 4 * FRAME, FRAME, win=pra.hann(4 * FRAME))
    separators = {name: Separator(scene.array, profile=name) for name in PROFILES}
    for separator in separators.values():
        separator.process(warm)  # every talker has joined, and the minibatch is full
    peer, ours = [], {name: list[float]() for name in separators}
    for part in parts:
        peer.append(peer_iteration_ms(minibatch))
        for name, separator in separators.items():
            ours[name].append(frame_ms(separator, part))
    print(f"pyroomacoustics {pra.__version__} fastmnmf2: {median(peer):.0f} ms an iteration")
    ratios = {name: median(np.divide(peer, times)) for name, times in ours.items()}
    for name, times in ours.items():
        print(f"  {name:12} {median(times):5.2f} ms a frame, {ratios[name]:4.0f} times faster")
    yield "paper is 75 times faster than the peer", ratios["paper"] >= 75
    yield "default is 300 times faster than the peer", ratios["default"] >= 300
    yield from speech_speed(minibatch)


def speech_speed(minibatch: np.ndarray) -> Iterator[Check]:
    """Much of this work comes in bursts or is put off, so the whole recording counts, and the flush too."""
    scene = turn_taking(60)
    mixture = render(scene).mixture
    runs, peer = {name: SpeechRun(scene.array, mode) for name, mode in SPEECH_MODES.items()}, []
    for part in np.split(mixture, ROUNDS):
        peer.append(peer_iteration_ms(minibatch))
        for run in runs.values():
            run.feed(part)
    print(f"With talkers who take turns, beside {mean(peer):.0f} ms an iteration:")
    for name, mode in SPEECH_MODES.items():
        run = runs[name]
        run.flush()
        each_ms = run.spent_ms * FRAME / len(mixture)
        ratio = mean(peer) / each_ms
        print(f"  {name:22} {each_ms:5.2f} ms a frame, {ratio:4.0f} times faster")
        yield f"{name} is {mode.least_ratio} times faster than the peer", ratio >= mode.least_ratio
        if mode.utterances:
            turns = round(scene.duration_s / TURN_S)
            yield (
                f"most utterances end while they are timed ({run.ended} in about {turns} turns)",
                run.ended > turns / 2,
            )


def scaling() -> Iterator[Check]:
    cases = [(mics, "default", 1) for mics in (2, 4, 8, 16)] + [(16, "default", 2), (8, "low-latency", 1)]
    scenes = {mics: crowd(mics, 64) for mics in {case[0] for case in cases}}
    separators = {case: Separator(scenes[case[0]][0], profile=case[1], threads=case[2]) for case in cases}
    times = {case: list[np.ndarray]() for case in cases}
    for turn in range(8):
        for case, separator in separators.items():
            times[case].append(hop_times_ms(separator, np.split(scenes[case[0]][1], 8)[turn]))
    print("mics  profile      threads  ms a frame  of real time  99.9% of hops, ms  hop, ms")
    load, worst = {}, {}
    for case in cases:
        (mics, profile, threads), hops = case, np.concatenate(times[case])
        hop_ms, peak_ms = PROFILES[profile].hop_ms, np.percentile(hops, 99.9)
        load[case], worst[case] = hops.mean() / hop_ms, peak_ms / hop_ms
        print(
            f"{mics:4}  {profile:12} {threads:7} {16 * load[case]:11.2f} {load[case]:13.0%} {peak_ms:18.1f} {hop_ms:8}"
        )
    share = load[4, "default", 1] / load[8, "default", 1]
    yield f"4 microphones cost at most 40% of 8 ({share:.0%})", share <= 0.4
    yield "16 microphones keep up on one thread", load[16, "default", 1] < 1
    yield "99.9% of hops take less than a hop", max(worst.values()) < 1
    yield "with 8 microphones, less than half a hop", worst[8, "default", 1] < 0.5


def command(folder: Path, array: MicArray, *more: str) -> list[str | Path]:
    (folder / "array.toml").write_text(f"mics = {array.positions.tolist()}")
    files: list[str | Path] = [folder / "in.wav", "--array", folder / "array.toml", "--out", folder / "out"]
    return [sys.executable, "-m", "streambss", "separate", *files, "--force", *more]


def peak_mb(call: list[str | Path]) -> float:
    """A go-between starts the command, because a child's peak counts the memory of the process that forked it."""
    measure = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True, capture_output=True); "
    measure += "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    peak = int(subprocess.check_output([sys.executable, "-c", measure, *call]))
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def peaks_mb(array: MicArray, minute: np.ndarray, minutes: int, options: list[str], utterances: bool) -> list[float]:
    """Of `separate` on one minute of sound, and on that many repeats of it."""
    peaks = []
    for length in 1, minutes:
        with tempfile.TemporaryDirectory() as name:
            with soundfile.SoundFile(Path(name, "in.wav"), "w", RATE, len(array)) as file:
                for _ in range(length):
                    file.write(minute)
            more = ["--utterances", str(Path(name, "utterances"))] if utterances else []
            peaks.append(peak_mb(command(Path(name), array, *options, *more)))
    return peaks


def flat(name: str, peaks: list[float], minutes: int, most_mb: int) -> Check:
    print(f"  {name:22} peak {peaks[0]:.0f} MB for 1 minute, {peaks[1]:.0f} MB for {minutes}")
    return f"{name} stays flat and under {most_mb} MB", peaks[1] < min(most_mb, 1.05 * peaks[0])


def memory(most_minutes: int) -> Iterator[Check]:
    array, mixture = crowd(8, 60)
    for profile, minutes in ("default", 10), ("paper", 10), ("best", 60):
        Separator(array, profile=profile)  # compiling must not count
        minutes = min(minutes, most_minutes)
        yield flat(profile, peaks_mb(array, mixture, minutes, ["--profile", profile], False), minutes, 500)
    for name, mode in SPEECH_MODES.items():
        run = SpeechRun(array, mode)  # likewise, and some kernels may first run when an utterance ends
        run.feed(mixture[: 5 * RATE])
        run.flush()
        minutes, options = min(mode.minutes, most_minutes), ["--speech", "--profile", mode.profile]
        yield flat(name, peaks_mb(array, mixture, minutes, options, mode.utterances), minutes, 600)


def startup() -> Iterator[Check]:
    array, mixture = crowd(8, 5)
    with tempfile.TemporaryDirectory() as name:
        soundfile.write(Path(name, "in.wav"), mixture[:FRAME], RATE)
        environment, seconds, said = os.environ | {"NUMBA_CACHE_DIR": name}, [], []
        for _ in range(1 + ROUNDS):
            began = time.perf_counter()
            done = subprocess.run(command(Path(name), array), env=environment, check=True, capture_output=True)
            seconds.append(time.perf_counter() - began)
            said.append(b"Compiling" in done.stderr)
    print(f"  start-up: {seconds[0]:.1f} s the first time, then {median(seconds[1:]):.2f} s")
    yield "only the first start says that it is compiling", said[0] and not any(said[1:])
    yield "the first start takes at most 8 s", seconds[0] <= 8
    yield "a later one takes at most 1.5 s", median(seconds[1:]) <= 1.5


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all, of which memory takes the longest")
    parser.add_argument("--minutes", type=int, default=60, help="cut memory's long recordings to this length")
    arguments = parser.parse_args()
    if arguments.minutes < 2:
        parser.error("--minutes must be at least 2, to compare with 1 minute")
    parts: dict[str, Callable[[], Iterator[Check]]] = {
        "speed": speed,
        "scaling": scaling,
        "memory": partial(memory, arguments.minutes),
        "startup": startup,
    }
    chosen = arguments.parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    checks = [check for name in chosen for check in parts[name]()]
    for claim, holds in checks:
        print("met:   " if holds else "MISSED:", claim)
    return int(not all(holds for _, holds in checks))


if __name__ == "__main__":
    sys.exit(main())
