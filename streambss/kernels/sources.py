"""FastMNMF2's source model: the multiplicative updates of W and H (Sekiguchi et al. 2020).

The power P_ftm = |q_fm^H x_ft|^2 in bin f, frame t and channel m is modelled by a variance (Fujiwara et al., eq. 2
and 4) that sums over sources n and NMF bases k:

    y_ftm = sum_n g_nm lambda_ftn,    lambda_ftn = sum_k w_nkf h_nkt

The cost is sum (P / y + log y). Majorisation-minimisation gives steps that never raise it:

    w_nkf <- w_nkf sqrt(sum_t h_nkt a_ftn / sum_t h_nkt b_ftn),    a_ftn = sum_m g_nm P_ftm / y_ftm^2
    h_nkt <- h_nkt sqrt(sum_f w_nkf a_ftn / sum_f w_nkf b_ftn),    b_ftn = sum_m g_nm / y_ftm

With g at the identity these are ILRMA's (Kitamura, Algorithm 1, lines 3 and 4).

Bins come in blocks of L. P is (blocks, T, M, L), W (blocks, N, K, L), H (T, N, K) and G (N, M). `used` lists the
sources in the model, `chosen` those to update, and `frames` the frames to read. Scratch rows follow these lists.
A numerator and its denominator travel together, as the real and imaginary parts of one value.
"""

import numpy as np

from streambss.kernels.access import assume_tail, cload, item, load, prefetch, spread, store
from streambss.kernels.decorators import inlined, kernel
from streambss.kernels.lanes import imag, join, maximum, part_of, real, sqrt, total, zeros
from streambss.kernels.layout import WIDTH, Size
from streambss.kernels.notation import Factors, Scratch

# Frames are scaled to unit power, so these lie far below anything audible. They keep a silent source able to
# return, and keep products away from denormal numbers, which are slow.
VARIANCE_FLOOR = 1e-12
FACTOR_FLOOR = 1e-10


@inlined
def spread_weights(G: np.ndarray, scratch: Scratch, mics: Size) -> None:
    """The helpers below read g from `scratch`. A kernel calls this once before them."""
    for n in range(len(G)):
        store(scratch.weights, (n,), spread(G, (n,), mics))


@inlined
def fill_precisions(
    factors: Factors, used: np.ndarray, frames: np.ndarray, b: int, scratch: Scratch, mics: Size, bases: Size
) -> None:
    """Write block b's lambda and 1 / y to `scratch`, a row for each of `frames`."""
    W, H, _ = factors
    weights, psd, precisions, _, _ = scratch
    assume_tail(W, (len(bases), WIDTH))
    assume_tail(H, (len(bases),))
    assume_tail(weights, (len(mics), WIDTH))
    assume_tail(psd, (WIDTH,))
    assume_tail(precisions, (len(mics), WIDTH))
    for i in range(len(used)):
        n = item(used, i)
        w = load(W, (b, n), bases)
        for j in range(len(frames)):
            store(psd, (j, i), total(w * spread(H, (item(frames, j), n), bases)))
    for j in range(len(frames)):
        y = zeros(mics) + VARIANCE_FLOOR
        for i in range(len(used)):
            y += load(weights, (item(used, i),), mics) * load(psd, (j, i))
        store(precisions, (j,), 1 / y)


@inlined
def write_terms(
    P: np.ndarray, chosen: np.ndarray, frames: np.ndarray, b: int, first: int, scratch: Scratch, mics: Size
) -> None:
    """Write block b's a_ftn and b_ftn to each chosen source's terms, from row `first` on. 1 / y is in `scratch`."""
    weights, _, precisions, terms, _ = scratch
    assume_tail(P, (len(mics), WIDTH))
    assume_tail(weights, (len(mics), WIDTH))
    assume_tail(precisions, (len(mics), WIDTH))
    assume_tail(terms, (2, WIDTH))
    for j in range(len(frames)):
        prefetch(P, (b + 1, item(frames, j)), mics)
        ratios = load(precisions, (j,), mics)
        for i in range(len(chosen)):
            store(terms, (i, first + j, 1), total(load(weights, (item(chosen, i),), mics) * ratios))
        ratios = load(P, (b, item(frames, j)), mics) * ratios * ratios
        for i in range(len(chosen)):
            store(terms, (i, first + j, 0), total(load(weights, (item(chosen, i),), mics) * ratios))


@inlined
def update_bases(
    P: np.ndarray,
    factors: Factors,
    past: np.ndarray,
    chosen: np.ndarray,
    frames: np.ndarray,
    leaving: int,
    forgetting: float,
    b: int,
    scratch: Scratch,
    mics: Size,
    bases: Size,
) -> None:
    """Update W in block b, with a memory as in online Itakura-Saito NMF (Lefevre, Bach and Fevotte 2011):

        w <- sqrt((forgetting past_0 + w^2 sum_t h a) / (forgetting past_1 + sum_t h b))

    `past` (blocks, N, 2, K, L) holds these two sums over the frames that have left the minibatch, each with the w of
    its time. It is replaced by the sums up to the first `leaving` frames. `scratch` must hold 1 / y.
    """
    W, H, _ = factors
    part = part_of(bases)
    write_terms(P, chosen, frames, b, np.intp(0), scratch, mics)
    for i in range(len(chosen)):
        n = item(chosen, i)
        for k in range(0, len(bases), len(part)):
            w = load(W, (b, n, k), part)
            sums = join(load(past, (b, n, 0, k), part) / (w * w), load(past, (b, n, 1, k), part)) * forgetting
            for j in range(len(frames)):
                sums += spread(H, (item(frames, j), n, k), part) * cload(scratch.terms, (i, j))
                if j + 1 == leaving:
                    store(past, (b, n, 0, k), real(sums) * w * w)
                    store(past, (b, n, 1, k), imag(sums))
            store(W, (b, n, k), maximum(w * sqrt(real(sums) / imag(sums)), FACTOR_FLOOR))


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

    `lengths` (blocks, M, L) holds |a_m|^2 / M.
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
