"""Sound as the columns of bytes that static/spectrogram.js draws.

A column's rows run from its lowest frequency up, in even steps of log(1 + hertz / KNEE_HZ): that leaves room for the
low frequencies, which hold most of a voice. 255 is a sine of amplitude `peak`, and 0 is RANGE_DB below that.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

KNEE_HZ = 400  # as in spectrogram.js
RANGE_DB = 80
SHORTEST_WINDOW_S, LONGEST_WINDOW_S = 0.016, 0.256
SAMPLES_AT_ONCE = 2**19  # bounds the memory of a picture, however long the sound


@dataclass(frozen=True)
class View:
    start_s: float
    end_s: float
    low_hz: float
    high_hz: float


class _Analyser:
    """Turns frames of `length` samples into the power in each row."""

    def __init__(self, rate: int, window_s: float, low_hz: float, high_hz: float, rows: int) -> None:
        self.length = fft.next_fast_len(round(window_s * rate), real=True)
        window = np.hanning(self.length + 1)[:-1]
        self._window = (2 * window / window.sum()).astype(np.float32)
        # Where rows are much finer than bins, padding finds the dips between tones.
        self._padded = self.length * (2 if rate / self.length > 2 * (high_hz - low_hz) / rows else 1)
        steps = np.linspace(np.log1p(low_hz / KNEE_HZ), np.log1p(high_hz / KNEE_HZ), 2 * rows + 1)
        bins = KNEE_HZ * np.expm1(steps) * self._padded / rate
        edges, centres, last = bins[::2], bins[1::2], self._padded // 2
        self._wide = np.diff(edges) > 1
        self._firsts = np.ceil(edges).astype(int).clip(0, last)
        self._below = centres.astype(int).clip(0, last - 1)
        self._above_share = (centres - self._below).astype(np.float32)

    def powers(self, frames: np.ndarray) -> np.ndarray:
        """A row that spans several bins shows the strongest, so that no tone is missed. Others are interpolated."""
        with np.errstate(over="ignore", invalid="ignore"):
            power = np.square(np.abs(fft.rfft(frames * self._window, self._padded)))
            below, above = power[..., self._below], power[..., self._below + 1]
            strongest = np.maximum.reduceat(power, self._firsts, axis=-1)[..., :-1]
            return np.where(self._wide, strongest, below + self._above_share * (above - below))


def _shades(powers: np.ndarray, peak: float) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        levels_db = 10 * np.log10(powers) - 20 * np.log10(peak)
    return (np.nan_to_num(1 + levels_db / RANGE_DB).clip(0, 1) * 255).round().astype(np.uint8)


def picture(sound: np.ndarray, rate: int, view: View, columns: int, rows: int, peak: float = 1.0) -> np.ndarray:
    """(columns, rows) uint8: this part of a mono `sound`. The window follows the view, so a zoom shows more."""
    column_s = (view.end_s - view.start_s) / columns
    row_hz = (view.high_hz - view.low_hz) / rows
    # This window blurs about as many columns as rows.
    window_s = float(np.clip(2.5 * np.sqrt(column_s / row_hz), SHORTEST_WINDOW_S, LONGEST_WINDOW_S))
    analyser = _Analyser(rate, window_s, view.low_hz, view.high_hz, rows)
    length = analyser.length
    each = int(np.ceil(2 * column_s / window_s))  # frames in a column: no sound falls between them
    centres = view.start_s * rate + (np.arange(columns * each) + 0.5) * column_s * rate / each
    starts = (centres.round().astype(int).clip(0, len(sound)) - length // 2).reshape(columns, each)
    powers = np.empty((columns, rows), np.float32)
    step = max(1, SAMPLES_AT_ONCE // (each * length))
    for column in range(0, columns, step):
        some = starts[column : column + step]
        first, end = some[0, 0], some[-1, -1] + length
        part = np.pad(sound[max(first, 0) : end].astype(np.float32), (max(-first, 0), max(end - len(sound), 0)))
        powers[column : column + step] = analyser.powers(sliding_window_view(part, length)[some - first]).max(1)
    return _shades(powers, peak)


class ColumnStream:
    """Columns from 0 Hz to `high_hz` for sound that arrives in blocks of any length, one every `column_s` seconds."""

    def __init__(self, rate: int, channels: int, rows: int = 128, column_s: float = 0.02) -> None:
        self._hop = round(column_s * rate)
        self.rows, self.column_s, self.high_hz = rows, self._hop / rate, min(rate / 2, 8000.0)
        self._analyser = _Analyser(rate, 2 * self.column_s, 0, self.high_hz, rows)
        self._waiting = np.zeros((channels, self._analyser.length - self._hop), np.float32)

    def push(self, block: np.ndarray) -> np.ndarray:
        """`block` is (samples, channels). Returns the columns that it completes: (channels, columns, rows) uint8."""
        self._waiting = np.concatenate([self._waiting, block.T], axis=1, dtype=np.float32)
        if self._waiting.shape[1] < self._analyser.length:
            return np.empty((len(self._waiting), 0, self.rows), np.uint8)
        frames = sliding_window_view(self._waiting, self._analyser.length, axis=1)[:, :: self._hop]
        self._waiting = self._waiting[:, frames.shape[1] * self._hop :]
        return _shades(self._analyser.powers(frames), 1.0)
