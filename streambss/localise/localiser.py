"""Samples in, talkers out."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from streambss.errors import StreambssError
from streambss.geometry.array import MicArray
from streambss.localise.grid import AZIMUTH_STEP_DEG, AZIMUTHS, RINGS_DEG, Grid
from streambss.localise.music import Music, Votes
from streambss.localise.track import SURE_VOTES, turn_deg
from streambss.localise.tracker import Rules, Tracker
from streambss.results import Candidate


class Localiser:
    """Runs MUSIC and the tracker once every `step` samples."""

    def __init__(
        self,
        array: MicArray,
        rate: int,
        step: int,
        band_hz: tuple[float, float],
        elevation: bool,
        rules: Rules,
        pinned_deg: Sequence[float],
        ignored_deg: Sequence[tuple[float, float]],
    ) -> None:
        self.grid = Grid.of(array, elevation)
        self.music = Music(array.positions, self.grid, rate, step, band_hz)
        self.tracker = Tracker(self.grid, rules)
        self.pin(pinned_deg)
        self.ignore(ignored_deg)
        self._samples = np.zeros((len(array), self.music.reach), np.float32)
        self._overlap = self._filled = self.music.reach - step
        self._started = False
        self.candidates: tuple[Candidate, ...] = ()

    def pin(self, azimuths_deg: Sequence[float]) -> None:
        bearings = [self.grid.heard_at_deg(azimuth) for azimuth in azimuths_deg]
        for (one, heard), (other, also_heard) in combinations(zip(azimuths_deg, bearings, strict=True), 2):
            if abs(turn_deg(heard, also_heard)) < AZIMUTH_STEP_DEG:
                raise StreambssError(f"{one:g} and {other:g} degrees sound alike to this array. Pin only one.")
        self.tracker.pin(bearings)

    def ignore(self, sectors_deg: Sequence[tuple[float, float]]) -> None:
        ignored = np.zeros(AZIMUTHS, bool)
        for first, last in sectors_deg:
            for azimuth in first + np.arange((last - first) % 360 + 1):
                ignored[round(self.grid.heard_at_deg(azimuth) / AZIMUTH_STEP_DEG) % AZIMUTHS] = True
        self.tracker.ignore(ignored)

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
        votes = self.music.vote(self._samples)
        self.tracker.step(votes)
        self.candidates = tuple(self._candidate(*peak, votes) for peak in self.tracker.peaks)
        self._samples[:, : self._overlap] = self._samples[:, -self._overlap :]
        self._filled = self._overlap
        return True

    def _candidate(self, bearing_deg: float, count: float, votes: Votes) -> Candidate:
        heights = votes.by_direction[round(bearing_deg / AZIMUTH_STEP_DEG) % AZIMUTHS]
        elevation = float(RINGS_DEG[heights.argmax()]) if heights.any() else 0.0
        strength = float(count / (count + SURE_VOTES))
        return Candidate(float(bearing_deg), elevation if self.grid.has_elevation else None, strength)
