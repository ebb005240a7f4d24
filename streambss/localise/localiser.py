"""Samples in, talkers out."""

from collections.abc import Sequence

import numpy as np

from streambss.localise.grid import AZIMUTH_STEP_DEG, AZIMUTHS, Grid
from streambss.localise.music import Music
from streambss.localise.tracker import Rules, Tracker


class Localiser:
    """Runs MUSIC and the tracker once every `step` samples."""

    def __init__(
        self,
        positions: np.ndarray,
        rate: int,
        step: int,
        band_hz: tuple[float, float],
        elevation: bool,
        rules: Rules,
        pinned_deg: Sequence[float],
        ignored_deg: Sequence[tuple[float, float]],
    ) -> None:
        self.grid = Grid.of(positions, elevation)
        self.music = Music(positions, self.grid, rate, step, band_hz)
        ignored = np.zeros(AZIMUTHS, bool)
        for first, last in ignored_deg:
            for azimuth in first + np.arange((last - first) % 360 + 1):
                ignored[round(self.grid.bearing_deg(azimuth) / AZIMUTH_STEP_DEG) % AZIMUTHS] = True
        self.tracker = Tracker(self.grid, rules, [self.grid.bearing_deg(azimuth) for azimuth in pinned_deg], ignored)
        self._samples = np.zeros((len(positions), self.music.reach), np.float32)
        self._overlap = self._filled = self.music.reach - step
        self._started = False

    def warm_up(self) -> None:
        """Run every kernel on silence, which leaves no trace."""
        self.music.vote(np.zeros_like(self._samples))

    def push(self, hop: np.ndarray) -> bool:
        """Take (mics, samples), a whole fraction of a step. True if that completed one."""
        if not self._started:  # an offset must not look like a click
            self._samples[:], self._started = hop[:, :1], True
        self._samples[:, self._filled : self._filled + hop.shape[1]] = hop
        self._filled += hop.shape[1]
        if self._filled < self.music.reach:
            return False
        self.tracker.step(self.music.vote(self._samples))
        self._samples[:, : self._overlap] = self._samples[:, -self._overlap :]
        self._filled = self._overlap
        return True
