"""FastMNMF2's source model: the multiplicative updates of W and H (Sekiguchi et al. 2020).

The power P_ftm = |q_fm^H x_ft|^2 in bin f, frame t and channel m is modelled by a variance (Fujiwara et al., eq. 2
and 4) that sums over sources n and NMF bases k:

    y_ftm = sum_n g_nm lambda_ftn,    lambda_ftn = sum_k w_nkf h_nkt

The cost is sum (P / y + log y). Majorisation-minimisation gives steps that never raise it:

    w_nkf <- w_nkf sqrt(sum_t h_nkt a_ftn / sum_t h_nkt b_ftn),    a_ftn = sum_m g_nm P_ftm / y_ftm^2
    h_nkt <- h_nkt sqrt(sum_f w_nkf a_ftn / sum_f w_nkf b_ftn),    b_ftn = sum_m g_nm / y_ftm

With g at the identity these are ILRMA's (Kitamura, Algorithm 1, lines 3 and 4).

Bins come in blocks of 16. P is (blocks, T, M, 16), W (blocks, N, K, 16), H (T, N, K) and G (N, M). `used` lists the
sources in the model, `chosen` those to update, and `frames` the frames to read. Scratch rows follow these lists.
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
from streambss.kernels.layout import WIDTH, Size
from streambss.kernels.notation import Factors, Scratch

# Frames are scaled to unit power, so these lie far below anything audible. They keep a silent source able to
# return, and keep products away from denormal numbers, which are slow.
VARIANCE_FLOOR = 1e-12
FACTOR_FLOOR = 1e-10
TILE = 10  # frames that share each fetch of W


@inlined
def fill_precisions(
    factors: Factors,
    used: np.ndarray,
    frames: np.ndarray,
    span: tuple[int, int],
    b: int,
    shift: int,
    psd: np.ndarray,
    precisions: np.ndarray,
    mics: Size,
    bases: Size,
) -> None:
    """Write block b's lambda to `psd`, and its 1 / y to `precisions`.

    This is done for frames[j] with j in the range `span`, and goes to row j - `shift`.
    """
    W, H, G = factors
    for i in range(len(used)):
        n = used[i]
        w = load(W, (b, n), bases)
        for j in range(*span):
            store(psd, (j - shift, i), total(w * spread(H, (frames[np.uintp(j)], n), bases)))
    for j in range(span[0] - shift, span[1] - shift):
        y = zeros(mics) + VARIANCE_FLOOR
        for i in range(len(used)):
            y += spread(G, (used[i],), mics) * load(psd, (j, i))
        store(precisions, (j,), 1 / y)


@inlined
def _write_terms(
    P: np.ndarray,
    G: np.ndarray,
    chosen: np.ndarray,
    b: int,
    t: int,
    precisions: np.ndarray,
    j: int,
    terms: np.ndarray,
    place: int,
    mics: Size,
) -> None:
    """Write a_ftn and b_ftn of one frame to `terms[:, place]`, for each chosen source. 1 / y is in `precisions[j]`."""
    denominator = load(precisions, (j,), mics)
    numerator = load(P, (b, t), mics) * denominator * denominator
    for i in range(len(chosen)):
        g = spread(G, (chosen[i],), mics)
        store(terms, (i, place, 0), total(g * numerator))
        store(terms, (i, place, 1), total(g * denominator))


@kernel
def update_activations(
    P: np.ndarray,
    factors: Factors,
    used: np.ndarray,
    chosen: np.ndarray,
    frames: np.ndarray,
    repeats: int,
    scratch: Scratch,
    mics: Size,
    bases: Size,
) -> None:
    """h <- h sqrt(sum_f w a / sum_f w b), `repeats` times."""
    W, H, G = factors
    psd, precisions, terms = scratch
    blocks = len(W)
    tiles = (len(frames) + TILE - 1) // TILE
    for index in range(tiles * repeats):
        first = index % tiles * TILE
        count = min(TILE, len(frames) - first)
        for b in range(blocks):
            fill_precisions(factors, used, frames, (first, first + count), b, first, psd, precisions, mics, bases)
            for j in range(count):
                prefetch(P, (b + 1, frames[first + j]), mics)
                _write_terms(P, G, chosen, b, frames[first + j], precisions, j, terms, b * count + j, mics)
        for i in range(len(chosen)):
            for j in range(count):
                t, n, numerator, denominator = frames[first + j], chosen[i], zeros(bases), zeros(bases)
                for b in range(blocks):
                    w = load(W, (b, n), bases)
                    numerator += w * load(terms, (i, b * count + j, 0))
                    denominator += w * load(terms, (i, b * count + j, 1))
                # The sums over the lanes borrow `psd`, which this tile no longer needs.
                store_sums(psd, (0, 0), numerator)
                store_sums(psd, (1, 0), denominator)
                for k in range(len(bases)):
                    H[t, n, k] = max(FACTOR_FLOOR, H[t, n, k] * np.sqrt(psd[0, 0, k] / psd[1, 0, k]))


@kernel
def apply_basis_sums(W: np.ndarray, chosen: np.ndarray, basis_sums: np.ndarray, bases: Size) -> None:
    """w <- w sqrt(numerator / denominator), from the sums that `factors.py` gathered. Clears them."""
    for b in range(len(W)):
        for n in chosen:
            step = sqrt(load(basis_sums, (b, n, 0), bases) / load(basis_sums, (b, n, 1), bases))
            store(W, (b, n), maximum(load(W, (b, n), bases) * step, FACTOR_FLOOR))
            store(basis_sums, (b, n, 0), zeros(bases))
            store(basis_sums, (b, n, 1), zeros(bases))


@kernel
def update_bases(
    P: np.ndarray,
    factors: Factors,
    past: np.ndarray,
    chosen: np.ndarray,
    frames: np.ndarray,
    leaving: int,
    forgetting: float,
    b: int,
    precisions: np.ndarray,
    terms: np.ndarray,
    mics: Size,
    bases: Size,
) -> None:
    """Update W in block b, with a memory as in online Itakura-Saito NMF (Lefevre, Bach and Fevotte 2011):

        w <- sqrt((forgetting past_0 + w^2 sum_t h a) / (forgetting past_1 + sum_t h b))

    `past` (blocks, N, 2, K, 16) holds these two sums over the frames that have left the minibatch, each with the w of
    its time. It is replaced by the sums up to the first `leaving` frames. `precisions` must hold 1 / y.
    """
    W, H, G = factors
    for j in range(len(frames)):
        _write_terms(P, G, chosen, b, frames[j], precisions, j, terms, j, mics)
    for i in range(len(chosen)):
        n = chosen[i]
        w = load(W, (b, n), bases)
        numerator, denominator = (
            load(past, (b, n, 0), bases) * forgetting / (w * w),
            load(past, (b, n, 1), bases) * forgetting,
        )
        for j in range(len(frames)):
            h = spread(H, (frames[j], n), bases)
            numerator += h * load(terms, (i, j, 0))
            denominator += h * load(terms, (i, j, 1))
            if j + 1 == leaving:
                store(past, (b, n, 0), numerator * w * w)
                store(past, (b, n, 1), denominator)
        store(W, (b, n), maximum(w * sqrt(numerator / denominator), FACTOR_FLOOR))


@kernel
def normalise(factors: Factors, past: np.ndarray, used: np.ndarray, scales: np.ndarray, bases: Size) -> None:
    """Give each basis a mean of 1 and each g a peak of 1, and let H make up for it. `past` may be empty."""
    W, H, G = factors
    for n in used:
        sums, peak = zeros(bases), G[n, 0]
        for m in range(G.shape[1]):
            peak = max(peak, G[n, m])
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


@kernel
def share_powers(
    P: np.ndarray,
    lengths: np.ndarray,
    factors: Factors,
    used: np.ndarray,
    t: int,
    powers: np.ndarray,
    mics: Size,
    bases: Size,
) -> None:
    """The `powers` of `spatial.wiener_images` without its images, which need Q and its inverse.

    `lengths` (blocks, M, 16) holds |a_m|^2 / M.
    """
    W, H, G = factors
    for b in range(len(P)):
        variance = zeros(mics) + VARIANCE_FLOOR
        for n in used:
            store(powers, (b, n), total(load(W, (b, n), bases) * spread(H, (t, n), bases)))
            variance += spread(G, (n,), mics) * load(powers, (b, n))
        heard = load(P, (b, t), mics) * load(lengths, (b,), mics) / variance
        for n in used:
            store(powers, (b, n), total(spread(G, (n,), mics) * heard) * load(powers, (b, n)))
