"""Compiles or loads the speech kernels before any sound comes. One compilation serves every array and rate."""

from functools import cache

import numpy as np

from streambss.kernels import gathering
from streambss.kernels.layout import WIDTH, aligned
from streambss.results import Guide
from streambss.speech.refiner import Refiner

RATE = 8000


@cache
def warm_up_speech() -> None:
    """Refine a second of noise that one talker has all to themselves. The stream uses those kernels and one more."""
    gathering.pool_shares(np.zeros((1, 1), np.complex64), np.arange(2), np.zeros(1), aligned(1, 1, 1, WIDTH))
    noise = np.random.default_rng(0).standard_normal((RATE, 2), np.float32)
    sources, silence = np.ones((RATE, 1), np.int32), np.zeros(RATE, np.float32)
    guide = Guide(noise, noise[:, :1], silence, sources, active=sources > 0, lifted=silence > 0)
    Refiner(guide, np.eye(2, 3), RATE).speech(1, 0, RATE)
