"""A multichannel Wiener filter over full-rank spatial covariances (the local Gaussian model of Duong et al. 2010).

In each bin, a frame x is a sum of N Gaussian sources, each with a variance v_n and a spatial covariance R_n:

    Sigma = sum_n v_n R_n,    image_n = v_n R_n Sigma^-1 x

Arrays are float32. Bins come in blocks of 16, and a complex array ends in (2, 16): real parts, then imaginary parts.

    x         (blocks, M, 2, 16)        one whitened STFT frame of M microphones
    v, prior  (blocks, N, 16)           the variances, and the values that they are drawn to (see `priors.py`)
    R         (blocks, N, M, M, 16)     weighted sums, as in `folded.py`. R_n is R times `scales`, and has the trace M
    scales    (blocks, N, 16)

`used` holds the indices of the sources in the model, the argument `blocks` is the (start, stop) of those to work on,
and `mics` is a tuple of length M, which makes M a compile-time constant. Results are written in place. Of the helpers
from `lanes.py`, `load` and `cload` read real and complex rows of 16 bins, `total` sums over rows and never over bins,
and `inner(a, b)` is Re(a conj(b)).
"""

import numpy as np

from streambss.kernels.folded import invert_negated, product, turned
from streambss.kernels.lanes import (
    cload,
    imag,
    inner,
    kernel,
    lane_sum,
    load,
    maximum,
    power,
    real,
    sqrt,
    store,
    total,
    zeros,
)
from streambss.kernels.layout import Size
from streambss.kernels.matrices import TINY

NEGLIGIBLE = 1e-3  # a source's weights, summed over a block, below which a frame teaches it nothing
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
    inverse gamma prior whose mode is `prior`.

    `images` (N, blocks, 2, 16) gets r^T image_n, where `reference` (blocks, M, 16) is the real row r that turns a
    whitened frame into a microphone's signal. `powers` (blocks, N, 16) gets |image_n|^2 / M. Neither is written if
    `steps` is 0. S (1, 1, M, M, 16) and `vectors` (3, M, 2, 16) are scratch.
    """
    M = len(mics)
    for b in range(blocks[0], blocks[1]):
        for _ in range(steps):
            loading = total(zeros(mics))
            for n in used:
                loading += LOADING * load(v, (b, n))
            for i in range(M):
                row = zeros(mics)
                for n in used:
                    row += load(R, (b, n, i), mics) * (load(v, (b, n)) * load(scales, (b, n)))
                store(S, (0, 0, i), row)
                store(S, (0, 0, i, i), load(S, (0, 0, i, i)) + loading)
            invert_negated(S[0, 0], vectors[0], mics)
            store(vectors, (0,), turned(cload(x, (b,), mics)))
            store(vectors, (2,), 0 - product(S, 0, 0, vectors, mics))  # u
            store(vectors, (0,), turned(cload(vectors, (2,), mics)))

            for n in used:
                traces = zeros(mics)
                for i in range(M):
                    traces -= load(R, (b, n, i), mics) * load(S, (0, 0, i), mics)
                variance, scale = load(v, (b, n)), load(scales, (b, n))
                image = product(R, b, n, vectors, mics) * (variance * scale)
                fit = maximum(total(inner(image, cload(vectors, (2,), mics))), 0)
                numerator = fit * variance + prior_weight * load(prior, (b, n))
                store(v, (b, n), sqrt(numerator / (maximum(total(traces) * scale, 0) + prior_weight / variance)))
                store(images, (n, b), total(image * load(reference, (b,), mics)))
                store(powers, (b, n), total(power(image)) * (1 / M))


@kernel
def learn_frame(
    x: np.ndarray,
    R: np.ndarray,
    scales: np.ndarray,
    weights: np.ndarray,
    used: np.ndarray,
    forgetting_rate: float,
    blocks: tuple[int, int],
    mics: Size,
) -> None:
    """R_n <- (1 - forgetting_rate w_n) R_n + w_n M x x^H / |x|^2, with the `weights` w (blocks, N, 16).

    Here R_n is the stored sum, and `scales` follows its trace. It forgets in proportion to what it takes in, so a
    silent source forgets nothing.
    """
    for b in range(blocks[0], blocks[1]):
        frame = cload(x, (b,), mics)
        unit = frame * (len(mics) / (total(power(frame)) + TINY))
        for n in used:
            weight = load(weights, (b, n))
            if lane_sum(weight) < NEGLIGIBLE:
                continue
            forgetting = 1 - forgetting_rate * weight
            for i in range(len(mics)):
                left = cload(x, (b, i)) * weight
                row = load(R, (b, n, i), mics) * forgetting + real(unit) * (imag(left) + real(left))
                store(R, (b, n, i), row + imag(unit) * (imag(left) - real(left)))
            store(scales, (b, n), 1 / (forgetting / load(scales, (b, n)) + weight))
