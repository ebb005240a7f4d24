"""A mixture of complex angular central Gaussians (Ito et al. 2016): who has each bin, by its direction alone."""

import numpy as np

from streambss.kernels.access import load, store
from streambss.kernels.decorators import kernel
from streambss.kernels.hermitian import Scratch, add_scaled, dot, outer
from streambss.kernels.lanes import maximum, minimum
from streambss.kernels.matrices import TINY

NEGLIGIBLE = 1e-8  # the least score or mask, which keeps denormal numbers out of the sums: they are slow


@kernel
def assign(
    z: np.ndarray,
    inverses: np.ndarray,
    presence: np.ndarray,
    priors: np.ndarray,
    sharpness: int,
    learns: bool,
    masks: np.ndarray,
    sums: np.ndarray,
    scratch: Scratch,
) -> None:
    """One EM step for K classes whose shapes B_k have a determinant of 1, laid out as in `hermitian`.

        q_tk = z_t^H B_k^-1 z_t
        mask_tk ~ presence_tk prior_tk q_tk^-sharpness
        sums_k += sum_t mask_tk z_t z_t^H / q_tk, if it `learns`

    The distribution's own `sharpness` is M; less trusts the priors more.
    `presence` (frames, K) holds for all bins, and a class is passed over where it is 0. `priors` and `masks` are
    (blocks, frames, K, L).
    """
    P, mics, classes = scratch.packed, len(scratch.system), presence.shape[1]
    forms = scratch.classes
    for b in range(len(z)):
        for t in range(len(presence)):
            trace = outer(z, b, t, mics, P) + TINY
            least = trace * 1e6
            for k in range(classes):
                if presence[t, k]:
                    store(forms, (k,), maximum(dot(inverses, b, k, P), 1e-6 * trace))
                    least = minimum(load(forms, (k,)), least)
            summed = trace * 0 + TINY
            for k in range(classes):
                score = trace * 0
                if presence[t, k]:
                    ratio, score = least / load(forms, (k,)), score + 1
                    for _ in range(sharpness):
                        score = maximum(score * ratio, NEGLIGIBLE)
                    score *= load(priors, (b, t, k)) * presence[t, k]
                store(masks, (b, t, k), score)
                summed += score
            for k in range(classes):
                if presence[t, k]:
                    mask = maximum(load(masks, (b, t, k)) / summed, NEGLIGIBLE)
                    store(masks, (b, t, k), mask)
                    if learns:
                        add_scaled(sums, b, k, P, mask / load(forms, (k,)))
