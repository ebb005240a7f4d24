"""One talker's direction over time."""

import math
from dataclasses import dataclass, field

import numpy as np

from streambss.localise.grid import RINGS_DEG

HANGOVER_S = 0.65  # bridges the gaps between words
WALK_S, WALK_DEG = 10, 45  # nobody walks on for ever: how long, and how far, the last speed is believed
STILL_DEG_S = 0.7  # slower than this is jitter
SWAY, HURRY = 1.0, 1.0  # each second, the variance that is added to the bearing and to its speed
MISS_FLOOR, MISS_PER_VOTE = 4, 60  # a measurement's variance in square degrees: the floor, plus this over its votes
SURE_VOTES = 20  # evidence at which a surprising direction is half believed
HEIGHTS_KEPT = 0.97  # at each measurement


def turn_deg(to: float, start: float) -> float:
    """The shortest turn, from -180 to 180 degrees."""
    return (to - start + 180) % 360 - 180


@dataclass(eq=False)
class Track:
    """A Kalman filter follows the bearing and its rate of change."""

    number: int
    slot: int
    bearing_deg: float  # where they were last heard
    elevation_deg: float = 0.0
    speed_deg_s: float = 0.0
    silent_s: float = 0.0
    pinned: bool = False
    covariance: np.ndarray = field(default_factory=lambda: np.diag([25.0, 4.0]))
    heights: np.ndarray = field(default_factory=lambda: np.zeros(len(RINGS_DEG)))  # votes for each elevation

    @property
    def active(self) -> bool:
        return self.silent_s < HANGOVER_S

    @property
    def _walked_s(self) -> float:
        return WALK_S * (1 - math.exp(-self.silent_s / WALK_S))

    @property
    def present_deg(self) -> float:
        """Where they are now: a walker goes on through the gaps between words, and is measured half a step late."""
        walking = math.copysign(max(0.0, abs(self.speed_deg_s) - STILL_DEG_S), self.speed_deg_s)
        ahead = self.bearing_deg + walking * (min(self.silent_s, HANGOVER_S) + 0.1)
        return ahead % 360 % 360  # the first remainder of a tiny negative angle is 360

    @property
    def direction(self) -> np.ndarray:
        azimuth, elevation = math.radians(self.present_deg), math.radians(self.elevation_deg)
        flat = math.cos(elevation)
        return np.array([flat * math.cos(azimuth), flat * math.sin(azimuth), math.sin(elevation)])

    def expected_deg(self) -> float:
        return self.bearing_deg + max(-WALK_DEG, min(WALK_DEG, self.speed_deg_s * self._walked_s))

    def could_be(self, bearing_deg: float, apart_deg: float) -> bool:
        """Someone who was walking when they fell silent may have stopped, or gone on."""
        furthest = min(WALK_DEG, 2 * max(0.0, abs(self.speed_deg_s) - STILL_DEG_S) * self.silent_s)
        ahead = turn_deg(bearing_deg, self.bearing_deg) * (-1 if self.speed_deg_s < 0 else 1)
        return -apart_deg <= ahead <= apart_deg + furthest

    def coast(self) -> None:
        """Heard, but too close to someone else to say where."""
        self.bearing_deg, self.silent_s = self.expected_deg() % 360, 0.0

    def observe(self, bearing_deg: float, evidence: float, heights: np.ndarray) -> None:
        """`heights` holds votes for each of `RINGS_DEG`."""
        if not self.pinned:
            self._filter(bearing_deg, evidence)
        self.silent_s = 0.0
        self.heights = HEIGHTS_KEPT * self.heights + heights
        # Squaring leans towards the peak, and away from the echoes off floor and ceiling.
        if (weights := self.heights**2).any():
            self.elevation_deg = float(weights @ RINGS_DEG / weights.sum())

    def _filter(self, bearing_deg: float, evidence: float) -> None:
        elapsed, walked = self.silent_s, self._walked_s
        motion = np.array([[1, walked], [0, 1 - walked / WALK_S]])
        drift = np.array([[SWAY * elapsed + HURRY * walked**3 / 10, 0], [0, HURRY * walked]])
        covariance = motion @ self.covariance @ motion.T + drift
        expected, noise = self.expected_deg(), MISS_FLOOR + MISS_PER_VOTE / evidence
        surprise = turn_deg(bearing_deg, expected)
        # A miss that noise cannot explain means that they have set off, stopped or turned.
        excess = max(0.0, surprise**2 - 3 * (covariance[0, 0] + noise)) * evidence / (evidence + SURE_VOTES)
        change = np.array([1, 1 / (elapsed + 0.3)])
        covariance += excess * change[:, None] * change
        gain = covariance[0] / (covariance[0, 0] + noise)
        self.bearing_deg = float(expected + gain[0] * surprise) % 360
        self.speed_deg_s = float(motion[1, 1] * self.speed_deg_s + gain[1] * surprise)
        self.covariance = covariance - gain[:, None] * covariance[0]
