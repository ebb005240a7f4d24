"""FastMNMF's spatial model: the diagonaliser Q, by iterative projection (IP) or iterative source steering (ISS).

In each bin, Q makes the M channels of Qx independent, with variances y_tm that the source model gives (Fujiwara et
al., eq. 3 and 4). Row m of Q is q_m^H. Over T frames, the part of the cost that depends on Q is

    sum_m q_m^H V_m q_m - T log |det Q|^2,    V_m = sum_t x_t x_t^H / y_tm

V_m is a sum and not the papers' mean, so that a memory can be added to it; `count` is the T that it stands for.

Bins come in blocks of L. X is (blocks, T, M, 2, L), P (blocks, T, M, L), and Q and A (blocks, M, M, 2, L). Row m
of A is a_m, column m of Q's inverse. The V_m of one block are stored together as lower triangles,
(M (M + 1) / 2, M, 2, L). A kernel that takes V works on one block, so its other arrays lack the first axis too.
"""

import numpy as np

from streambss.kernels.access import assume_tail, cload, cload_column, item, load, prefetch, spread, store
from streambss.kernels.decorators import inlined, kernel
from streambss.kernels.lanes import (
    conj,
    czeros,
    imag,
    inner,
    join,
    maximum,
    part_of,
    power,
    real,
    sqrt,
    subtract_product,
    total,
    where_above,
    zeros,
)
from streambss.kernels.layout import WIDTH, Size
from streambss.kernels.matrices import TINY
from streambss.kernels.notation import Factors
from streambss.kernels.sources import VARIANCE_FLOOR

TILE = 25  # frames whose x and 1 / y fit in the first-level cache together
LOADING = 2e-6  # of V's trace, on its diagonal: rounding in float32 must not make it indefinite
LEAST_PIVOT = 1e-7  # of a diagonal entry in Cholesky's method: about the precision of float32
ANCHOR_FLOOR = 1e-3  # of |q_n|^2 |a|^2: bounds an anchor's weight where its own row nearly nulls it
SPANNED = 1e-4  # |q_i^H a|^2 below this means that the other columns all but span a steering vector
OLD_SHARE = 0.02  # of the old column, which is then added to it: enough to invert Q, and little change of direction


@kernel
def project(
    X: np.ndarray, Q: np.ndarray, P: np.ndarray, frames: np.ndarray, blocks: tuple[int, int], mics: Size
) -> None:
    """P = |Qx|^2."""
    M, part = len(mics), part_of(mics)
    assume_tail(X, (M, 2, WIDTH))
    assume_tail(Q, (M, M, 2, WIDTH))
    for b in range(*blocks):
        for m in range(M):
            prefetch(Q, (b + 1, m), mics + mics)
        for t in frames:
            for m in range(0, M, len(part)):
                negated = czeros(part)
                for j in range(M):
                    negated = subtract_product(negated, cload(X, (b, t, j)), cload_column(Q, (b, m, j), part))
                store(P, (b, t, m), power(negated))


@kernel
def gather_covariances(X: np.ndarray, precisions: np.ndarray, frames: np.ndarray, V: np.ndarray, mics: Size) -> None:
    """V_m += sum_t x_t x_t^H / y_tm over one block's `frames`. Row j of `precisions` holds 1 / y for frames[j]."""
    assume_tail(X, (len(mics), 2, WIDTH))
    assume_tail(precisions, (len(mics), WIDTH))
    for first in range(0, len(frames), TILE):
        some, pair = frames[first : first + TILE], 0
        for i in range(len(mics)):
            for j in range(i + 1):
                prefetch(V, (pair + 1,), mics + mics)
                # The two parts are summed in turn, since both together would not fit in registers.
                reals = real(cload(V, (pair,), mics))
                for k in range(len(some)):
                    t = item(some, k)
                    reals += load(precisions, (first + k,), mics) * inner(cload(X, (t, i)), cload(X, (t, j)))
                imaginaries = imag(cload(V, (pair,), mics))
                for k in range(len(some) if j < i else 0):
                    t = item(some, k)
                    product = cload(X, (t, i)) * conj(cload(X, (t, j)))
                    imaginaries += load(precisions, (first + k,), mics) * imag(product)
                store(V, (pair,), join(reals, imaginaries))
                pair += 1


@kernel
def add_anchor(V: np.ndarray, Q: np.ndarray, a: np.ndarray, weights: np.ndarray, n: int, mics: Size) -> None:
    """V_m += weights_m a a^H / |q_n^H a|^2, for a steering vector `a` (M, 2, L) and `weights` (M,).

    This adds imagined frames in which source n speaks alone from `a`. The other rows of Q learn to null it, which holds
    column n of Q's inverse to that direction. It is not part of the published method.
    """
    steering = cload(a, (0,), mics)
    row = cload(Q, (n,), mics)
    response = power(total(row * steering)) + ANCHOR_FLOOR * total(power(row)) * total(power(steering))
    weight = spread(weights, (0,), mics) / response
    pair = 0
    for i in range(len(mics)):
        for j in range(i + 1):
            store(V, (pair,), cload(V, (pair,), mics) + weight * (cload(a, (i,)) * conj(cload(a, (j,)))))
            pair += 1


@inlined
def _pair(i: int, j: int) -> int:
    """The place of entry (i, j), j <= i, in a lower triangle."""
    return i * (i + 1) // 2 + j


@kernel
def load_diagonal(V: np.ndarray, mics: Size) -> None:
    """V_m += LOADING tr(V_m) I."""
    trace = zeros(mics)
    for i in range(len(mics)):
        trace += real(cload(V, (_pair(i, i),), mics))
    for i in range(len(mics)):
        store(V, (_pair(i, i),), cload(V, (_pair(i, i),), mics) + (LOADING * trace + TINY))


@kernel
def _factorise(V: np.ndarray, mics: Size) -> None:
    """Cholesky's L for every V_m at once, in place, with the reciprocals of its diagonal."""
    part = part_of(mics)
    assume_tail(V, (len(mics), 2, WIDTH))
    for m in range(0, len(mics), len(part)):
        for i in range(len(mics)):
            row = _pair(i, np.intp(0))
            left = real(cload(V, (row + i, m), part))
            least = LEAST_PIVOT * left
            for j in range(i):
                entry, above = cload(V, (row + j, m), part), _pair(j, np.intp(0))
                for k in range(j):
                    entry = subtract_product(entry, cload(V, (row + k, m), part), conj(cload(V, (above + k, m), part)))
                entry *= real(cload(V, (above + j, m), part))
                store(V, (row + j, m), entry)
                left -= power(entry)
            store(V, (row + i, m), join(1 / sqrt(maximum(left, least)), 0))


@kernel
def ip_sweep(Q: np.ndarray, A: np.ndarray, V: np.ndarray, count: float, mics: Size) -> None:
    """IP (Ono 2011; Kitamura, Algorithm 1, lines 6 and 7). For each m in turn:

        q_m <- (Q V_m)^-1 e_m = V_m^-1 a_m,    q_m <- q_m sqrt(count / q_m^H V_m q_m)

    V is overwritten by its Cholesky factors, and A has to be renewed afterwards.
    """
    M = len(mics)
    _factorise(V, mics)
    for m in range(M):
        # Solve L z = a_m. Then |z|^2 is q_m^H V_m q_m.
        for i in range(M):
            value = cload(A, (m, i))
            for k in range(i):
                value -= cload(V, (_pair(i, k), m)) * cload(Q, (m, k))
            store(Q, (m, i), value * real(cload(V, (_pair(i, i), m))))
        energy = maximum(total(power(cload(Q, (m,), mics))), TINY)
        # Solve L^H q_m = z.
        for i in range(M - 1, -1, -1):
            value = cload(Q, (m, i))
            for k in range(M - 1, i, -1):
                value -= conj(cload(V, (_pair(k, i), m))) * cload(Q, (m, k))
            store(Q, (m, i), value * real(cload(V, (_pair(i, i), m))))
        row = conj(cload(Q, (m,), mics))
        store(Q, (m,), row * sqrt(count / energy))
        # The Sherman-Morrison formula brings the columns that are still needed up to date.
        column = cload(A, (m,), mics) * (1 / energy)
        for j in range(m + 1, M):
            other = cload(A, (j,), mics)
            store(A, (j,), other - column * total(row * other))


@kernel
def iss_step(Q: np.ndarray, V: np.ndarray, i: int, count: float, work: np.ndarray, mics: Size) -> None:
    """ISS (Scheibler and Ono 2020; Fujiwara et al., eq. 5 and 6), which changes column i of Q's inverse alone:

        Q <- Q - u q_i^H,    u_m = q_m^H V_m q_i / q_i^H V_m q_i,    u_i = 1 - sqrt(count / q_i^H V_i q_i)

    `work` is (M, M, 2, L). A has to be renewed afterwards.
    """
    store(work, (0,), cload(Q, (i,), mics))
    for m in range(len(mics)):
        cross, energy = total(czeros(mics)), total(zeros(mics))
        for j in range(len(mics)):
            weighted = total(czeros(mics))  # entry j of V_m q_i
            for k in range(len(mics)):
                entry = cload(V, (_pair(j, k), m)) if k <= j else conj(cload(V, (_pair(k, j), m)))
                weighted += entry * conj(cload(work, (0, k)))
            cross += cload(Q, (m, j)) * weighted
            energy += real(cload(work, (0, j)) * weighted)
        energy = maximum(energy, TINY)
        u = cross / energy
        for j in range(len(mics)):
            pivot = cload(work, (0, j))
            store(Q, (m, j), pivot * sqrt(count / energy) if m == i else cload(Q, (m, j)) - u * pivot)


@kernel
def replace_column(Q: np.ndarray, A: np.ndarray, steering: np.ndarray, i: int, mics: Size) -> None:
    """Make a steering vector a column i of Q's inverse, at the old column's length (Fujiwara et al., section 3.2):

        q_i^H <- q_i^H / (q_i^H a),    then  q_m^H <- q_m^H - (q_m^H a) q_i^H  for every other m

    So Q a = e_i, and the other columns stay. `steering` is (blocks, M, 2, L).
    """
    for b in range(len(Q)):
        a, row = cload(steering, (b,), mics), cload(Q, (b, i), mics)
        old = cload(A, (b, i), mics)
        a *= sqrt(total(power(old)) / total(power(a)))
        # Where the other columns already span it, a little of the old column keeps Q invertible.
        a += old * where_above(power(total(row * a)), SPANNED, 0, OLD_SHARE)
        gain = total(row * a)
        row *= conj(gain) / power(gain)
        for m in range(len(mics)):
            other = cload(Q, (b, m), mics)
            store(Q, (b, m), other - row * total(other * a))
        store(Q, (b, i), row)
        store(A, (b, i), a)


@kernel
def wiener_images(
    X: np.ndarray,
    Q: np.ndarray,
    A: np.ndarray,
    factors: Factors,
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
    """Each source's image in frame t, by the multichannel Wiener filter (Sekiguchi et al. 2020):

        image_n = r^T sum_m a_m mask_nm (q_m^H x),    mask_nm = g_nm lambda_n / y_m,    lambda_n = sum_k w_nk h_nkt

    r is `reference` (blocks, M, L), the real row that turns a whitened frame into a microphone's signal. `images` is
    (N, blocks, 2, L). `powers` (blocks, N, L) gets sum_m mask_nm |a_m|^2 |q_m^H x|^2 / M, the source's share of the
    power. A `linear` image is r^T a_n (q_n^H x): the source's own channel, projected back with no mask.
    """
    (W, H, G), M = factors, len(mics)
    for b in range(len(X)):
        x = cload(X, (b, t), mics)
        for m in range(M):
            channel, column = total(cload(Q, (b, m), mics) * x), cload(A, (b, m), mics)
            store(work, (0, m), channel * total(column * load(reference, (b,), mics)))  # projected back
            store(work, (1, m), total(czeros(mics)) + total(power(column)) * power(channel) / M)  # its power
        variance = zeros(mics) + VARIANCE_FLOOR
        for n in used:
            store(powers, (b, n), total(load(W, (b, n), bases) * spread(H, (t, n), bases)))
            variance += spread(G, (n,), mics) * load(powers, (b, n))
        inverse = 1 / variance
        for n in used:
            mask = spread(G, (n,), mics) * inverse * load(powers, (b, n))
            store(images, (n, b), total(mask * cload(work, (0,), mics)))
            store(powers, (b, n), total(mask * real(cload(work, (1,), mics))))
            if linear and n < M:
                store(images, (n, b), cload(work, (0, n)))
