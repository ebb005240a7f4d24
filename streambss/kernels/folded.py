"""Hermitian matrices folded into real ones, one per lane, which halves their memory and most of their arithmetic.

The real part of a Hermitian R is symmetric, and its imaginary part antisymmetric, so their sum C holds both:

    C = Re R + Im R,    2 R = (1 + i) C + (1 - i) C^T,    tr(R R') = sum_ij C_ij C'_ij

C is (M, M, L), and `mics` is M as a compile-time constant. Unlike a packed triangle, it is worked on in whole rows.
"""

from typing import Any

import numpy as np

from streambss.kernels.access import assume_tail, cload, load, load_column, store
from streambss.kernels.decorators import inlined, kernel
from streambss.kernels.lanes import czeros, imag, join, maximum, part_of, real, total, zeros
from streambss.kernels.layout import WIDTH, Size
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
def product(C: np.ndarray, first: int, w: np.ndarray, part: Size, mics: Size) -> Any:
    """Some entries of R x = C w - i C^T w, from the `first` on. `w` (M, 2, L) holds `turned(x)`."""
    assume_tail(C, (len(mics), WIDTH))
    assume_tail(w, (2, WIDTH))
    sums = czeros(part)
    for j in range(len(mics)):
        entry = cload(w, (j,))
        sums += load_column(C, (first, j), part) * entry
        sums += load(C, (j, first), part) * join(imag(entry), 0 - real(entry))
    return sums


@kernel
def invert_negated(C: np.ndarray, column: np.ndarray, mics: Size) -> None:
    """Replace a positive definite R by -R^-1, by the sweep operator (Goodnight 1979), which keeps it Hermitian.

    Each sweep takes column k as c, with the pivot d, clears row and column k, sets c_k = -1 and subtracts c c^H / d.
    `column` (M, 2, L) is scratch. It holds row k of C as its real part, and column k as its imaginary part.
    """
    assume_tail(C, (len(mics), WIDTH))
    assume_tail(column, (2, WIDTH))
    zero, part = total(zeros(mics)), part_of(mics)
    for k in range(len(mics)):
        scale = 0.5 / maximum(load(C, (k, k)), TINY)
        store(column, (0,), join(load(C, (k,), mics), load_column(C, (0, k), mics)))
        for i in range(len(mics)):
            store(C, (i, k), zero)
        store(C, (k,), zeros(mics))
        store(column, (k,), join(zero - 1, zero - 1))
        for j in range(0, len(mics), len(part)):
            both = cload(column, (j,), part)
            p, q = (imag(both) + real(both)) * scale, (imag(both) - real(both)) * scale  # c / d = p + i q
            for i in range(len(mics)):
                entry = cload(column, (i,))
                store(C, (i, j), load(C, (i, j), part) - imag(entry) * p + real(entry) * q)
