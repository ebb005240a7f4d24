"""Between frames of about two blocks and their spectra in lanes. `kernels/fourier.py` has the equations.

The filter needs many short transforms, a few at a time. Calling a library would cost more than they do.
Products of these spectra are convolutions whose wrapped part changes sign, and overlap-save discards that part anyway.
"""

import math
from functools import cache

import numpy as np

from streambss.kernels import fourier
from streambss.kernels.layout import BLOCKS_PER_GROUP, GROUP, WIDTH, aligned, to_lanes

Tables = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # basis, twiddles, picks, factors


class Transform:
    """Sound is (rows, samples) and spectra are (rows, blocks, 2, L), both C-ordered float32."""

    def __init__(self, least_length: int) -> None:
        p, q = _radices(math.ceil(least_length / GROUP))
        self.length, self.bins = GROUP * p * q, GROUP * p * q // 2
        self.radians = ((np.arange(self.bins) + 0.5) * np.pi / self.bins).astype(np.float32)  # of each bin, a sample
        scratch = aligned(self.length), aligned(5 * p * q // 2, BLOCKS_PER_GROUP, 2, WIDTH)
        self._forward, self._inverse = ((*tables, *scratch) for tables in _tables(p, q))

    def spectra(self, *shape: int) -> np.ndarray:
        """Zeros."""
        return aligned(*shape, self.bins // WIDTH, 2, WIDTH)

    def forward(self, sound: np.ndarray, start: int, spectra: np.ndarray, scale: float = 1.0) -> None:
        """`scale` times `sound` is the samples from `start` on of frames that are otherwise 0."""
        fourier.forward(sound, scale, start, *self._forward, spectra)

    def inverse(self, spectra: np.ndarray, start: int, sound: np.ndarray) -> None:
        """`sound` gets the samples from `start` on."""
        fourier.inverse(spectra, start, *self._inverse, sound)


def _radices(least: int) -> tuple[int, int]:
    """p and an even q, both near the root of `least`, with the smallest product that reaches it."""
    root = math.isqrt(least)
    pairs = [(math.ceil(least / q), q) for q in range(2, 2 * root + 1, 2) if 2 * q > root]
    return min(pairs, key=lambda pair: (math.prod(pair), max(pair)))


def _turns(cycles: np.ndarray) -> np.ndarray:
    return np.exp(-2j * np.pi * cycles)


@cache
def _tables(p: int, q: int) -> tuple[Tables, Tables]:
    """Forward and inverse. The transform over b = q b1 + b2 gives c = p c2 + c1 in two steps (Cooley and Tukey):

    T[c1, b2] = sum_b1 A_b exp(-2 pi j b c1 / R),    X_c = sum_b2 T[c1, b2] exp(-2 pi j b2 c2 / q),    R = p q
    """
    rows, lanes = p * q, np.arange(GROUP) + 0.5
    basis = _turns(np.outer(lanes, np.arange(GROUP)) / GROUP)
    twiddles = _as_groups(_turns(np.outer(lanes, np.arange(rows)) / (GROUP * rows)))
    first, second = np.zeros((rows, rows), complex), np.zeros((rows // 2, rows), complex)
    c1, b1, b2 = np.ogrid[:p, :p, :q]
    first[q * c1 + b2, q * b1 + b2] = _turns((q * b1 + b2) * c1 / rows)
    c1, c2, b2 = np.ogrid[:p, : q // 2, :q]
    second[p * c2 + c1, q * c1 + b2] = _turns(b2 * c2 / q)
    return (
        (_as_groups(basis), twiddles, *_as_sums(first, second)),
        (_as_groups(basis.T * 2 / (GROUP * rows)), twiddles, *_as_sums(second.conj().T, first.conj().T)),
    )


def _as_groups(columns: np.ndarray) -> np.ndarray:
    """(16, count) as (count, blocks, 2, L)."""
    return to_lanes(columns.T.ravel()).reshape(-1, BLOCKS_PER_GROUP, 2, WIDTH)


def _as_sums(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The picks and factors of two sparse matrices, applied in turn. Each one's result follows its input in `work`."""
    terms = max(np.count_nonzero(matrix, axis=1).max() for matrix in (first, second))
    picks = [np.argsort(matrix == 0, axis=1, kind="stable")[:, :terms] for matrix in (first, second)]
    factors = np.vstack([np.take_along_axis(first, picks[0], 1), np.take_along_axis(second, picks[1], 1)])
    places = np.vstack([picks[0], picks[1] + first.shape[1]])
    return np.ascontiguousarray(places, np.int32), np.ascontiguousarray(np.dstack([factors.real, factors.imag]), "f4")
