"""Compiles or loads kernels before any sound comes, by running parts that are then thrown away.

numba compiles one kernel at a time. So on a first start, other processes take the parts that the models do not need,
and leave them in numba's cache: `python -m streambss.engine.warmup PART MICS`. Whatever they fail to leave there is
compiled here after all.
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
from streambss.kernels.layout import WIDTH, aligned
from streambss.localise.grid import Grid
from streambss.localise.loudspeaker import Echo, Loudspeaker
from streambss.localise.music import Music
from streambss.models.fullrank import Covariances, FullRankFilter
from streambss.models.thread_pool import ThreadPool
from streambss.speech.warmup import warm_up_speech

RATE, HOP = 8000, 256  # any will do: only the number of microphones is compiled in


def warm_up(core: Core, shape: tuple[int, int], *, speech: bool, playback: bool) -> None:
    """`core` is used up. It takes spectra of this `shape`, (mics, bins)."""
    mics, parts = shape[0], [*["speech"] * speech, *["playback"] * playback, "input"]
    others: dict[str, subprocess.Popen[bytes]] = {}

    def share_out() -> None:
        for part in parts[: _spare_cores()]:
            with suppress(OSError):
                others[part] = _start(part, mics)

    try:
        with announce_compiling(share_out):
            _warm_up_models(core, shape)
        for part in sorted(parts, key=others.__contains__):
            if part in others:
                others[part].wait()
            PARTS[part](mics)
    finally:
        for process in others.values():
            process.kill()
            process.wait()


def _spare_cores() -> int:
    """0 where `sys.executable` is a program that only embeds Python."""
    if getattr(sys, "frozen", False) or not Path(sys.executable or "").name.lower().startswith("python"):
        return 0
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1) - 1


def _start(part: str, mics: int) -> subprocess.Popen[bytes]:
    """It imports from where this process does."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    command, nowhere = [sys.executable, "-P", "-m", __name__, part, str(mics)], subprocess.DEVNULL
    return subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere, env=environment)


def _warm_up_models(core: Core, shape: tuple[int, int]) -> None:
    rng = np.random.default_rng(0)
    core.inject(0, np.array([1.0, 0, 0]))
    while not core.online.updates:
        core.push(rng.standard_normal((shape[0], 2 * shape[1]), np.float32).view(np.complex64))
    core.drain()


def _warm_up_second_stage(mics: int) -> None:
    """The models come to it last, and then find it in the cache if another process has begun with it."""
    frames = Frames(0.01 * np.arange(3 * mics).reshape(mics, 3), np.ones(mics, bool), 10.0, WIDTH)
    stage = FullRankFilter(Covariances(frames.diffuse(), slots=1), frames.bin_hz, 0.1, np.inf, ThreadPool())
    images, steps = aligned(2, 1, 2, WIDTH), (1, 1)
    stage.separate(frames.frame, 1.0, aligned(1, 2, WIDTH), steps, frames.reference, images)
    stage.learn(frames.frame)
    frames.decode(images, 1.0, np.zeros((2, WIDTH), np.complex64), extend=False)


@cache
def _warm_up_input(mics: int) -> None:
    """What comes before the models, and the inverse STFT after them."""
    array, window = MicArray(0.05 * unit_vectors(np.arange(mics) * 360 / mics, 0)), np.ones(HOP, np.float32)
    hop = np.random.default_rng(0).standard_normal((mics, HOP), np.float32)
    Health(array.positions, HOP, RATE).check(hop)
    Stillness(RATE, HOP).push(hop)
    overlap_add = OverlapAdd(mics - 1, window, HOP)
    overlap_add.expect(hop[0])
    overlap_add.add([StreamingStft(mics, window, RATE).push(hop)], np.ones(mics - 1, np.int32))
    music = Music(array.positions, Grid.of(array, elevation=False), RATE, HOP, (250, 1000))
    music.listen(np.zeros((mics, music.reach), np.float32))
    music.vote()


@cache
def warm_up_playback() -> None:
    """What only runs with a reference. One compilation serves every array."""
    warm_up_echo()
    nothing, mics = np.zeros(2, np.float32), 2
    loudspeaker = Loudspeaker(4 * WIDTH, np.arange(WIDTH), np.zeros((WIDTH, mics, mics)), slack=1.0)
    echo = Echo(nothing, nothing, np.zeros((1, mics, 1), np.float32))
    loudspeaker.distrust(echo, aligned(1, 1, mics, 2, WIDTH), aligned(1, WIDTH), np.ones(mics), aligned(2, 1, WIDTH))


PARTS: dict[str, Callable[[int], None]] = {
    "speech": lambda _: warm_up_speech(),
    "playback": lambda _: warm_up_playback(),
    "input": _warm_up_input,
}

if __name__ == "__main__":
    gc.disable()
    if sys.argv[1] == "input":
        _warm_up_second_stage(int(sys.argv[2]))
    PARTS[sys.argv[1]](int(sys.argv[2]))
    os._exit(0)  # the cache is written, and someone is waiting
