"""Compiles or loads kernels before any sound comes, by running parts that are then thrown away."""

import copy
from functools import cache

import numpy as np

from streambss.dsp.stft import StreamingStft
from streambss.echo.warmup import warm_up_echo
from streambss.engine.core import Core
from streambss.engine.health import Health
from streambss.engine.overlap_add import OverlapAdd
from streambss.engine.stillness import Stillness
from streambss.kernels.layout import WIDTH, aligned
from streambss.localise.loudspeaker import Echo, Loudspeaker


def warm_up_models(
    core: Core, parts: tuple[Health, StreamingStft, Stillness, OverlapAdd], shape: tuple[int, int], slots: int
) -> None:
    """`core` is used up, and the other `parts` are copied. A hop has this `shape`."""
    (health, stft, stillness, overlap_add), rng = copy.deepcopy(parts), np.random.default_rng(0)
    owners = np.ones(slots, np.int32)
    core.inject(0, np.array([1.0, 0, 0]))
    while not core.online.updates:
        hop = rng.standard_normal(shape, np.float32)
        health.check(hop)
        overlap_add.expect(hop[0])
        overlap_add.add(core.push(stft.push(hop)), owners)
    stillness.push(stft.samples)
    overlap_add.add(core.drain(), owners)


@cache
def warm_up_playback() -> None:
    """What only runs with a reference. One compilation serves every array."""
    warm_up_echo()
    nothing, mics = np.zeros(2, np.float32), 2
    loudspeaker = Loudspeaker(4 * WIDTH, np.arange(WIDTH), np.zeros((WIDTH, mics, mics)), slack=1.0)
    echo = Echo(nothing, nothing, np.zeros((1, mics, 1), np.float32))
    loudspeaker.distrust(echo, aligned(1, 1, mics, 2, WIDTH), aligned(1, WIDTH), np.ones(mics), aligned(2, 1, WIDTH))
