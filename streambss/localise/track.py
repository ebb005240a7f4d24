"""One talker's direction over time."""

from dataclasses import dataclass, field

import numpy as np

from streambss.localise.grid import RINGS_DEG
K = dict(q=1., qv=1., r0=4, r1=60, gate=12, tau=10, v0=2, hang=.65, still=.7, far=25, man=3., mv=1., trust=20)

def turn_deg(to: np.ndarray | float, start: float) -> np.ndarray:
    """The shortest turn, from -180 to 180 degrees."""
    return (np.asarray(to) - start + 180) % 360 - 180


@dataclass
class Track:
    """A Kalman filter follows the bearing and its rate of change."""

    number: int
    slot: int
    bearing_deg: float  # where they were last heard
    elevation_deg: float = 0.0
    speed_deg_s: float = 0.0
    silent_s: float = 0.0
    pinned: bool = False
    covariance: np.ndarray = field(default_factory=lambda: np.diag([25.0, K['v0']**2]))
    heights: np.ndarray = field(default_factory=lambda: np.zeros(len(RINGS_DEG)))  # votes for each elevation

    @property
    def active(self) -> bool:
        return self.silent_s < K['hang']

    @property
    def _carried_s(self) -> float:
        """Nobody walks on for ever: the time that the last speed counts for."""
        return K['tau'] * (1 - np.exp(-self.silent_s / K['tau']))

    def expected_deg(self) -> float:
        return self.bearing_deg + float(np.clip(self.speed_deg_s * self._carried_s, -K.get('cap',45), K.get('cap',45)))

    def could_be(self, bearing_deg: float, apart_deg: float) -> bool:
        """Someone who was walking when they fell silent may have stopped, or gone on."""
        walked = min(K.get('cap',45), K.get('walk',2.) * max(0.0, abs(self.speed_deg_s) - K['still']) * self.silent_s)
        ahead = float(turn_deg(bearing_deg, self.bearing_deg)) * (-1 if self.speed_deg_s < 0 else 1)
        return -apart_deg <= ahead <= apart_deg + walked

    def coast(self) -> None:
        """Heard, but too close to someone else to say where."""
        self.bearing_deg, self.silent_s = self.expected_deg() % 360, 0.0

    def observe(self, bearing_deg: float, evidence: float) -> None:
        if not self.pinned:
            self._filter(bearing_deg, evidence)
        self.silent_s = 0.0

    def _filter(self, bearing_deg: float, evidence: float) -> None:
        elapsed, carried = self.silent_s, self._carried_s
        motion = np.array([[1, carried], [0, 1 - carried / K['tau']]])
        drift = np.diag([K['q'] * elapsed + K['qv'] * carried**3 / 10, K['qv'] * carried])
        covariance = motion @ self.covariance @ motion.T + drift
        expected, noise = self.expected_deg(), K['r0'] + K['r1'] / evidence
        surprise = float(turn_deg(bearing_deg, expected))
        # A miss that noise cannot explain means that they have set off, stopped or turned.
        excess = max(0.0, surprise**2 - K['man'] * (covariance[0, 0] + noise)) * evidence / (evidence + K['trust'])
        change = np.array([1, K['mv'] / (elapsed + 0.3)])
        covariance += excess * np.outer(change, change)
        gain = covariance[0] / (covariance[0, 0] + noise)
        self.bearing_deg = float(expected + gain[0] * surprise) % 360
        self.speed_deg_s = float(motion[1, 1] * self.speed_deg_s + gain[1] * surprise)
        self.covariance = covariance - np.outer(gain, covariance[0])

    def observe_heights(self, votes: np.ndarray) -> None:
        """Take votes for each of `RINGS_DEG`. Squaring leans towards their peak, away from floor and ceiling echoes."""
        self.heights = 0.97 * self.heights + votes
        if (weights := self.heights**2).any():
            self.elevation_deg = float(weights @ RINGS_DEG / weights.sum())
