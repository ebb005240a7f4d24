"""From spectra to lanes, for any number of microphones."""

import numpy as np

from streambss.kernels.access import cload, load, store
from streambss.kernels.decorators import kernel
from streambss.kernels.layout import WIDTH


@kernel
def gather(spectra: np.ndarray, scale: float, row: int, x: np.ndarray) -> None:
    """Write `spectra` (channels, frames, bins), times `scale`, into x (blocks, frames, rows, 2, L) from `row` on."""
    for m in range(len(spectra)):
        for t in range(spectra.shape[1]):
            for b in range(len(x)):
                for lane in range(WIDTH):
                    value = spectra[m, t, WIDTH * b + lane]
                    x[b, t, row + m, 0, lane], x[b, t, row + m, 1, lane] = value.real * scale, value.imag * scale


@kernel
def whiten(W: np.ndarray, x: np.ndarray, first: int, white: np.ndarray) -> None:
    """white_(first + t) = W x_t, for real W (blocks, M, M, L) and frames (blocks, frames, M or more, 2, L)."""
    for b in range(len(x)):
        for t in range(x.shape[1]):
            for i in range(W.shape[1]):
                entry = cload(x, (b, t, 0)) * load(W, (b, i, 0))
                for j in range(1, W.shape[1]):
                    entry += cload(x, (b, t, j)) * load(W, (b, i, j))
                store(white, (b, first + t, i), entry)


@kernel
def pool_shares(spectra: np.ndarray, edges: np.ndarray, powers: np.ndarray, shares: np.ndarray) -> None:
    """Each source's share (blocks, 1, N, L) of the power of `spectra` (N, bins) between each two of `edges`.

    What is not finite counts as 0. `powers` (N,) is scratch.
    """
    for f in range(len(edges) - 1):
        together = 1e-200
        for n in range(len(spectra)):
            summed = 0.0
            for fine in range(edges[f], edges[f + 1]):
                value = spectra[n, np.uintp(fine)]
                summed += np.float64(value.real) * value.real + np.float64(value.imag) * value.imag
            powers[n] = summed if summed < np.inf else 0.0
            together += powers[n]
        for n in range(len(spectra)):
            shares[f // WIDTH, 0, n, f % WIDTH] = powers[n] / together
