"""Restores clipped peaks by least-squares autoregressive interpolation (Janssen, Veldhuis and Vries 1986)."""

import numpy as np

ORDER = 32  # of the predictor
MOST_SAMPLES = 160  # in one hop and channel. More would cost too much time, and be guessed badly
MOST_RISE = 2.5  # times the clipping level
LOADING = 1e-6  # on both systems' diagonals, which a pure tone would make singular
APART = np.abs(np.arange(ORDER) - np.arange(ORDER)[:, None])  # the lag between each two of the predictor's taps


def declip(past: np.ndarray, hop: np.ndarray, level: float) -> None:
    """Raise the samples of `hop` that have reached `level`, in place. `past` holds at least 32 samples before it.

    They get the values that minimise |a * x|^2, where a is the prediction error filter of the sound around them.
    """
    clipped = np.flatnonzero(np.abs(hop) >= level)
    if not 0 < len(clipped) <= min(MOST_SAMPLES, len(hop) // 2):
        return
    sound = np.concatenate([past, hop]) / np.float64(level)
    tapered = sound * np.hanning(len(sound) + 2)[1:-1] ** 0.5
    lags = np.correlate(np.pad(tapered, (0, ORDER)), tapered)
    lags[0] *= 1 + LOADING
    error_filter = np.r_[1, -np.linalg.solve(lags[APART], lags[1:])]

    errors = np.convolve(sound[-len(hop) - ORDER :], error_filter, "valid")
    delays = np.arange(len(hop)) - clipped[:, None]
    effects = np.where((delays >= 0) & (delays <= ORDER), error_filter[delays.clip(0, ORDER)], 0)
    changes = np.linalg.solve(effects @ effects.T + LOADING * np.eye(len(clipped)), -effects @ errors)
    hop[clipped] *= (1 + changes * level / hop[clipped]).clip(1, MOST_RISE)
