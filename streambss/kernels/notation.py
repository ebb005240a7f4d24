"""The arrays that the FastMNMF kernels share, and the letters that their equations use.

    f  bin. It is stored as a block b and one of its L lanes: 4, 8 or 16, by the processor
    t  frame, of T
    m  microphone, or channel of Qx, of M
    n  source, of N
    k  NMF basis, of K

Arrays are float32, and a complex one ends in (2, L): real parts, then imaginary parts. The kernels' arguments `mics`
and `bases` are M and K as compile-time constants (`layout.size`).

The papers that the kernels cite by equation:

- Fujiwara, Sekiguchi, Du and Yoshii, "Online Source Separation Based on Sequential Source Detection and FastMNMF".
- Kitamura, "Audio Source Separation Based on Independent Low-Rank Matrix Analysis and Its Extensions".
"""

from typing import NamedTuple

import numpy as np


class Factors(NamedTuple):
    """The source model: channel m of Qx has the variance y_ftm = sum_n g_nm sum_k w_nkf h_nkt."""

    W: np.ndarray  # (blocks, N, K, L): the bases
    H: np.ndarray  # (T, N, K): their activations
    G: np.ndarray  # (N, M): each source's weight in each channel


class Spatial(NamedTuple):
    """The frames, and the matrix that makes their channels independent."""

    X: np.ndarray  # (blocks, T, M, 2, L): the frames x_ft
    P: np.ndarray  # (blocks, T, M, L): |Q_f x_ft|^2
    Q: np.ndarray  # (blocks, M, M, 2, L): the diagonaliser, whose row m is q_m^H
    A: np.ndarray  # the same shape: row m is column m of Q's inverse, which is channel m's steering vector


class Memory(NamedTuple):
    """Fading sums over the frames that have left the minibatch."""

    covariances: np.ndarray  # (blocks, M (M + 1) / 2, M, 2, L): the lower triangle of each V_m
    bases: np.ndarray  # (blocks, N, 2, K, L): w^2 times the numerator of W's update, and its denominator


class Anchors(NamedTuple):
    """What holds each talker to their direction."""

    steering: np.ndarray  # (blocks, N, M, 2, L): each source's steering vector
    weights: np.ndarray  # (blocks, N, M): for how many frames it counts in each V_m


class Scratch(NamedTuple):
    """One thread's working space for one block. Rows follow the order of the lists of frames and sources."""

    weights: np.ndarray  # (N, M, L): g_nm in every lane, where a multiply-add can read it directly
    psd: np.ndarray  # (frames, sources, L): lambda_ftn = sum_k w_nkf h_nkt
    precisions: np.ndarray  # (frames, M, L): 1 / y_ftm
    terms: np.ndarray  # (sources, frames, 2, L): the terms of a multiplicative update's numerator and denominator
    activation_sums: np.ndarray  # (frames, sources, 2, K): those terms, summed over the bins for H's update
