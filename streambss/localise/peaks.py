"""Peaks in a map of votes over the grid's directions."""

import numpy as np
from scipy import sparse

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
        self._sparse_pooling = sparse.csr_array(self._pooling.T)
        near = apart < NEIGHBOUR_DEG
        self._near = near & (grid.directions @ grid.directions.T > np.cos(np.radians(MIRROR_DEG)))
        self._neighbours = sparse.csr_array(near)

    def smooth(self, votes: np.ndarray) -> np.ndarray:
        """`votes` is (directions,) or (rows, directions)."""
        return (self._sparse_pooling @ (votes.T + NEGLIGIBLE).astype(np.float32)).T.astype(float, order="C")

    def smooth_among(self, cells: np.ndarray, votes: np.ndarray) -> np.ndarray:
        """The same for these directions alone, at far less cost."""
        return votes[cells] @ self._pooling[cells[:, None], cells]

    def tops(self, values: np.ndarray) -> np.ndarray:
        """The indices of the positive local maxima, highest first."""
        highest = np.maximum.reduceat(values[self._neighbours.indices], self._neighbours.indptr[:-1])
        tops = np.flatnonzero((values >= highest) & (values > 1e-9))
        return tops[np.argsort(-values[tops])]

    def peak(self, top: int, values: np.ndarray, votes: Votes, evidence: float) -> Peak:
        """The centre of `values` round a top, between the grid's directions."""
        near = np.flatnonzero(self._near[top])
        centre = values[near] @ self._directions[near] + 1e-12 * self._directions[top]
        curvature = votes.curvature[near].sum() / (votes.best[near].sum() + 1e-12)
        return Peak(centre / np.linalg.norm(centre), float(curvature), float(evidence))
