"""Iterative source steering (ISS; Scheibler and Ono 2020) on the separated frames Y = Qx, with no covariance matrix.

In each bin, step k changes column k of Q's inverse alone (Fujiwara et al., eq. 5 and 6). Written with sums over the T
frames in place of covariances, it is

    Q <- Q - u q_k^H,    Y_tm <- Y_tm - u_m Y_tk
    u_m = sum_t (Y_tm conj(Y_tk) / y_tm) / sum_t (|Y_tk|^2 / y_tm)    for m other than k
    u_k = 1 - sqrt(T / sum_t (|Y_tk|^2 / y_tk))                       which only scales row k

Steps are taken in pairs, k and l, which halves the passes over Y. Write <a, b>_m for sum_t Y_ta conj(Y_tb) / y_tm
before both. Step l then has the factors u', and the two steps together are

    u'_m = (<m, l>_m - u_m <k, l>_m) / (<l, l>_m - 2 Re(u_l <k, l>_m) + |u_l|^2 <k, k>_m)
    Y_tm <- Y_tm - (u_m - u'_m u_l) Y_tk - u'_m Y_tl

For m = k, the numerator is <k, l>_k - conj(u_l) <k, k>_k. The scaling of rows k and l is left to the end.

y_tm = sum_n g_nm lambda_tn is the model's variance in channel m, and lambda_tn source n's power. The same pass gathers
the sums for the multiplicative update of g (Sekiguchi et al. 2020), with P = |Y|^2:

    g_nm <- g_nm sqrt(sum_ft (lambda_ftn P_ftm / y_ftm^2) / sum_ft (lambda_ftn / y_ftm))

Bins come in blocks of L. Y is (blocks, T, M, 2, L), P (blocks, T, M, L), and Q and A (blocks, M, M, 2, L). Row m
of A is column m of Q's inverse.
"""

from typing import Any, NamedTuple

import numpy as np

from streambss.kernels.access import add_sums, assume_tail, cload, item, load, prefetch, store
from streambss.kernels.decorators import inlined, kernel, unrolled_kernel
from streambss.kernels.lanes import (
    conj,
    czeros,
    imag,
    join,
    maximum,
    part_of,
    power,
    real,
    sqrt,
    subtract_product,
    total,
    zeros,
)
from streambss.kernels.layout import WIDTH, Size, aligned, size
from streambss.kernels.matrices import TINY, invert_transposed
from streambss.kernels.notation import Factors, Scratch, Spatial
from streambss.kernels.sources import fill_precisions, spread_weights

TILE = 160 // max(WIDTH, 8)  # frames that fit in the first-level cache
WEIGHT_FLOOR = 1e-5  # under g: a multiplicative update could never leave 0
LEAST_LEFT = 1e-6  # of <l, l>: step k is taken to leave this much, since less would be rounding error
# The complex rows of `rows`: the factors of Y_k and Y_l, 1 - u_m, <k, k> + i <l, l>, and <k, l>.
OF_K, OF_L, GAIN, ENERGIES, CROSS, ROW_COUNT = range(6)
# Those of `pivots`, for each frame: Y_k and Y_l, their powers, and Y_k conj(Y_l).
BOTH, POWERS, PRODUCT, PIVOT_COUNT = 0, 2, 3, 4
TWO = size(2)


class Work(NamedTuple):
    """One thread's working space."""

    rows: np.ndarray  # (ROW_COUNT, M, 2, L)
    sums: np.ndarray  # (M, 2, 2, 2, L): the real and then the imaginary part of Y_m / y_m, times Y_k and Y_l
    pivots: np.ndarray  # (TILE, PIVOT_COUNT, 2, L)


def work_for(mics: int) -> Work:
    return Work(*(aligned(*shape, 2, WIDTH) for shape in ((ROW_COUNT, mics), (mics, 2, 2), (TILE, PIVOT_COUNT))))


@inlined
def _moved(Y: np.ndarray, index: tuple[int, int, int], one: Any, other: Any, rows: np.ndarray, part: Size) -> Any:
    """Some channels of Y after a pair of steps, whose own channels held `one` and `other`."""
    separated = subtract_product(cload(Y, index, part), cload(rows, (OF_K, index[2]), part), one)
    return subtract_product(separated, cload(rows, (OF_L, index[2]), part), other)


@inlined
def _apply(Y: np.ndarray, b: int, frames: np.ndarray, pair: tuple[int, int], rows: np.ndarray, mics: Size) -> None:
    part = part_of(mics)
    for j in range(len(frames)):
        t = item(frames, j)
        one, other = cload(Y, (b, t, pair[0])), cload(Y, (b, t, pair[1]))
        for m in range(0, len(mics), len(part)):
            store(Y, (b, t, m), _moved(Y, (b, t, m), one, other, rows, part))


@inlined
def _gather(
    Y: np.ndarray,
    b: int,
    frames: np.ndarray,
    pair: tuple[int, int],
    precisions: np.ndarray,
    work: Work,
    mics: Size,
) -> None:
    """Add these frames to the sums that a `pair` of steps needs."""
    rows, sums, pivots = work
    for j in range(len(frames)):
        one, other = cload(Y, (b, item(frames, j), pair[0])), cload(Y, (b, item(frames, j), pair[1]))
        store(pivots, (j, BOTH), one)
        store(pivots, (j, BOTH + 1), other)
        store(pivots, (j, POWERS), join(power(one), power(other)))
        store(pivots, (j, PRODUCT), one * conj(other))
    part = part_of(mics)
    for which in range(2):
        for m in range(0, len(mics), len(part)):
            among = cload(rows, (ENERGIES + which, m), part)
            for j in range(len(frames)):
                among += load(precisions, (j, m), part) * cload(pivots, (j, POWERS + which))
            store(rows, (ENERGIES + which, m), among)
    for m in range(len(mics)):
        if m == pair[0] or m == pair[1]:
            continue
        # Y_m's real and imaginary parts have sums of their own, so that no multiply-add waits for another.
        with_real, with_imaginary = cload(sums, (m, 0), TWO), cload(sums, (m, 1), TWO)
        ahead = pair[m & 1]  # by the last pair, all that the next block needs is near
        for j in range(len(frames)):
            prefetch(Y, (b + 1, item(frames, j), ahead), TWO)
            weighted = load(precisions, (j, m)) * cload(Y, (b, item(frames, j), m))
            with_real += real(weighted) * cload(pivots, (j, BOTH), TWO)
            with_imaginary += imag(weighted) * cload(pivots, (j, BOTH), TWO)
        store(sums, (m, 0), with_real)
        store(sums, (m, 1), with_imaginary)


@inlined
def _with(sums: np.ndarray, m: int, which: int) -> Any:
    """<m, k>_m if `which` is 0, and <m, l>_m if it is 1."""
    of_real, of_imaginary = cload(sums, (m, 0, which)), cload(sums, (m, 1, which))
    return conj(of_real) + join(imag(of_imaginary), real(of_imaginary))


@inlined
def _steer(Q: np.ndarray, A: np.ndarray, b: int, k: int, rows: np.ndarray, which: int, mics: Size) -> None:
    """Q <- Q - u q_k^H, and the same change to its inverse. u is `rows[which]`, and its entry k is 0."""
    part = part_of(mics)
    for j in range(0, len(mics), len(part)):
        column = cload(A, (b, k, j), part)
        for m in range(len(mics)):
            u = cload(rows, (which, m))
            store(Q, (b, m, j), subtract_product(cload(Q, (b, m, j), part), u, cload(Q, (b, k, j), part)))
            column += u * cload(A, (b, m, j), part)
        store(A, (b, k, j), column)


@inlined
def _step(Q: np.ndarray, A: np.ndarray, b: int, pair: tuple[int, int], count: int, work: Work, mics: Size) -> None:
    """Work out a pair's u and u', apply them to Q and A, and clear the sums. If k is l, that is one step."""
    k, l = pair  # noqa: E741
    rows, sums, _ = work
    zero = total(czeros(mics))
    u_l = zero if k == l else conj(cload(rows, (CROSS, l))) / (real(cload(rows, (ENERGIES, l))) + TINY)
    for m in range(len(mics)):
        energies, cross = cload(rows, (ENERGIES, m)), cload(rows, (CROSS, m))
        u = u_l if m == l else _with(sums, m, np.intp(0)) / (real(energies) + TINY)
        left = imag(energies) - 2 * real(u_l * cross) + power(u_l) * real(energies)
        left = maximum(left, LEAST_LEFT * imag(energies)) + TINY
        numerator = cross - conj(u_l) * real(energies) if m == k else _with(sums, m, np.intp(1)) - u * cross
        store(rows, (OF_K, m), u)
        store(rows, (OF_L, m), zero if l in (k, m) else numerator / left)
        if m in pair:
            store(rows, (GAIN, m), sqrt(count / (real(energies) + TINY if m == k else left)))
        store(sums, (m,), czeros(TWO + TWO))
    store(rows, (ENERGIES,), czeros(mics + mics))
    for which in range(2):
        _steer(Q, A, b, pair[which], rows, OF_K + which, mics)
    store(rows, (OF_K,), cload(rows, (OF_K,), mics) - cload(rows, (OF_L,), mics) * u_l)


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


@inlined
def _add_weight_terms(
    P: np.ndarray, b: int, frames: np.ndarray, first: int, sources: int, scratch: Scratch, mics: Size
) -> None:
    """Add sum_t lambda P / y^2 and sum_t lambda / y to the first 2 M real rows of each source's terms.

    The frames' lambda and 1 / y are in `scratch` from row `first` on, and the latter is used up.
    """
    _, psd, precisions, terms, _ = scratch
    for start in len(mics), 0:
        for i in range(sources):
            sums = load(terms, (i, 0, start), mics)
            for j in range(first, first + len(frames)):
                sums += load(psd, (j, i)) * load(precisions, (j,), mics)
            store(terms, (i, 0, start), sums)
        for j in range(len(frames) if start else 0):
            squared = power(load(precisions, (first + j,), mics))
            store(precisions, (first + j,), load(P, (b, item(frames, j)), mics) * squared)


@unrolled_kernel
def update_by_iss(
    Y: np.ndarray,
    spatial: Spatial,
    factors: Factors,
    used: np.ndarray,
    columns: np.ndarray,
    frames: np.ndarray,
    blocks: tuple[int, int],
    weight_sums: np.ndarray,
    scratch: Scratch,
    work: Work,
    mics: Size,
    bases: Size,
) -> None:
    """Take the ISS step of each of `columns`, in the range `blocks`, and renew P.

    Q is then scaled to unit mean row power, and W makes up for it. The numerator and denominator for g are added to
    `weight_sums` (N, 2, M).
    """
    _, P, Q, A = spatial
    weights, psd, precisions, terms, activation_sums = scratch
    W, _, G = factors
    rows, _, pivots = work
    part = part_of(mics)
    M = len(mics)
    assume_tail(Y, (M, 2, WIDTH))
    assume_tail(P, (M, WIDTH))
    assume_tail(precisions, (M, WIDTH))
    assume_tail(rows, (M, 2, WIDTH))
    assume_tail(pivots, (PIVOT_COUNT, 2, WIDTH))
    assume_tail(psd, (WIDTH,))
    spread_weights(G, scratch, mics)
    for b in range(*blocks):
        store(rows, (GAIN,), czeros(mics) + 1)
        for m in range(M):
            prefetch(Q, (b, m), mics + mics)
            prefetch(A, (b, m), mics + mics)
        done = -1, -1
        for index in range(0, len(columns), 2):
            pair = item(columns, index), item(columns, min(index + 1, len(columns) - 1))
            for first in range(0, len(frames), TILE):
                some = frames[first : first + TILE]
                if index == 0:
                    here = Scratch(weights, psd[first:], precisions[first:], terms, activation_sums)
                    fill_precisions(factors, used, some, b, here, mics, bases)
                else:
                    _apply(Y, b, some, done, rows, mics)
                _gather(Y, b, some, pair, precisions[first:], work, mics)
            _step(Q, A, b, pair, len(frames), work, mics)
            done = pair

        # The last pair is still to be applied to Y. That pass also scales Y, and gathers g's sums.
        scale = _rescale(Q, A, b, rows, mics)
        for i in range(len(used)):
            store(W, (b, item(used, i)), load(W, (b, item(used, i)), bases) * (1 / scale))
            store(terms, (i,), czeros(mics))
        for first in range(0, len(frames), TILE):
            some = frames[first : first + TILE]
            for j in range(len(some)):
                t = item(some, j)
                one, other = cload(Y, (b, t, done[0])), cload(Y, (b, t, done[1]))
                for m in range(0, M, len(part)):
                    prefetch(P, (b + 1, t, m), part)
                    separated = _moved(Y, (b, t, m), one, other, rows, part) * real(cload(rows, (GAIN, m), part))
                    store(Y, (b, t, m), separated)
                    store(P, (b, t, m), power(separated))
            _add_weight_terms(P, b, some, first, len(used), scratch, mics)
        for i in range(len(used)):
            add_sums(weight_sums, (item(used, i), 0), load(terms, (i, 0), mics) * scale)
            add_sums(weight_sums, (item(used, i), 1), load(terms, (i, 0, M), mics))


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
                separated = total(cload(Q, (b, m), mics) * x)
                store(Y, (b, t, m), separated)
                store(P, (b, t, m), power(separated))
