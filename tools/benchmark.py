"""Speed, memory and start-up of the engine, on one thread, beside pyroomacoustics' FastMNMF2 in the same run.

    python tools/benchmark.py [speed] [scaling] [memory] [startup]

A frame is 256 samples at 16 kHz, whatever hop a profile uses. The exit status is 1 if a target is missed.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np
import pyroomacoustics as pra
import soundfile

from streambss import MicArray, Separator
from streambss.engine.profiles import PROFILES
from streambss.geometry.steering import unit_vectors
from streambss.lab import Scene, Speaker, paper_scene, render

RATE, FRAME = 16_000, 256
ROUNDS = 5  # peers take turns, so that a machine whose speed wanders treats them alike
Check = tuple[str, bool]


def crowd(mics: int, duration_s: float = 30) -> tuple[MicArray, np.ndarray]:
    """The costliest case: every slot in use, and somebody walking."""
    ring = MicArray(0.05 * unit_vectors(np.arange(mics) * 360 / mics, 0))
    places = zip(("slt", "rms", "awb", "kal"), ([10, 50], [110], [200], [290]), range(mics), strict=False)
    talkers = [Speaker(voice, azimuth_deg=azimuth, elevation_deg=15, start_s=0.5 + n) for voice, azimuth, n in places]
    return ring, render(Scene(ring, talkers, duration_s=duration_s)).mixture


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
    yield "paper is 60 times faster than the peer", ratios["paper"] >= 60
    yield "default is 120 times faster than the peer", ratios["default"] >= 120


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


def memory() -> Iterator[Check]:
    array, mixture = crowd(8, 60)
    with tempfile.TemporaryDirectory() as name:
        for profile, minutes in ("default", 10), ("paper", 10), ("best", 60):
            Separator(array, profile=profile)  # compiling must not count
            peaks = []
            for length in 1, minutes:
                with soundfile.SoundFile(Path(name, "in.wav"), "w", RATE, len(array)) as file:
                    for _ in range(length):
                        file.write(mixture)
                peaks.append(peak_mb(command(Path(name), array, "--profile", profile)))
            print(f"  {profile:12} peak {peaks[0]:.0f} MB for 1 minute, {peaks[1]:.0f} MB for {minutes}")
            yield f"{profile} stays flat and under 500 MB", peaks[1] < min(500, 1.05 * peaks[0])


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
    yield "start-up takes under 3 s", median(seconds[1:]) < 3


def main() -> int:
    parts = {part.__name__: part for part in (speed, scaling, memory, startup)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all, which takes a quarter of an hour")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    checks = [check for name in chosen for check in parts[name]()]
    for claim, holds in checks:
        print("met:   " if holds else "MISSED:", claim)
    return int(not all(holds for _, holds in checks))


if __name__ == "__main__":
    sys.exit(main())
