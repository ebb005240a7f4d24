"""Pre-emphasis, which the canceller applies to the playback and to the microphones alike, and undoes on the echo.

The filter's blocks are cut without a window. Strong bass would leak into every bin, and pass for evidence in each.
"""

import math

import numpy as np

CORNER_HZ = 270  # above this, the gain rises by 6 dB an octave


def pole_at(rate: int) -> float:
    return math.exp(-2 * math.pi * CORNER_HZ / rate)


def power_gains(rate: int, radians: np.ndarray) -> np.ndarray:
    """Those of the filter 1 - pole / z."""
    return np.square(np.abs(1 - pole_at(rate) * np.exp(-1j * radians))).astype(np.float32)
