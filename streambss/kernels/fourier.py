"""The echo canceller's Fourier transform, straight to and from lanes. `echo/transform.py` makes the tables.

It is the odd-frequency DFT of N real samples, whose N / 2 complex bins fill whole groups of 16:

    X_k = sum_t x_t exp(-2 pi j (k + 1/2) t / N)

With N = 16 R, t = R a + b and k = 16 c + i, that is a transform over a for each b, and then one over b for each i:

    A_b = twiddles_b sum_a x_t basis_a,    X_c = sum_b A_b exp(-2 pi j b c / R)

A group's values over i lie in B blocks of L lanes.

    basis     (16, B, 2, L)    exp(-2 pi j (i + 1/2) a / 16)
    twiddles  (R, B, 2, L)     exp(-2 pi j (i + 1/2) b / N)
    picks     (sums, terms)    the second transform, as weighted sums of earlier rows of `work`
    factors   (sums, terms, 2) their complex weights
    frame     (N,), work (rows, B, 2, L)   scratch
"""

import numpy as np

from streambss.kernels.access import cload, store
from streambss.kernels.decorators import inlined, unrolled_kernel
from streambss.kernels.lanes import conj, czeros, imag, join, real, zeros
from streambss.kernels.layout import BLOCKS_PER_GROUP, GROUP, GROUP_ROWS, WIDTH


@inlined
def _add_up(picks: np.ndarray, factors: np.ndarray, first: int, work: np.ndarray) -> None:
    for i in range(len(picks)):
        row = czeros(GROUP_ROWS)
        for j in range(picks.shape[1]):
            row += cload(work, (picks[i, j],), GROUP_ROWS) * join(factors[i, j, 0], factors[i, j, 1])
        store(work, (first + i,), row)


@unrolled_kernel
def forward(
    sound: np.ndarray,
    scale: float,
    start: int,
    basis: np.ndarray,
    twiddles: np.ndarray,
    picks: np.ndarray,
    factors: np.ndarray,
    frame: np.ndarray,
    work: np.ndarray,
    spectra: np.ndarray,
) -> None:
    """Each row of `sound`, times `scale`, is the samples from `start` on of a frame that is otherwise 0."""
    stride, groups = len(twiddles), spectra.shape[1] // BLOCKS_PER_GROUP
    for b in range(stride):
        store(frame, (GROUP * b,), zeros(GROUP_ROWS))
    placed = frame[start:]
    for row in range(len(sound)):
        for t in range(sound.shape[1]):
            placed[t] = np.float32(scale) * sound[row, t]
        for b in range(stride):
            column, samples = czeros(GROUP_ROWS), frame[b:]
            for a in range(GROUP):
                column += cload(basis, (a,), GROUP_ROWS) * samples[np.uintp(stride * a)]
            store(work, (b,), column * cload(twiddles, (b,), GROUP_ROWS))
        _add_up(picks, factors, stride, work)
        for c in range(groups):
            store(spectra, (row, c * BLOCKS_PER_GROUP), cload(work, (len(work) - groups + c,), GROUP_ROWS))


@unrolled_kernel
def inverse(
    spectra: np.ndarray,
    start: int,
    basis: np.ndarray,
    twiddles: np.ndarray,
    picks: np.ndarray,
    factors: np.ndarray,
    frame: np.ndarray,
    work: np.ndarray,
    sound: np.ndarray,
) -> None:
    """The same steps backwards, with the basis transposed and times 2 / N. `sound` gets the samples from `start` on."""
    stride, groups = len(twiddles), spectra.shape[1] // BLOCKS_PER_GROUP
    placed = frame[start:]
    for row in range(len(sound)):
        for c in range(groups):
            store(work, (c,), cload(spectra, (row, c * BLOCKS_PER_GROUP), GROUP_ROWS))
        _add_up(picks, factors, groups, work)
        for b in range(stride):
            store(
                work, (b,), cload(work, (len(work) - stride + b,), GROUP_ROWS) * conj(cload(twiddles, (b,), GROUP_ROWS))
            )
        for b in range(stride):
            of_real = of_imaginary = zeros(GROUP_ROWS)
            for block in range(BLOCKS_PER_GROUP):
                for lane in range(WIDTH):
                    waves = cload(basis, (WIDTH * block + lane,), GROUP_ROWS)
                    of_real += real(waves) * work[b, block, 0, lane]
                    of_imaginary += imag(waves) * work[b, block, 1, lane]
            store(work, (b,), of_real + of_imaginary)
        for a in range(start // stride, (start + sound.shape[1] - 1) // stride + 1):
            samples, (half, lane) = frame[stride * a :], divmod(a, WIDTH)  # real rows lie where the parts did
            for b in range(stride):
                samples[b] = work[b, half // 2, half % 2, lane]
        for t in range(sound.shape[1]):
            sound[row, t] = placed[t]
