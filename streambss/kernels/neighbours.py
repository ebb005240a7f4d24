"""Sums and maxima over each direction's neighbours, for finding peaks in a map of votes."""

import math
from typing import NamedTuple

import numpy as np

from streambss.kernels.access import item, load, store
from streambss.kernels.decorators import kernel, loop_kernel
from streambss.kernels.lanes import zeros
from streambss.kernels.layout import WIDTH, size

ROW = size(1)


class Neighbours(NamedTuple):
    """Those of direction d are `cells[starts[d] : starts[d + 1]]`."""

    starts: np.ndarray
    cells: np.ndarray


def neighbours_in(near: np.ndarray) -> Neighbours:
    """From a matrix (directions, directions) whose rows are 0 where a direction is no neighbour."""
    return Neighbours(np.r_[0, np.count_nonzero(near, axis=1).cumsum()], near.nonzero()[1].astype(np.int32))


@kernel
def pool(votes: np.ndarray, neighbours: Neighbours, weights: np.ndarray, pooled: np.ndarray) -> None:
    """pooled_d = sum over d's neighbours e of weight_de votes_e. Both are (directions, maps), in whole blocks."""
    starts, cells = neighbours
    for first in range(0, votes.shape[1], WIDTH):
        for d in range(len(votes)):
            sums = zeros(ROW)
            for i in range(item(starts, d), item(starts, d + 1)):
                sums += load(votes, (item(cells, i), first)) * item(weights, i)
            store(pooled, (d, first), sums)


@loop_kernel
def find_tops(values: np.ndarray, least: float, neighbours: Neighbours, tops: np.ndarray) -> int:
    """Write the directions that exceed `least`, and that no neighbour exceeds, to `tops`. Returns their number."""
    starts, cells = neighbours
    count = 0
    for d in range(len(values)):
        i, end = item(starts, d), item(starts, d + 1)
        while i < end and item(values, item(cells, i)) <= item(values, d) > least:
            i += 1
        if i == end:
            tops[count] = d
            count += 1
    return count


@loop_kernel
def centre(
    top: int,
    values: np.ndarray,
    neighbours: Neighbours,
    directions: np.ndarray,
    best: np.ndarray,
    curvatures: np.ndarray,
    direction: np.ndarray,
) -> float:
    """Write the mean of the `directions` round a top, weighted by `values`, as a unit vector.

    Returns sum `curvatures` / sum `best` over the same neighbours.
    """
    starts, cells = neighbours
    x = y = z = curved = 0.0
    votes = 1e-12
    for i in range(item(starts, top), item(starts, top + 1)):
        d = np.uintp(item(cells, i))
        weight = item(values, d) + 1e-12 * (item(cells, i) == top)
        x, y, z = x + weight * directions[d, 0], y + weight * directions[d, 1], z + weight * directions[d, 2]
        votes, curved = votes + item(best, d), curved + item(curvatures, d)
    length = math.sqrt(x * x + y * y + z * z)
    direction[0], direction[1], direction[2] = x / length, y / length, z / length
    return curved / votes
