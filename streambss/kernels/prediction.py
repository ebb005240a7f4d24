"""Weighted prediction error (Nakatani et al. 2010): late reverberation is what earlier frames predict of this one.

Arrays are float32. A block is L bins, and a complex array ends in (2, L): real parts, then imaginary parts. A row is
one microphone's block in one frame. A tile is 4 rows, and "M in whole tiles" is the M microphones rounded up to that.

One block's frames x are (frames, M, 2, L). Frame t's past, x~_t, is the `order` rows of x that end with frame
t - `delay`. They are consecutive in memory, and need not be whole frames: `order` counts taps over all microphones,
and is a multiple of 4. The block's filter G is (order, M in whole tiles, 2, L), and the dry frame is

    z_t = x_t - G^T x~_t

Indices are offsets in memory and are not checked, so a negative row reaches into earlier frames. x must hold the whole
past of the first frame of `span` (start, stop), and 3 spare rows after the last, into which a tile may reach.
"""

import numpy as np

from streambss.kernels.access import cload, load, store
from streambss.kernels.cholesky import ROWS, TILE, factorise, substitute_back
from streambss.kernels.decorators import kernel
from streambss.kernels.lanes import conj, power, real, subtract_product

CHUNK = 16  # frames that are summed in registers; more would not stay in the first-level cache


@kernel
def correlate(
    x: np.ndarray, weights: np.ndarray, span: tuple[int, int], delay: int, keep: float, S: np.ndarray
) -> None:
    """S <- keep S + sum_t w_t conj(x~_t) [x~_t; x_t]^T over the frames of `span`, for one block.

    `weights` (frames, L) holds w_t, the inverse of the dry frame's estimated power. S = [R | P] is (order, order + M
    in whole tiles, 2, L): R correlates the past with itself, and P with the frame. Only R's upper triangle is valid.
    """
    order, back = len(S), (delay - 1) * x.shape[1] + len(S)
    for first in range(span[0], span[1], CHUNK):
        last = min(first + CHUNK, span[1])
        for i in range(order):
            for j in range(i - i % TILE, S.shape[1], TILE):
                column = j - back if j < order else j - order
                tile = cload(S, (i, j), ROWS) * (keep if first == span[0] else 1.0)
                for t in range(first, last):
                    past = conj(cload(x, (t, i - back))) * (0 - load(weights, (t,)))
                    tile = subtract_product(tile, past, cload(x, (t, column), ROWS))
                store(S, (i, j), tile)


@kernel
def solve(S: np.ndarray, loading: float, ridge: float, work: np.ndarray, G: np.ndarray) -> None:
    """G = (R + loading diag(R) + ridge I)^-1 P, for one block. `work` is scratch, shaped as S."""
    order, width = S.shape[:2]
    for i in range(order):
        for j in range(i - i % TILE, width, TILE):
            store(work, (i, j), cload(S, (i, j), ROWS))
        store(work, (i, i), cload(S, (i, i)) + (loading * real(cload(S, (i, i))) + ridge))
    factorise(work, order, width)
    substitute_back(work, order, order, G)


@kernel
def subtract_prediction(
    x: np.ndarray, span: tuple[int, int], delay: int, G: np.ndarray, z: np.ndarray, powers: np.ndarray
) -> None:
    """z_t = x_t - G^T x~_t over `span`, and its mean power over microphones. Every array leads with blocks.

    z (blocks, frames, M in whole tiles, 2, L) and `powers` (blocks, frames, L) begin with the span's first frame.
    z's rows from M on mean nothing.
    """
    mics, order = x.shape[2], G.shape[1]
    back = (delay - 1) * mics + order
    for b in range(len(x)):
        for t in range(*span):
            for j in range(0, mics, TILE):
                tile = cload(x, (b, t, j), ROWS)
                for i in range(order):
                    tile = subtract_product(tile, cload(x, (b, t, i - back)), cload(G, (b, i, j), ROWS))
                store(z, (b, t - span[0], j), tile)
            summed = power(cload(z, (b, t - span[0], 0)))
            for m in range(1, mics):
                summed += power(cload(z, (b, t - span[0], m)))
            store(powers, (b, t - span[0]), summed / mics)
