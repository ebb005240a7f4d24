"""Smoothing of (frames, bins) arrays by shifted sums, which is quick and keeps small powers exact beside large ones."""

import numpy as np

TIME, FREQUENCY = 0, 1


def shifted(values: np.ndarray, axis: int, step: int) -> tuple[np.ndarray, np.ndarray]:
    """The values `step` places earlier and later along `axis`. The ends are mirrored."""
    count = values.shape[axis]
    places = np.arange(-step, count + step) % (2 * count)
    places = np.minimum(places, 2 * count - 1 - places)
    padded = np.concatenate([values.take(places[:step], axis), values, values.take(places[-step:], axis)], axis)
    return (padded[:count], padded[-count:]) if axis == TIME else (padded[:, :count], padded[:, -count:])


def smoothed(values: np.ndarray, axis: int, *steps: int) -> np.ndarray:
    """For each step s in turn, v_i <- (v_(i-s) + v_i + v_(i+s)) / 3. Steps of 1, 3 and 9 give the mean of 27."""
    for step in steps:
        total = np.add(*shifted(values, axis, step))
        total += values
        total *= 1 / 3
        values = total
    return values
