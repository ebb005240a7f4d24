"""Fits a multilayer perceptron by Adam."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from streambss.denoising.network import Network

RATE, MEMORIES = 6e-3, (0.9, 0.99)
RIDGE = 0.02  # whitening does not magnify directions with a smaller variance than this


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
    sample = inputs[:: 1 + len(inputs) // 100_000]
    mean, spread = sample.mean(0), sample.std(0)
    variances, axes = np.linalg.eigh(np.corrcoef(sample.T))
    whitening = ((axes / np.sqrt(variances + RIDGE)) @ axes.T / spread[:, None]).astype(np.float32)
    layers = [
        np.vstack([rng.normal(0, before**-0.5, (before, after)), np.zeros(after)]).astype(np.float32)
        for before, after in pairwise((inputs.shape[1], *sizes))
    ]
    layers[-1] *= 0.1
    moments = [np.zeros((2, *layer.shape), np.float32) for layer in layers]
    for step in range(1, steps + 1):
        cases = rng.integers(len(inputs), size=batch)
        values = [(inputs[cases] - mean) @ whitening]
        for layer in layers[:-1]:
            values.append(np.maximum(values[-1] @ layer[:-1] + layer[-1], 0))
        back = slope(cases, values[-1] @ layers[-1][:-1] + layers[-1][-1]).astype(np.float32)
        rate = RATE * min(step / 200, 1 - step / steps)
        for layer, value, (first, second) in zip(layers[::-1], values[::-1], moments[::-1], strict=True):
            gradient = np.vstack([value.T @ back, back.sum(0)])
            if layer is not layers[0]:
                back = back @ layer[:-1].T * (value > 0)
            first += (1 - MEMORIES[0]) * (gradient - first)
            second += (1 - MEMORIES[1]) * (gradient**2 - second)
            layer -= rate * (first / (np.sqrt(second) + 1e-12) + decay * layer)
    weights = whitening @ layers[0][:-1]
    layers[0] = np.vstack([weights, layers[0][-1] - mean @ weights])
    return [np.ascontiguousarray(layer.T) for layer in layers]
