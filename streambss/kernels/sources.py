"""FastMNMF2's source model (Sekiguchi et al. 2020): the multiplicative updates of W and H.

P (blocks, T, M, 16) is |Qx|^2. W (blocks, N, K, 16), H (T, N, K) and G (N, M) give its variance,
y_ftm = sum_n g_nm lambda_ftn, with lambda_ftn = sum_k w_nkf h_nkt. Each parameter is multiplied by
sqrt(rise / fall), where `rise` and `fall` sum dy/dparameter times P / y^2 and 1 / y. `used` lists the sources in
the model, `chosen` those to update, and `frames` the frames to read. Scratch rows follow the order of these lists.
"""

import numpy as np

from streambss.kernels.lanes import (
    inlined,
    kernel,
    load,
    maximum,
    prefetch,
    spread,
    sqrt,
    store,
    store_sums,
    total,
    zeros,
)
from streambss.kernels.layout import WIDTH, Arrays, Size

# Frames are scaled to unit power, so these lie far below anything audible. They keep a silent source able to
# return, and keep products away from denormal numbers, which are slow.
VARIANCE_FLOOR = 1e-12
FACTOR_FLOOR = 1e-10
TILE = 10  # frames that share each fetch of W


@inlined
def fill_precisions(
    factors: Arrays,
    used: np.ndarray,
    frames: np.ndarray,
    span: tuple[int, int],
    b: int,
    shift: int,
    levels: np.ndarray,
    precisions: np.ndarray,
    mics: Size,
    bases: Size,
) -> None:
    """Write block b's lambda and 1 / y for frames[j], j in `span`, into row j - `shift` of the last two arrays."""
    W, H, G = factors
    for i in range(len(used)):
        n = used[i]
        w = load(W, (b, n), bases)
        for j in range(*span):
            store(levels, (j - shift, i), total(w * spread(H, (frames[np.uintp(j)], n), bases)))
    for j in range(span[0] - shift, span[1] - shift):
        y = zeros(mics) + VARIANCE_FLOOR
        for i in range(len(used)):
            y += spread(G, (used[i],), mics) * load(levels, (j, i))
        store(precisions, (j,), 1 / y)


@inlined
def _weigh(
    P: np.ndarray,
    G: np.ndarray,
    chosen: np.ndarray,
    b: int,
    t: int,
    precisions: np.ndarray,
    j: int,
    weighed: np.ndarray,
    place: int,
    mics: Size,
) -> None:
    """Sum P / y^2 and 1 / y over the channels, with each chosen source's g."""
    fall = load(precisions, (j,), mics)
    rise = load(P, (b, t), mics) * fall * fall
    for i in range(len(chosen)):
        g = spread(G, (chosen[i],), mics)
        store(weighed, (i, place, 0), total(g * rise))
        store(weighed, (i, place, 1), total(g * fall))


@kernel
def update_activations(
    P: np.ndarray,
    factors: Arrays,
    used: np.ndarray,
    chosen: np.ndarray,
    frames: np.ndarray,
    repeats: int,
    basis_sums: np.ndarray,
    scratch: Arrays,
    mics: Size,
    bases: Size,
) -> None:
    """Update H. Unless `basis_sums` (blocks, N, 2, K, 16) is empty, add W's rise and fall to it, from the same y."""
    W, H, G = factors
    levels, precisions, weighed = scratch
    blocks = len(W)
    tiles = (len(frames) + TILE - 1) // TILE
    for turn in range(tiles * repeats):
        first = turn % tiles * TILE
        count = min(TILE, len(frames) - first)
        for b in range(blocks):
            fill_precisions(factors, used, frames, (first, first + count), b, first, levels, precisions, mics, bases)
            for j in range(count):
                prefetch(P, (b + 1, frames[first + j]), mics)
                _weigh(P, G, chosen, b, frames[first + j], precisions, j, weighed, b * count + j, mics)
            for i in range(len(chosen) if len(basis_sums) else 0):
                n = chosen[i]
                rises, falls = load(basis_sums, (b, n, 0), bases), load(basis_sums, (b, n, 1), bases)
                for j in range(count):
                    h = spread(H, (frames[np.uintp(first + j)], n), bases)
                    rises += h * load(weighed, (i, b * count + j, 0))
                    falls += h * load(weighed, (i, b * count + j, 1))
                store(basis_sums, (b, n, 0), rises)
                store(basis_sums, (b, n, 1), falls)
        for i in range(len(chosen)):
            for j in range(count):
                t, n, rises, falls = frames[first + j], chosen[i], zeros(bases), zeros(bases)
                for b in range(blocks):
                    w = load(W, (b, n), bases)
                    rises += w * load(weighed, (i, b * count + j, 0))
                    falls += w * load(weighed, (i, b * count + j, 1))
                store_sums(levels, (0, 0), rises)
                store_sums(levels, (1, 0), falls)
                for k in range(len(bases)):
                    H[t, n, k] = max(FACTOR_FLOOR, H[t, n, k] * np.sqrt(levels[0, 0, k] / levels[1, 0, k]))


@kernel
def apply_basis_sums(W: np.ndarray, chosen: np.ndarray, basis_sums: np.ndarray, bases: Size) -> None:
    """Update W from the sums that `update_activations` gathered, and clear them."""
    for b in range(len(W)):
        for n in chosen:
            step = sqrt(load(basis_sums, (b, n, 0), bases) / load(basis_sums, (b, n, 1), bases))
            store(W, (b, n), maximum(load(W, (b, n), bases) * step, FACTOR_FLOOR))
            store(basis_sums, (b, n, 0), zeros(bases))
            store(basis_sums, (b, n, 1), zeros(bases))


@kernel
def update_bases(
    P: np.ndarray,
    factors: Arrays,
    past: np.ndarray,
    chosen: np.ndarray,
    frames: np.ndarray,
    leaving: int,
    keep: float,
    b: int,
    precisions: np.ndarray,
    weighed: np.ndarray,
    mics: Size,
    bases: Size,
) -> None:
    """Update W in block b, with a memory as in Lefevre, Bach and Fevotte's online NMF.

    `past` (blocks, N, 2, K, 16) holds w^2 rise and fall of the frames that have left the minibatch. It fades by
    `keep` and takes in the first `leaving` frames.
    """
    W, H, G = factors
    for j in range(len(frames)):
        _weigh(P, G, chosen, b, frames[j], precisions, j, weighed, j, mics)
    for i in range(len(chosen)):
        n = chosen[i]
        w = load(W, (b, n), bases)
        rises, falls = load(past, (b, n, 0), bases) * keep / (w * w), load(past, (b, n, 1), bases) * keep
        for j in range(len(frames)):
            h = spread(H, (frames[j], n), bases)
            rises += h * load(weighed, (i, j, 0))
            falls += h * load(weighed, (i, j, 1))
            if j + 1 == leaving:
                store(past, (b, n, 0), rises * w * w)
                store(past, (b, n, 1), falls)
        store(W, (b, n), maximum(w * sqrt(rises / falls), FACTOR_FLOOR))


@kernel
def normalise(factors: Arrays, past: np.ndarray, used: np.ndarray, scales: np.ndarray, bases: Size) -> None:
    """Give each basis a mean of 1 and each g a peak of 1, and let H make up for it. `past` may be empty."""
    W, H, G = factors
    for n in used:
        sums, peak = zeros(bases), G[n].max()
        for b in range(len(W)):
            sums += load(W, (b, n), bases)
        store_sums(scales, (0,), sums / (len(W) * WIDTH))
        scale = spread(scales, (0,), bases)
        for b in range(len(W)):
            store(W, (b, n), load(W, (b, n), bases) / scale)
        for b in range(len(past)):
            store(past, (b, n, 0), load(past, (b, n, 0), bases) / scale)
            store(past, (b, n, 1), load(past, (b, n, 1), bases) * scale)
        for m in range(G.shape[1]):
            G[n, m] /= peak
        for t in range(len(H)):
            for k in range(len(bases)):
                H[t, n, k] *= scales[k] * peak
