"""Finds how late the echo comes, by cross-correlation with the phase transform (GCC-PHAT; Knapp and Carter 1976).

    c = IDFT(Y conj(X) / |Y conj(X)|)

Y is the spectrum of a microphone's latest sound, and X that of the playback up to the longest delay before it.
"""

import math

import numpy as np
from scipy import fft

LONGEST_S = 0.55  # half a second in the devices, and the way through the room
HEARD_S, FALL_S = 0.256, 0.016  # of the window on the microphone, which favours the newest sound
BAND_HZ = 200, 5000  # where small loudspeakers and speech both have sound
PEAK_S, AROUND_S = 0.001, 0.016  # to each side: a peak's own lags, and those that it must stand out from
CLEAR = 8.0  # times their root mean square
SAME_S = 1e-4  # two lags this close are one
CONFIRM_BLOCKS = 2  # the looks of neighbouring blocks share too much sound to be a check on each other


def whitened_correlation(cross: np.ndarray, length: int, rate: int) -> np.ndarray:
    """The magnitude of c, for a cross-spectrum (bins,) from transforms of `length` samples."""
    band = slice(*(round(edge * length / rate) for edge in BAND_HZ))
    white = np.zeros_like(cross)
    white[band] = cross[band] * (1 / (np.abs(cross[band]) + np.float32(1e-20)))
    return np.abs(fft.irfft(white, length))


def peak_place(correlation: np.ndarray, top: int) -> float:
    """The vertex of the parabola through a peak and its neighbours."""
    before, at, after = correlation.take([top - 1, top, top + 1], mode="wrap").tolist()
    return top + min(max((after - before) / (2 * (2 * at - before - after) + 1e-30), -0.5), 0.5)


class DelayFinder:
    def __init__(self, rate: int) -> None:
        self._rate, self._longest = rate, round(LONGEST_S * rate)
        self._peak, self._around = round(PEAK_S * rate), round(AROUND_S * rate)
        self.heard, fall = round(HEARD_S * rate), round(FALL_S * rate)  # samples that `look` takes of the microphone,
        self.played = fft.next_fast_len(self.heard + self._longest + self._around, real=True)  # and of the playback
        flanks = np.r_[np.linspace(0, 1, self.heard - fall), np.linspace(1, 0, fall)]
        self._window = np.sin(np.pi / 2 * flanks).astype(np.float32) ** 2
        self._frames = np.zeros((2, self.played), np.float32)
        self._chance_offsets = np.r_[-self._around + 1 : -self._peak + 1, self._peak : self._around]

    def look(self, heard: np.ndarray, played: np.ndarray) -> float | None:
        """The echo's lag in samples, if there is a clear peak. Both sounds end at the same moment."""
        for frame, sound in zip(self._frames, (heard, played), strict=True):
            centred = sound - sound.mean()
            if (level := np.abs(centred).max()) < 1e-30:
                return None
            frame[-len(sound) :] = centred / level
        self._frames[0, -self.heard :] *= self._window
        spectra = fft.rfft(self._frames)
        correlation = whitened_correlation(spectra[0] * spectra[1].conj(), self.played, self._rate)
        top = int(correlation[: self._longest].argmax())
        # Where the playback has just begun, few lags pair sound with sound. So chance is measured near the peak.
        chance = np.square(correlation[top + self._chance_offsets]).mean() ** 0.5
        return peak_place(correlation, top) if correlation[top] > CLEAR * chance else None


class Sightings:
    """One clear peak may be chance. A lag is confirmed once all looks have agreed on it for CONFIRM_BLOCKS."""

    def __init__(self, rate: int) -> None:
        self._same, self._lag, self._since = SAME_S * rate, math.inf, 0

    def confirms(self, lag: float | None, block: int) -> bool:
        if lag is None or abs(lag - self._lag) >= self._same:
            self._since = block
        self._lag = math.inf if lag is None else lag
        return block - self._since >= CONFIRM_BLOCKS
