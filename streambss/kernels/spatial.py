"""FastMNMF's spatial model: the diagonaliser Q, by iterative projection (IP) or iterative source steering (ISS).

X (blocks, T, M, 2, 16) is the minibatch. Row m of Q (blocks, M, M, 2, 16) is q_m^H; row m of A is column m of
Q's inverse. V_m is the sum over frames of x x^H / y_m. The M matrices V_m of one block are stored together as
lower triangles, (M (M + 1) / 2, M, 2, 16). `sources.py` describes the other arguments.
"""

import numpy as np

from streambss.kernels.lanes import (
    cload,
    conj,
    czeros,
    inlined,
    inner,
    join,
    kernel,
    load,
    maximum,
    power,
    real,
    spread,
    sqrt,
    store,
    total,
    where_above,
    zeros,
)
from streambss.kernels.layout import Arrays, Size
from streambss.kernels.matrices import TINY, invert_transposed
from streambss.kernels.sources import VARIANCE_FLOOR

TILE = 25  # frames whose x and 1 / y fit in the first-level cache together
LOADING = 2e-6  # of V's trace, on its diagonal: rounding in float32 must not make it indefinite


@kernel
def project(
    X: np.ndarray, Q: np.ndarray, P: np.ndarray, frames: np.ndarray, blocks: tuple[int, int], mics: Size
) -> None:
    """P = |Qx|^2."""
    for b in range(*blocks):
        for t in frames:
            x = cload(X, (b, t), mics)
            for m in range(len(mics)):
                store(P, (b, t, m), power(total(cload(Q, (b, m), mics) * x)))


@kernel
def gather_covariances(X: np.ndarray, precisions: np.ndarray, frames: np.ndarray, V: np.ndarray, mics: Size) -> None:
    """Add x x^H / y_m of one block's frames to V."""
    for first in range(0, len(frames), TILE):
        last, pair = min(first + TILE, len(frames)), 0
        for i in range(len(mics)):
            for j in range(i):
                sums = cload(V, (pair,), mics)
                for k in range(first, last):
                    t = frames[np.uintp(k)]
                    sums += load(precisions, (k,), mics) * (cload(X, (t, i)) * conj(cload(X, (t, j))))
                store(V, (pair,), sums)
                pair += 1
            sums = cload(V, (pair,), mics)
            for k in range(first, last):
                t = frames[np.uintp(k)]
                sums += load(precisions, (k,), mics) * power(cload(X, (t, i)))
            store(V, (pair,), sums)
            pair += 1


@kernel
def add_anchor(V: np.ndarray, Q: np.ndarray, a: np.ndarray, weights: np.ndarray, n: int, mics: Size) -> None:
    """Add a a^H weights_m / |q_n^H a|^2 to each V_m: imagined frames in which source n speaks alone from `a`."""
    steering = cload(a, (0,), mics)
    row = cload(Q, (n,), mics)
    heard = power(total(row * steering)) + 1e-3 * total(power(row)) * total(power(steering))
    weight = spread(weights, (0,), mics) / heard
    pair = 0
    for i in range(len(mics)):
        for j in range(i + 1):
            store(V, (pair,), cload(V, (pair,), mics) + weight * (cload(a, (i,)) * conj(cload(a, (j,)))))
            pair += 1


@inlined
def _pair(i: int, j: int) -> int:
    return i * (i + 1) // 2 + j


@kernel
def load_diagonal(V: np.ndarray, mics: Size) -> None:
    trace = zeros(mics)
    for i in range(len(mics)):
        trace += real(cload(V, (_pair(i, i),), mics))
    for i in range(len(mics)):
        store(V, (_pair(i, i),), cload(V, (_pair(i, i),), mics) + (LOADING * trace + TINY))


@kernel
def _factorise(V: np.ndarray, mics: Size) -> None:
    """Cholesky's L for every V_m at once, in place, with the reciprocals of its diagonal."""
    for i in range(len(mics)):
        for j in range(i):
            entry = cload(V, (_pair(i, j),), mics)
            for k in range(j):
                entry -= cload(V, (_pair(i, k),), mics) * conj(cload(V, (_pair(j, k),), mics))
            store(V, (_pair(i, j),), entry * real(cload(V, (_pair(j, j),), mics)))
        left = real(cload(V, (_pair(i, i),), mics))
        least = 1e-7 * left
        for k in range(i):
            left -= power(cload(V, (_pair(i, k),), mics))
        store(V, (_pair(i, i),), join(1 / sqrt(maximum(left, least)), 0))


@kernel
def ip_sweep(Q: np.ndarray, A: np.ndarray, V: np.ndarray, count: float, mics: Size) -> None:
    """For each m in turn: q_m = V_m^-1 a_m, scaled so that q_m^H V_m q_m = `count`. Spoils V, and leaves A stale."""
    M = len(mics)
    _factorise(V, mics)
    for m in range(M):
        for i in range(M):
            value = cload(A, (m, i))
            for k in range(i):
                value -= cload(V, (_pair(i, k), m)) * cload(Q, (m, k))
            store(Q, (m, i), value * real(cload(V, (_pair(i, i), m))))
        energy = maximum(total(power(cload(Q, (m,), mics))), TINY)
        for i in range(M - 1, -1, -1):
            value = cload(Q, (m, i))
            for k in range(M - 1, i, -1):
                value -= conj(cload(V, (_pair(k, i), m))) * cload(Q, (m, k))
            store(Q, (m, i), value * real(cload(V, (_pair(i, i), m))))
        row = conj(cload(Q, (m,), mics))
        store(Q, (m,), row * sqrt(count / energy))
        column = cload(A, (m,), mics) * (1 / energy)
        for j in range(m + 1, M):
            other = cload(A, (j,), mics)
            store(A, (j,), other - column * total(row * other))


@kernel
def iss_step(Q: np.ndarray, V: np.ndarray, i: int, count: float, work: np.ndarray, mics: Size) -> None:
    """Q <- Q - u q_i^H (Fujiwara et al., eq. 5 and 6), which changes column i of Q's inverse alone."""
    old, S = work[0], work[1]
    store(old, (0,), cload(Q, (i,), mics))
    for m in range(len(mics)):
        for j in range(len(mics)):
            for k in range(j + 1):
                store(S, (k, j), conj(cload(V, (_pair(j, k), m))))
                store(S, (j, k), cload(V, (_pair(j, k), m)))
        weighted = czeros(mics)  # q_i^H V_m
        for j in range(len(mics)):
            weighted += cload(old, (0, j)) * cload(S, (j,), mics)
        pivot, row = cload(old, (0,), mics), cload(Q, (m,), mics)
        energy = maximum(total(inner(pivot, weighted)), TINY)
        if m == i:
            store(Q, (m,), pivot * sqrt(count / energy))
        else:
            store(Q, (m,), row - pivot * (total(row * conj(weighted)) / energy))


@kernel
def replace_column(Q: np.ndarray, A: np.ndarray, steering: np.ndarray, i: int, work: np.ndarray, mics: Size) -> None:
    """Make a steering vector, at the old column's length, column i of Q's inverse."""
    for b in range(len(Q)):
        a, row = cload(steering, (b,), mics), cload(Q, (b, i), mics)
        old = cload(A, (b, i), mics)
        a *= sqrt(total(power(old)) / total(power(a)))
        # Where the other columns already span it, a little of the old column keeps Q invertible.
        a += old * where_above(power(total(row * a)), 1e-4, 0, 0.02)
        gain = total(row * a)
        row *= conj(gain) / power(gain)
        for m in range(len(mics)):
            other = cload(Q, (b, m), mics)
            store(Q, (b, m), other - row * total(other * a))
        store(Q, (b, i), row)
        invert_transposed(Q[b], A[b], work[0], mics)


@kernel
def wiener_images(
    X: np.ndarray,
    Q: np.ndarray,
    A: np.ndarray,
    factors: Arrays,
    used: np.ndarray,
    t: int,
    linear: bool,
    reference: np.ndarray,
    images: np.ndarray,
    powers: np.ndarray,
    work: np.ndarray,
    mics: Size,
    bases: Size,
) -> None:
    """Each source's posterior mean in frame t, as heard by the real row `reference` (blocks, M, 16).

    Writes `images` (N, blocks, 2, 16), and into `powers` (blocks, N, 16) each source's expected power per channel.
    A `linear` image is the source's own channel of Qx, projected back with no mask.
    """
    (W, H, G), M = factors, len(mics)
    for b in range(len(X)):
        x = cload(X, (b, t), mics)
        for m in range(M):
            y, column = total(cload(Q, (b, m), mics) * x), cload(A, (b, m), mics)
            store(work, (0, 0, m), y * total(column * load(reference, (b,), mics)))
            store(work, (0, 1, m), total(czeros(mics)) + total(power(column)) * power(y) / M)
        variance = zeros(mics) + VARIANCE_FLOOR
        for n in used:
            store(powers, (b, n), total(load(W, (b, n), bases) * spread(H, (t, n), bases)))
            variance += spread(G, (n,), mics) * load(powers, (b, n))
        inverse = 1 / variance
        for n in used:
            mask = spread(G, (n,), mics) * inverse * load(powers, (b, n))
            store(images, (n, b), total(mask * cload(work, (0, 0), mics)))
            store(powers, (b, n), total(mask * real(cload(work, (0, 1), mics))))
            if linear and n < M:
                store(images, (n, b), cload(work, (0, 0, n)))
