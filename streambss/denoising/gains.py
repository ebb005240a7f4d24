"""Takes dense musical noise out by gains, in two passes. `refining` adds a third.

The first pass has short windows, which follow onsets, and makes a guess of the wanted sound. NMF models that guess. The
second pass has long windows, which resolve partials, and weighs the input against the guess in the light of the model.

A Wiener gain would need the noise's variance, and assume Gaussian noise that is added to the sound. A suppressor leaves
neither: its residue is heavy-tailed, and it has cut into the sound too. So the gains are fitted, by least squares.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from streambss.denoising.features import Features, Wanted
from streambss.denoising.network import Network, evaluate
from streambss.denoising.smoothing import FREQUENCY, TIME, smoothed
from streambss.dsp.spectrogram import Stft

SHORT_S, LONG_S = 0.024, 0.096
OVERLAP = 3  # the least at which squared Hann windows add up to a constant
MODEL_FLOOR = 0.01  # of the mean magnitude. The divergences are blind to scale, and would spend bases on the silence
LOUD = 50.0  # in a patch with this many times the mean power, half of a cut is undone


def window(seconds: float, rate: int) -> Stft:
    half_hop = fft.next_fast_len(max(2, round(seconds * rate / OVERLAP / 2)), real=True)
    return Stft(2 * OVERLAP * half_hop, OVERLAP)


def first_guess(audio: np.ndarray, rate: int, network: Network) -> np.ndarray:
    stft = window(SHORT_S, rate)
    spectra = stft.forward(audio)
    return stft.inverse(filtered([spectra], Features(spectra, rate), network), len(audio))


def to_model(guess: np.ndarray) -> np.ndarray:
    """The spectra that NMF is to fit: those of the guess, raised by a floor."""
    magnitudes = np.abs(guess)
    return guess + MODEL_FLOOR * magnitudes.mean() * np.where(magnitudes > 1e-20, guess / (magnitudes + 1e-20), 1)


def wanted_sound(guess: np.ndarray, spectra: np.ndarray, sigma: np.ndarray, stft: Stft) -> Wanted:
    """From the guess, its spectra and the model's scale. Distributions differ in how sigma relates to the mean."""
    variances = (sigma * (np.abs(spectra).mean() / sigma.mean())) ** 2
    return Wanted(spectra, variances.astype(np.float32), np.abs(stft.forward(np.abs(guess))) ** 2)


def filtered(sources: Sequence[np.ndarray], features: Features, network: Network) -> np.ndarray:
    """The sum of the spectra in `sources`, each with its gains."""
    result = np.empty_like(sources[0])
    for rows, values in features:
        weights = gains(evaluate(network, values.reshape(len(values), -1))).reshape(-1, *values.shape[1:])
        result[rows] = sum(weight * source[rows] for weight, source in zip(weights, sources, strict=True))
    return result


def spare_loud(cleaned: np.ndarray, spectra: np.ndarray) -> None:
    """Undoes cuts in loud patches. Those are no specks, and the gains can take a word in a silence for a knock.

    In place, where |z| < |x|: z <- z + r / (r + LOUD) (x - z), for the patch's power r over the mean.
    """
    power = np.abs(spectra) ** 2
    patches = smoothed(smoothed(power, TIME, 1), FREQUENCY, 1)
    shares = patches / (patches + LOUD * power.mean()) * (np.abs(cleaned) ** 2 < power)
    cleaned += shares * (spectra - cleaned)


def gains(outputs: np.ndarray) -> np.ndarray:
    """(sources, cases), from a network's outputs z (1 + sources, cases): g_k = sigmoid(z_0) ([k = 1] + tanh(z_k)).

    The gate z_0 can shut a pause completely. The input's gain reaches 2, to give back what was subtracted from it.
    """
    weights = np.tanh(outputs[1:])
    weights[0] += 1
    weights *= 0.5 + 0.5 * np.tanh(outputs[0] / 2)
    return weights
