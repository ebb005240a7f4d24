"""Compiles or loads kernels before any sound comes, by running parts that are then thrown away.

numba compiles one kernel at a time. So on a first start, other processes work through the parts from the far end, and
leave them in numba's cache: `python -m streambss.engine.warmup MICS PART...`. This process finds there whatever they
have finished, and compiles the rest.
"""

import gc
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from streambss.dsp.stft import StreamingStft
from streambss.echo.warmup import warm_up_echo
from streambss.engine.core import Core
from streambss.engine.frames import Frames
from streambss.engine.health import Health
from streambss.engine.overlap_add import OverlapAdd
from streambss.engine.stillness import Stillness
from streambss.geometry.array import MicArray
from streambss.geometry.steering import unit_vectors
from streambss.kernels.compiling import announce_compiling
from streambss.kernels.layout import GROUP, WIDTH, aligned
from streambss.localise.evidence import Evidence
from streambss.localise.grid import Grid
from streambss.localise.loudspeaker import Echo, Loudspeaker
from streambss.localise.music import Music
from streambss.localise.peaks import PeakFinder
from streambss.localise.signatures import Signature
from streambss.models.fullrank import Covariances, FullRankFilter
from streambss.models.thread_pool import ThreadPool
from streambss.speech.warmup import warm_up_speech

RATE, HOP = 8000, 256  # any will do: only the number of microphones is compiled in
MOST_HELPERS = 3


def warm_up(core: Core, shape: tuple[int, int], *, speech: bool, playback: bool) -> None:
    """`core` is used up. It takes spectra of this `shape`, (mics, bins)."""
    mics, extras = shape[0], [*["playback"] * playback, *["speech"] * speech]
    parts, helpers = ["input", "votes", "search", *extras], list[subprocess.Popen[bytes]]()

    def share_out() -> None:
        backwards, count = [*reversed(parts), "second stage"], min(_spare_cores(), MOST_HELPERS)
        for first in range(count):
            with suppress(OSError):
                helpers.append(_start(backwards[first::count], mics))

    try:
        with announce_compiling(share_out):
            _warm_up_models(core, shape)
            for part in parts:
                PARTS[part](mics)
    finally:
        for process in helpers:
            process.kill()
            process.wait()


def _spare_cores() -> int:
    """0 where `sys.executable` is a program that only embeds Python."""
    if getattr(sys, "frozen", False) or not Path(sys.executable or "").name.lower().startswith("python"):
        return 0
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1) - 1


def _start(parts: list[str], mics: int) -> subprocess.Popen[bytes]:
    """It imports from where this process does."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    command, nowhere = [sys.executable, "-P", "-m", __name__, str(mics), *parts], subprocess.DEVNULL
    return subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere, env=environment)


def _ring(mics: int) -> MicArray:
    return MicArray(0.05 * unit_vectors(np.arange(mics) * 360 / mics, 0))


def _warm_up_models(core: Core, shape: tuple[int, int]) -> None:
    rng = np.random.default_rng(0)
    core.inject(0, np.array([1.0, 0, 0]))
    while not core.online.updates:
        core.push(rng.standard_normal((shape[0], 2 * shape[1]), np.float32).view(np.complex64))
    core.drain()


def _warm_up_second_stage(mics: int) -> None:
    """For a helper: the models come to it last."""
    frames = Frames(_ring(mics).positions, np.ones(mics, bool), 10.0, GROUP)
    stage = FullRankFilter(Covariances(frames.diffuse(), slots=1), frames.bin_hz, 0.1, np.inf, ThreadPool())
    images, powers = aligned(2, GROUP // WIDTH, 2, WIDTH), aligned(GROUP // WIDTH, 2, WIDTH)
    frames.decode(images, 1.0, np.zeros((2, GROUP), np.complex64), extend=False)
    stage.learn(frames.frame)
    stage.separate(frames.frame, 1.0, powers, (1, 1), frames.reference, images)


@cache
def _warm_up_input(mics: int) -> None:
    """What comes before the models, and the inverse STFT after them."""
    hop, window = np.random.default_rng(0).standard_normal((mics, HOP), np.float32), np.ones(HOP, np.float32)
    Health(_ring(mics).positions, HOP, RATE).check(hop)
    Stillness(RATE, HOP).push(hop)
    overlap_add = OverlapAdd(mics - 1, window, HOP)
    overlap_add.expect(hop[0])
    overlap_add.add([StreamingStft(mics, window, RATE).push(hop)], np.ones(mics - 1, np.int32))


def _music(mics: int) -> tuple[Music, Grid]:
    """A new one each time, since two threads may warm up at once."""
    array = _ring(mics)
    grid = Grid.of(array, elevation=False)
    return Music(array.positions, grid, RATE, HOP, (250, 1000)), grid


@cache
def _warm_up_search(mics: int) -> None:
    music, _ = _music(mics)
    music.listen(np.zeros((mics, music.reach), np.float32))


@cache
def _warm_up_votes(mics: int) -> None:
    music, grid = _music(mics)
    music.skip()
    votes, finder = music.vote(), PeakFinder(grid)
    signature = Signature(votes.vectors.shape[1], mics)
    signature.learn(votes.vectors, votes.weights)
    Evidence(music.vote([signature]), finder, grid)
    finder.peak(np.intp(0), votes.fresh, votes, 0.0)


@cache
def warm_up_playback() -> None:
    """What only runs with a reference. One compilation serves every array."""
    warm_up_echo()
    nothing, mics = np.zeros(2, np.float32), 2
    loudspeaker = Loudspeaker(4 * WIDTH, np.arange(WIDTH), np.zeros((WIDTH, mics, mics)), slack=1.0)
    echo = Echo(nothing, nothing, np.zeros((1, mics, 1), np.float32))
    loudspeaker.distrust(echo, aligned(1, 1, mics, 2, WIDTH), aligned(1, WIDTH), np.ones(mics), aligned(2, 1, WIDTH))


PARTS: dict[str, Callable[[int], None]] = {
    "second stage": _warm_up_second_stage,
    "input": _warm_up_input,
    "votes": _warm_up_votes,
    "search": _warm_up_search,
    "playback": lambda _: warm_up_playback(),
    "speech": lambda _: warm_up_speech(),
}

if __name__ == "__main__":
    gc.disable()
    for name in sys.argv[2:]:
        PARTS[name](int(sys.argv[1]))
