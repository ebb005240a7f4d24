"""Whether this computer separates faster than sound arrives."""

import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from streambss.doctor.findings import Finding
from streambss.engine.separator import Separator
from streambss.geometry.array import MicArray
from streambss.geometry.steering import steering_vectors, unit_vectors
from streambss.live.devices.selection import PREFERRED_RATE

MOST_LOAD = 0.8  # the rest is for the outputs, and for catching up after a hiccup
SECONDS, WARM_UP_S, BLOCK_S = 3.0, 1.0, 0.032
LONGEST_S = 5.0  # a slow computer has made its point by then
AZIMUTHS_DEG = (20.0, 160.0, 65.0, 115.0)


@dataclass(frozen=True)
class Workload:
    array: MicArray
    rate: int
    profile: str = "default"
    max_talkers: int | None = None
    threads: int = 1


def measure_load(work: Workload, seconds: float = SECONDS) -> float:
    """The time that the engine takes, as a share of the sound's, while several talkers speak at once."""
    azimuths = AZIMUTHS_DEG[: min(len(work.array), work.max_talkers or len(AZIMUTHS_DEG))]
    separator = Separator(
        work.array, work.rate, profile=work.profile, max_talkers=work.max_talkers, threads=work.threads
    )
    second, size = _babble(work.array, work.rate, azimuths), round(BLOCK_S * work.rate)
    blocks = [second[start : start + size] for start in range(0, len(second) - size + 1, size)]
    for count in range(round(LONGEST_S / BLOCK_S)):
        if count >= round(WARM_UP_S / BLOCK_S) and separator.updates:  # `paper` first waits for a full minibatch
            break
        separator.process(blocks[count % len(blocks)])
    began, count = time.perf_counter(), 0
    while count < seconds / BLOCK_S and time.perf_counter() - began < LONGEST_S:
        separator.process(blocks[count % len(blocks)])
        count += 1
    return (time.perf_counter() - began) / (count * BLOCK_S)


def check_speed(work: Workload, measure: Callable[[Workload], float] = measure_load) -> Finding:
    load = measure(work)
    text = (
        f"Separating takes {load:.0%} of real time, with {len(work.array)} microphones at {work.rate} Hz "
        f"and the profile {work.profile}."
    )
    if load <= MOST_LOAD:
        return Finding("CPU", "ok", text)
    text += f" Above {MOST_LOAD:.0%} it will not keep up."
    flags = []
    for flag, change in _savings(work):
        cheaper = replace(work, **change)
        if (lower := measure(cheaper)) < load:
            work, load = cheaper, lower
            flags.append(flag)
        if load <= MOST_LOAD:
            return Finding("CPU", "FAULT", text, f"Close other programs, or use {' '.join(flags)}: {load:.0%} here.")
    remedy = "Close other programs, list fewer microphones in an array file, or record and use `streambss separate`."
    return Finding("CPU", "FAULT", text, remedy)


def _savings(work: Workload) -> Iterator[tuple[str, dict]]:
    """Those that lose least come first."""
    if work.threads == 1 and (os.cpu_count() or 1) > 1:
        yield "--threads 2", {"threads": 2}
    if work.rate > PREFERRED_RATE:
        yield f"--rate {PREFERRED_RATE}", {"rate": PREFERRED_RATE}
    if work.profile != "default":
        yield "--profile default", {"profile": "default"}
    if (work.max_talkers or len(work.array)) > 2:
        yield "--max-talkers 2", {"max_talkers": 2, "profile": "default"}


def _babble(array: MicArray, rate: int, azimuths_deg: tuple[float, ...]) -> np.ndarray:
    """A second (samples, channels) of noise in syllables from each direction."""
    rng, hz = np.random.default_rng(0), fft.rfftfreq(rate, 1 / rate)
    sound = 1e-3 * rng.standard_normal((rate, len(array)))
    for index, azimuth in enumerate(azimuths_deg):
        syllables = np.sin(np.pi * (3 * np.arange(rate) / rate + index / len(azimuths_deg))) ** 8
        spectrum = fft.rfft(0.1 * syllables * rng.standard_normal(rate))
        steering = steering_vectors(array.positions, unit_vectors(azimuth, 0.0), hz)
        sound += fft.irfft(spectrum[:, None] * steering, rate, axis=0)
    block = np.zeros((rate, array.capture_channels), np.float32)
    block[:, array.channels] = sound
    return block
