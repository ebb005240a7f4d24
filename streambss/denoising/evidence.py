"""What the last pass mixes, and what its networks see of each band and of each bin."""

from collections.abc import Iterator

import numpy as np

from streambss.denoising.features import Features, Wanted
from streambss.denoising.periods import periods, repeated
from streambss.denoising.smoothing import FREQUENCY, TIME, shifted, smoothed
from streambss.dsp.spectrogram import Stft

KNEE_HZ, BANDS_PER_OCTAVE = 600, 6.2  # bands are of equal width below the knee, and of equal ratio above it
QUIETEST = 1e-5  # of the mean power
VOICED_HZ = 1500
PAUSE_SHARE = 0.25  # of the frames, those with the least sound below VOICED_HZ, stand for the pauses
REACH = 25  # no gain moves a bin by much more than this many times the residue's power, so loud sound is safe
LOG_SCALE = 0.3  # brings the logarithms of the bands' powers to a spread of about 1


class Evidence:
    """Of the input and the two guesses at the wanted sound. The result is `kept` plus a mix of `sources`."""

    def __init__(self, audio: np.ndarray, first: np.ndarray, second: np.ndarray, rate: int, stft: Stft) -> None:
        self.spectra, self._first, self._second, rectified = stft.forward(
            np.stack([audio, first, second, np.abs(second)])
        )
        self._lags, self._voicing = periods(self._second, rate)
        self._repeated, self._rate = repeated(audio, self._lags, stft), rate
        self._features = Features(self.spectra, rate, Wanted(self._second, _power(self._first), _power(rectified)))
        self._level = float(_power(self.spectra).mean()) + 1e-20
        self._floor = QUIETEST * self._level
        self._hz = np.linspace(0, rate / 2, self.spectra.shape[1], dtype=np.float32)
        places = (BANDS_PER_OCTAVE * np.log2(1 + self._hz / KNEE_HZ)).astype(int)
        _, self._starts, self.band_of_bin, self._widths = np.unique(places, True, True, True)
        voiced = smoothed(_power(self._second[:, self._hz < VOICED_HZ]).mean(1, keepdims=True), TIME, 1, 3)[:, 0]
        pauses = self.spectra[np.argsort(voiced, kind="stable")[: 1 + int(PAUSE_SHARE * len(voiced))]]
        self._in_pauses = smoothed(_power(pauses).mean(0, keepdims=True), FREQUENCY, 1) + self._floor
        removed = smoothed(_power(self.spectra - self._second).mean(0, keepdims=True), FREQUENCY, 1, 3)
        reach = REACH * (self._in_pauses + removed)
        self._doubt = np.sqrt(reach / (reach + smoothed(_power(self._second), FREQUENCY, 1)))
        self.kept = (1 - self._doubt) * self._second

    def sources(self, at: slice | tuple[np.ndarray, np.ndarray]) -> list[np.ndarray]:
        """The second guess less what is `kept`, and the ways from it to the input, the first guess and the periods."""
        second, doubt = self._second[at], self._doubt[at]
        to_input, to_first, to_periods = (other[at] - second for other in (self.spectra, self._first, self._repeated))
        return [doubt * second, to_input, to_first, doubt * to_periods]

    def of_bands(self) -> np.ndarray:
        """(frames, bands, features)."""
        power = _power(self.spectra) + self._floor
        own, second, first, removed, again = (
            self._banded(_power(spectra)) + self._floor
            for spectra in (self.spectra, self._second, self._first, self.spectra - self._second, self._repeated)
        )
        lasting = np.sort(smoothed(own, TIME, 1), 0)
        usual = [lasting[int(share * len(lasting))] for share in (0.15, 0.5, 0.9)]
        usual += [self._banded(self._in_pauses), removed.mean(0), second.mean(0), np.float32(self._level)]
        ratios = [np.log(other / own) for other in (second, first, removed, again, *usual)]
        ratios.append(self._banded(np.log(power)) - np.log(own))
        features = [LOG_SCALE * ratio for ratio in ratios]
        features.append(4 * self._banded((self.spectra * self._repeated.conj()).real) / (own + again) - 1)
        features += [4 * self._voicing[:, None] - 1, np.log(self._lags[:, None] * 150 / self._rate)]
        features += [np.log2(1 + self._hz[self._starts] / KNEE_HZ) - 2, np.ones(1)]
        return np.stack(np.broadcast_arrays(*features), -1, dtype=np.float32)

    def __iter__(self) -> Iterator[tuple[slice, np.ndarray]]:
        """A few frames at a time, and their (features, frames, bins)."""
        logs = np.log(_power(self._second) + self._floor)
        beside = [*shifted(logs, TIME, 1), *shifted(logs, FREQUENCY, 1)]
        turns = (2 * np.pi / self._rate * self._lags[:, None]).astype(np.float32)
        for rows, values in self._features:
            own, first, second, again = (x[rows] for x in (self.spectra, self._first, self._second, self._repeated))
            more = [other[rows] - logs[rows] for other in beside]
            levels = _power(again), _power(own - second), _power(first - second), self._in_pauses
            more += [np.log(level + self._floor) - logs[rows] for level in levels]
            more += [self._agreement(first, second), self._agreement(again, second)]
            more.append(smoothed(self._agreement(again, own), FREQUENCY, 1, 3))
            more.append(np.cos(turns[rows] * self._hz) * self._voicing[rows, None])  # high on the pitch's partials
            more.append(self._doubt[rows])
            yield rows, np.concatenate([values, more])

    def _agreement(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return (one * other.conj()).real / (_power(one) + _power(other) + self._floor)

    def _banded(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self._starts, 1) / self._widths.astype(np.float32)


def _power(spectra: np.ndarray) -> np.ndarray:
    return np.abs(spectra) ** 2
