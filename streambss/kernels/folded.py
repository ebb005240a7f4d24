"""Hermitian matrices folded into real ones, one per lane, which halves their memory and most of their arithmetic.

The real part of a Hermitian R is symmetric, and its imaginary part antisymmetric, so their sum C holds both:

    C = Re R + Im R,    2 R = (1 + i) C + (1 - i) C^T,    tr(R R') = sum_ij C_ij C'_ij

C is (M, M, 16), and `mics` is M as a compile-time constant. Unlike a packed triangle, it is worked on in whole rows.
"""

from typing import Any

import numpy as np

from streambss.kernels.lanes import cload, czeros, imag, inlined, join, kernel, load, maximum, real, store, total, zeros
from streambss.kernels.layout import Size
from streambss.kernels.matrices import TINY


def fold(matrices: np.ndarray) -> np.ndarray:
    return matrices.real + matrices.imag


def unfold(folded: np.ndarray) -> np.ndarray:
    """Of (..., M, M)."""
    return ((1 + 1j) * folded + (1 - 1j) * folded.swapaxes(-1, -2)) / 2


@inlined
def turned(x: Any) -> Any:
    """(1 + i) x / 2, as `product` takes it."""
    return 0.5 * join(real(x) - imag(x), real(x) + imag(x))


@inlined
def product(C: np.ndarray, b: int, n: int, vectors: np.ndarray, mics: Size) -> Any:
    """R x = C w - i C^T w for the matrix C[b, n], where `vectors[0]` holds w = `turned(x)`. It uses up `vectors[1]`."""
    transposed = czeros(mics)
    for i in range(len(mics)):
        row = load(C, (b, n, i), mics)
        store(vectors, (1, i), total(row * cload(vectors, (0,), mics)))
        transposed += row * cload(vectors, (0, i))
    return cload(vectors, (1,), mics) + join(imag(transposed), 0 - real(transposed))


@kernel
def invert_negated(C: np.ndarray, column: np.ndarray, mics: Size) -> None:
    """Replace a positive definite R by -R^-1, by the sweep operator (Goodnight 1979), which keeps it Hermitian.

    Each sweep takes column k as c, with the pivot d, clears row and column k, sets c_k = -1 and subtracts c c^H / d.
    `column` (M, 2, 16) is scratch. It holds row k of C as its real part, and column k as its imaginary part.
    """
    zero = total(zeros(mics))
    for k in range(len(mics)):
        scale = 0.5 / maximum(load(C, (k, k)), TINY)
        for i in range(len(mics)):
            store(column, (i,), join(load(C, (k, i)), load(C, (i, k))))
            store(C, (i, k), zero)
        store(C, (k,), zeros(mics))
        store(column, (k,), join(zero - 1, zero - 1))
        both = cload(column, (0,), mics)
        p, q = (imag(both) + real(both)) * scale, (imag(both) - real(both)) * scale  # c / d = p + i q
        for i in range(len(mics)):
            entry = cload(column, (i,))
            store(C, (i,), load(C, (i,), mics) - imag(entry) * p + real(entry) * q)
