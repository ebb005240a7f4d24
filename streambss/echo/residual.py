"""The echo that the filter leaves, as a source whose power in each bin is predicted from the playback.

    residual = misfit / 4 + leak envelope

The misfit is what the Kalman filter expects of its own error. The second term is what no linear filter can remove: a
loudspeaker's distortion, and reverberation beyond the filter's end. The envelope is the predicted echo's power, held
and spread over the bins. The leak follows a low quantile of error / envelope, which a talker hardly moves, since they
leave most bins free most of the time.

It has no direction. Distortion comes from the loudspeaker, but a filter that a talker has disturbed leaves the playback
with that talker's direction, and someone may stand right behind the loudspeaker.
"""

import numpy as np

from streambss.echo.emphasis import power_gains
from streambss.echo.path import EchoPath
from streambss.kernels.residual import follow_residual

SPREAD = 0.02  # the share of the echo's power that is added as white noise, since distortion lands anywhere
START_LEAK = 1e-2
YOUNG_BLOCKS, RESPONSE_BLOCKS = 16, 48  # that each bring a new copy of the loudspeakers' responses; between later ones


class Residual:
    """Its powers are (bins,), and relative to that of all the sound that the filter leaves."""

    def __init__(self, path: EchoPath, rate: int) -> None:
        self._path, self._blocks = path, 0
        self._state = np.zeros((5, len(path.misfit)), np.float32)  # as `follow_residual` describes
        self._state[2] = START_LEAK
        self.shares, self.ratios = np.zeros_like(self._state[:2])  # of the residual, and of the envelope
        self.responses = path.early_responses()
        gains = power_gains(rate, path.transform.radians)
        self._weights, self._white = 1 / (gains * len(gains)), SPREAD * gains  # the filter's powers have emphasis

    def update(self) -> None:
        """Follow the block that the filter has just learnt from."""
        path, powers = self._path, np.empty_like(self._state[:2])  # new, since the engine may hold the last
        follow_residual(path.echo_power, self._weights, self._white, path.error_power, path.misfit, self._state, powers)
        self.shares, self.ratios = powers[0], powers[1]
        self._blocks += 1
        if self._blocks <= YOUNG_BLOCKS or not self._blocks % RESPONSE_BLOCKS:
            self.responses = path.early_responses()
