"""Fits a multilayer perceptron by Adam."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from streambss.denoising.network import Network

RATE, MEMORIES = 6e-3, (0.9, 0.99)
RIDGE = 0.02  # whitening does not magnify directions with a smaller variance than this


class Adam:
    """Moves `layers` in place, at a rate that rises at first and then falls to 0 over `steps`."""

    def __init__(self, layers: Network, steps: int, decay: float, rate: float = RATE) -> None:
        self._layers, self._steps, self._decay, self._rate, self._done = layers, steps, decay, rate, 0
        self._moments = [np.zeros((2, *layer.shape), np.float32) for layer in layers]

    def step(self, gradients: Network) -> None:
        self._done += 1
        rate = self._rate * min(self._done / 200, 1 - self._done / self._steps)
        for layer, gradient, (first, second) in zip(self._layers, gradients, self._moments, strict=True):
            first += (1 - MEMORIES[0]) * (gradient - first)
            second += (1 - MEMORIES[1]) * (gradient**2 - second)
            layer -= rate * (first / (np.sqrt(second) + 1e-12) + self._decay * layer)


def fit(
    inputs: np.ndarray,
    sizes: tuple[int, ...],
    slope: Callable[[np.ndarray, np.ndarray], np.ndarray],
    steps: int,
    batch: int,
    decay: float = 0.0,
) -> Network:
    """`inputs` is (cases, features). `slope` takes some cases' indices and outputs, and gives the loss's gradient."""
    rng = np.random.default_rng(0)
    mean, whitening = whitener(inputs[:: 1 + len(inputs) // 100_000])
    layers = first_layers((inputs.shape[1], *sizes), rng)
    adam = Adam(layers, steps, decay)
    for _ in range(steps):
        cases = rng.integers(len(inputs), size=batch)
        adam.step(gradients(layers, (inputs[cases] - mean) @ whitening, partial(slope, cases))[0])
    return finished(layers, mean, whitening)


def whitener(sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of (cases, features), and the matrix that whitens what is left."""
    variances, axes = np.linalg.eigh(np.corrcoef(sample.T))
    return sample.mean(0), ((axes / np.sqrt(variances + RIDGE)) @ axes.T / sample.std(0)[:, None]).astype(np.float32)


def first_layers(sizes: tuple[int, ...], rng: np.random.Generator) -> Network:
    """Each is (inputs + 1, outputs) during a fit."""
    layers = [
        np.vstack([rng.normal(0, before**-0.5, (before, after)), np.zeros(after)]).astype(np.float32)
        for before, after in pairwise(sizes)
    ]
    layers[-1] *= 0.1
    return layers


def gradients(
    layers: Network, inputs: np.ndarray, slope: Callable[[np.ndarray], np.ndarray]
) -> tuple[Network, np.ndarray]:
    """The loss's gradient by each layer, and by the first layer's sums."""
    values = [inputs]
    for layer in layers[:-1]:
        values.append(np.maximum(values[-1] @ layer[:-1] + layer[-1], 0))
    back, found = slope(values[-1] @ layers[-1][:-1] + layers[-1][-1]).astype(inputs.dtype), []
    for layer, value in zip(layers[::-1], values[::-1], strict=True):
        found.append(np.vstack([value.T @ back, back.sum(0)]))
        if layer is not layers[0]:
            back = back @ layer[:-1].T * (value > 0)
    return found[::-1], back


def finished(layers: Network, mean: np.ndarray, whitening: np.ndarray) -> Network:
    """As `evaluate` takes them. The first layer takes over the whitening, which covers its first inputs."""
    weights = whitening @ layers[0][: len(mean)]
    first = np.vstack([weights, layers[0][len(mean) : -1], layers[0][-1] - mean @ weights])
    return [np.ascontiguousarray(layer.T) for layer in (first, *layers[1:])]
