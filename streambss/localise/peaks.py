"""Peaks in a map of votes over the grid's directions."""

import numpy as np

from streambss.kernels import neighbours
from streambss.kernels.layout import WIDTH
from streambss.localise.grid import Grid
from streambss.localise.music import Votes
from streambss.localise.track import Peak

SPREAD_DEG = 6  # the standard deviation of the Gaussian with which neighbouring directions pool their votes
CUTOFF = 2.5  # standard deviations, beyond which directions do not pool
RADIAL = 2  # echoes scatter votes this many times as far towards a flat array's axis as round it
NEIGHBOUR_DEG = 11  # a peak is higher than everything this near, which takes in the next ring
NEGLIGIBLE = 1e-20  # votes: keeps the products clear of denormal numbers, which are slow
MIRROR_DEG = 45  # directions that sound alike, yet are this far apart, are each other's mirror images


class PeakFinder:
    """Smooths votes over neighbouring directions, and finds and interpolates their local maxima."""

    def __init__(self, grid: Grid) -> None:
        self._directions = grid.directions
        apart = grid.apart_deg(grid.directions[:, None], grid.directions)
        off_axis = np.degrees(np.linalg.norm(grid.directions @ grid.sensed, axis=1))
        # Echoes pull votes towards the axis the more, the further from it their talker is.
        lowness = np.radians(np.maximum(off_axis[:, None], off_axis))
        radial_part = (1 - RADIAL**-2) * lowness * (off_axis[:, None] - off_axis) ** 2
        pooled = np.sqrt(np.maximum(apart**2 - radial_part, 0))  # distances, with their radial part shortened
        self._pooling = (np.exp(-0.5 * (pooled / SPREAD_DEG) ** 2) * (pooled < CUTOFF * SPREAD_DEG)).astype(np.float32)
        self._pooled_from, self._weights = neighbours.neighbours_in(self._pooling), self._pooling[self._pooling > 0]
        near = apart < NEIGHBOUR_DEG
        is_unmirrored = grid.directions @ grid.directions.T > np.cos(np.radians(MIRROR_DEG))
        self._rivals, self._near = neighbours.neighbours_in(near), neighbours.neighbours_in(near & is_unmirrored)

    def smooth(self, votes: np.ndarray) -> np.ndarray:
        """`votes` is (maps, directions)."""
        maps, directions = votes.shape
        given, pooled = np.zeros((2, directions, maps + -maps % WIDTH), np.float32)
        given[:, :maps] = votes.T + NEGLIGIBLE
        neighbours.pool(given, self._pooled_from, self._weights, pooled)
        return pooled[:, :maps].T.astype(float, order="C")

    def smooth_among(self, cells: np.ndarray, votes: np.ndarray) -> np.ndarray:
        """The same for these directions alone, at far less cost."""
        return votes[cells] @ self._pooling[cells[:, None], cells]

    def tops(self, values: np.ndarray) -> np.ndarray:
        """The indices of the positive local maxima, highest first."""
        tops = np.empty(len(values), np.intp)
        tops = tops[: neighbours.find_tops(values, 1e-9, self._rivals, tops)]
        return tops[(-values[tops]).argsort()]

    def peak(self, top: np.intp, values: np.ndarray, votes: Votes, evidence: float) -> Peak:
        """The centre of `values` round a top, between the grid's directions."""
        direction = np.empty(3)
        curvature = neighbours.centre(top, values, self._near, self._directions, votes.best, votes.curvature, direction)
        return Peak(direction, curvature, float(evidence))
