"""Finds specks that ride on partials, as when a gain goes wrong in single bins. These never stand alone."""

import numpy as np

LAGS = np.arange(3, 7)  # quarter windows from a speck's peak, at which only its partial is left
RISE, HIGHEST_RISE = 6.0, 3000.0  # of the peak's power over the partial's. Beyond that it is a blip in silence
STEADY = 2.0  # a partial's power changes by less than this over LAGS
SIDE, NARROW = 4, 10.0  # this many bins away, a speck has this many times less power
OVERTONES = (1 / 2, 2 / 3, 3 / 2, 2, 3)
QUIETEST = 1e-3  # of the highest power
LEAST_COUNT = 2  # a single loud one happens in clean speech
SPREAD = 3.5  # a speck's energy in its own STFT, over the power of its peak


def riders(power: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Their frames and bins in (frames, bins), and their share of the energy."""
    reach, count = int(LAGS[-1]), power.shape[1]
    frames, bins = np.divmod(np.flatnonzero(power > QUIETEST * power.max()), count)
    kept = (frames >= reach) & (frames < len(power) - reach) & (bins >= 2) & (bins < count - SIDE)
    frames, bins = frames[kept], bins[kept]
    for lag, side in (-1, 0), (1, 0), (0, -1), (0, 1):
        kept = power[frames, bins] > power[frames + lag, bins + side]
        frames, bins = frames[kept], bins[kept]
    peaks = power[frames, bins]

    # (peaks, before and after, LAGS). A note may start or end close by, so one steady side is enough.
    times = frames[:, None, None] + np.stack([-LAGS, LAGS])
    around = np.max([power[times, bins[:, None, None] + side] for side in (-1, 0, 1)], 0)
    highest, lowest = around.max(2), around.min(2)
    is_brief = peaks > RISE * highest.max(1)
    on_partial = ((highest < STEADY * lowest) & (peaks[:, None] < HIGHEST_RISE * lowest)).any(1)
    is_narrow = peaks > NARROW * np.maximum(power[frames, np.maximum(bins - SIDE, 0)], power[frames, bins + SIDE])

    # In an accent or a syllable, the overtones swell too.
    related = np.rint(bins[:, None] * np.array(OVERTONES)).astype(int)
    before, now, after = (power[frames[:, None] + lag, np.minimum(related, count - 1)] for lag in (-3, 0, 3))
    swelling = (related < count) & (now > peaks[:, None] / 100) & (now > RISE / 2 * np.maximum(before, after))

    kept = is_brief & on_partial & is_narrow & ~swelling.any(1)
    share = SPREAD * float(peaks[kept].sum() / power.sum()) if kept.sum() >= LEAST_COUNT else 0.0
    return frames[kept], bins[kept], share
