"""MUSIC (Schmidt 1986) with a one-source subspace, in every time-frequency bin.

A frame's local covariance is C = sum_s x_s x_s^H, over a few whitened snapshots: short spectra, close in time. Its
leading eigenvector u spans the signal subspace. For a steering vector a of unit length, the MUSIC spectrum is then

    1 / (a^H (I - u u^H) a) = 1 / (1 - |a^H u|^2)

A bin's `fit` is the greatest |a^H u|^2 of any direction, and its `dominance` is u's eigenvalue over the trace of C.
Both are 1 for a single plane wave. The kernels run in this order: `cut_snapshots`, (an FFT), `balance`, (whitening),
`principal_vectors`, `scan`, `weigh_bins`, `tally`, `share_votes`.

Shapes count M microphones, S snapshots and T frames. Bins are a plain axis, or blocks of L. Terms such as 1e-200 only
keep quotients finite and sums clear of denormal numbers.
"""

import math
from typing import Any

import numpy as np

from streambss.kernels.access import (
    add_sums,
    assume_tail,
    cload,
    cload_column,
    load,
    load_column,
    prefetch,
    spread,
    store,
    store_column,
)
from streambss.kernels.decorators import inlined, kernel, loop_kernel
from streambss.kernels.lanes import conj, czeros, imag, join, maximum, power, real, sqrt, total, where_above, zeros
from streambss.kernels.layout import WIDTH, Size, size
from streambss.kernels.matrices import TINY

AUDIBLE = 3  # times the noise floor: 5 dB, which steady noise seldom reaches
FLOOR_RISE = 1.02  # each frame: 5 dB a second
BALANCE_SMOOTHING = 0.01  # for each two frames: the channels' powers are averaged over 3 s
SETTLING_FRAMES = 6  # of sound, before the noise floor is measured
ECHO_SMOOTHING = 0.25  # a bin's power over the last four frames or so stands for its reverberation
POWER_SMOOTHING = 0.2  # of the power whose minimum is the noise floor, so that one chance dip does not set it
POWER_STEPS = 3  # of the power method. It converges fast in the bins that matter, where one eigenvalue dominates
AHEAD = 6  # steering vectors, by which the search asks for memory before it is needed
TILE = 8  # directions that are summed side by side. Arrays over directions are padded to whole tiles with zeros
ROWS = size(TILE)

# The odds that a bin points the wrong way are modelled as ODDS (misfit^2 spill)^SHAPE_EXPONENT / onset^ONSET_EXPONENT.
# `tools/experiments/fit_bin_weights.py` fits this form by logistic regression, and does not reproduce these numbers.
# On its simulated rooms it finds 3.2 misfit^0.64 spill^0.17 / onset^0.36. Both rank held-out bins equally well (areas
# under the ROC curve: 0.754 for these, 0.751 for the fit), but the fit's probabilities are truer (log loss 0.59 against
# 0.75). These give higher odds, and so fewer votes. The localiser's thresholds count those votes, so a change here
# means tuning them again.
ODDS, SHAPE_EXPONENT, ONSET_EXPONENT = 20, 0.4, 0.3
CEILING = 1.003  # misfit and spill are counted from this, so that a perfect bin's logarithms are finite
LEAST_ONSET, MOST_ONSET = 0.1, 10.0  # a change of more than 10 dB counts as 10 dB


@loop_kernel
def cut_snapshots(samples: np.ndarray, starts: np.ndarray, window: np.ndarray, snapshots: np.ndarray) -> None:
    """Window a piece of `samples` (M, samples) from each of `starts` (S,), into `snapshots` (M, S, length)."""
    for m in range(len(samples)):
        for s in range(len(starts)):
            start = starts[s]
            for i in range(len(window)):
                snapshots[m, s, i] = samples[m, np.uintp(start + i)] * window[i]


@loop_kernel
def balance(
    spectra: np.ndarray,
    bins: np.ndarray,
    usable: np.ndarray,
    stride: int,
    channel_power: np.ndarray,
    parts: np.ndarray,
    power: np.ndarray,
) -> None:
    """Write some `bins` of `spectra` (M, S, all bins) to `parts` (2, M, S, bins), at equal gains and about unit level.

    Microphones this close hear the same power, so a lasting difference between them is their gain. `channel_power` (M,)
    is a running mean of each one's share of the power, summed over the bins, and each is scaled by one over its root.
    `power` (T, bins) gets the unscaled power of each frame's `stride` newest snapshots, summed over the `usable` (M,).
    """
    mics, count = len(spectra), spectra.shape[1]
    newest, loudest, strongest = count - stride * len(power), 0.0, 0.0
    for m in range(mics):
        for s in range(count):
            for f in range(len(bins)):
                value = spectra[m, s, np.uintp(bins[f])]
                parts[0, m, s, f], parts[1, m, s, f] = value.real, value.imag
    for t in range(len(power)):
        for f in range(len(bins)):
            power[t, f] = 0
        for m in range(mics):
            for s in range(newest + stride * t, newest + stride * (t + usable[m])):
                for f in range(len(bins)):
                    re, im = np.float64(parts[0, m, np.uintp(s), f]), np.float64(parts[1, m, np.uintp(s), f])
                    power[t, f] += re * re + im * im
        for f in range(len(bins)):
            loudest = power[t, f] if power[t, f] > loudest else loudest
    for m in range(mics):
        share = 0.0
        for s in range(newest, count if usable[m] else 0):
            frame = np.uintp((s - newest) // stride)
            for f in range(len(bins)):
                re, im = np.float64(parts[0, m, np.uintp(s), f]), np.float64(parts[1, m, np.uintp(s), f])
                share += (re * re + im * im) / (power[frame, f] + 1e-20 * loudest + 1e-200)
        channel_power[m] += BALANCE_SMOOTHING * (share - channel_power[m]) + 1e-30
        strongest = channel_power[m] if channel_power[m] > strongest else strongest
    for m in range(mics):
        gain = np.float32(math.sqrt(strongest / channel_power[m] / loudest) if usable[m] and loudest > 1e-60 else 0.0)
        for s in range(count):
            for f in range(len(bins)):
                parts[0, m, s, f] *= gain
                parts[1, m, s, f] *= gain


@loop_kernel
def weigh_bins(
    power: np.ndarray, fit: np.ndarray, dominance: np.ndarray, history: np.ndarray, sounding: int, weights: np.ndarray
) -> int:
    """Each bin's weight as a vote: high if it holds one plane wave that is rising, as direct sound does.

        weight = 1 / (1 + odds)^2,    misfit = CEILING - fit,    spill = CEILING - dominance

    The odds are given beside ODDS. The onset is the bin's power over a running mean of its earlier power. The weight is
    thus the square of the modelled probability that the bin points the right way, which favours the surest bins.

    `power`, `fit` and `dominance` are (T, bins). `weights` is (2, T, bins): the first for bins above the steady noise,
    the second for the others. `history` (4, bins) holds each bin's last power, that running mean, its smoothed power
    and its noise floor. `sounding` counts the frames since digital silence, which says nothing about the room; its new
    value is returned.
    """
    last, echo, smooth, floor = history[0], history[1], history[2], history[3]
    for t in range(len(power)):
        heard = 0.0
        for f in range(power.shape[1]):
            heard += power[t, f]
        sounding = sounding + 1 if heard > 0 else 0
        smoothing = POWER_SMOOTHING if sounding * POWER_SMOOTHING > 1 else 1 / (sounding or 1)
        for f in range(power.shape[1]):
            now = power[t, f]
            onset = now / (echo[f] + 1e-200)
            onset = LEAST_ONSET if onset < LEAST_ONSET else MOST_ONSET if onset > MOST_ONSET else onset
            echo[f] += ECHO_SMOOTHING * (last[f] - echo[f]) + 1e-200
            smooth[f] += smoothing * (now - smooth[f]) + 1e-200
            last[f] = now
            if sounding >= SETTLING_FRAMES:
                floor[f] = smooth[f] if smooth[f] < floor[f] * FLOOR_RISE else floor[f] * FLOOR_RISE
            misfit, spill = CEILING - fit[t, f], CEILING - dominance[t, f]
            odds = ODDS * math.exp(
                SHAPE_EXPONENT * math.log(misfit * misfit * spill) - ONSET_EXPONENT * math.log(onset)
            )
            audible = now > AUDIBLE * floor[f]
            weight = 1 / ((1 + odds) * (1 + odds))
            weights[0, t, f], weights[1, t, f] = audible * weight, (not audible) * weight
    return sounding


@loop_kernel
def tally(
    best: np.ndarray, weights: np.ndarray, power: np.ndarray, on_axis: np.ndarray, votes: np.ndarray, axial: np.ndarray
) -> float:
    """Add each bin's weight to the `votes` (places,) of its `best` place, and return the sum of weight times power.

    `best`, `weights` and `power` are (T, bins). `axial` (T,) gets each frame's votes for the places that are `on_axis`.
    """
    voted_power = 0.0
    for t in range(len(best)):
        axial[t] = 0
        for f in range(best.shape[1]):
            place = np.uintp(best[t, f])
            votes[place] += weights[t, f]
            axial[t] += weights[t, f] * on_axis[place]
            voted_power += weights[t, f] * power[t, f]
    return voted_power


@kernel
def principal_vectors(X: np.ndarray, stride: int, U: np.ndarray, dominance: np.ndarray, mics: Size) -> None:
    """Each local covariance's leading eigenvector, by the power method: u <- C u / |C u|, from the newest snapshot.

    C u = sum_s x_s (x_s^H u), so C is never formed. X is (S, blocks, M, 2, L), and covariance t covers the snapshots
    from `stride` t on, as many as fit for every t. Writes U (blocks, T, M, 2, L) and `dominance` (T, blocks, L).
    """
    frames = U.shape[1]
    span = len(X) - stride * (frames - 1)
    for b in range(len(U)):
        for t in range(frames):
            u, trace = cload(X, (stride * t + span - 1, b), mics), total(zeros(mics)) + TINY
            for s in range(stride * t, stride * t + span):
                trace += total(power(cload(X, (s, b), mics)))
            value = trace
            for _ in range(POWER_STEPS):
                product = czeros(mics)
                for s in range(stride * t, stride * t + span):
                    x = cload(X, (s, b), mics)
                    product += x * (total(conj(x) * u) / trace)
                value = sqrt(maximum(total(power(product)), TINY))
                u = product * (1 / value)
            store(U, (b, t), u)
            store(dominance, (t, b), value)


@inlined
def _note(spectra: np.ndarray, b: int, directions: int, place: int, match: Any, leader: Any, frames: Size) -> Any:
    """Keep the best match in a place's direction. `leader` is the best match so far, joined with its place."""
    if place < directions:
        store(spectra, (b, place), match)
    else:
        store(spectra, (b, place % directions), maximum(match, load(spectra, (b, place % directions), frames)))
    return join(maximum(match, real(leader)), where_above(match, real(leader), place, imag(leader)))


@kernel
def scan(
    U: np.ndarray,
    steering: np.ndarray,
    pairs: np.ndarray,
    directions: int,
    slack: float,
    spectra: np.ndarray,
    fit: np.ndarray,
    best: np.ndarray,
    mics: Size,
    frames: Size,
) -> None:
    """Evaluate |a^H u|^2 at every place: each of the `directions` at the first distance, then each at the next.

    Plane waves from opposite sides have conjugate steering vectors, and share all their products. Each row of `pairs`
    is a place, rising, and its opposite or -1. `steering` (blocks, pairs, M, 2, L) holds conj(a) of the first.
    `fit` gets the greatest value and `best` its place, both (T, blocks, L). With the greatest value in each direction
    as its match, `spectra` (blocks, directions, T, L) gets the MUSIC spectrum over its peak, sharpened:

        ((1 + slack - fit) / (1 + slack - match))^4

    `frames` is T as a compile-time constant. All frames share each fetch of a steering vector.
    """
    assume_tail(U, (len(frames), len(mics), 2, WIDTH))
    assume_tail(steering, (len(mics), 2, WIDTH))
    assume_tail(spectra, (len(frames), WIDTH))
    for b in range(len(U)):
        leader = czeros(frames)
        for d in range(len(pairs)):
            prefetch(steering, (b, d + AHEAD), mics + mics)
            even = odd = czeros(frames)
            for m in range(len(mics)):
                u = cload_column(U, (b, 0, m), frames)
                even += load(steering, (b, d, m, 0)) * u
                odd += load(steering, (b, d, m, 1)) * u
            odd = join(0 - imag(odd), real(odd))
            leader = _note(spectra, b, directions, pairs[d, 0], power(even + odd), leader, frames)
            if pairs[d, 1] >= 0:
                leader = _note(spectra, b, directions, pairs[d, 1], power(even - odd), leader, frames)
        store_column(fit, (0, b), real(leader))
        store_column(best, (0, b), imag(leader))
        for d in range(directions):
            ratio = (1 + slack - real(leader)) / (1 + slack - load(spectra, (b, d), frames))
            store(spectra, (b, d), (ratio * ratio) * (ratio * ratio))


@kernel
def share_votes(
    spectra: np.ndarray, weights: np.ndarray, prior: np.ndarray, shares: np.ndarray, votes: np.ndarray, frames: Size
) -> None:
    """One EM step for the mixture of directions: votes_d += sum over bins of weight p_d / sum_e p_e prior_e.

    p is a bin's sharpened MUSIC spectrum, from `spectra` (parts, blocks, directions, T, L), and `prior` is
    (directions,). Each row of `weights` (rows, parts, T, bins) goes to a row of `votes` (rows, directions), which the
    caller multiplies by prior_d. `shares` (parts, T, rows, L) is scratch.
    """
    assume_tail(spectra, (len(frames), WIDTH))
    parts = len(spectra)
    for b in range(spectra.shape[1]):
        for part in range(parts):
            for t in range(len(frames)):
                masses = zeros(ROWS) + TINY
                for d in range(0, len(prior), TILE):
                    masses += load_column(spectra, (part, b, d, t), ROWS) * spread(prior, (d,), ROWS)
                for row in range(len(votes)):
                    store(shares, (part, t, row), load(weights, (row, part, t, WIDTH * b)) / total(masses))
        for d in range(0, len(prior), TILE):
            for part in range(parts):
                for t in range(len(frames)):
                    prefetch(spectra, (part, b + 1, d, TILE * t), ROWS)
            for row in range(len(votes)):
                sums = zeros(ROWS)
                for part in range(parts):
                    for t in range(len(frames)):
                        sums += load_column(spectra, (part, b, d, t), ROWS) * load(shares, (part, t, row))
                add_sums(votes, (row, d), sums)
