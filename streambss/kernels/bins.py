"""The part of an anchored update that each block of bins does alone, fused so that the block stays in the cache."""

from typing import Any

import numpy as np

from streambss.kernels.lanes import cload, inlined, kernel, load, power, sqrt, store, total, zeros
from streambss.kernels.layout import Arrays, Size
from streambss.kernels.matrices import invert_transposed
from streambss.kernels.sources import fill_precisions, update_bases
from streambss.kernels.spatial import add_anchor, gather_covariances, ip_sweep, iss_step, load_diagonal, project


@kernel
def update_bins(
    spatial: Arrays,
    factors: Arrays,
    memory: Arrays,
    scratch: Arrays,
    matrices: Arrays,
    used: np.ndarray,
    chosen: np.ndarray,
    column: int,
    frames: np.ndarray,
    leaving: int,
    keep: float,
    count: float,
    blocks: tuple[int, int],
    mics: Size,
    bases: Size,
) -> None:
    """Update Q, then P, then the `chosen` sources' W.

    Q is updated whole by IP or, if `column` is not negative, by one ISS step. The memory sums the frames that have
    left the minibatch: it fades by `keep` and takes in the first `leaving` frames; with it there are `count` in all.
    """
    (X, P, Q, A), W = spatial, factors[0]
    past, past_bases, steering, anchors = memory
    (levels, precisions, weighed), (V, work) = scratch, matrices
    for b in range(*blocks):
        fill_precisions(factors, used, frames, (0, len(frames)), b, 0, levels, precisions, mics, bases)
        if leaving:
            _scale(past[b], keep, mics)
            gather_covariances(X[b], precisions, frames[:leaving], past[b], mics)
        for pair in range(len(V)):
            store(V, (pair,), cload(past, (b, pair), mics))
        gather_covariances(X[b], precisions[leaving:], frames[leaving:], V, mics)
        for n in used:
            if anchors[b, n, 0] + anchors[b, n, 1] > 0:
                add_anchor(V, Q[b], steering[b, n], anchors[b, n], n, mics)
        load_diagonal(V, mics)
        if column < 0:
            ip_sweep(Q[b], A[b], V, count, mics)
        else:
            iss_step(Q[b], V, column, count, work, mics)

        # Q's scale is free: keep its rows at unit mean power, and let W make up for it.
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

        invert_transposed(Q[b], A[b], work[0], mics)
        project(X, Q, P, frames, (b, b + 1), mics)
        update_bases(P, factors, past_bases, chosen, frames, leaving, keep, b, precisions, weighed, mics, bases)


@inlined
def _scale(rows: np.ndarray, factor: Any, mics: Size) -> None:
    for i in range(len(rows)):
        store(rows, (i,), cload(rows, (i,), mics) * factor)
