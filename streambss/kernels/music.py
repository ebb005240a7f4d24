"""MUSIC with a one-source subspace, in every time-frequency bin."""

import numpy as np

from streambss.kernels.lanes import (
    cload,
    conj,
    czeros,
    kernel,
    load,
    maximum,
    power,
    sqrt,
    store,
    total,
    where_above,
    zeros,
)
from streambss.kernels.layout import Size
from streambss.kernels.matrices import TINY


@kernel
def principal_vectors(X: np.ndarray, stride: int, U: np.ndarray, dominance: np.ndarray, mics: Size) -> None:
    """The leading eigenvector of each local covariance, and its eigenvalue's share of the trace.

    X is (S, blocks, M, 2, 16). Covariance t covers the snapshots from `stride` t on, as many as fit for every t.
    U is (blocks, T, M, 2, 16) and `dominance` (T, blocks, 16).
    """
    frames = U.shape[1]
    span = len(X) - stride * (frames - 1)
    for b in range(len(U)):
        for t in range(frames):
            u, trace = cload(X, (stride * t + span - 1, b), mics), total(zeros(mics)) + TINY
            for s in range(stride * t, stride * t + span):
                trace += total(power(cload(X, (s, b), mics)))
            value = trace
            for _ in range(3):
                product = czeros(mics)
                for s in range(stride * t, stride * t + span):
                    x = cload(X, (s, b), mics)
                    product += x * (total(conj(x) * u) / trace)
                value = sqrt(maximum(total(power(product)), TINY))
                u = product * (1 / value)
            store(U, (b, t), u)
            store(dominance, (t, b), value)


@kernel
def scan(
    U: np.ndarray,
    steering: np.ndarray,
    bearings: np.ndarray,
    matches: np.ndarray,
    fit: np.ndarray,
    best: np.ndarray,
    mics: Size,
) -> None:
    """Evaluate |a^H u|^2, from which the MUSIC spectrum is 1 / (1 - |a^H u|^2).

    `steering` (blocks, directions, M, 2, 16) holds conj(a) at unit length. `matches` (blocks, T, bearings, 16)
    gets the greatest value at each bearing, `fit` the greatest of all and `best` its direction, both (T, blocks, 16).
    """
    matches[:] = 0
    fit[:] = 0
    for b in range(len(U)):
        for d in range(len(bearings)):
            a, bearing = cload(steering, (b, d), mics), bearings[d]
            for t in range(U.shape[1]):
                match, record = power(total(a * cload(U, (b, t), mics))), load(fit, (t, b))
                store(matches, (b, t, bearing), maximum(match, load(matches, (b, t, bearing))))
                store(best, (t, b), where_above(match, record, d, load(best, (t, b))))
                store(fit, (t, b), maximum(match, record))


@kernel
def sharpen(matches: np.ndarray, fit: np.ndarray, slack: float, exponent: int) -> None:
    """Turn `matches` into the MUSIC spectrum, relative to its peak and raised to `exponent`."""
    for b in range(len(matches)):
        for t in range(matches.shape[1]):
            least = 1 + slack - load(fit, (t, b))
            for bearing in range(matches.shape[2]):
                ratio = least / (1 + slack - load(matches, (b, t, bearing)))
                value = ratio
                for _ in range(exponent - 1):
                    value *= ratio
                store(matches, (b, t, bearing), value)


@kernel
def share_votes(spectra: np.ndarray, weights: np.ndarray, prior: np.ndarray, votes: np.ndarray) -> None:
    """Split each bin's weight among the bearings, in proportion to its spectrum times `prior`: (bearings, 16)."""
    votes[:] = 0
    for b in range(len(spectra)):
        for t in range(spectra.shape[1]):
            mass = load(votes, (0,)) * 0 + TINY
            for bearing in range(len(prior)):
                mass += load(spectra, (b, t, bearing)) * prior[bearing]
            share = load(weights, (t, b)) / mass
            for bearing in range(len(prior)):
                vote = share * load(spectra, (b, t, bearing)) * prior[bearing]
                store(votes, (bearing,), load(votes, (bearing,)) + vote)
