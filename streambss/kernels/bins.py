"""One update of the anchored online FastMNMF. All its steps are done for a block of bins while that is in the cache.

In each bin, with x_t the frames, y_tm the model's variance in channel m, and a_n source n's steering vector:

    1. memory_m <- forgetting memory_m + sum over the leaving frames of x_t x_t^H / y_tm
    2. V_m = memory_m + sum over the other frames of x_t x_t^H / y_tm + sum_n weight_nm a_n a_n^H / |q_n^H a_n|^2
    3. Q from the V_m: by IP (Kitamura, Algorithm 1, lines 6 and 7), or by ISS (Fujiwara et al., eq. 5 and 6)
    4. Q <- Q / sqrt(c) and W <- W / c, where c is the mean of |q_m|^2. This leaves the likelihood as it is
    5. P = |Qx|^2, and W's multiplicative update, which has a memory of its own

The memory and the anchors (the last sum of step 2) are additions to the published method. `notation.py` lists the
shapes of the grouped arrays.
"""

from typing import Any

import numpy as np

from streambss.kernels.access import cload, load, prefetch, store
from streambss.kernels.decorators import inlined, kernel
from streambss.kernels.lanes import power, sqrt, total, zeros
from streambss.kernels.layout import Size
from streambss.kernels.matrices import invert_transposed
from streambss.kernels.notation import Anchors, Factors, Memory, Scratch, Spatial
from streambss.kernels.sources import fill_precisions, spread_weights, update_bases
from streambss.kernels.spatial import add_anchor, gather_covariances, ip_sweep, iss_step, load_diagonal, project

ALL_COLUMNS = -1


@kernel
def update_bins(
    spatial: Spatial,
    factors: Factors,
    memory: Memory,
    anchors: Anchors,
    lengths: np.ndarray,
    scratch: Scratch,
    V: np.ndarray,
    work: np.ndarray,
    used: np.ndarray,
    chosen: np.ndarray,
    column: int,
    frames: np.ndarray,
    leaving: int,
    forgetting: float,
    count: float,
    blocks: tuple[int, int],
    mics: Size,
    bases: Size,
) -> None:
    """Update Q, P and the `chosen` sources' W, in the range `blocks`. `used` lists all the sources in the model.

    With `column` at ALL_COLUMNS, IP updates all of Q; otherwise one ISS step updates that column of its inverse. The
    first `leaving` of `frames` go into the memory, and `count` is the frames' worth of the memory and the others
    together. V (M (M + 1) / 2, M, 2, L) and `work` (M, M, 2, L) are working space. `lengths` (blocks, M, L) gets
    |a_m|^2 / M, for the columns a_m of Q's inverse.
    """
    X, P, Q, A = spatial
    W = factors.W
    past, past_bases = memory
    precisions = scratch.precisions
    spread_weights(factors.G, scratch, mics)
    for b in range(*blocks):
        for t in frames:
            prefetch(X, (b, t), mics + mics)
        fill_precisions(factors, used, frames, b, scratch, mics, bases)
        # Steps 1 and 2.
        if leaving:
            _scale(past[b], forgetting, mics)
        for staying in range(2):  # one loop for both, so that the gathering is compiled once
            sums, first, last = (V, leaving, len(frames)) if staying else (past[b], 0, leaving)
            for pair in range(len(V) if staying else 0):
                store(V, (pair,), cload(past, (b, pair), mics))
            gather_covariances(X[b], precisions[first:], frames[first:last], sums, mics)
        for n in used:
            weights = anchors.weights[b, n]
            if weights[0] + weights[1] > 0:  # an anchored source has a weight in every channel but its own
                add_anchor(V, Q[b], anchors.steering[b, n], weights, n, mics)
        load_diagonal(V, mics)
        # Step 3.
        if column == ALL_COLUMNS:
            ip_sweep(Q[b], A[b], V, count, mics)
        else:
            iss_step(Q[b], V, column, count, work, mics)

        # Step 4. Q's scale is free: keep its rows at unit mean power, and let W make up for it.
        scale = total(zeros(mics))
        for m in range(len(mics)):
            scale += total(power(cload(Q, (b, m), mics))) / len(mics)
        _scale(Q[b], 1 / sqrt(scale), mics)
        _scale(past[b], scale, mics)
        for n in used:
            store(W, (b, n), load(W, (b, n), bases) * (1 / scale))
            store(past_bases, (b, n, 0), load(past_bases, (b, n, 0), bases) * (1 / scale))
            store(past_bases, (b, n, 1), load(past_bases, (b, n, 1), bases) * scale)
        for j in range(len(frames)):
            store(precisions, (j,), load(precisions, (j,), mics) * scale)

        # Step 5.
        invert_transposed(Q[b], A[b], work, mics)
        for m in range(len(mics)):
            store(lengths, (b, m), total(power(cload(A, (b, m), mics))) / len(mics))
        project(X, Q, P, frames, (b, b + 1), mics)
        update_bases(P, factors, past_bases, chosen, frames, leaving, forgetting, b, scratch, mics, bases)


@inlined
def _scale(rows: np.ndarray, factor: Any, mics: Size) -> None:
    for i in range(len(rows)):
        store(rows, (i,), cload(rows, (i,), mics) * factor)
