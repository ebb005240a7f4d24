"""The small loops of each hop: input checks and STFT buffers.

As NumPy calls they would cost a small array more than its models do. A `hop` is (mics, samples).
"""

import numpy as np

from streambss.kernels.decorators import loop_kernel as loop_kernel

JUMP = 50  # times a hop's mean deviation: no sound moves a hop's mean this far from the offset
COPY = 1 - 1e-9  # a squared correlation above this takes the same signal, since real microphones have their own noise
SOUND, SILENT = -1, -2  # in place of the microphone that one repeats


@loop_kernel
def peak(hop: np.ndarray) -> float:
    """The greatest magnitude of `hop`, viewed as 32-bit integers. In that order, NaN lies beyond infinity."""
    most = np.int32(0)
    for channel in range(len(hop)):
        for i in range(hop.shape[1]):
            magnitude = np.int32(hop[channel, i] & 0x7FFFFFFF)
            most = magnitude if magnitude > most else most
    return float(np.int32(most).view(np.float32))


@loop_kernel
def find_faults(hop: np.ndarray, dead_power: float, centred: np.ndarray, powers: np.ndarray, faults: np.ndarray) -> int:
    """Write each microphone's fault to `faults`: SOUND, SILENT, or the earlier microphone that it repeats.

    A microphone is silent below `dead_power` times the median power. `centred` gets the hop less each channel's mean,
    and `powers` its sums of squares. Returns the number of faults.
    """
    mics, samples = hop.shape
    for m in range(mics):
        mean = power = 0.0
        for i in range(samples):
            mean += hop[m, i]
        mean /= samples
        for i in range(samples):
            centred[m, i] = hop[m, i] - mean
            power += centred[m, i] * centred[m, i]
        powers[m] = power
    typical, count = 0.0, 0  # the median, or the greater of two
    for m in range(mics):
        fainter = 0
        for other in range(mics):
            fainter += powers[other] < powers[m]
        if 2 * fainter <= mics and powers[m] > typical:
            typical = powers[m]
    for m in range(mics):
        faults[m] = SILENT if powers[m] <= dead_power * typical else SOUND
        for other in range(m):
            product = 0.0
            for i in range(samples):
                product += centred[m, i] * centred[other, i]
            if faults[m] == SOUND and product * product > COPY * powers[m] * powers[other] > 0:
                faults[m] = other
        count += faults[m] != SOUND
    return count


@loop_kernel
def slide_window(
    hop: np.ndarray, smoothing: float, window: np.ndarray, offsets: np.ndarray, samples: np.ndarray, frame: np.ndarray
) -> None:
    """Shift `hop` into `samples` (mics, window length), and write frame = (samples - offset) window.

    Each of `offsets` (mics,) is a running mean: offset += smoothing (the hop's mean - offset). One that is far from the
    hop's mean has jumped, as when a device is muted or after a glitch, and is replaced at once.
    """
    count, kept = hop.shape[1], samples.shape[1] - hop.shape[1]
    for m in range(len(hop)):
        for i in range(kept):
            frame[m, i] = samples[m, np.uintp(count + i)]
        mean = spread = 0.0
        for i in range(count):
            frame[m, np.uintp(kept + i)] = hop[m, i]
            mean += hop[m, i]
        mean /= count
        for i in range(count):
            spread += abs(hop[m, i] - mean)
        jumped = abs(mean - offsets[m]) > JUMP * spread / count
        offsets[m] = mean if jumped else offsets[m] + smoothing * (mean - offsets[m])
        offset = np.float32(offsets[m])
        for i in range(len(window)):
            samples[m, i] = frame[m, i]
            frame[m, i] = (frame[m, i] - offset) * window[i]


@loop_kernel
def overlap_add(
    frames: np.ndarray, channels: np.ndarray, window: np.ndarray, sums: np.ndarray, done: np.ndarray
) -> None:
    """The overlap-add of an inverse STFT. `frames` has a row for each of `channels`.

    The end of each frame is multiplied by the synthesis `window` and added to `sums` (all channels, window length).
    Their first hop is then complete, and is shifted out into `done` (all channels, hop).
    """
    count, start = done.shape[1], frames.shape[1] - len(window)
    for row in range(len(channels)):
        channel = np.uintp(channels[row])
        for i in range(len(window)):
            sums[channel, i] += frames[row, np.uintp(start + i)] * window[i]
    for m in range(len(sums)):
        for i in range(count):
            done[m, i] = sums[m, i]
        for i in range(len(window) - count):
            sums[m, i] = sums[m, np.uintp(count + i)]
        for i in range(len(window) - count, len(window)):
            sums[m, np.uintp(i)] = 0


@loop_kernel
def follow_bands(
    spectra: np.ndarray, share: float, pace: float, means: np.ndarray, smoothed: np.ndarray
) -> tuple[float, float, float]:
    """Compare the power p of `spectra` (mics, bins) with its `means` (bands, bins in each), which begin at bin 2.

        ratio = a band's mean of p / means,    means += share (p - means),    smoothed += pace (ratio - smoothed)

    A `pace` of 0 resets `smoothed` to 1. Returns the highest ratio, and the highest and lowest of `smoothed`.
    """
    sudden, highest, lowest = 0.0, 0.0, 1e300
    for band in range(len(means)):
        ratio = 0.0
        for f in range(means.shape[1]):
            power = 1e-200
            for m in range(len(spectra)):
                value = spectra[m, np.uintp(2 + band * means.shape[1] + f)]
                power += np.float64(value.real) * value.real + np.float64(value.imag) * value.imag
            ratio += power / (means[band, f] + 1e-300) / means.shape[1]
            means[band, f] = (1 - share) * means[band, f] + share * power
        level = smoothed[band] = smoothed[band] + pace * (ratio - smoothed[band]) if pace else 1.0
        sudden = ratio if ratio > sudden else sudden
        highest, lowest = level if level > highest else highest, level if level < lowest else lowest
    return sudden, highest, lowest
