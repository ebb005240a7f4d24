"""The update of H, and the sums for that of W, from the same variances. `sources.py` has the equations and shapes.

A numerator and its denominator travel together, as the real and imaginary parts of one value.
"""

import numpy as np
from numba import config
from numba.core.codegen import get_host_cpu_features

from streambss.kernels.lanes import (
    assume_tail,
    cload,
    czeros,
    imag,
    join,
    kernel,
    load,
    prefetch,
    real,
    spread,
    store,
    store_sums,
    total,
)
from streambss.kernels.layout import WIDTH, Size, size
from streambss.kernels.notation import Factors, Scratch
from streambss.kernels.sources import FACTOR_FLOOR, TILE, fill_precisions


def register_group(count: int) -> Size:
    """How many of `count` sums an inner loop keeps in registers: a divisor, which changes only the speed.

    AVX-512 needs four pairs of sums to keep busy, and narrower registers hold only two.
    """
    features = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    least = 4 if "+avx512f" in features else 2
    return size(next((group for group in range(least, count) if count % group == 0), count))


@kernel
def update_factors(
    P: np.ndarray,
    factors: Factors,
    used: np.ndarray,
    chosen: np.ndarray,
    frames: np.ndarray,
    basis_sums: np.ndarray,
    scratch: Scratch,
    mics: Size,
    bases: Size,
    group: Size,
) -> None:
    """h <- h sqrt(sum_f w a / sum_f w b), and add sum_t h a and sum_t h b to `basis_sums` (blocks, N, 2, K, 16).

    `group` is the `register_group` of the bases.
    """
    W, H, G = factors
    psd, precisions, terms = scratch
    M, K = len(mics), len(bases)
    assume_tail(P, (M, WIDTH))
    assume_tail(W, (K, WIDTH))
    assume_tail(H, (K,))
    assume_tail(G, (M,))
    assume_tail(basis_sums, (2, K, WIDTH))
    assume_tail(psd, (WIDTH,))
    assume_tail(precisions, (M, WIDTH))
    assume_tail(terms, (2, WIDTH))
    for first in range(0, len(frames), TILE):
        count = min(TILE, len(frames) - first)
        for b in range(len(W)):
            fill_precisions(factors, used, frames, (first, first + count), b, first, psd, precisions, mics, bases)
            for j in range(count):
                t = frames[np.uintp(first + j)]
                prefetch(P, (b + 1, t), mics)
                precision = load(precisions, (j,), mics)
                ratios = join(load(P, (b, t), mics) * precision * precision, precision)
                for i in range(len(chosen)):
                    store(terms, (i, b * count + j), total(spread(G, (chosen[i],), mics) * ratios))
            for i in range(len(chosen)):
                n = chosen[i]
                for k in range(0, K, len(group)):
                    sums = join(load(basis_sums, (b, n, 0, k), group), load(basis_sums, (b, n, 1, k), group))
                    for j in range(count):
                        h = spread(H, (frames[np.uintp(first + j)], n, k), group)
                        sums += h * cload(terms, (i, b * count + j))
                    store(basis_sums, (b, n, 0, k), real(sums))
                    store(basis_sums, (b, n, 1, k), imag(sums))
        for i in range(len(chosen)):
            for j in range(count):
                t, n = frames[first + j], chosen[i]
                for k in range(0, K, len(group)):
                    sums = czeros(group)
                    for b in range(len(W)):
                        sums += load(W, (b, n, k), group) * cload(terms, (i, b * count + j))
                    # The sums over the lanes borrow `psd`, which this tile no longer needs.
                    store_sums(psd, (0, 0, k), real(sums))
                    store_sums(psd, (1, 0, k), imag(sums))
                for k in range(K):
                    H[t, n, k] = max(FACTOR_FLOOR, H[t, n, k] * np.sqrt(psd[0, 0, k] / psd[1, 0, k]))
