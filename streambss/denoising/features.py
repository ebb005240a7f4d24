"""What the gain networks see of a bin: the power around it, in its band and in its frame."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streambss.denoising.smoothing import FREQUENCY, TIME, shifted, smoothed

QUIETEST = 1e-7  # of the mean power. Subtraction leaves bins of exactly 0, which have no logarithm
FRAMES_AT_ONCE = 256  # are smoothed together, which bounds the memory
CONTEXT = 13  # frames on each side that a bin's features depend on
BINS_AT_ONCE = 8192  # keeps their features in the cache
MOST_FRAMES = 200  # a band's quantiles are taken over about this many
BANDS_HZ = (80, 1000), (1000, 3000), (3000, 8000)  # voicing, formants, and hiss or clatter
LOWEST_HZ = 50


class Wanted(NamedTuple):
    """What is known of the wanted sound, (frames, bins) each."""

    guess: np.ndarray  # spectra
    variances: np.ndarray  # from NMF
    overtones: np.ndarray  # the power of the rectified guess, which has the partials that the suppressor cut out


class Features:
    """Describes `spectra` (frames, bins) by logarithms of powers.

    Each is relative to the mean of the 3 by 3 bins around the bin, so the sound's scale does not matter.
    """

    def __init__(self, spectra: np.ndarray, rate: int, wanted: Wanted | None = None) -> None:
        self._spectra, self._wanted = spectra, wanted
        self._power = np.abs(spectra) ** 2
        self._floor = QUIETEST * float(self._power.mean()) + 1e-30
        self._power += self._floor
        hz = np.linspace(0, rate / 2, spectra.shape[1], dtype=np.float32)
        self._octaves = np.log2(hz + LOWEST_HZ)
        bands = _of_bands(self._power)
        if wanted is not None:
            removed = smoothed(np.mean(np.abs(spectra - wanted.guess) ** 2, 0, keepdims=True), FREQUENCY, 1)
            bands += [np.log(level + self._floor) for level in (removed, smoothed(removed, FREQUENCY, 3, 9))]
        self._bands, self._frames = np.stack(bands), np.stack(_of_frames(self._power, hz))

    def __iter__(self) -> Iterator[tuple[slice, np.ndarray]]:
        """A few frames at a time, and their (features, frames, bins)."""
        frames, bins = self._power.shape
        count = max(1, BINS_AT_ONCE // bins)
        for start in range(0, frames, FRAMES_AT_ONCE):
            stop, origin = min(frames, start + FRAMES_AT_ONCE), max(0, start - CONTEXT)
            powers = list(self._powers(slice(origin, stop + CONTEXT)))
            for first in range(start, stop, count):
                rows = slice(first, min(stop, first + count))
                yield rows, self._gathered(rows, [power[first - origin : rows.stop - origin] for power in powers])

    def _powers(self, rows: slice) -> Iterator[np.ndarray]:
        """Means over patches, named by their frames and bins. Partials are long, onsets tall, and specks neither."""
        power = self._power[rows]
        t3, f3 = smoothed(power, TIME, 1), smoothed(power, FREQUENCY, 1)
        t3f3, f9 = smoothed(t3, FREQUENCY, 1), smoothed(f3, FREQUENCY, 3)
        t9f9, f27 = smoothed(smoothed(t3f3, TIME, 3), FREQUENCY, 3), smoothed(f9, FREQUENCY, 9)
        yield from (t3f3, power, t3, f3, f9, f27, t9f9, *shifted(t3f3, TIME, 3), *shifted(t3f3, FREQUENCY, 3))
        if self._wanted is None:
            t9 = smoothed(t3, TIME, 3)
            yield from (t9, smoothed(t9, TIME, 9), smoothed(smoothed(t9f9, TIME, 9), FREQUENCY, 9))
            yield from (smoothed(f27, FREQUENCY, 27), *shifted(f27, TIME, 2))
        else:  # the model takes the place of the long patches
            guess, variances, overtones = (values[rows] for values in self._wanted)
            for estimate in np.abs(guess) ** 2, variances, overtones:
                estimate = estimate + self._floor
                yield from (estimate, smoothed(estimate, FREQUENCY, 1, 3))

    def _gathered(self, rows: slice, powers: list[np.ndarray]) -> np.ndarray:
        reference, *others = powers
        reference = np.log(reference)
        bands = len(others)
        frames = bands + len(self._bands)
        rest = frames + len(self._frames)
        features = np.empty((rest + 1 + (self._wanted is not None), *reference.shape), np.float32)
        for index, power in enumerate(others):
            np.log(power, out=features[index])
        features[:bands] -= reference
        np.subtract(self._bands, reference, out=features[bands:frames])
        np.subtract(self._frames[:, rows], reference, out=features[frames:rest])
        features[rest] = self._octaves
        if self._wanted is not None:  # how well the guess agrees with the bin, in phase too
            guess = self._wanted.guess[rows]
            features[-1] = (guess * self._spectra[rows].conj()).real / (np.abs(guess) ** 2 + self._power[rows])
        return features


def _of_bands(power: np.ndarray) -> list[np.ndarray]:
    """Logarithms of levels, (1, bins) each. The low quantiles show the noise without any need for a pause."""
    some = slice(None, None, max(2, len(power) // MOST_FRAMES))
    lasting = smoothed(power, TIME, 1, 3)[some]
    patches, wide = smoothed(lasting, FREQUENCY, 1, 3), smoothed(power[some], FREQUENCY, 1, 3)
    levels = [*_quantiles(lasting, 0.3), *_quantiles(patches, 0.15, 0.5, 0.85), power.mean(0, keepdims=True)]
    logs = [np.log(level) for level in levels]
    logs += [smoothed(logs[0], FREQUENCY, 1, 3, 9, 27), smoothed(logs[1], FREQUENCY, 9, 27, 81)]
    # How far smoothing raises the geometric mean tells how sparse the specks are, and which way they stretch.
    means = (np.log(values).mean(0, keepdims=True) for values in (power[some], lasting, wide, patches))
    return logs + [smoothed(mean, FREQUENCY, 1, 3, 9) for mean in means]


def _of_frames(power: np.ndarray, hz: np.ndarray) -> list[np.ndarray]:
    """Logarithms of levels, (frames, 1) each."""
    edges = np.searchsorted(hz, BANDS_HZ).clip(0, len(hz) - 1)
    low, middle, high = (power[:, first : last + 1].mean(1, keepdims=True) for first, last in edges)
    usual = [np.full_like(low, level.item()) for level in (low.mean(), *_quantiles(low, 0.15))]
    return [np.log(level) for level in (low, middle, high, smoothed(low, TIME, 1, 3), *usual)]


def _quantiles(values: np.ndarray, *shares: float) -> list[np.ndarray]:
    """Over the frames, (1, bins) each."""
    ordered = np.sort(values, 0)
    return [ordered[int(share * len(ordered)), None] for share in shares]
