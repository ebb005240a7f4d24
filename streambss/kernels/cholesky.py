"""Positive definite systems of any size, one per lane. Sizes are run-time values, so one compilation serves all.

A system [A | B] is a complex array (rows, columns, 2, L). Only A's upper triangle is read. Columns are worked on
in tiles of four, so the array's width is a multiple of that.
"""

import numpy as np

from streambss.kernels.access import cload, store
from streambss.kernels.decorators import kernel
from streambss.kernels.lanes import conj, real, sqrt, subtract_product, where_above
from streambss.kernels.layout import size
from streambss.kernels.matrices import TINY

TILE = 4
ROWS = size(TILE)
LEAST_PIVOT = 1e-6  # of its diagonal entry: anything less is rounding error, and that unknown is set to 0


def tiled(count: int) -> int:
    """`count`, rounded up to whole tiles."""
    return -(-count // TILE) * TILE


@kernel
def factorise(S: np.ndarray, order: int, width: int) -> None:
    """[A | B] <- [U | U^-H B] in place, where A = U^H U has `order` rows, and the system `width` columns.

    U_ij = (A_ij - sum_{k<i} conj(U_ki) U_kj) / U_ii. The diagonal is left holding 1 / U_ii.
    """
    for i in range(order):
        least = LEAST_PIVOT * real(cload(S, (i, i))) + TINY
        scale, first = least, i - i % TILE
        for j in range(first, width, TILE):
            tile = cload(S, (i, j), ROWS)
            for k in range(i):
                tile = subtract_product(tile, conj(cload(S, (k, i))), cload(S, (k, j), ROWS))
            if j == first:
                store(S, (i, j), tile)
                pivot = real(cload(S, (i, i)))
                scale = where_above(pivot, least, 1 / sqrt(pivot), 0.0)
            store(S, (i, j), tile * scale)
        store(S, (i, i), cload(S, (i, i)) * 0 + scale)


@kernel
def substitute_back(S: np.ndarray, order: int, first: int, X: np.ndarray) -> None:
    """After `factorise`: X = A^-1 B, for the columns of B from `first` on. X's width is whole tiles."""
    for j in range(0, X.shape[1], TILE):
        for i in range(order - 1, -1, -1):
            tile = cload(S, (i, first + j), ROWS)
            for k in range(i + 1, order):
                tile = subtract_product(tile, cload(S, (i, k)), cload(X, (k, j), ROWS))
            store(X, (i, j), tile * real(cload(S, (i, i))))
