"""Keeps what the echo canceller leaves of the array's own loudspeaker from voting.

A bin loses its votes where the canceller expects a residual. Bursts of distortion cannot be foreseen, but they sound
like the loudspeaker, and come only with a loud echo, so such bins lose theirs too. Someone who stands behind the
loudspeaker still gets the bins that the playback leaves free. `kernels/residual.py` has the equation.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from streambss.kernels import residual


class Echo(NamedTuple):
    """What the canceller knows of the latest sound. The powers are of equal bands from 0 Hz to half the rate."""

    shares: np.ndarray  # of the expected residual, in what is left of the sound
    ratios: np.ndarray  # of the echo that was removed, to what is left
    responses: np.ndarray  # (loudspeakers, mics, taps): the start of each one's. A new array when they have changed


class Loudspeaker:
    def __init__(self, length: int, bins: np.ndarray, whitening: np.ndarray, slack: float) -> None:
        """The localiser takes these `bins` of transforms of `length` samples. `whitening` is (bins, mics, mics)."""
        self._length, self._bins, self._whitening, self._slack = length, bins, whitening, slack
        self._responses: np.ndarray | None = None

    def distrust(
        self, echo: Echo, vectors: np.ndarray, fit: np.ndarray, channel_power: np.ndarray, weights: np.ndarray
    ) -> None:
        """Lower the `weights` of MUSIC's `vectors`, which are balanced by `channel_power` and whitened."""
        if echo.responses is not self._responses:
            self._responses, self._signatures = echo.responses, self._conjugate_signatures(echo, channel_power)
            self._bands = np.minimum(self._bins * 2 * len(echo.shares) // self._length, len(echo.shares) - 1)
        residual.distrust(vectors, self._signatures, fit, echo.shares, echo.ratios, self._bands, self._slack, weights)

    def _conjugate_signatures(self, echo: Echo, channel_power: np.ndarray) -> np.ndarray:
        """(bins, loudspeakers, mics), each of unit length."""
        gains = np.divide(1, np.sqrt(channel_power), out=np.zeros(len(channel_power)), where=channel_power > 1e-20)
        spectra = fft.rfft(echo.responses * gains[:, None], self._length)[..., self._bins]
        white = spectra.transpose(2, 0, 1) @ self._whitening
        return (white.conj() / (np.linalg.norm(white, axis=2, keepdims=True) + 1e-200)).astype(np.complex64, order="C")
