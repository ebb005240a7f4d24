"""Updates over a whole recording, for the methods in which source m has row m of Q to itself: AuxIVA, ILRMA and IDLMA.

With P_ftm = |q_fm^H x_ft|^2 and the source's variance y_ftm, the cost over T frames (Kitamura, eq. 12) is

    sum_ftm (P_ftm / y_ftm + log y_ftm) - T sum_f log |det Q_f|^2

The first sum is called the misfit here. This is FastMNMF with g held at the identity, so the steps are those of
`sources.py` and `spatial.py`. Bins come in blocks of L: X is (blocks, T, M, 2, L), P (blocks, T, M, L) and
Q (blocks, M, M, 2, L). `used` lists the sources in the model, and `frames` the frames to read.
"""

from typing import Any

import numpy as np

from streambss.kernels.access import cload, load, store
from streambss.kernels.decorators import inlined, kernel
from streambss.kernels.lanes import conj, czeros, lane_sum, log, power, total, zeros
from streambss.kernels.layout import Size
from streambss.kernels.matrices import TINY, invert_transposed
from streambss.kernels.notation import Factors, Scratch, Spatial
from streambss.kernels.sources import fill_precisions, spread_weights, update_bases
from streambss.kernels.spatial import gather_covariances, ip_sweep, iss_step, load_diagonal, project

TILE = 32  # frames that are summed in float32 before the sum goes on in float64


@inlined
def _misfit(P: np.ndarray, b: int, frames: np.ndarray, precisions: np.ndarray, mics: Size) -> Any:
    """The sum of P / y + log y in block b."""
    misfit = 0.0
    for first in range(0, len(frames), TILE):
        part = total(zeros(mics))
        for j in range(first, min(first + TILE, len(frames))):
            precision = load(precisions, (j,), mics)
            part += total(load(P, (b, frames[j]), mics) * precision - log(precision))
        misfit += np.float64(lane_sum(part))
    return misfit


@kernel
def log_determinants(Q: np.ndarray, work: np.ndarray, mics: Size) -> float:
    """sum_f log |det Q_f|^2, by Gram-Schmidt: |det Q| multiplies each row's distance from the span of those above."""
    result = 0.0
    for b in range(len(Q)):
        for i in range(len(mics)):
            store(work, (i,), cload(Q, (b, i), mics))
        for i in range(len(mics)):
            row = cload(work, (i,), mics)
            length = total(power(row)) + TINY
            result += np.float64(lane_sum(log(length)))
            for j in range(i + 1, len(mics)):
                other = cload(work, (j,), mics)
                store(work, (j,), other - row * (total(other * conj(row)) / length))
    return result


@kernel
def measure_misfit(
    P: np.ndarray, factors: Factors, used: np.ndarray, frames: np.ndarray, scratch: Scratch, mics: Size, bases: Size
) -> float:
    """The negative log-likelihood, but for Q's determinants."""
    misfit = 0.0
    spread_weights(factors.G, scratch, mics)
    for b in range(len(P)):
        for first in range(0, len(frames), TILE):
            some = frames[first : first + TILE]
            fill_precisions(factors, used, some, b, scratch, mics, bases)
            misfit += _misfit(P, b, some, scratch.precisions, mics)
    return misfit


@kernel
def refit_bases(
    P: np.ndarray,
    factors: Factors,
    no_past: np.ndarray,
    used: np.ndarray,
    chosen: np.ndarray,
    frames: np.ndarray,
    blocks: tuple[int, int],
    scratch: Scratch,
    mics: Size,
    bases: Size,
) -> None:
    """w_kf <- w_kf sqrt(sum_t (h_kt P_ft / y_ft^2) / sum_t (h_kt / y_ft)) (Kitamura, Algorithm 1, line 3).

    This updates the `chosen` sources in the range `blocks`. `no_past` is a memory (blocks, N, 2, K, L) of zeros.
    """
    spread_weights(factors.G, scratch, mics)
    for b in range(*blocks):
        fill_precisions(factors, used, frames, b, scratch, mics, bases)
        update_bases(P, factors, no_past, chosen, frames, 0, 0.0, b, scratch, mics, bases)


@kernel
def demix_bins(
    spatial: Spatial,
    factors: Factors,
    variances: np.ndarray,
    used: np.ndarray,
    frames: np.ndarray,
    use_iss: bool,
    blocks: tuple[int, int],
    misfits: np.ndarray,
    scratch: Scratch,
    V: np.ndarray,
    work: np.ndarray,
    mics: Size,
    bases: Size,
) -> None:
    """Update Q in the range `blocks`, renew A and P, and write each block's misfit to `misfits`.

    IP (Kitamura, Algorithm 1, lines 5 to 7) is, for each m:

        V_m = mean_t x_t x_t^H / y_tm,    q_m <- (Q V_m)^-1 e_m,    q_m <- q_m / sqrt(q_m^H V_m q_m)

    With `use_iss`, one ISS step for each column (Fujiwara et al., eq. 5 and 6) uses the same V_m. `variances`
    (blocks, T, rows, L) replaces the model's y in the first rows; it may have none. V and `work` are working space.
    """
    X, P, Q, A = spatial
    precisions = scratch.precisions
    spread_weights(factors.G, scratch, mics)
    count = float(len(frames))
    for b in range(*blocks):
        fill_precisions(factors, used, frames, b, scratch, mics, bases)
        for m in range(variances.shape[2]):
            for j in range(len(frames)):
                store(precisions, (j, m), 1 / load(variances, (b, frames[j], m)))
        for pair in range(len(V)):
            store(V, (pair,), czeros(mics))
        gather_covariances(X[b], precisions, frames, V, mics)
        load_diagonal(V, mics)
        if use_iss:
            for column in range(len(mics)):
                iss_step(Q[b], V, column, count, work, mics)
        else:
            ip_sweep(Q[b], A[b], V, count, mics)
        invert_transposed(Q[b], A[b], work, mics)
        project(X, Q, P, frames, (b, b + 1), mics)
        misfits[b] = _misfit(P, b, frames, precisions, mics)


@kernel
def sum_over_bins(P: np.ndarray, sums: np.ndarray, mics: Size) -> None:
    """Sum P over the blocks into `sums` (T, M, L). The caller sums the lanes."""
    sums[:] = 0
    for b in range(len(P)):
        for t in range(len(sums)):
            store(sums, (t,), load(sums, (t,), mics) + load(P, (b, t), mics))
