"""A partitioned-block frequency-domain Kalman filter (Kuech, Mabande and Enzner 2014), for several microphones.

A transform covers about two blocks of samples, and has F bins (`kernels/fourier.py`). Tap k of K is one partition of
one playback channel. A real array ends in F, and a complex one in (F / L, 2, L), for L lanes:

    X  (K, ...)     the playback's spectra, each partition one block older than the one before
    Z  (K, F)       the power of the same frames under a taper
    W  (K, M, ...)  the echo path to each microphone
    C  (K, F)       the variance of W's error. The microphones share it, and so share one Kalman gain
    Y  (M, ...)     the spectrum of a block of predicted echo, with zeros before it
    E  (M, ...)     the same for the error: what is left of the microphones after subtracting that
"""

import math

import numpy as np

from streambss.kernels.access import cload, load, store
from streambss.kernels.decorators import kernel
from streambss.kernels.lanes import (
    conj,
    czeros,
    imag,
    inner,
    join,
    lane_sum,
    maximum,
    minimum,
    power,
    sqrt,
    total,
    zeros,
)
from streambss.kernels.layout import GROUP_ROWS, WIDTH, size

ROW = size(1)
TINY = 1e-12  # keeps quotients finite, and decays clear of denormals. The callers scale their sound to about 1


@kernel
def take_in(fresh: np.ndarray, turn: np.ndarray, X: np.ndarray, Z: np.ndarray) -> float:
    """Each channel's newest X = turn fresh_c, and Z = |fresh_(channels + c)|^2. Returns the sum of the first |X|^2."""
    channels, total = len(fresh) // 2, zeros(ROW)
    for b in range(X.shape[1]):
        total += power(cload(fresh, (0, b)))
        for c in range(channels):
            k = c * (len(X) // channels)
            store(X, (k, b), cload(fresh, (c, b)) * cload(turn, (b,)))
            store(Z, (k, WIDTH * b), power(cload(fresh, (channels + c, b))))
    return lane_sum(total)


@kernel
def delay_phases(delay: float, turn: np.ndarray) -> None:
    """turn_f = exp(-j pi (f + 1/2) delay / F)."""
    step = -math.pi * delay / (WIDTH * len(turn))
    for lane in range(WIDTH):
        turn[0, 0, lane], turn[0, 1, lane] = math.cos(step * (lane + 0.5)), math.sin(step * (lane + 0.5))
    for b in range(1, len(turn)):
        store(turn, (b,), cload(turn, (0,)) * join(math.cos(step * WIDTH * b), math.sin(step * WIDTH * b)))


@kernel
def age(X: np.ndarray, Z: np.ndarray) -> None:
    """Move every partition on by one."""
    for k in range(len(X) - 1, 0, -1):
        for b in range(X.shape[1]):
            store(X, (k, b), cload(X, (k - 1, b)))
            store(Z, (k, WIDTH * b), load(Z, (k - 1, WIDTH * b)))


@kernel
def predict(X: np.ndarray, W: np.ndarray, echo: np.ndarray) -> None:
    """echo_m = sum_k X_k W_km. The last block of its inverse transform is the echo."""
    for m in range(len(echo)):
        for b in range(X.shape[1]):
            total = czeros(ROW)
            for k in range(len(X)):
                total += cload(X, (k, b)) * cload(W, (k, m, b))
            store(echo, (m, b), total)


@kernel
def mean_power(spectra: np.ndarray, weights: np.ndarray, scale: float, padded: np.ndarray, out: np.ndarray) -> float:
    """out_f = the mean of scale sum_m weights_m |spectra_mg|^2 over the bins g near f; the edges repeat.

    `padded` is scratch, and longer than `out` by the bins that count to both sides. Returns the sum of `out`.
    """
    reach, total = (len(padded) - len(out)) // 2, zeros(ROW)
    for b in range(spectra.shape[1]):
        row = zeros(ROW)
        for m in range(len(spectra)):
            row += weights[m] * power(cload(spectra, (m, b)))
        store(padded, (reach + WIDTH * b,), row * (scale / (2 * reach + 1)))
    for i in range(reach):
        padded[i], padded[reach + len(out) + i] = padded[reach], padded[reach + len(out) - 1]
    for f in range(0, len(out), WIDTH):
        row = zeros(ROW)
        for i in range(2 * reach + 1):
            row += load(padded, (f + i,))
        store(out, (f,), row)
        total += row
    return lane_sum(total)


@kernel
def follow_noise(error: np.ndarray, smoothing: float, leakage: float, usual: np.ndarray, noise: np.ndarray) -> None:
    """The power of all other sound. Whoever begins to speak must slow the learning at once, hence the maximum:

    usual <- usual + smoothing (error - usual),    n = max(usual, error),    noise = n + leakage mean(n)
    """
    total = zeros(ROW)
    for f in range(0, len(noise), WIDTH):
        now, before = load(error, (f,)), load(usual, (f,))
        smoothed = before + smoothing * (now - before) + TINY
        store(usual, (f,), smoothed)
        store(noise, (f,), maximum(smoothed, now))
        total += maximum(smoothed, now)
    leaked = leakage * lane_sum(total) / len(noise)
    for f in range(0, len(noise), WIDTH):
        store(noise, (f,), load(noise, (f,)) + leaked)


@kernel
def regress(
    Y: np.ndarray, E: np.ndarray, weights: np.ndarray, noise: np.ndarray, radians: np.ndarray
) -> tuple[float, float, float, float]:
    """The sums for weighted least squares on E = (g - j w t) Y: an echo that is louder by g, and t samples later.

    With w = radians_f and v = weights_m / noise_f, they are the sums over m and f of

        v Re(conj(Y) E),    v |Y|^2,    -v w Im(conj(Y) E),    v w^2 |Y|^2

    g is the first over the second, and t the third over the fourth.
    """
    louder = own = later = slope = zeros(ROW)
    for b in range(Y.shape[1]):
        w, precision = load(radians, (WIDTH * b,)), 1 / load(noise, (WIDTH * b,))
        for m in range(len(Y)):
            y, e = cload(Y, (m, b)), cload(E, (m, b))
            weighted = y * (precision * weights[m])
            louder += inner(weighted, e)
            own += inner(weighted, y)
            later -= w * imag(conj(weighted) * e)
            slope += w * w * inner(weighted, y)
    return lane_sum(louder), lane_sum(own), lane_sum(later), lane_sum(slope)


@kernel
def persistence(
    X: np.ndarray,
    error: np.ndarray,
    noise: np.ndarray,
    smoothing: float,
    trend: np.ndarray,
    scaled: np.ndarray,
    scores: np.ndarray,
) -> float:
    """How far each tap's gradient g agrees with its `trend`, for one microphone's `error`. `scaled` is scratch.

        g_k = conj(X_k) error / sqrt(noise sum_k |X_k|^2),    p_kf = Re(conj(trend_kf) g_kf)
        scores_k = sum_f p_kf / sqrt(sum_f p_kf^2),           trend <- trend + smoothing (g - trend)

    The innovations of a Kalman filter that is right about its variances are white, and the scores are then about
    standard normal, whoever else speaks. Returns the highest, or 0.
    """
    for b in range(len(error)):
        total = zeros(ROW)
        for k in range(len(X)):
            total += power(cload(X, (k, b)))
        store(scaled, (b,), cload(error, (b,)) / sqrt(total * load(noise, (WIDTH * b,)) + TINY))
    highest = 0.0
    for k in range(len(X)):
        summed = squares = zeros(ROW)
        for b in range(len(error)):
            gradient, past = conj(cload(X, (k, b))) * cload(scaled, (b,)), cload(trend, (k, b))
            product = inner(past, gradient)
            summed += product
            squares += product * product
            store(trend, (k, b), past + smoothing * (gradient - past) + join(TINY, TINY))
        scores[k] = lane_sum(summed) / math.sqrt(lane_sum(squares) + TINY)
        highest = max(highest, scores[k])
    return highest


@kernel
def diffuse(
    W: np.ndarray,
    mic: int,
    scores: np.ndarray,
    chance: float,
    slope: float,
    most: float,
    wander: float,
    ceiling: np.ndarray,
    C: np.ndarray,
) -> None:
    """The process noise, from one microphone's W and the `scores` of `persistence`:

    growth = 1 + slope (scores_k - chance), within 1 and `most`;    C_k <- min(growth C_k + wander |W_k|^2, ceiling_k)
    """
    for k in range(len(C)):
        growth = min(max(1 + slope * (scores[k] - chance), 1.0), most)
        for b in range(W.shape[2]):
            widened = growth * load(C, (k, WIDTH * b)) + wander * power(cload(W, (k, mic, b))) + TINY
            store(C, (k, WIDTH * b), minimum(widened, ceiling[k]))


@kernel
def correct(
    X: np.ndarray,
    Z: np.ndarray,
    E: np.ndarray,
    noise: np.ndarray,
    gain: float,
    learnt: float,
    W: np.ndarray,
    C: np.ndarray,
    misfit: np.ndarray,
) -> float:
    """One Kalman step, for an echo of `gain` times sum_k X_k W_km and other sound of power `noise`.

    Half of each transform is observed, so E is about half the misfit of the whole. With x = gain X and z = gain^2 Z:

        misfit = sum_k C_k |x_k|^2,    s = misfit + 4 noise
        W_km <- W_km + 2 C_k conj(x_k) E_m / s
        C_k  <- C_k (1 - learnt C_k z_k / max(s, sum_k C_k z_k))

    The published filter has |x|^2 for z. But a held note leaks into every bin of X and teaches nothing about them, so
    that filter is sure of the next note before it has heard it. Returns the step's size: the mean of misfit / s.
    """
    squared, rows = gain * gain, GROUP_ROWS  # W is strided, so each visit to it takes a whole group
    shares = zeros(rows)
    for b in range(0, X.shape[1], len(rows)):
        f = WIDTH * b
        expected = tapered = zeros(rows)
        for k in range(len(X)):
            expected += load(C, (k, f), rows) * power(cload(X, (k, b), rows))
            tapered += load(C, (k, f), rows) * load(Z, (k, f), rows)
        store(misfit, (f,), squared * expected)
        s = squared * expected + 4 * load(noise, (f,), rows)
        shares += squared * expected / s
        step, shrinking = 2 * gain / s, learnt * squared / maximum(s, squared * tapered)
        for k in range(len(X)):
            variance = load(C, (k, f), rows)
            kalman = conj(cload(X, (k, b), rows)) * (variance * step)
            store(C, (k, f), variance * (1 - shrinking * variance * load(Z, (k, f), rows)))
            for m in range(len(E)):
                store(W, (k, m, b), cload(W, (k, m, b), rows) + kalman * cload(E, (m, b), rows))
    return lane_sum(total(shares)) / len(noise)


@kernel
def regress_terms(
    terms: np.ndarray,
    turn: np.ndarray,
    W: np.ndarray,
    E: np.ndarray,
    mic: int,
    noise: np.ndarray,
    sums: np.ndarray,
) -> None:
    """The sums for weighted least squares of one microphone's error on the terms of the loudspeaker's curve.

    The spectra `terms` (J, channels, ...) pass the first partitions, which hold most echo, and are overwritten:

        z_j = turn sum_c terms_jc W_c,    z_J = E,    sums_ij = sum_f Re(conj(z_i) z_j) / noise,    (J, J + 1)
    """
    count, channels, blocks = terms.shape[0], terms.shape[1], terms.shape[2]
    for j in range(count):
        for b in range(blocks):
            z = czeros(ROW)
            for c in range(channels):
                z += cload(terms, (j, c, b)) * cload(W, (c * (len(W) // channels), mic, b))
            store(terms, (j, 0, b), z * cload(turn, (b,)))
    for i in range(count):
        for j in range(count + 1):
            total = zeros(ROW)
            for b in range(blocks):
                other = cload(terms, (j, 0, b)) if j < count else cload(E, (mic, b))
                total += inner(cload(terms, (i, 0, b)), other) / load(noise, (WIDTH * b,))
            sums[i, j] = lane_sum(total)
