"""Finds out whether a sound has the dense musical noise that a suppressor leaves, from its spectrograms' texture.

Such noise has more lone peaks and deeper holes than hiss, speech or music. Specks that were added one by one have them
too, but those are alike in shape and have no smaller ones between them. A small network weighs these signs.
"""

import numpy as np

from streambss.denoising.detection import LONGEST_S, REACH
from streambss.denoising.network import evaluate, load
from streambss.denoising.smoothing import FREQUENCY, TIME, shifted, smoothed
from streambss.dsp.spectrogram import Stft

EXCERPT_S, MOST_EXCERPTS = 3.0, 3
SHORTEST_S, LOWEST_RATE = 0.5, 4000  # less sound than this tells too little
WINDOWS = 4  # an octave apart, since the suppressor's is unknown
LOG_ODDS = 1.5  # a doubtful sound is better left alone, or to the pursuit of single specks
SURE = 8.0  # no excerpt counts for more log odds than this
CONTRASTS = 5, 15, 50, 300  # peaks are counted that have this many times the power of the ring around them
LONE = 15  # those with this contrast are measured
LEAST_LONE = 3e-4  # of the bins. With fewer lone peaks, as in a pure tone, the network has nothing to go by
AUDIBLE, SILENT = 1e-5, 1e-8  # of the mean power
DEEP = 5  # a hole's natural logarithm is this far below its ring's
BANDS = 8


def has_dense_noise(audio: np.ndarray, rate: int) -> bool:
    if len(audio) < SHORTEST_S * rate or rate < LOWEST_RATE:
        return False
    length = round(EXCERPT_S * rate)
    starts = np.linspace(0, max(0, len(audio) - length), min(MOST_EXCERPTS, -(-len(audio) // length)), dtype=int)
    excerpts = [excerpt for start in starts if (excerpt := audio[start : start + length]).any()]
    if not excerpts:
        return False
    statistics = np.stack([texture(excerpt, rate) for excerpt in excerpts], 1)
    lone_per_peak, peaks_per_bin = np.exp(statistics[[CONTRASTS.index(LONE), len(CONTRASTS)]])
    if np.max(lone_per_peak * peaks_per_bin) < LEAST_LONE:
        return False
    return bool(evaluate(load("texture"), statistics).clip(-SURE, SURE).mean() > LOG_ODDS)


def texture(audio: np.ndarray, rate: int) -> np.ndarray:
    """The statistics at the window with the most lone peaks, and then their means over all windows."""
    longest, audio = 2 ** int(np.log2(LONGEST_S * rate)), audio / np.abs(audio).max()
    powers = (np.abs(Stft(longest >> octave).forward(audio)) ** 2 for octave in range(WINDOWS))
    statistics = np.array([_statistics(power / power.mean()) for power in powers], np.float32)
    return np.concatenate([statistics[statistics[:, CONTRASTS.index(LONE)].argmax()], statistics.mean(0)])


def _statistics(power: np.ndarray) -> list[float]:
    ring = smoothed(np.add(*shifted(power, TIME, REACH)), FREQUENCY, 1)
    ring += smoothed(np.add(*shifted(power, FREQUENCY, REACH)), TIME, 1)
    ring = ring / 4 + 10 * SILENT
    return [*_of_peaks(power, ring), *_of_holes(power[::2], ring[::2])]


def _of_peaks(power: np.ndarray, ring: np.ndarray) -> list[float]:
    """How many stand out, in which bands, and how alike the lone ones are. Counts are padded against log 0."""
    bins, flat = power.shape[1], power.ravel()
    beside = np.maximum(np.maximum(*shifted(power, TIME, 1)), np.maximum(*shifted(power, FREQUENCY, 1)))
    at = np.flatnonzero((power > beside) & (power > AUDIBLE))
    contrasts, count = flat[at] / ring.ravel()[at], len(at) + 10
    lone, bands = at[contrasts > LONE], at % bins * BANDS // bins
    by_band = np.sort((np.bincount(bands, contrasts > LONE, BANDS) + 0.3) / (np.bincount(bands, None, BANDS) + 30))
    shares: list[float] = [(np.count_nonzero(contrasts > contrast) + 1) / count for contrast in CONTRASTS]
    shares += [count / flat.size, flat[lone].sum() / flat.size + 1e-6, by_band[1], by_band[-2]]
    if len(lone) < 4:
        return [*np.log(shares), np.log(AUDIBLE), *[0.0] * 6]
    faint, typical, loud = np.quantile(np.log(flat[lone]), [0.1, 0.5, 0.9])
    shapes = [typical, np.log(loud - typical + 0.05), np.log(typical - faint + 0.05)]
    for step in bins, 1:
        widths = (flat.take(lone - step, mode="clip") + flat.take(lone + step, mode="clip")) / flat[lone]
        shapes += [np.median(widths), np.log(widths.std() + 0.01)]
    return [*np.log(shares), *shapes]


def _of_holes(power: np.ndarray, ring: np.ndarray) -> list[float]:
    """How far bins fall below their rings, and how rough the logarithm is."""
    logs, audible = np.log(power + SILENT), ring > AUDIBLE
    depths = logs[audible] - np.log(ring[audible]) if audible.any() else np.zeros(1)
    # A difference along both axes cancels steady partials and clicks alike.
    changes = logs[2:] - logs[:-2]
    roughness = np.abs(changes[:, REACH:] - changes[:, :-REACH])
    of_frames, of_bins = (np.quantile(roughness.mean(axis), [0.25, 0.8]) for axis in (FREQUENCY, TIME))
    deep = float(np.mean(depths < -DEEP))
    return [depths.mean(), depths.std(), deep, audible.mean(), roughness.mean(), *of_frames, *of_bins]
