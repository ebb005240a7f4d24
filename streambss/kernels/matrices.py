"""Small complex matrices, one per lane, stored as (rows, columns, 2, L)."""

import numpy as np

from streambss.kernels.access import assume_tail, cload, load, store
from streambss.kernels.decorators import kernel
from streambss.kernels.lanes import (
    conj,
    czeros,
    join,
    lane_sum,
    maximum,
    part_of,
    power,
    subtract_product,
    total,
    where_above,
)
from streambss.kernels.layout import WIDTH, Size

TINY = 1e-30  # keeps a divisor above 0, and is still a normal float32
PIVOT_MARGIN = 9  # in power: a row must be this much the better pivot, so that most exchanges are spared


@kernel
def invert_transposed(Q: np.ndarray, columns: np.ndarray, work: np.ndarray, mics: Size) -> None:
    """Write the columns of Q's inverse as the rows of `columns`, by Gauss-Jordan elimination of Q^T in `work`.

    All three are (M, M, 2, L). Each lane picks its own pivots.
    """
    M, part = len(mics), part_of(mics)
    assume_tail(columns, (M, 2, WIDTH))
    assume_tail(work, (M, 2, WIDTH))
    for i in range(M):
        for j in range(M):
            store(columns, (i, j), total(czeros(part)) + (i == j) * 1.0)
            store(work, (i, j), cload(Q, (j, i)))
    for k in range(M):
        for i in range(k + 1, M):
            theirs, ours = power(cload(work, (i, k))), PIVOT_MARGIN * power(cload(work, (k, k)))
            for j in range(2 * M if lane_sum(where_above(theirs, ours, 1, 0)) else 0):
                S, place = (work, j) if j < M else (columns, j - M)
                upper, lower = cload(S, (k, place)), cload(S, (i, place))
                store(S, (k, place), where_above(theirs, ours, lower, upper))
                store(S, (i, place), where_above(theirs, ours, upper, lower))
        pivot = cload(work, (k, k))
        scale = conj(pivot) / maximum(power(pivot), TINY)
        # Column k of `work` holds the factors, so its part goes last. Those before that are done with.
        for j in range(2 * M - len(part), k - len(part), -len(part)):
            S, place = (work, j) if j < M else (columns, j - M)
            row = cload(S, (k, place), part) * scale
            for i in range(M):
                store(S, (i, place), subtract_product(cload(S, (i, place), part), cload(work, (i, k)), row))
            store(S, (k, place), row)


@kernel
def whiten(B: np.ndarray, parts: np.ndarray, x: np.ndarray, mics: Size) -> None:
    """x_sf = B_f^T parts_sf for real B (blocks, M, M, L).

    `parts` is (2, M, S, bins), real parts first, and x is (S, blocks, M, 2, L).
    """
    part = part_of(mics)
    for b in range(len(B)):
        for s in range(len(x)):
            for first in range(0, len(mics), len(part)):
                out = czeros(part)
                for m in range(len(mics)):
                    heard = join(load(parts, (0, m, s, WIDTH * b)), load(parts, (1, m, s, WIDTH * b)))
                    out += load(B, (b, m, first), part) * heard
                store(x, (s, b, first), out)
