"""How kernels want their arrays: float32, frequency in aligned blocks, real and imaginary parts apart.

A block holds as many bins as the processor has lanes. Whatever would show in the results, such as where the spectrum
ends or which bins share a setting, goes by groups of 16 bins instead. So the processor changes only the rounding.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from streambss.kernels.processor import lane_count

WIDTH, GROUP = lane_count(), 16
BLOCKS_PER_GROUP = GROUP // WIDTH
CACHE_LINE, HUGE_PAGE = 16, 2**19  # in float32 values

Size = tuple[None, ...]


def size(count: int) -> Size:
    """A count that kernels see as a constant: a tuple's length is part of its numba type."""
    return (None,) * count


GROUP_ROWS = size(BLOCKS_PER_GROUP)  # for kernels that take a whole group at once


def aligned(*shape: int) -> np.ndarray:
    """Float32 zeros that start on a cache line or, if they are many, on a huge page.

    Each hop reads more small pages than the processor can keep addresses for. On Linux, NumPy asks for huge ones if
    an array is as long as two. Its last page then takes memory as a whole, which wastes up to 2 MB.
    """
    count = math.prod(shape)
    boundary, padding = (HUGE_PAGE, 2 * HUGE_PAGE) if count > HUGE_PAGE // 4 else (CACHE_LINE, CACHE_LINE)
    spare = np.zeros(count + padding, np.float32)
    start = -spare.ctypes.data // spare.itemsize % boundary
    return spare[start : start + count].reshape(shape)


def whole_groups(bins: int) -> int:
    """`bins`, rounded down."""
    return bins // GROUP * GROUP


def group_centres(blocks: int) -> np.ndarray:
    """For each block, the middle of its group, in bins."""
    return (np.arange(blocks) // BLOCKS_PER_GROUP + 0.5) * GROUP


def random_lanes(draw: Callable[..., Any], shape: tuple[int, ...]) -> np.ndarray:
    """An array (blocks, ..., lanes) from `draw(shape)`, in which a bin gets the same values on every processor."""
    blocks, *middle, _ = shape
    groups = draw((blocks // BLOCKS_PER_GROUP, *middle, GROUP))
    return np.moveaxis(groups.reshape(*groups.shape[:-1], BLOCKS_PER_GROUP, WIDTH), -2, 1).reshape(shape)


def to_lanes(values: np.ndarray) -> np.ndarray:
    """(bins, ...) as (blocks, ..., L), or (blocks, ..., 2, L) if complex. `bins` fills whole blocks."""
    if np.iscomplexobj(values):
        values = np.stack([values.real, values.imag], axis=-1)
    blocks = np.moveaxis(values.reshape(-1, WIDTH, *values.shape[1:]), 1, -1)
    lanes = aligned(*blocks.shape)
    lanes[...] = blocks
    return lanes


def from_lanes(lanes: np.ndarray) -> np.ndarray:
    """Undo `to_lanes` for real values."""
    return np.moveaxis(lanes, -1, 1).reshape(-1, *lanes.shape[1:-1])


def complex_from_lanes(lanes: np.ndarray) -> np.ndarray:
    """Undo `to_lanes` for complex values."""
    parts = from_lanes(lanes)
    return parts[..., 0] + 1j * parts[..., 1]
