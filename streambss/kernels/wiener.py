"""A multichannel Wiener filter over full-rank spatial covariances (the local Gaussian model of Duong et al. 2010).

One frame x (blocks, M, 2, 16) has the covariance Sigma = sum_n v_n R_n. R (blocks, N, M, M, 2, 16) is kept as a
weighted sum, and `scales` (blocks, N, 16) brings each one's trace to M. v and its prior are (blocks, N, 16).
"""

import numpy as np

from streambss.kernels.lanes import (
    cload,
    conj,
    czeros,
    inner,
    kernel,
    load,
    maximum,
    power,
    sqrt,
    store,
    total,
    zeros,
)
from streambss.kernels.layout import Size
from streambss.kernels.matrices import TINY, invert_positive

LOADING = 2e-5  # of Sigma's mean diagonal


@kernel
def filter_frame(
    x: np.ndarray,
    R: np.ndarray,
    scales: np.ndarray,
    prior: np.ndarray,
    v: np.ndarray,
    used: np.ndarray,
    steps: int,
    trust: float,
    reference: np.ndarray,
    images: np.ndarray,
    powers: np.ndarray,
    blocks: tuple[int, int],
    work: np.ndarray,
    mics: Size,
) -> None:
    """Take `steps` majorisation steps on v, under an inverse gamma prior of strength `trust` about `prior`.

    The last step also filters x with the v that it starts from: each source's image, as heard by the real row
    `reference` (blocks, M, 16), goes to `images` (N, blocks, 2, 16), and its power per channel to `powers`.
    """
    M = len(mics)
    S, vectors = work[0], work[1]
    for b in range(*blocks):
        for step in range(steps):
            loading = total(zeros(mics))
            for n in used:
                loading += LOADING * load(v, (b, n))
            for i in range(M):
                row = czeros(mics)
                for n in used:
                    row += cload(R, (b, n, i), mics) * (load(v, (b, n)) * load(scales, (b, n)))
                store(S, (i,), row)
                store(S, (i, i), cload(S, (i, i)) + loading)
            invert_positive(S, mics)
            for i in range(M):
                store(vectors, (0, i), total(cload(S, (i,), mics) * cload(x, (b,), mics)))

            for n in used:
                u, fall = cload(vectors, (0,), mics), total(zeros(mics))
                for i in range(M):
                    row = cload(R, (b, n, i), mics)
                    store(vectors, (1, i), total(row * u))
                    fall += total(inner(row, cload(S, (i,), mics)))
                variance, scale = load(v, (b, n)), load(scales, (b, n))
                image = cload(vectors, (1,), mics) * (variance * scale)
                rise = maximum(total(inner(image, u)), 0) * variance + trust * load(prior, (b, n))
                store(v, (b, n), sqrt(rise / (maximum(fall * scale, 0) + trust / variance)))
                if step == steps - 1:
                    store(images, (n, b), total(image * load(reference, (b,), mics)))
                    store(powers, (b, n), total(power(image)) / M)


@kernel
def learn_frame(
    x: np.ndarray,
    R: np.ndarray,
    scales: np.ndarray,
    weights: np.ndarray,
    used: np.ndarray,
    forgetting: float,
    blocks: tuple[int, int],
    mics: Size,
) -> None:
    """Add x x^H, at trace M, to each R_n with the given `weights` (blocks, N, 16).

    R_n forgets in proportion to what it takes in, so a silent source forgets nothing.
    """
    for b in range(*blocks):
        frame = cload(x, (b,), mics)
        unit = conj(frame) * (len(mics) / (total(power(frame)) + TINY))
        for n in used:
            weight = load(weights, (b, n))
            keep = 1 - forgetting * weight
            for i in range(len(mics)):
                store(R, (b, n, i), cload(R, (b, n, i), mics) * keep + unit * (cload(x, (b, i)) * weight))
            store(scales, (b, n), 1 / (keep / load(scales, (b, n)) + weight))


@kernel
def restart(
    steering: np.ndarray,
    diffuse: np.ndarray,
    R: np.ndarray,
    scales: np.ndarray,
    n: int,
    keeps: np.ndarray,
    weight: float,
    diffuseness: float,
    mics: Size,
) -> None:
    """R_n <- keep R_n + (1 - keep) weight ((1 - diffuseness) M a a^H + diffuseness Gamma).

    `keeps` is (blocks,), the `steering` vector a has unit length, and Gamma is a `diffuse` field's covariance.
    """
    for b in range(len(R)):
        keep, added = keeps[b], (1 - keeps[b]) * weight
        direct = conj(cload(steering, (b,), mics)) * (len(mics) * (1 - diffuseness))
        for i in range(len(mics)):
            start = direct * cload(steering, (b, i)) + diffuseness * cload(diffuse, (b, i), mics)
            store(R, (b, n, i), cload(R, (b, n, i), mics) * keep + start * added)
        store(scales, (b, n), 1 / (keep / load(scales, (b, n)) + added))
