"""The echo canceller's loops over samples. Sound is (channels, samples), C-ordered float32."""

import numpy as np

from streambss.kernels.decorators import inlined, loop_kernel

TERMS = 4  # of the loudspeaker's curve


@loop_kernel
def survey(playback: np.ndarray) -> tuple[float, bool]:
    """Of left and right: the highest magnitude, which is NaN if any sample is, and whether they differ."""
    highest, differences, faults = np.float32(0), 0, 0
    for t in range(playback.shape[1]):
        left, right = playback[0, t], playback[1, t]
        highest = max(highest, max(abs(left), abs(right)))
        differences += left != right
        faults += (left != left) | (right != right)
    return np.nan if faults else float(highest), differences > 0


@loop_kernel
def variance(sound: np.ndarray, weights: np.ndarray) -> float:
    """Each channel's over time, in a weighted sum. It is exactly 0 if they are all constant."""
    total, samples = 0.0, sound.shape[1]
    for c in range(len(sound)):
        summed = squares = 0.0
        for t in range(samples):
            change = np.float64(sound[c, t] - sound[c, 0])
            summed += change
            squares += change * change
        total += weights[c] * (squares - summed * summed / samples) / samples
    return total


@loop_kernel
def emphasise(
    sound: np.ndarray, pole: float, smoothing: float, last: np.ndarray, offsets: np.ndarray, out: np.ndarray
) -> None:
    """e_t = sound_t - pole sound_(t-1),  offsets <- offsets + smoothing (mean(e) - offsets),  out = e - offsets.

    `last` (channels,) carries the sample before.
    """
    factor, samples = np.float32(pole), sound.shape[1]
    for c in range(len(sound)):
        out[c, 0] = total = sound[c, 0] - factor * last[c]
        for t in range(samples - 1):
            out[c, t + 1] = emphasised = sound[c, t + 1] - factor * sound[c, t]
            total += emphasised
        last[c] = sound[c, samples - 1]
        offsets[c] = offset = np.float32(offsets[c] + smoothing * (total / samples - offsets[c]))
        for t in range(samples):
            out[c, t] -= offset


@loop_kernel
def find_error(
    heard: np.ndarray, echo: np.ndarray, scale: float, start: int, usable: np.ndarray, error: np.ndarray
) -> tuple[float, float]:
    """error = heard - scale echo, and 0 where not usable. `heard` is the others' samples from `start` on.

    Returns the energies of `heard` and of the error.
    """
    before = after = 0.0
    for c in range(len(heard)):
        predicted, left, kept = echo[c, start:], error[c, start:], np.float64(usable[c])
        for t in range(heard.shape[1]):
            sample = kept * heard[c, t]
            difference = sample - kept * scale * predicted[t]
            left[t] = difference
            before += sample * sample
            after += difference * difference
    return before, after


@loop_kernel
def subtract(
    echo: np.ndarray, scale: float, start: int, pole: float, last: np.ndarray, usable: np.ndarray, hop: np.ndarray
) -> None:
    """Undo the emphasis of the echo from `start` on, and take it from the usable channels of `hop`:

        last <- scale echo_t + pole last,    hop_t <- hop_t - last

    `last` (channels,) is float64, in which a decay stays clear of denormals.
    """
    for t in range(hop.shape[1]):
        for c in range(len(hop)):
            last[c] = (scale * echo[c, start + t] + 1e-200) + pole * last[c]
            if usable[c]:
                hop[c, t] -= last[c]


@inlined
def _shaped(x: np.float32, inverse_peak: np.float32, curve: tuple[np.float32, ...]) -> np.float32:
    u = inverse_peak * x
    return x * (curve[0] + curve[1] * u + curve[2] * abs(u) + curve[3] * u * u)


@loop_kernel
def drive(played: np.ndarray, peak: float, curves: np.ndarray, pole: float, scale: float, out: np.ndarray) -> None:
    """scale curves_j . (x, x u, x |u|, x u^2) with u = x / peak, emphasised, for each of the `curves` (J, TERMS).

    `played` (2, 1 + samples) is left and right. `out` (J, 1 or 2, samples) gets their mid and side.
    """
    half, inverse, factor = np.float32(scale / 2), np.float32(1 / peak), np.float32(pole)
    for j in range(len(curves)):
        curve = curves[j, 0], curves[j, 1], curves[j, 2], curves[j, 3]
        for c in range(out.shape[1]):
            sign = np.float32(1 - 2 * c)
            for t in range(out.shape[2]):
                now = _shaped(played[0, t + 1], inverse, curve) + sign * _shaped(played[1, t + 1], inverse, curve)
                before = _shaped(played[0, t], inverse, curve) + sign * _shaped(played[1, t], inverse, curve)
                out[j, c, t] = half * (now - factor * before)
