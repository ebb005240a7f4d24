"""The echo that a canceller leaves: its power, and the odds that a bin of the localiser holds it."""

import numpy as np

from streambss.kernels.decorators import loop_kernel
from streambss.kernels.layout import WIDTH

RELEASE = 0.5  # of the envelope's power, each block: a room with a reverberation time of 0.6 s
USUAL_SMOOTHING = 0.02  # of the envelope. The leak is learnt where the envelope is above that mean, and so above noise
LEAST_LEAK, MOST_LEAK = 1e-5, 1.0
QUANTILE, LEAK_STEP = 0.3, 0.25  # the step is that of the leak's logarithm
RISE, FALL = np.exp(LEAK_STEP * QUANTILE), np.exp(LEAK_STEP * (QUANTILE - 1))
FADE = 0.5  # of the powers behind the shares, each block: the engine's frames are longer than a block
TINY = 1e-20

DISTRUST = 3.0  # a residual of one part in this many halves a bin's vote
EVEN_RATIO, MOST_RATIO = 0.3, 100.0  # the first is low since a near loudspeaker earns ten times a talker's votes


@loop_kernel
def follow_residual(
    echo: np.ndarray,
    weights: np.ndarray,
    white: np.ndarray,
    error: np.ndarray,
    misfit: np.ndarray,
    state: np.ndarray,
    out: np.ndarray,
) -> None:
    """Take one block's powers (F,). `state` (5, F) holds the first five of these, and `out` (2, F) gets the last two.

    envelope <- max(RELEASE envelope, echo + white (weights . echo))
    usual    <- a running mean of that
    leak     <- leak (RISE if error > leak envelope else FALL), where envelope > usual
    residual <- a running mean of misfit / 4 + leak envelope, with the leak from before
    left     <- a running mean of the error
    share = residual / left,    ratio = envelope / left
    """
    envelope, usual, leak, residual, left = state[0], state[1], state[2], state[3], state[4]
    spread = 0.0
    for f in range(len(echo)):
        spread += weights[f] * echo[f]
    for f in range(len(echo)):
        envelope[f] = max(RELEASE * envelope[f], echo[f] + white[f] * spread + TINY)
        usual[f] += USUAL_SMOOTHING * (envelope[f] - usual[f])
        leaked = leak[f] * envelope[f]
        if envelope[f] > usual[f]:
            leak[f] = min(max(leak[f] * (RISE if error[f] > leaked else FALL), LEAST_LEAK), MOST_LEAK)
        residual[f] = FADE * residual[f] + (1 - FADE) * (misfit[f] / 4 + leaked)
        left[f] = FADE * left[f] + (1 - FADE) * error[f] + TINY
        out[0, f], out[1, f] = residual[f] / left[f], envelope[f] / left[f]


@loop_kernel
def withhold(
    shares: np.ndarray, bands: np.ndarray, weight: float, least: float, gains: np.ndarray, spectra: np.ndarray
) -> None:
    """Scale complex `spectra` (rows, bins), all but the last row, by `gains` = max(1 - weight shares[bands], least)."""
    for f in range(len(bands)):
        gains[f] = max(np.float32(1) - np.float32(weight) * shares[np.uintp(bands[f])], np.float32(least))
    for row in range(len(spectra) - 1):
        for f in range(len(bands)):
            spectra[row, f] = complex(gains[f] * spectra[row, f].real, gains[f] * spectra[row, f].imag)


@loop_kernel
def distrust(
    U: np.ndarray,
    signatures: np.ndarray,
    fit: np.ndarray,
    shares: np.ndarray,
    ratios: np.ndarray,
    bands: np.ndarray,
    slack: float,
    weights: np.ndarray,
) -> None:
    """Divide `weights` (2, T, bins) by 1 + odds:

        odds = (DISTRUST min(share, 1))^4 + min(ratio / EVEN_RATIO, MOST_RATIO)^2 likelihood
        likelihood = ((1 + slack - fit) / (1 + slack - max_s |s^H u|^2))^4

    U (blocks, T, M, 2, L) and `fit` (T, bins) are as in `kernels.music`. `signatures` (bins, S, M) holds conj(s), and
    `bands` (bins,) each bin's index in `shares` and `ratios`.
    """
    for f in range(len(signatures)):
        b, lane = divmod(f, WIDTH)
        expected = (DISTRUST * min(shares[bands[f]], 1.0)) ** 4
        possible = min(ratios[bands[f]] / EVEN_RATIO, MOST_RATIO) ** 2
        for t in range(len(fit)):
            match = 0.0
            for s in range(signatures.shape[1]):
                product = 0j
                for m in range(signatures.shape[2]):
                    product += signatures[f, s, m] * complex(U[b, t, m, 0, lane], U[b, t, m, 1, lane])
                match = max(match, product.real**2 + product.imag**2)
            kept = 1 / (1 + expected + possible * ((1 + slack - fit[t, f]) / (1 + slack - match)) ** 4)
            weights[0, t, f] *= kept
            weights[1, t, f] *= kept
