"""The directions that an array can tell apart."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streambss.geometry.array import MicArray
from streambss.geometry.steering import unit_vectors

AZIMUTH_STEP_DEG = 5
AZIMUTHS = 360 // AZIMUTH_STEP_DEG
RINGS_DEG = np.arange(-90, 91, 5)  # elevations. Away from a flat array's axis, only every second ring is searched
NEAR_AXIS = 0.7  # within 45 degrees of its axis, a flat array tells elevations well enough for every ring
USUAL_HEIGHT = math.sin(
    math.radians(15)
)  # the z of a talker's direction from a table, which decides between mirror images
ON_AXIS = math.sin(math.radians(6))  # a direction this near to a flat array's axis is on it: about one step of the grid
EDGE = 0.05  # directions this little beyond the searched side still count


@dataclass(frozen=True)
class Grid:
    """Rings, 5 or 10 degrees apart, of directions about 5 degrees apart.

    Of two that sound the same, only the likelier is searched.
    """

    elevations_deg: np.ndarray  # (directions,)
    directions: np.ndarray  # (directions, 3)
    sensed: np.ndarray  # (3, 3): projects a direction onto the axes along which the array extends
    front: np.ndarray | None  # the side that is searched, where the other one sounds the same
    has_elevation: bool

    @classmethod
    def of(cls, array: MicArray, elevation: bool) -> "Grid":
        elevation = elevation and not array.is_linear
        rings = RINGS_DEG if elevation else np.zeros(1)
        counts = np.maximum(np.round(AZIMUTHS * np.cos(np.radians(rings))), 1).astype(int)
        azimuths = np.concatenate([np.arange(count) * 360 / count for count in counts])
        elevations = np.repeat(rings, counts).astype(float)
        directions = unit_vectors(azimuths, elevations)
        front, normal = array.front, array.normal if elevation else None
        searched = np.ones(len(azimuths), bool)
        if front is not None:
            searched = directions @ front > -EDGE
        elif normal is not None and array.face is not None:
            searched = directions @ normal * np.sign(normal @ array.face) > -EDGE
        elif normal is not None:
            mirrored = directions[:, 2] - 2 * (directions @ normal) * normal[2]
            searched = np.abs(directions[:, 2] - USUAL_HEIGHT) < np.abs(mirrored - USUAL_HEIGHT) + EDGE
        near_axis = normal is not None and np.abs(directions @ normal) > NEAR_AXIS
        searched &= (elevations % 10 == 0) | near_axis
        sensed = np.eye(3) if normal is None else np.eye(3) - np.outer(normal, normal)
        return cls(elevations[searched], directions[searched], sensed, front, elevation)

    def __len__(self) -> int:
        return len(self.directions)

    def apart_deg(self, ones: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The angle between unit vectors, as far as the array hears it.

        A flat array hears only their parts in its own plane, so near that plane it tells heights apart poorly.
        """
        chord = np.sqrt(np.square((ones - other) @ self.sensed) @ np.ones(3))
        return np.degrees(2 * np.arcsin(np.minimum(chord / 2, 1)))

    def pair_apart_deg(self, one: np.ndarray, other: np.ndarray) -> float:
        """`apart_deg` for two single vectors, at a third of the cost."""
        return math.degrees(2 * math.asin(min(math.hypot(*(one - other).dot(self.sensed).tolist()) / 2, 1)))

    def is_near(self, directions: np.ndarray, within_deg: float) -> np.ndarray:
        """Whether `away_deg` is within so much, for one unit vector or a row for each of several, at less cost."""
        heard, squares = self._heard
        own = np.square(directions.dot(self.sensed)).sum(-1, keepdims=True)
        return squares - 2 * directions.dot(heard) <= (2 * math.sin(math.radians(within_deg) / 2)) ** 2 - own

    @cached_property
    def _heard(self) -> tuple[np.ndarray, np.ndarray]:
        """The directions' parts that the array hears, (3, directions), and their squared lengths."""
        heard = self.sensed @ self.directions.T
        return heard, np.square(heard).sum(0)

    def away_deg(self, direction: np.ndarray) -> np.ndarray:
        """How far each of the grid's directions is from this one."""
        return self.apart_deg(self.directions, direction)

    def is_on_axis(self, directions: np.ndarray) -> np.ndarray:
        """Whether sound from there reaches all the microphones of a flat array at once."""
        heard = directions.dot(self.sensed)
        return np.vecdot(heard, heard) < ON_AXIS**2

    def heard_at_deg(self, azimuth_deg: float) -> float:
        """The azimuth that is reported for a talker at this one, be they in front or behind."""
        direction = unit_vectors(azimuth_deg, 0.0)
        if self.front is None or direction @ self.front >= 0:
            return azimuth_deg % 360
        x, y, _ = direction - 2 * (direction @ self.front) * self.front
        return math.degrees(math.atan2(y, x)) % 360
