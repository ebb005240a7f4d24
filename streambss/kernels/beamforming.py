"""Souden's MVDR beamformer, against interference that changes with every frame (as in Kubo et al. 2019).

K classes' spatial covariances are laid out as in `hermitian`: R for their part as interference, and T as the `target`.
"""

import numpy as np

from streambss.kernels.access import cload, load, store
from streambss.kernels.cholesky import ROWS, TILE, factorise
from streambss.kernels.decorators import kernel
from streambss.kernels.hermitian import Scratch, dot, invert, mean_diagonal, outer, unpack
from streambss.kernels.lanes import conj, join, power, total, zeros
from streambss.kernels.matrices import TINY

LOADING = 1e-4  # of the interference's mean diagonal


@kernel
def steer(
    T: np.ndarray,
    R: np.ndarray,
    target: int,
    weights: np.ndarray,
    reference: np.ndarray,
    steering: np.ndarray,
    scratch: Scratch,
) -> None:
    """The target's `steering` vector (blocks, 1, M, 2, L), for the real `reference` row r (blocks, M, L).

        N = sum_{k != target} weights_k R_k
        u = T_target r
        a = u tr(N^-1 T_target) / (u^H N^-1 u)

    With that length, the MVDR beamformer for a and N is Souden's, N^-1 T_target r / tr(N^-1 T_target).
    """
    P, mics = scratch.packed, len(scratch.system)
    interference = scratch.matrix
    zero = total(zeros(ROWS))
    for b in range(len(R)):
        for q in range(0, P.shape[1], TILE):
            rows = zeros(ROWS)
            for k in range(len(weights)):
                if k != target:
                    rows += load(R, (b, k, q), ROWS) * weights[k]
            store(interference, (0, 0, q), rows)
        invert(interference, 0, LOADING, interference, scratch)
        scale = 1 / mean_diagonal(T, b, target, mics)
        for q in range(0, P.shape[1], TILE):
            store(P, (0, q), load(T, (b, target, q), ROWS) * scale)
        trace = dot(interference, 0, 0, P)
        for i in range(mics):
            entry = join(load(P, (0, i * mics + i)) * load(reference, (b, i)), zero)
            for j in range(mics):
                if j != i:
                    upper = join(load(P, (0, min(i, j) * mics + max(i, j))), load(P, (0, max(i, j) * mics + min(i, j))))
                    entry += (upper if i < j else conj(upper)) * load(reference, (b, j))
            store(steering, (b, 0, i), entry)
        outer(steering, b, 0, mics, P)
        length = trace / (dot(interference, 0, 0, P) + TINY)
        for i in range(mics):
            store(steering, (b, 0, i), cload(steering, (b, 0, i)) * length)


@kernel
def beamform(
    z: np.ndarray,
    span: tuple[int, int],
    R: np.ndarray,
    target: int,
    variances: np.ndarray,
    floors: np.ndarray,
    steering: np.ndarray,
    output: np.ndarray,
    scratch: Scratch,
) -> None:
    """Filter the frames of `span` into `output` (blocks, frames, 2, L).

        C_t = sum_{k != target} (v_tk M / tr(R_k) + floor_tk) R_k
        y_t = a^H C_t^-1 z_t / (a^H C_t^-1 a)

    `variances` are (blocks, frames, K, L), and `floors` (frames, K). A class whose floor is 0 is left out.
    """
    P, S, mics, classes = scratch.packed, scratch.system, len(scratch.system), R.shape[1]
    interference, scales = scratch.matrix, scratch.classes
    zero = total(zeros(ROWS))
    for b in range(len(z)):
        for k in range(classes):
            store(scales, (k,), mean_diagonal(R, b, k, mics))
        for t in range(*span):
            for k in range(classes):
                mean = load(scales, (k,))
                variance = load(variances, (b, t, k))
                store(scales, (classes + k,), variance / (mean + 1e-12 * variance))
            for q in range(0, P.shape[1], TILE):
                rows = zeros(ROWS)
                for k in range(classes):
                    if k != target and floors[t, k]:
                        rows += load(R, (b, k, q), ROWS) * (load(scales, (classes + k,)) + floors[t, k])
                store(interference, (0, 0, q), rows)
            unpack(interference, 0, 0, LOADING, S)
            for i in range(mics):
                store(S, (i, mics), cload(z, (b, t, i)))
                store(S, (i, mics + 1), cload(steering, (b, 0, i)))
                for j in range(mics + 2, mics + 2 + -(mics + 2) % TILE):
                    store(S, (i, j), join(zero, zero))
            factorise(S, mics, mics + 2)
            passed, norm = join(zero, zero), zero + TINY
            for i in range(mics):
                passed += conj(cload(S, (i, mics + 1))) * cload(S, (i, mics))
                norm += power(cload(S, (i, mics + 1)))
            store(output, (b, t), passed / norm)
