"""Draws bins from a scene for a gain network to learn from, and gives the gradient of their error."""

from collections.abc import Iterable, Sequence

import numpy as np

from streambss.denoising.features import Features
from streambss.denoising.gains import gains
from streambss.denoising.smoothing import FREQUENCY, smoothed

BINS = 2500  # from each scene
PAUSE_WEIGHT = 1.5  # an error in a pause counts this many times more, since nothing masks it
SOUND_WEIGHT = 1.5  # so does one where the sound is CLEAR: to leave a knock is better than to remove a consonant
CLEAR = 5  # times the error's power
EVENNESS = 0.2  # errors in quiet bands count too: a band's weight is its error to the power of minus this


def draw(
    features: Features, sources: Sequence[np.ndarray], clean: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Features (BINS, features), and weighted values (BINS, sources and then `clean`)."""
    frames, bins, scales = choose(sources[0], np.abs(sources[0]) ** 2, clean, BINS, rng)
    weighted = np.stack([scales * spectra[frames, bins] for spectra in (*sources, clean)], 1)
    return gathered(features, frames, bins), weighted.astype(np.complex64)


def choose(
    noisy: np.ndarray, power: np.ndarray, clean: np.ndarray, count: int, rng: np.random.Generator, care: float = 1.0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Frames in rising order, bins and scales. `power` is that of what gains can act on.

    Errors are relative to the input's, so that each scene counts alike. Bins are drawn in proportion to a rough
    estimate of their error, and scaled to undo that. With a `care` of 0, the loss is the plain error, as in the SDR.
    """
    errors = np.abs(noisy - clean) ** 2
    usual, of_bands = errors.mean(), smoothed(errors.mean(0, keepdims=True), FREQUENCY, 1, 3, 9)
    is_pause = np.mean(np.abs(clean) ** 2, 1, keepdims=True) < 0.1 * usual
    weights = (of_bands / usual + 0.01) ** (-care * EVENNESS) * (1 + care * PAUSE_WEIGHT * is_pause) / usual
    wanted, near = (smoothed(values, FREQUENCY, 1, 3) for values in (np.abs(clean) ** 2, errors))
    weights = weights * (1 + care * SOUND_WEIGHT * (wanted > CLEAR * np.maximum(near, of_bands)))
    chances = weights * np.sqrt(power * (smoothed(errors, FREQUENCY, 1) + 0.02 * of_bands))
    ends = np.cumsum(chances, dtype=float)
    frames, bins = np.divmod(
        np.searchsorted(ends, (np.arange(count) + rng.random(count)) * ends[-1] / count), len(power.T)
    )
    return frames, bins, np.sqrt(weights[frames, bins] * chances.mean() / chances[frames, bins])


def gathered(features: Iterable[tuple[slice, np.ndarray]], frames: np.ndarray, bins: np.ndarray) -> np.ndarray:
    inputs = []
    for rows, values in features:
        here = slice(*np.searchsorted(frames, [rows.start, rows.stop]))
        inputs.append(values[:, frames[here] - rows.start, bins[here]].T)
    return np.concatenate(inputs)


def slope(values: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """Of |e|^2 / 2, where e = sum_k g_k x_k - clean, by the outputs z. With d_k = Re(conj(e) x_k) and the gate s:

    by z_0: (1 - s) sum_k d_k g_k,    by z_k: d_k s (1 - tanh(z_k)^2)
    """
    weights, gate = gains(outputs.T).T, 0.5 + 0.5 * np.tanh(outputs[:, :1] / 2)
    errors = np.sum(weights * values[:, :-1], 1, keepdims=True) - values[:, -1:]
    pulls = (errors.conj() * values[:, :-1]).real
    by_gate = (1 - gate) * np.sum(pulls * weights, 1, keepdims=True)
    return np.hstack([by_gate, pulls * gate * (1 - np.tanh(outputs[:, 1:]) ** 2)])
