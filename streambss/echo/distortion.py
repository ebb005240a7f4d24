"""A loudspeaker's distortion, as a curve that the playback passes before the room (a Hammerstein model).

    driven = a . (x, x u, x |u|, x u^2),    u = x / the highest peak so far

A Kalman filter follows a, which all bins, microphones and playback channels share. The curve acts on the playback
alone, so the canceller stays linear in the microphones.
"""

import numpy as np

from streambss.kernels.echo_samples import TERMS

IDENTITY = np.eye(TERMS)
START_VARIANCE = 0.01  # of each coefficient
WANDER = np.diag([1e-6, 1e-8, 1e-8, 1e-8])  # each block's variances. The first trades places with the filter's gain


class Distortion:
    def __init__(self) -> None:
        self.coefficients, self.peak = np.eye(TERMS, dtype=np.float32)[0], 1e-30
        self._covariance = START_VARIANCE * IDENTITY

    def reach(self, peak: float) -> None:
        """A higher peak stretches the curve, and makes it less sure in proportion."""
        if peak > self.peak:
            kept, self.peak = (self.peak / peak) ** 2, peak
            self._covariance = kept * self._covariance + (1 - kept) * START_VARIANCE * IDENTITY

    def learn(self, sums: np.ndarray, gain: float) -> None:
        """`sums` is (S, s) from `kernels.echo.regress_terms`, for a filter whose output is multiplied by `gain`.

        P <- (I + P S gain^2 / 2)^-1 P + wander,    a <- a + P s gain
        """
        system = IDENTITY + self._covariance @ sums[:, :TERMS] * (gain * gain / 2)
        covariance = np.linalg.solve(system, self._covariance)
        self.coefficients += covariance @ sums[:, TERMS] * gain
        self._covariance = (covariance + covariance.T) / 2 + WANDER
