"""A small convolutional network over frames and bands. Unlike a bin's patch, it spans a syllable or a knock."""

from collections.abc import Iterator

import numpy as np

from streambss.denoising.network import Network

STEPS = (1, 1), (2, 2), (4, 4), (8, 1)  # how many frames and bands away each layer looks
TAPS = 5
OUTPUTS = 16  # of the last layer's channels


def context(network: Network, inputs: np.ndarray) -> np.ndarray:
    """(frames, bands, inputs) to (frames, bands, OUTPUTS)."""
    for values in layers(network, inputs):
        outputs = values[..., :OUTPUTS]
    return outputs


def layers(network: Network, inputs: np.ndarray) -> Iterator[np.ndarray]:
    """Each layer's values h, (frames, bands, channels). The first is linear, and the others add to it.

    With r = max(h, 0): h <- h + sum_k tap_k(r) W_k + mean_bands(r) W_TAPS. A constant among the inputs gives the bias.
    """
    values = inputs @ network[0]
    yield values
    for weights, steps in zip(network[1:], STEPS, strict=True):
        active = np.maximum(values, 0)
        values = values + mixed(taps(active, *steps), weights)
        yield values


def mixed(tapped: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The sum over the taps and the mean of the bands, each through its own (channels, channels) of `weights`."""
    _, _, bands, channels = tapped.shape
    total = (tapped.reshape(TAPS, -1, channels) @ weights[:TAPS]).sum(0).reshape(tapped.shape[1:])
    total += (np.full(bands, 1 / bands, tapped.dtype) @ tapped[0] @ weights[TAPS])[:, None]
    return total


def taps(values: np.ndarray, frames: int, bands: int) -> np.ndarray:
    """The values here, earlier, later, lower and higher. Beyond the ends they are 0."""
    tapped = np.empty((TAPS, *values.shape), values.dtype)
    here, earlier, later, lower, higher = tapped
    here[:] = values
    earlier[:frames], earlier[frames:] = 0, values[:-frames]
    later[-frames:], later[:-frames] = 0, values[frames:]
    lower[:, :bands], lower[:, bands:] = 0, values[:, :-bands]
    higher[:, -bands:], higher[:, :-bands] = 0, values[:, bands:]
    return tapped
