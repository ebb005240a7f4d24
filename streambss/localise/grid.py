"""The directions that an array can tell apart."""

import math
from dataclasses import dataclass

import numpy as np

from streambss.geometry.steering import unit_vectors

AZIMUTH_STEP_DEG = 5
AZIMUTHS = 360 // AZIMUTH_STEP_DEG
BEARINGS_DEG = np.arange(AZIMUTHS) * float(AZIMUTH_STEP_DEG)
RINGS_DEG = np.arange(-80, 81, 10)
FLAT = 0.03  # an array thinner than this share of its length has no extent along that axis


def _forward(axis: np.ndarray) -> np.ndarray:
    """Of the axis's two senses, the one towards +z, or else +y, or else +x."""
    return axis * np.sign(next(part for part in axis[::-1] if abs(part) > 0.1))


@dataclass(frozen=True)
class Grid:
    """Bearings are azimuths, except round a line, where they count from one of its ends."""

    bearings: np.ndarray  # (directions,): in steps of 5 degrees
    elevations_deg: np.ndarray  # (directions,)
    axes: np.ndarray  # (3, 3): bearing 0, bearing 90 and up, in the array's coordinates
    front: np.ndarray | None  # the side that is searched, where the other one sounds the same
    has_elevation: bool

    @classmethod
    def of(cls, positions: np.ndarray, elevation: bool) -> "Grid":
        _, extent, principal = np.linalg.svd(positions - positions.mean(0))
        rank = int((extent > FLAT * extent[0]).sum())
        axes, front = np.eye(3), _forward(principal[2]) if rank == 2 else None
        if rank == 1:
            across = np.cross([0, 0, 1], principal[0]) if abs(principal[0, 2]) < 0.99 else axes[0]
            front = _forward(across / np.linalg.norm(across))
            axes = np.array([principal[0], front, np.cross(principal[0], front)])
        elevation = elevation and rank > 1
        rings = RINGS_DEG if elevation else np.zeros(1)
        bearings, elevations = (each.ravel() for each in np.meshgrid(np.arange(AZIMUTHS), rings))
        if front is not None:
            facing = unit_vectors(bearings * AZIMUTH_STEP_DEG, elevations) @ axes @ front > -0.05
            bearings, elevations = bearings[facing], elevations[facing]
        return cls(bearings, elevations.astype(float), axes, front, elevation)

    def directions(self) -> np.ndarray:
        return unit_vectors(self.bearings * AZIMUTH_STEP_DEG, self.elevations_deg) @ self.axes

    def direction(self, bearing_deg: float, elevation_deg: float) -> np.ndarray:
        bearing, elevation = math.radians(bearing_deg), math.radians(elevation_deg)
        flat = math.cos(elevation)
        return np.array([flat * math.cos(bearing), flat * math.sin(bearing), math.sin(elevation)]) @ self.axes

    def azimuth_deg(self, bearing_deg: float) -> float:
        x, y, _ = self.direction(bearing_deg, 0.0).tolist()
        return math.degrees(math.atan2(y, x)) % 360 % 360  # the first remainder of a tiny negative angle is 360

    def bearing_deg(self, azimuth_deg: float) -> float:
        """The bearing at which a talker at this azimuth is heard, be they in front or behind."""
        direction = unit_vectors(azimuth_deg, 0.0)
        if self.front is not None:
            direction = direction - 2 * min(0.0, direction @ self.front) * self.front
        x, y, z = self.axes @ direction
        is_line = not np.array_equal(self.axes, np.eye(3))
        return float(np.degrees(np.arctan2(np.hypot(y, z) if is_line else y, x)) % 360)
