"""The denoiser's small multilayer perceptrons, which `tools/assets/denoiser` fits."""

from functools import cache
from pathlib import Path

import numpy as np

WEIGHTS = Path(__file__).with_name("weights")
CASES_AT_ONCE = 2048  # keeps the hidden layers in the cache

Network = list[np.ndarray]  # each layer is (outputs, inputs + 1), with the biases in its last column


@cache
def load(name: str) -> Network:
    with np.load(WEIGHTS / f"{name}.npz") as file:
        return [file[f"arr_{index}"] for index in range(len(file))]


def evaluate(network: Network, inputs: np.ndarray) -> np.ndarray:
    """(inputs, cases) to (outputs, cases). Every layer but the last is x <- max(W x + b, 0)."""
    outputs = np.empty((len(network[-1]), inputs.shape[1]), np.float32)
    for first in range(0, inputs.shape[1], CASES_AT_ONCE):
        values = inputs[:, first : first + CASES_AT_ONCE]
        for layer in network:
            values = layer[:, :-1] @ values
            values += layer[:, -1:]
            if layer is not network[-1]:
                np.maximum(values, 0, out=values)
        outputs[:, first : first + CASES_AT_ONCE] = values
    return outputs
