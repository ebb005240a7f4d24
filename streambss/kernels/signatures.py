"""A talker's spatial signature s, which `localise/signatures.py` describes. Sizes are run-time values.

U (parts, blocks, T, M, 2, L) holds each bin's signal subspace u, at unit length, and `leading` (blocks, M, 2, L) s.
"""

import numpy as np

from streambss.kernels.access import cload, load, store
from streambss.kernels.decorators import kernel
from streambss.kernels.lanes import conj, czeros, power, sqrt, zeros
from streambss.kernels.layout import WIDTH, size

FORGETTING = 0.98  # of a signature's evidence, at each step in which its talker is heard alone
SURE_VOTES = 1.2  # in one bin, for a confidence of a half: a young signature may hold another talker too
POWER_STEPS = 2  # of the power method, which needs few because it starts from the last eigenvector
NUDGE = 1e-3  # of the newest vector, added to that start, since the power method cannot start from 0
ODDS = 15  # that a bin is a known talker's, if their signature fits it as well as the best direction does
ROW = size(1)


@kernel
def learn(
    U: np.ndarray, weights: np.ndarray, C: np.ndarray, leading: np.ndarray, confidence: np.ndarray, work: np.ndarray
) -> None:
    """C <- FORGETTING C + sum_t w_t u_t u_t^H, then s <- C s / e with e = |C s|, and confidence = e / (e + SURE_VOTES).

    `weights` are (parts, T, bins), C (blocks, M, M, 2, L) and `confidence` (blocks, L). `work` is (M, 2, L).
    """
    parts, blocks, frames, mics = U.shape[:4]
    for b in range(blocks):
        for i in range(mics):
            for j in range(i + 1):
                entry = cload(C, (b, i, j)) * FORGETTING
                for part in range(parts):
                    for t in range(frames):
                        product = cload(U, (part, b, t, i)) * conj(cload(U, (part, b, t, j)))
                        entry += product * load(weights, (part, t, WIDTH * b))
                store(C, (b, j, i), conj(entry))
                store(C, (b, i, j), entry)
            store(leading, (b, i), cload(leading, (b, i)) + NUDGE * cload(U, (parts - 1, b, frames - 1, i)))
        for _ in range(POWER_STEPS):
            squared = zeros(ROW)
            for i in range(mics):
                entry = czeros(ROW)
                for j in range(mics):
                    entry += cload(C, (b, i, j)) * cload(leading, (b, j))
                store(work, (i,), entry)
                squared += power(entry)
            eigenvalue = sqrt(squared)
            for i in range(mics):
                store(leading, (b, i), cload(work, (i,)) / (eigenvalue + 1e-15))
            store(confidence, (b,), eigenvalue / (eigenvalue + SURE_VOTES))


@kernel
def weigh(
    U: np.ndarray, fit: np.ndarray, leading: np.ndarray, confidence: np.ndarray, slack: float, odds: np.ndarray
) -> None:
    """The signature competes for each bin with the best direction, by the ratio of their sharpened MUSIC spectra:

        odds = ODDS confidence ((1 + slack - fit) / (1 + slack - |s^H u|^2))^4

    `fit` is (parts, T, blocks, L), and `odds` (parts, T, bins).
    """
    parts, blocks, frames, mics = U.shape[:4]
    for part in range(parts):
        for b in range(blocks):
            for t in range(frames):
                product = czeros(ROW)
                for m in range(mics):
                    product += conj(cload(leading, (b, m))) * cload(U, (part, b, t, m))
                ratio = (1 + slack - load(fit, (part, t, b))) / (1 + slack - power(product))
                store(odds, (part, t, WIDTH * b), ODDS * load(confidence, (b,)) * power(power(ratio)))
