"""FastMNMF's spatial model: the diagonaliser Q, by iterative projection (IP) or iterative source steering (ISS).

X (blocks, T, M, 2, 16) is the minibatch. Row m of Q (blocks, M, M, 2, 16) is q_m^H; row m of A is column m of
Q's inverse. V_m is the mean over frames of x x^H / y_m. The M matrices V_m of one block are stored together as
lower triangles, (M (M + 1) / 2, M, 2, 16). `sources.py` describes the other arguments.
"""

import numpy as np

from streambss.kernels.lanes import (
    cload,
    conj,
    czeros,
    inner,
    kernel,
    load,
    maximum,
    power,
    real,
    sqrt,
    spread,
    store,
    total,
    where_above,
    zeros,
)
from streambss.kernels.layout import Size
from streambss.kernels.matrices import TINY, invert_positive, invert_transposed
from streambss.kernels.sources import precision, source_power

TILE = 16  # frames whose x and 1 / y fit in the first-level cache together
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
def gather_covariances(
    X: np.ndarray,
    W: np.ndarray,
    H: np.ndarray,
    G: np.ndarray,
    used: np.ndarray,
    frames: np.ndarray,
    b: int,
    V: np.ndarray,
    tile: np.ndarray,
    mics: Size,
    bases: Size,
) -> None:
    """Add x x^H / y_m of block b's frames to V. `tile` is (TILE, M, 16)."""
    for first in range(0, len(frames), TILE):
        count = min(TILE, len(frames) - first)
        for k in range(count):
            store(tile, (k,), precision(W, H, G, b, frames[first + k], used, mics, bases))
        pair = 0
        for i in range(len(mics)):
            for j in range(i + 1):
                sums = cload(V, (pair,), mics)
                for k in range(count):
                    t = frames[first + k]
                    sums += load(tile, (k,), mics) * (cload(X, (b, t, i)) * conj(cload(X, (b, t, j))))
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


@kernel
def unfold(V: np.ndarray, m: int, scale: float, S: np.ndarray, mics: Size) -> None:
    """Write `scale` V_m, with diagonal loading, as the full matrix S."""
    pair, trace = 0, total(zeros(mics))
    for i in range(len(mics)):
        for j in range(i + 1):
            entry = cload(V, (pair, m)) * scale
            store(S, (i, j), entry)
            store(S, (j, i), conj(entry))
            pair += 1
        trace += real(cload(S, (i, i)))
    for i in range(len(mics)):
        store(S, (i, i), cload(S, (i, i)) + (LOADING * trace + TINY))


@kernel
def ip_sweep(Q: np.ndarray, A: np.ndarray, V: np.ndarray, scale: float, work: np.ndarray, mics: Size) -> None:
    """For each m in turn: q_m = V_m^-1 a_m, scaled so that q_m^H V_m q_m = 1. A is left stale."""
    S = work[0]
    for m in range(len(mics)):
        unfold(V, m, scale, S, mics)
        invert_positive(S, mics)
        q = czeros(mics)
        for j in range(len(mics)):
            q += cload(S, (j,), mics) * conj(cload(A, (m, j)))
        gain = sqrt(maximum(real(total(q * cload(A, (m,), mics))), TINY))
        q /= gain
        store(Q, (m,), q)
        column = cload(A, (m,), mics) / gain
        for j in range(m + 1, len(mics)):
            other = cload(A, (j,), mics)
            store(A, (j,), other - column * total(q * other))


@kernel
def iss_step(Q: np.ndarray, V: np.ndarray, i: int, scale: float, work: np.ndarray, mics: Size) -> None:
    """Q <- Q - u q_i^H (Fujiwara et al., eq. 5 and 6), which changes column i of Q's inverse alone."""
    S, old = work[0], work[1]
    store(old, (0,), cload(Q, (i,), mics))
    for m in range(len(mics)):
        unfold(V, m, scale, S, mics)
        weighted = czeros(mics)  # q_i^H V_m
        for j in range(len(mics)):
            weighted += cload(old, (0, j)) * cload(S, (j,), mics)
        pivot, row = cload(old, (0,), mics), cload(Q, (m,), mics)
        energy = maximum(total(inner(pivot, weighted)), TINY)
        if m == i:
            store(Q, (m,), pivot / sqrt(energy))
        else:
            store(Q, (m,), row - pivot * (total(row * conj(weighted)) / energy))


@kernel
def update_diagonaliser(
    X: np.ndarray,
    Q: np.ndarray,
    A: np.ndarray,
    W: np.ndarray,
    H: np.ndarray,
    G: np.ndarray,
    past: np.ndarray,
    past_bases: np.ndarray,
    steering: np.ndarray,
    anchors: np.ndarray,
    used: np.ndarray,
    frames: np.ndarray,
    leaving: int,
    keep: float,
    count: float,
    column: int,
    blocks: tuple[int, int],
    V: np.ndarray,
    tile: np.ndarray,
    work: np.ndarray,
    mics: Size,
    bases: Size,
) -> None:
    """Update all of Q by IP, or one `column` of its inverse by ISS if that is not negative.

    `past` (blocks, pairs, M, 2, 16) sums the frames that have left the minibatch; with them there are `count`.
    `steering` (blocks, N, M, 2, 16) and `anchors` (N, M) go to `add_anchor`. Q ends with unit mean row power,
    the scale having moved into W.
    """
    M = len(mics)
    for b in range(*blocks):
        if leaving:
            for pair in range(len(V)):
                store(past, (b, pair), cload(past, (b, pair), mics) * keep)
            gather_covariances(X, W, H, G, used, frames[:leaving], b, past[b], tile, mics, bases)
        for pair in range(len(V)):
            store(V, (pair,), cload(past, (b, pair), mics))
        gather_covariances(X, W, H, G, used, frames[leaving:], b, V, tile, mics, bases)
        for n in used:
            if anchors[n].any():
                add_anchor(V, Q[b], steering[b, n], anchors[n], n, mics)
        if column < 0:
            ip_sweep(Q[b], A[b], V, 1 / count, work, mics)
        else:
            iss_step(Q[b], V, column, 1 / count, work, mics)

        scale = total(zeros(mics))
        for m in range(M):
            scale += total(power(cload(Q, (b, m), mics))) / M
        for m in range(M):
            store(Q, (b, m), cload(Q, (b, m), mics) * (1 / sqrt(scale)))
        for pair in range(len(V)):
            store(past, (b, pair), cload(past, (b, pair), mics) * scale)
        for n in used:
            store(W, (b, n), load(W, (b, n), bases) / scale)
            store(past_bases, (b, n, 0), load(past_bases, (b, n, 0), bases) / scale)
            store(past_bases, (b, n, 1), load(past_bases, (b, n, 1), bases) * scale)
        invert_transposed(Q[b], A[b], work[0], mics)


@kernel
def replace_column(Q: np.ndarray, A: np.ndarray, steering: np.ndarray, i: int, work: np.ndarray, mics: Size) -> None:
    """Make source i's steering vector, at the old column's length, column i of Q's inverse."""
    for b in range(len(Q)):
        a, row = cload(steering, (b, i), mics), cload(Q, (b, i), mics)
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
    W: np.ndarray,
    H: np.ndarray,
    G: np.ndarray,
    used: np.ndarray,
    t: int,
    reference: np.ndarray,
    images: np.ndarray,
    powers: np.ndarray,
    work: np.ndarray,
    mics: Size,
    bases: Size,
) -> None:
    """Each source's posterior mean in frame t, as heard by the real row `reference` (blocks, M, 16).

    Writes `images` (N, blocks, 2, 16), and into `powers` (blocks, N, 16) each source's expected power per channel.
    """
    M = len(mics)
    for b in range(len(X)):
        x = cload(X, (b, t), mics)
        for m in range(M):
            y, column = total(cload(Q, (b, m), mics) * x), cload(A, (b, m), mics)
            store(work, (0, 0, m), y * total(column * load(reference, (b,), mics)))
            store(work, (0, 1, m), total(czeros(mics)) + total(power(column)) * power(y) / M)
        inverse = precision(W, H, G, b, t, used, mics, bases)
        for n in used:
            mask = spread(G, (n,), mics) * inverse * source_power(W, H, b, t, n, bases)
            store(images, (n, b), total(mask * cload(work, (0, 0), mics)))
            store(powers, (b, n), total(mask * real(cload(work, (0, 1), mics))))
