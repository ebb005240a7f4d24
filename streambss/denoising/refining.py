"""The last pass over dense musical noise, with windows between those of the two passes in `gains`.

It mixes both guesses, the input, and the input a pitch period away. Its gains know the `context` of each band.
"""

import numpy as np

from streambss.denoising import gains
from streambss.denoising.context import context
from streambss.denoising.evidence import Evidence
from streambss.denoising.network import evaluate, load

WINDOW_S = 0.048


def refined(audio: np.ndarray, first: np.ndarray, second: np.ndarray, rate: int) -> np.ndarray:
    """From the input and the two guesses at the wanted sound."""
    stft = gains.window(WINDOW_S, rate)
    evidence = Evidence(audio, first, second, rate, stft)
    around = np.ascontiguousarray(context(load("context"), evidence.of_bands()).transpose(2, 0, 1))
    result = evidence.kept.copy()
    for rows, values in evidence:
        inputs = np.concatenate([values, around[:, rows].take(evidence.band_of_bin, 2)])
        weights = gains.gains(evaluate(load("third"), inputs.reshape(len(inputs), -1))).reshape(-1, *values.shape[1:])
        result[rows] += sum(weight * source for weight, source in zip(weights, evidence.sources(rows), strict=True))
    return stft.inverse(result, len(audio))
