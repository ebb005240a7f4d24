"""Small complex matrices, one per lane, stored as (rows, columns, 2, 16)."""

from typing import Any

import numpy as np

from streambss.kernels.lanes import (
    cload,
    conj,
    czeros,
    inlined,
    join,
    kernel,
    lane_sum,
    load,
    maximum,
    power,
    store,
    total,
    where_above,
    zeros,
)
from streambss.kernels.layout import WIDTH, Size

TINY = 1e-30  # keeps a divisor above 0, and is still a normal float32


@inlined
def _swap_where(S: np.ndarray, k: int, i: int, first: int, theirs: Any, ours: Any, mics: Size) -> None:
    """Exchange rows k and i, from column `first` on, in the lanes where `theirs` exceeds `ours`."""
    for j in range(first, len(mics)):
        upper, lower = cload(S, (k, j)), cload(S, (i, j))
        store(S, (k, j), where_above(theirs, ours, lower, upper))
        store(S, (i, j), where_above(theirs, ours, upper, lower))


@inlined
def _eliminate(S: np.ndarray, k: int, scale: Any, factors: np.ndarray, mics: Size) -> None:
    """Scale row k, and take `factors[i, k]` times the result from every other row i."""
    pivot = cload(S, (k,), mics) * scale
    for i in range(len(mics)):
        store(S, (i,), cload(S, (i,), mics) - cload(factors, (i, k)) * pivot)
    store(S, (k,), pivot)


@kernel
def invert_transposed(Q: np.ndarray, columns: np.ndarray, work: np.ndarray, mics: Size) -> None:
    """Write the columns of Q's inverse as the rows of `columns`, by Gauss-Jordan elimination of Q^T in `work`.

    All three are (M, M, 2, 16). Each lane picks its own pivots.
    """
    M = len(mics)
    for i in range(M):
        store(columns, (i,), czeros(mics))
        store(columns, (i, i), cload(columns, (i, i)) + 1)
        for j in range(M):
            store(work, (i, j), cload(Q, (j, i)))
    for k in range(M):
        for i in range(k + 1, M):
            theirs, ours = power(cload(work, (i, k))), power(cload(work, (k, k)))
            _swap_where(work, k, i, k, theirs, ours, mics)
            _swap_where(columns, k, i, np.intp(0), theirs, ours, mics)
        pivot = cload(work, (k, k))
        scale = conj(pivot) / maximum(power(pivot), TINY)
        _eliminate(columns, k, scale, work, mics)
        _eliminate(work, k, scale, work, mics)


@kernel
def whiten(B: np.ndarray, parts: np.ndarray, x: np.ndarray, mics: Size) -> None:
    """x_sf = B_f^T parts_sf for real B (blocks, M, M, 16).

    `parts` is (2, M, S, bins), real parts first, and x is (S, blocks, M, 2, 16).
    """
    for s in range(len(x)):
        for b in range(len(B)):
            out = czeros(mics)
            for m in range(len(mics)):
                heard = join(load(parts, (0, m, s, WIDTH * b)), load(parts, (1, m, s, WIDTH * b)))
                out += load(B, (b, m), mics) * heard
            store(x, (s, b), out)


@kernel
def to_unit_power(x: np.ndarray, dither: np.ndarray, mics: Size) -> float:
    """Scale a frame (blocks, M, 2, 16) and add `dither` to it. Returns the level that was divided out, or 0."""
    sums = zeros(mics)
    for b in range(len(x)):
        sums += power(cload(x, (b,), mics))
    level = np.sqrt(2 * lane_sum(total(sums)) / x.size)
    if level < 1e-15:
        return 0.0
    for b in range(len(x)):
        store(x, (b,), cload(x, (b,), mics) * (1 / level) + cload(dither, (b,), mics))
    return level
