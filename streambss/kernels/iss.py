"""Iterative source steering (Scheibler and Ono 2020) on the separated frames Y = Qx, with no covariance matrix.

Step k is Q <- Q - u q_k^H (Fujiwara et al., eq. 5 and 6), which changes column k of Q's inverse alone. With sums
over frames, u_m = sum(Y_m conj(Y_k) / y_m) / sum(|Y_k|^2 / y_m), and row k is scaled to unit mean |Y_k|^2 / y_k.
Y is (blocks, T, M, 2, 16); `sources.py` and `spatial.py` describe the rest.
"""

from typing import Any

import numpy as np

from streambss.kernels.lanes import (
    assume_tail,
    cload,
    conj,
    czeros,
    inlined,
    kernel,
    load,
    power,
    prefetch,
    real,
    sqrt,
    store,
    store_sums,
    subtract_product,
    total,
    zeros,
)
from streambss.kernels.layout import WIDTH, Arrays, Size
from streambss.kernels.matrices import TINY, invert_transposed
from streambss.kernels.sources import fill_precisions

TILE = 14  # frames that fit in the first-level cache
PIVOT_ROWS = 5  # the last and the next step's row of Y, and the latter's power
WEIGHT_FLOOR = 1e-5
STEP, CROSS, ENERGY, GAIN = range(4)  # rows of the scratch: u, its two sums for the next step, and each row's scale


@inlined
def _steer_and_gather(
    Y: np.ndarray,
    P: np.ndarray,
    b: int,
    frames: np.ndarray,
    span: tuple[int, int],
    done: int,
    k: int,
    precisions: np.ndarray,
    rows: np.ndarray,
    pivots: np.ndarray,
    mics: Size,
) -> None:
    """Apply step `done`, if there is one, to some frames, and gather step k's sums from them in the same pass."""
    first, last = span
    u = cload(rows, (STEP, k))
    energy = real(cload(rows, (ENERGY, k)))
    for j in range(first, last):
        t = frames[np.uintp(j)]
        prefetch(Y, (b + 1, t, k), (0, 0))  # by the last step, all that the next block needs is near
        prefetch(P, (b, t, k), (0,))
        old = cload(Y, (b, t, max(done, 0)))
        new = subtract_product(cload(Y, (b, t, k)), u, old)
        store(Y, (b, t, k), new)
        store(pivots, (j - first, 0), old)
        store(pivots, (j - first, 2), new)
        store(pivots, (j - first, 4), power(new))
        energy += power(new) * load(precisions, (j, k))
    store(rows, (ENERGY, k), energy)
    for m in range(len(mics)):
        if m == k:
            continue
        u, cross, energy = cload(rows, (STEP, m)), cload(rows, (CROSS, m)), real(cload(rows, (ENERGY, m)))
        moves = done >= 0 and m != done
        for j in range(first, last):
            t, weight = frames[np.uintp(j)], load(precisions, (j, m))
            y = cload(Y, (b, t, m))
            if moves:
                y = subtract_product(y, u, cload(pivots, (j - first, 0)))
                store(Y, (b, t, m), y)
            cross += weight * (y * conj(cload(pivots, (j - first, 2))))
            energy += weight * load(pivots, (j - first, 4))
        store(rows, (CROSS, m), cross)
        store(rows, (ENERGY, m), energy)


@inlined
def _step(Q: np.ndarray, A: np.ndarray, b: int, k: int, count: int, rows: np.ndarray, mics: Size) -> None:
    """Work out u and apply it to Q and A. Scaling a row commutes with later steps, so it is noted for the end."""
    pivot = cload(Q, (b, k), mics)
    store(rows, (STEP,), cload(rows, (CROSS,), mics) / (real(cload(rows, (ENERGY,), mics)) + TINY))
    store(rows, (GAIN, k), sqrt(count / (real(cload(rows, (ENERGY, k))) + TINY)))
    store(rows, (CROSS,), czeros(mics))
    store(rows, (ENERGY,), czeros(mics))
    column = cload(A, (b, k), mics)
    for m in range(len(mics)):
        store(Q, (b, m), cload(Q, (b, m), mics) - cload(rows, (STEP, m)) * pivot)
        column += cload(rows, (STEP, m)) * cload(A, (b, m), mics)
    store(A, (b, k), column)


@inlined
def _rescale(Q: np.ndarray, A: np.ndarray, b: int, rows: np.ndarray, mics: Size) -> Any:
    """Scale Q's rows by their gains, then all alike to unit mean power. Returns the power that was divided out."""
    scale = total(zeros(mics))
    for m in range(len(mics)):
        scale += total(power(cload(Q, (b, m), mics) * real(cload(rows, (GAIN, m))))) / len(mics)
    store(rows, (GAIN,), cload(rows, (GAIN,), mics) * (1 / sqrt(scale)))
    for m in range(len(mics)):
        store(Q, (b, m), cload(Q, (b, m), mics) * real(cload(rows, (GAIN, m))))
        store(A, (b, m), cload(A, (b, m), mics) * (1 / real(cload(rows, (GAIN, m)))))
    return scale


@kernel
def steer_bins(
    spatial: Arrays,
    factors: Arrays,
    used: np.ndarray,
    columns: np.ndarray,
    frames: np.ndarray,
    blocks: tuple[int, int],
    weight_sums: np.ndarray,
    scratch: Arrays,
    work: Arrays,
    mics: Size,
    bases: Size,
) -> None:
    """Take the ISS steps for `columns`; renew P; write g's rise and fall to `weight_sums` (blocks, N, 2, M)."""
    Y, P, Q, A = spatial
    levels, precisions, sums = scratch
    rows, pivots = work
    (W, H, G), M, K, count = factors, len(mics), len(bases), len(frames)
    assume_tail(Y, (M, 2, WIDTH))
    assume_tail(P, (M, WIDTH))
    assume_tail(precisions, (M, WIDTH))
    assume_tail(rows, (M, 2, WIDTH))
    assume_tail(pivots, (max(M, PIVOT_ROWS), WIDTH))
    assume_tail(levels, (WIDTH,))
    assume_tail(H, (K,))
    assume_tail(G, (M,))
    for b in range(*blocks):
        for row in STEP, CROSS, ENERGY:
            store(rows, (row,), czeros(mics))
        store(rows, (GAIN,), czeros(mics) + 1)
        done = -1
        for index, k in enumerate(columns):
            for first in range(0, count, TILE):
                span = first, min(first + TILE, count)
                if index == 0:
                    fill_precisions(factors, used, frames, span, b, 0, levels, precisions, mics, bases)
                _steer_and_gather(Y, P, b, frames, span, done, k, precisions, rows, pivots, mics)
            _step(Q, A, b, k, count, rows, mics)
            done = k

        scale = _rescale(Q, A, b, rows, mics)
        for i, n in enumerate(used):
            store(W, (b, n), load(W, (b, n), bases) * (1 / scale))
            store(sums, (i, 0), zeros(mics))
            store(sums, (i, M), zeros(mics))
        for first in range(0, count, TILE):
            last = min(first + TILE, count)
            for j in range(first, last):
                t = frames[j]
                pivot = cload(Y, (b, t, done))
                for m in range(M):
                    y = subtract_product(cload(Y, (b, t, m)), cload(rows, (STEP, m)), pivot)
                    y *= real(cload(rows, (GAIN, m)))
                    store(Y, (b, t, m), y)
                    store(P, (b, t, m), power(y))
                    store(pivots, (j - first, m), power(y) * power(load(precisions, (j, m))))
            for i in range(len(used)):
                rises, falls = load(sums, (i, 0), mics), load(sums, (i, M), mics)
                for j in range(first, last):
                    rises += load(levels, (j, i)) * load(pivots, (j - first,), mics)
                    falls += load(levels, (j, i)) * load(precisions, (j,), mics)
                store(sums, (i, 0), rises)
                store(sums, (i, M), falls)
        for i, n in enumerate(used):
            store_sums(weight_sums, (b, n, 0), load(sums, (i, 0), mics) * scale)
            store_sums(weight_sums, (b, n, 1), load(sums, (i, M), mics))


@kernel
def apply_weight_sums(G: np.ndarray, chosen: np.ndarray, weight_sums: np.ndarray) -> None:
    """Update g from the sums that `steer_bins` wrote."""
    for n in chosen:
        for m in range(G.shape[1]):
            step = np.sqrt(weight_sums[:, n, 0, m].sum() / weight_sums[:, n, 1, m].sum())
            G[n, m] = max(G[n, m] * step, WEIGHT_FLOOR)


@kernel
def renew_inverse(Q: np.ndarray, A: np.ndarray, work: np.ndarray, mics: Size) -> None:
    """The steps keep A in line with Q, but for rounding that adds up."""
    for b in range(len(Q)):
        invert_transposed(Q[b], A[b], work, mics)


@kernel
def separate_frames(X: np.ndarray, Q: np.ndarray, Y: np.ndarray, P: np.ndarray, frames: np.ndarray, mics: Size) -> None:
    """Y = Qx, and P = |Y|^2."""
    for b in range(len(X)):
        for t in frames:
            x = cload(X, (b, t), mics)
            for m in range(len(mics)):
                y = total(cload(Q, (b, m), mics) * x)
                store(Y, (b, t, m), y)
                store(P, (b, t, m), power(y))
