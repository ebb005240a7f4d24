"""Panned mixes of synthetic players who share one scale, and so many partials."""

from functools import cache

import numpy as np
from scipy.signal import fftconvolve

RATE = 16_000
TRIO = -0.7, 0.0, 0.7


@cache
def player(number, seconds, rate):
    random, notes, samples = np.random.default_rng(number), [], round(seconds * rate)
    while sum(map(len, notes)) < samples:
        times = np.arange(round(random.choice([0.3, 0.6]) * rate)) / rate
        pitch = 131 * 2 ** ((random.choice([0, 2, 4, 5, 7, 9, 11]) + 12 * (number % 3)) / 12)
        phase = 2 * np.pi * pitch * np.cumsum(1 + 0.004 * np.sin(2 * np.pi * (5 + number / 3) * times)) / rate
        tone = sum(np.sin(k * phase + random.uniform(0, 7)) / k for k in range(1, 11) if k * pitch < rate / 2.1)
        notes.append(0.1 * tone * np.exp(-times) * np.minimum(1, np.minimum(times, times[::-1]) / 0.02))
    return np.concatenate(notes)[:samples]


def images(pans=TRIO, seconds=4, rate=RATE, levels=1, reverb_db=None):
    """(sources, samples, 2)."""
    dry = np.stack([player(number, seconds, rate) for number in range(len(pans))])[:, :, None]
    dry, angles = dry * np.reshape(levels, (-1, 1, 1)), (np.array(pans) + 1) * np.pi / 4
    panned = dry * np.stack([np.cos(angles), np.sin(angles)], axis=1)[:, None]
    if reverb_db is not None:
        tail = np.random.default_rng(0).normal(size=(1, rate, 2)) * np.logspace(0, -3, rate)[:, None]
        panned += fftconvolve(dry, tail * 10 ** (reverb_db / 20) / np.linalg.norm(tail), axes=1)[:, : dry.shape[1]]
    return panned


def mix(*arguments, **settings):
    return images(*arguments, **settings).sum(axis=0)


def gain_db(wanted, estimates):
    before, after = (np.square(wanted - each).sum(axis=(1, 2)) for each in (wanted.sum(axis=0), estimates))
    return np.mean(10 * np.log10(before / after))
