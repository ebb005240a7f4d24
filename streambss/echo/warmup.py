"""Compiles or loads the canceller's kernels before any sound comes. One compilation serves every array and rate."""

from functools import cache

import numpy as np

from streambss.echo.canceller import EchoCanceller
from streambss.kernels.residual import withhold

RATE, BLOCK, BLOCKS = 8000, 256, 12


@cache
def warm_up_echo() -> None:
    """Cancel noise that two microphones hear as it is played."""
    canceller, rng = EchoCanceller(2, RATE, BLOCK), np.random.default_rng(0)
    for _ in range(BLOCKS):
        noise = rng.standard_normal((2, BLOCK), np.float32)
        canceller.cancel(noise.copy(), noise, np.ones(2, bool))
    shares, gains = np.zeros((2, 2), np.float32)
    withhold(shares, np.zeros(2, int), 1.0, 1.0, gains, np.zeros((2, 2), np.complex64))
