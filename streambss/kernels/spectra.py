"""Between a recording's spectra (channels, T, bins) and frames in lanes (blocks, T, channels, 2, L)."""

import numpy as np

from streambss.kernels.access import cload, load, store
from streambss.kernels.decorators import kernel
from streambss.kernels.hops import loop_kernel
from streambss.kernels.lanes import conj, czeros, power, total
from streambss.kernels.layout import BLOCKS_PER_GROUP, WIDTH, Size


@loop_kernel
def spectra_to_lanes(spectra: np.ndarray, X: np.ndarray) -> None:
    """Copy `spectra` to X. Bins beyond the last block are left out."""
    for m in range(len(spectra)):
        for t in range(X.shape[1]):
            for b in range(len(X)):
                values, parts = spectra[m, t, WIDTH * b :], X[b, t, m]
                for lane in range(WIDTH):
                    parts[0, lane], parts[1, lane] = values[lane].real, values[lane].imag


@loop_kernel
def lanes_to_spectra(Y: np.ndarray, levels: np.ndarray, spectra: np.ndarray) -> None:
    """Copy Y to `spectra`, each frame multiplied by its entry in `levels` (T,)."""
    for m in range(len(spectra)):
        for t in range(Y.shape[1]):
            for b in range(len(Y)):
                values, parts = spectra[m, t, WIDTH * b :], Y[b, t, m]
                for lane in range(WIDTH):
                    values[lane] = complex(parts[0, lane] * levels[t], parts[1, lane] * levels[t])


@kernel
def sum_covariances(X: np.ndarray, C: np.ndarray, mics: Size) -> None:
    """Write the sum of x x^H over the frames to C (blocks, M, M, 2, L)."""
    for b in range(len(X)):
        for i in range(len(mics)):
            row = czeros(mics)
            for t in range(X.shape[1]):
                row += cload(X, (b, t, i)) * conj(cload(X, (b, t), mics))
            store(C, (b, i), row)


@kernel
def apply_rows(X: np.ndarray, rows: np.ndarray, Y: np.ndarray, mics: Size) -> None:
    """Y = `rows` x, for any number of rows (blocks, N, M, 2, L). Y may be X."""
    for b in range(len(X)):
        for t in range(X.shape[1]):
            x = cload(X, (b, t), mics)
            for n in range(rows.shape[1]):
                store(Y, (b, t, n), total(cload(rows, (b, n), mics) * x))


@kernel
def rescale_frames(X: np.ndarray, gains: np.ndarray, dither: np.ndarray, mics: Size) -> None:
    """Multiply each frame by its gain, and add rows of `dither` (count, M, 2, L) in turn."""
    for b in range(len(X)):
        for t in range(X.shape[1]):
            noise = cload(dither, ((b + BLOCKS_PER_GROUP * t) % len(dither),), mics)
            store(X, (b, t), cload(X, (b, t), mics) * gains[t] + noise)


@kernel
def write_powers(Y: np.ndarray, scales: np.ndarray, gains: np.ndarray, P: np.ndarray) -> None:
    """Write |Y|^2, times `scales` (blocks, N, L) and each frame's squared gain, to the first rows of P."""
    for b in range(len(Y)):
        for t in range(Y.shape[1]):
            for n in range(Y.shape[2]):
                store(P, (b, t, n), power(cload(Y, (b, t, n)) * gains[t]) * load(scales, (b, n)))
