"""A voice repeats itself, so the periods beside a frame hold partials that a suppressor cut out of the frame."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from streambss.dsp.spectrogram import FRAMES_AT_ONCE, Stft

SHORTEST_S, LONGEST_S = 0.0025, 0.016  # a higher note repeats itself at a multiple of its period


def periods(spectra: np.ndarray, rate: int) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's period in samples, and how well it repeats, up to 1.

    From the transform of the magnitudes: in that of the powers, the strongest partial alone would decide.
    """
    correlations = fft.irfft(np.abs(spectra))
    shortest = round(SHORTEST_S * rate)
    candidates = correlations[:, shortest : round(LONGEST_S * rate)]
    return shortest + candidates.argmax(1), candidates.max(1) / (correlations[:, 0] + 1e-20)


def repeated(audio: np.ndarray, lags: np.ndarray, stft: Stft) -> np.ndarray:
    """The spectra of (x(t - lag) + x(t + lag)) / 2, with a lag for each frame of `stft`."""
    margin = stft.length + int(lags.max())
    pieces = sliding_window_view(np.pad(audio, margin), stft.length)
    starts = stft.centres(len(lags)) - stft.length // 2 + margin
    window = np.hanning(stft.length + 1)[:-1].astype(np.float32) / 2
    spectra = np.empty((len(lags), stft.length // 2 + 1), np.complex64)
    for first in range(0, len(lags), FRAMES_AT_ONCE):
        some = slice(first, first + FRAMES_AT_ONCE)
        spectra[some] = fft.rfft((pieces[starts[some] - lags[some]] + pieces[starts[some] + lags[some]]) * window)
    return spectra
