"""The echo canceller's Fourier transform, straight to and from lanes. `echo/transform.py` makes the tables.

It is the odd-frequency DFT of N real samples, whose N / 2 complex bins fill whole blocks of L lanes:

    X_k = sum_t x_t exp(-2 pi j (k + 1/2) t / N)

With N = L R, t = R a + b and k = L c + lane, that is a transform over a for each b, and then one over b in each lane:

    A_b = twiddles_b sum_a x_t basis_a,    X_c = sum_b A_b exp(-2 pi j b c / R)

    basis     (L, 2, L)        exp(-2 pi j (lane + 1/2) a / L)
    twiddles  (R, 2, L)        exp(-2 pi j (lane + 1/2) b / N)
    picks     (sums, terms)    the second transform, as weighted sums of earlier rows of `work`
    factors   (sums, terms, 2) their complex weights
    frame     (N,), work (rows, 2, L)   scratch
"""

import numpy as np

from streambss.kernels.access import cload, load, store
from streambss.kernels.decorators import inlined, kernel
from streambss.kernels.lanes import conj, czeros, join, zeros
from streambss.kernels.layout import WIDTH

ROW = (0,)


@inlined
def _add_up(picks: np.ndarray, factors: np.ndarray, first: int, work: np.ndarray) -> None:
    for i in range(len(picks)):
        row = czeros(ROW)
        for j in range(picks.shape[1]):
            row += cload(work, (picks[i, j],)) * join(factors[i, j, 0], factors[i, j, 1])
        store(work, (first + i,), row)


@kernel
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
    stride, blocks = len(twiddles), spectra.shape[1]
    for b in range(stride):
        store(frame, (WIDTH * b,), zeros(ROW))
    placed = frame[start:]
    for row in range(len(sound)):
        for t in range(sound.shape[1]):
            placed[t] = np.float32(scale) * sound[row, t]
        for b in range(stride):
            column, samples = czeros(ROW), frame[b:]
            for a in range(WIDTH):
                column += cload(basis, (a,)) * samples[np.uintp(stride * a)]
            store(work, (b,), column * cload(twiddles, (b,)))
        _add_up(picks, factors, stride, work)
        for c in range(blocks):
            store(spectra, (row, c), cload(work, (len(work) - blocks + c,)))


@kernel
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
    stride, blocks = len(twiddles), spectra.shape[1]
    placed = frame[start:]
    for row in range(len(sound)):
        for c in range(blocks):
            store(work, (c,), cload(spectra, (row, c)))
        _add_up(picks, factors, blocks, work)
        for b in range(stride):
            store(work, (b,), cload(work, (len(work) - stride + b,)) * conj(cload(twiddles, (b,))))
        for b in range(stride):
            of_real = of_imaginary = zeros(ROW)
            for lane in range(WIDTH):
                of_real += load(basis, (lane, 0)) * work[b, 0, lane]
                of_imaginary += load(basis, (lane, 1)) * work[b, 1, lane]
            store(work, (b,), of_real + of_imaginary)
        for a in range(start // stride, (start + sound.shape[1] - 1) // stride + 1):
            samples = frame[stride * a :]
            for b in range(stride):
                samples[b] = work[b, 0, a]
        for t in range(sound.shape[1]):
            sound[row, t] = placed[t]
