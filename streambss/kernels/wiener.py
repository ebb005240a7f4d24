"""A multichannel Wiener filter over full-rank spatial covariances (the local Gaussian model of Duong et al. 2010).

In each bin, a frame x is a sum of N Gaussian sources, each with a variance v_n and a spatial covariance R_n:

    Sigma = sum_n v_n R_n,    image_n = v_n R_n Sigma^-1 x

Arrays are float32. Bins come in blocks of L, and a complex array ends in (2, L): real parts, then imaginary parts.

    x         (blocks, M, 2, L)       one whitened STFT frame of M microphones
    v, prior  (blocks, N, L)          the variances, and the values that they are drawn to (see `priors.py`)
    R         (blocks, N, M, M, L)    weighted sums, as in `folded.py`. R_n is R times `scales`, and has the trace M
    scales    (blocks, N, L)

`used` holds the indices of the sources in the model, the argument `blocks` is the (start, stop) of those to work on,
and `mics` is a tuple of length M, which makes M a compile-time constant. Results are written in place. Of the helpers
from `access.py` and `lanes.py`, `load` and `cload` read real and complex rows of L bins, `total` sums over rows and
never over bins, and `inner(a, b)` is Re(a conj(b)).
"""

import numpy as np

from streambss.kernels.access import assume_tail, cload, load, prefetch, store
from streambss.kernels.decorators import kernel
from streambss.kernels.folded import invert_negated, product, turned
from streambss.kernels.lanes import (
    czeros,
    imag,
    inner,
    lane_sum,
    maximum,
    part_of,
    power,
    real,
    sqrt,
    total,
    where_above,
    zeros,
)
from streambss.kernels.layout import WIDTH, Size
from streambss.kernels.matrices import TINY

NEGLIGIBLE = 2e-4  # a source's weight in a bin, below which a frame teaches it nothing
LOADING = 2e-5  # of Sigma's mean diagonal, added to it: keeps its inverse within the precision of float32


@kernel
def filter_frame(
    x: np.ndarray,
    R: np.ndarray,
    scales: np.ndarray,
    prior: np.ndarray,
    v: np.ndarray,
    used: np.ndarray,
    steps: int,
    prior_weight: float,
    reference: np.ndarray,
    images: np.ndarray,
    powers: np.ndarray,
    blocks: tuple[int, int],
    S: np.ndarray,
    vectors: np.ndarray,
    mics: Size,
) -> None:
    """Take `steps` majorisation-minimisation steps on v, and filter x with the v that the last one starts from.

    With u = Sigma^-1 x and c = `prior_weight`, a step is

        v_n <- sqrt((v_n^2 u^H R_n u + c prior_n) / (tr(Sigma^-1 R_n) + c / v_n))

    It lowers x^H Sigma^-1 x + log det Sigma + c sum_n (prior_n / v_n + log v_n): the negative log-likelihood, with an
    inverse gamma prior whose mode is `prior`. The first of several steps goes twice as far in log v, and stands for
    two. That takes a source who is alone in a bin straight to their optimum.

    `images` (N, blocks, 2, L) gets r^T image_n, where `reference` (blocks, M, L) is the real row r that turns a
    whitened frame into a microphone's signal. `powers` (blocks, N, L) gets |image_n|^2 / M. Neither is written if
    `steps` is 0. S (M, M, L) and `vectors` (2, M, 2, L) are scratch.
    """
    M, part = len(mics), part_of(mics)
    assume_tail(R, (M, M, WIDTH))
    assume_tail(S, (M, WIDTH))
    assume_tail(vectors, (M, 2, WIDTH))
    w, u = vectors[0], vectors[1]
    for b in range(blocks[0], blocks[1]):
        for step in range(steps):
            loading = total(zeros(mics))
            for n in used:
                loading += LOADING * load(v, (b, n))
            for i in range(M):
                row = zeros(mics)
                for n in used:
                    row += load(R, (b, n, i), mics) * (load(v, (b, n)) * load(scales, (b, n)))
                store(S, (i,), row)
                store(S, (i, i), load(S, (i, i)) + loading)
            invert_negated(S, w, mics)
            store(w, (0,), turned(cload(x, (b,), mics)))
            for m in range(0, M, len(part)):
                store(u, (m,), 0 - product(S, m, w, part, mics))
            store(w, (0,), turned(cload(u, (0,), mics)))

            for n in used:
                traces = zeros(mics)
                for i in range(M):
                    prefetch(R, (b + 1, n, i), mics)
                    traces -= load(R, (b, n, i), mics) * load(S, (i,), mics)
                fit, energy, heard = loading * 0, loading * 0, total(czeros(mics))
                variance, scale = load(v, (b, n)), load(scales, (b, n))
                for m in range(0, M, len(part)):
                    image = product(R[b, n], m, w, part, mics) * (variance * scale)
                    fit += total(inner(image, cload(u, (m,), part)))
                    energy += total(power(image))
                    heard += total(image * load(reference, (b, m), part))
                numerator = maximum(fit, 0) * variance + prior_weight * load(prior, (b, n))
                squared = numerator / (maximum(total(traces) * scale, 0) + prior_weight / variance)
                store(v, (b, n), squared / variance if step == 0 and steps > 1 else sqrt(squared))
                store(images, (n, b), heard)
                store(powers, (b, n), energy * (1 / M))


@kernel
def learn_frame(
    x: np.ndarray,
    R: np.ndarray,
    scales: np.ndarray,
    weights: np.ndarray,
    used: np.ndarray,
    forgetting_rate: float,
    blocks: tuple[int, int],
    S: np.ndarray,
    mics: Size,
) -> None:
    """R_n <- (1 - forgetting_rate w_n) R_n + w_n M x x^H / |x|^2, with the `weights` w (blocks, N, L).

    Here R_n is the stored sum, and `scales` follows its trace. It forgets in proportion to what it takes in, so a
    silent source forgets nothing. S (M, M, L) is scratch.
    """
    for b in range(blocks[0], blocks[1]):
        scale = len(mics) / (total(power(cload(x, (b,), mics))) + TINY)
        for i in range(len(mics)):
            left, frame = cload(x, (b, i)) * scale, cload(x, (b,), mics)
            store(S, (i,), real(frame) * (imag(left) + real(left)) + imag(frame) * (imag(left) - real(left)))
        for n in used:
            weight = load(weights, (b, n))
            weight = where_above(weight, NEGLIGIBLE, weight, 0)
            if lane_sum(weight) == 0:
                continue
            forgetting = 1 - forgetting_rate * weight
            for i in range(len(mics)):
                prefetch(R, (b + 1, n, i), mics)
                store(R, (b, n, i), load(R, (b, n, i), mics) * forgetting + load(S, (i,), mics) * weight)
            store(scales, (b, n), 1 / (forgetting / load(scales, (b, n)) + weight))
