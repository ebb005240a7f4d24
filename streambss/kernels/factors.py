"""The update of H, alone or together with W's from the same variances. `sources.py` has the equations and shapes.

H's update sums over all bins, and W's over all frames. A few blocks and frames are taken at a time, so that the terms
of both sums stay in the cache.
"""

import math

import numpy as np

from streambss.kernels.access import add_sums, assume_tail, cload, item, load, spread, store
from streambss.kernels.decorators import inlined, kernel, unrolled_kernel
from streambss.kernels.lanes import czeros, imag, join, maximum, part_of, real, sqrt, zeros
from streambss.kernels.layout import WIDTH, Size
from streambss.kernels.notation import Factors, Scratch
from streambss.kernels.sources import FACTOR_FLOOR, fill_precisions, spread_weights, write_terms

BLOCKS, FRAMES = 16, 10  # at a time


@inlined
def _add_activation_sums(
    W: np.ndarray, chosen: np.ndarray, blocks: tuple[int, int], first: int, count: int, scratch: Scratch, bases: Size
) -> None:
    """Add sum_f w a and sum_f w b over these `blocks` to `count` rows of the activation sums, from `first` on."""
    _, _, _, terms, activation_sums = scratch
    part = part_of(bases)
    assume_tail(W, (len(bases), WIDTH))
    assume_tail(terms, (2, WIDTH))
    assume_tail(activation_sums, (2, len(bases)))
    for i in range(len(chosen)):
        n = item(chosen, i)
        for j in range(count):
            for k in range(0, len(bases), len(part)):
                sums = czeros(part)
                for b in range(*blocks):
                    sums += load(W, (b, n, k), part) * cload(terms, (i, (b - blocks[0]) * count + j))
                add_sums(activation_sums, (first + j, i, 0, k), real(sums))
                add_sums(activation_sums, (first + j, i, 1, k), imag(sums))


@kernel
def step_activations(H: np.ndarray, chosen: np.ndarray, frames: np.ndarray, equalise: bool, sums: np.ndarray) -> None:
    """h <- h sqrt(numerator / denominator), from the activation `sums`, which are cleared.

    To `equalise` is to leave out the root. That goes twice as far, to where the bound on the cost is back at its old
    value, and so cannot raise the cost either (majorisation-equalisation; Fevotte and Idier 2011).
    """
    for j in range(len(frames)):
        for i in range(len(chosen)):
            h, numerator, denominator = H[item(frames, j), item(chosen, i)], sums[j, i, 0], sums[j, i, 1]
            for k in range(len(h)):
                ratio = numerator[k] / denominator[k]
                stepped = h[k] * (ratio if equalise else math.sqrt(ratio))
                h[k] = stepped if stepped > FACTOR_FLOOR else FACTOR_FLOOR
                numerator[k] = denominator[k] = 0


@kernel
def update_activations(
    P: np.ndarray,
    factors: Factors,
    used: np.ndarray,
    chosen: np.ndarray,
    frames: np.ndarray,
    repeats: int,
    equalise: bool,
    scratch: Scratch,
    mics: Size,
    bases: Size,
) -> None:
    """h <- h sqrt(sum_f w a / sum_f w b), `repeats` times. See `step_activations` for `equalise`."""
    W, H, G = factors
    spread_weights(G, scratch, mics)
    for _ in range(repeats):
        for start in range(0, len(W), BLOCKS):
            blocks = start, start + len(W[start : start + BLOCKS])
            for first in range(0, len(frames), FRAMES):
                some = frames[first : first + FRAMES]
                for b in range(*blocks):
                    fill_precisions(factors, used, some, b, scratch, mics, bases)
                    write_terms(P, chosen, some, b, (b - start) * len(some), scratch, mics)
                _add_activation_sums(W, chosen, blocks, first, len(some), scratch, bases)
        step_activations(H, chosen, frames, equalise, scratch.activation_sums)


@unrolled_kernel
def update_factors(
    P: np.ndarray,
    factors: Factors,
    used: np.ndarray,
    chosen: np.ndarray,
    frames: np.ndarray,
    span: tuple[int, int],
    basis_sums: np.ndarray,
    scratch: Scratch,
    mics: Size,
    bases: Size,
) -> None:
    """w <- w sqrt(sum_t h a / sum_t h b) in the blocks of `span`, and add their part of the activation sums.

    `basis_sums` (BLOCKS, N, 2, K, L) is working space, and holds zeros before and after.
    """
    W, H, G = factors
    part = part_of(bases)
    assume_tail(H, (len(bases),))
    assume_tail(basis_sums, (2, len(bases), WIDTH))
    spread_weights(G, scratch, mics)
    for start in range(span[0], span[1], BLOCKS):
        blocks = start, min(start + BLOCKS, span[1])
        for first in range(0, len(frames), FRAMES):
            some = frames[first : first + FRAMES]
            for b in range(*blocks):
                row, place = (b - start) * len(some), b - start
                fill_precisions(factors, used, some, b, scratch, mics, bases)
                write_terms(P, chosen, some, b, row, scratch, mics)
                for i in range(len(chosen)):
                    n = item(chosen, i)
                    for k in range(0, len(bases), len(part)):
                        sums = join(load(basis_sums, (place, i, 0, k), part), load(basis_sums, (place, i, 1, k), part))
                        for j in range(len(some)):
                            sums += spread(H, (item(some, j), n, k), part) * cload(scratch.terms, (i, row + j))
                        store(basis_sums, (place, i, 0, k), real(sums))
                        store(basis_sums, (place, i, 1, k), imag(sums))
            _add_activation_sums(W, chosen, blocks, first, len(some), scratch, bases)
        for b in range(*blocks):
            for i in range(len(chosen)):
                n, place = item(chosen, i), b - start
                step = sqrt(load(basis_sums, (place, i, 0), bases) / load(basis_sums, (place, i, 1), bases))
                store(W, (b, n), maximum(load(W, (b, n), bases) * step, FACTOR_FLOOR))
                store(basis_sums, (place, i, 0), zeros(bases))
                store(basis_sums, (place, i, 1), zeros(bases))
