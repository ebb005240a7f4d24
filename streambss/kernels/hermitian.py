"""Hermitian matrices of any size, one per lane, packed into real rows so that sums and quadratic forms are cheap.

For i < j, row i M + j holds the real part of entry (i, j), and row j M + i its imaginary part. Zero rows fill the
last tile. Frames z are (blocks, frames, M or more, 2, L), and K matrices are (blocks, K, rows, L).
"""

from typing import Any, NamedTuple

import numpy as np

from streambss.kernels.access import cload, load, store
from streambss.kernels.cholesky import ROWS, TILE, factorise, substitute_back, tiled
from streambss.kernels.decorators import inlined, kernel
from streambss.kernels.lanes import conj, imag, join, log, power, real, total, zeros
from streambss.kernels.layout import WIDTH, aligned
from streambss.kernels.matrices import TINY


class Scratch(NamedTuple):
    """Working space for the kernels on packed matrices. It also tells them M."""

    packed: np.ndarray  # (1, rows, L)
    matrix: np.ndarray  # (1, 1, rows, L)
    classes: np.ndarray  # (2 K, L)
    system: np.ndarray  # (M, 2 M', 2, L), where M' is M in whole tiles
    solution: np.ndarray  # (M, M', 2, L)


def scratch_for(mics: int, classes: int) -> Scratch:
    width, rows = tiled(mics), tiled(mics**2)
    return Scratch(
        packed=aligned(1, rows, WIDTH),
        matrix=aligned(1, 1, rows, WIDTH),
        classes=aligned(2 * classes, WIDTH),
        system=aligned(mics, 2 * width, 2, WIDTH),
        solution=aligned(mics, width, 2, WIDTH),
    )


@inlined
def outer(z: np.ndarray, b: int, t: int, mics: int, P: np.ndarray) -> Any:
    """P_0 = z_bt z_bt^H. Returns its trace."""
    trace = total(zeros(ROWS))
    for i in range(mics):
        left = cload(z, (b, t, i))
        trace += power(left)
        store(P, (0, i * mics + i), power(left))
        for j in range(i + 1, mics):
            product = left * conj(cload(z, (b, t, j)))
            store(P, (0, i * mics + j), real(product))
            store(P, (0, j * mics + i), imag(product))
    return trace


@inlined
def add_scaled(sums: np.ndarray, b: int, k: int, P: np.ndarray, weight: Any) -> None:
    """sums_bk += weight P_0."""
    for q in range(0, P.shape[1], TILE):
        store(sums, (b, k, q), load(sums, (b, k, q), ROWS) + load(P, (0, q), ROWS) * weight)


@inlined
def dot(matrices: np.ndarray, b: int, k: int, P: np.ndarray) -> Any:
    """The sum of the rows' products. With a matrix A from `invert`, this is tr(A P_0): z^H A z for P_0 = z z^H."""
    sums = zeros(ROWS)
    for q in range(0, P.shape[1], TILE):
        sums += load(matrices, (b, k, q), ROWS) * load(P, (0, q), ROWS)
    return total(sums)


@inlined
def mean_diagonal(matrices: np.ndarray, b: int, k: int, mics: int) -> Any:
    summed = total(zeros(ROWS))
    for i in range(mics):
        summed += load(matrices, (b, k, i * mics + i))
    return summed * (1 / mics) + TINY


@inlined
def unpack(matrices: np.ndarray, b: int, k: int, loading: float, S: np.ndarray) -> None:
    """Write one matrix, at a mean diagonal of 1, plus `loading` I, into the upper triangle of a system S."""
    mics = len(S)
    scale = 1 / mean_diagonal(matrices, b, k, mics)
    zero = total(zeros(ROWS))
    for i in range(mics):
        for j in range(i - i % TILE, i):  # the tile's unused part must stay finite
            store(S, (i, j), join(zero, zero))
        store(S, (i, i), join(load(matrices, (b, k, i * mics + i)) * scale + loading, zero))
        for j in range(i + 1, mics):
            store(S, (i, j), join(load(matrices, (b, k, i * mics + j)), load(matrices, (b, k, j * mics + i))) * scale)


@kernel
def accumulate(
    z: np.ndarray, span: tuple[int, int], weights: np.ndarray, keeps: np.ndarray, sums: np.ndarray, scratch: Scratch
) -> None:
    """sums_k <- keep_k sums_k + sum_t w_tk z_t z_t^H over `span`.

    `weights` are (blocks, frames, K, L), and 0 in all lanes or in none.
    """
    for b in range(len(z)):
        for k in range(len(keeps)):
            if keeps[k] != 1:
                for q in range(0, sums.shape[2], TILE):
                    store(sums, (b, k, q), load(sums, (b, k, q), ROWS) * keeps[k])
        for t in range(*span):
            outer(z, b, t, len(scratch.system), scratch.packed)
            for k in range(sums.shape[1]):
                if weights[b, t, k, 0]:
                    add_scaled(sums, b, k, scratch.packed, load(weights, (b, t, k)))


@kernel
def invert(matrices: np.ndarray, k: int, loading: float, inverses: np.ndarray, scratch: Scratch) -> None:
    """The inverse of matrix k in each block, at a determinant of 1, with the entries off its diagonal doubled."""
    S, X = scratch.system, scratch.solution
    mics, first = X.shape[:2]
    zero = total(zeros(ROWS))
    for b in range(len(matrices)):
        unpack(matrices, b, k, loading, S)
        for i in range(mics):
            for j in range(mics, 2 * first):
                store(S, (i, j), join(zero + (1.0 if j == first + i else 0.0), zero))
        factorise(S, mics, 2 * first)
        substitute_back(S, mics, first, X)
        logarithm = zero
        for i in range(mics):
            logarithm += log(real(cload(S, (i, i))) + TINY)
        store(S, (0, 0), logarithm)
        for lane in range(WIDTH):
            S[0, 0, 0, lane] = np.exp(np.float32(-2 / mics) * S[0, 0, 0, lane])
        scale = load(S, (0, 0))
        for i in range(mics):
            store(inverses, (b, k, i * mics + i), real(cload(X, (i, i))) * scale)
            for j in range(i + 1, mics):
                store(inverses, (b, k, i * mics + j), real(cload(X, (i, j))) * (2 * scale))
                store(inverses, (b, k, j * mics + i), imag(cload(X, (i, j))) * (2 * scale))
