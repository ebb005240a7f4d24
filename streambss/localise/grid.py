"""The directions that an array can tell apart."""

import math
from dataclasses import dataclass

import numpy as np

from streambss.geometry.array import MicArray
from streambss.geometry.steering import unit_vectors

AZIMUTH_STEP_DEG = 5
AZIMUTHS = 360 // AZIMUTH_STEP_DEG
BEARINGS_DEG = np.arange(AZIMUTHS) * float(AZIMUTH_STEP_DEG)
RINGS_DEG = np.arange(-80, 81, 10)
USUAL_HEIGHT = math.sin(math.radians(15))  # of a talker's direction


@dataclass(frozen=True)
class Grid:
    """Of two directions that sound the same, only the likelier is searched."""

    bearings: np.ndarray  # (directions,): azimuths, in steps of 5 degrees
    elevations_deg: np.ndarray  # (directions,)
    front: np.ndarray | None  # the side that is searched, where the other one sounds the same
    has_elevation: bool

    @classmethod
    def of(cls, array: MicArray, elevation: bool) -> "Grid":
        elevation = elevation and not array.is_linear
        rings = RINGS_DEG if elevation else np.zeros(1)
        bearings, elevations = (each.ravel() for each in np.meshgrid(np.arange(AZIMUTHS), rings))
        directions = unit_vectors(bearings * AZIMUTH_STEP_DEG, elevations)
        front, normal, searched = array.front, array.normal, np.ones(len(bearings), bool)
        if front is not None:
            searched = directions @ front > -0.05
        elif normal is not None and elevation:
            mirrored = directions[:, 2] - 2 * (directions @ normal) * normal[2]
            searched = np.abs(directions[:, 2] - USUAL_HEIGHT) < np.abs(mirrored - USUAL_HEIGHT) + 0.05
        return cls(bearings[searched], elevations[searched].astype(float), front, elevation)

    def directions(self) -> np.ndarray:
        return unit_vectors(self.bearings * AZIMUTH_STEP_DEG, self.elevations_deg)

    def heard_at_deg(self, azimuth_deg: float) -> float:
        """The azimuth that is reported for a talker at this one, be they in front or behind."""
        direction = unit_vectors(azimuth_deg, 0.0)
        if self.front is None or direction @ self.front >= 0:
            return azimuth_deg % 360
        x, y, _ = direction - 2 * (direction @ self.front) * self.front
        return math.degrees(math.atan2(y, x)) % 360
