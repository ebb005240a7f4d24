"""Samples in, talkers out."""

from collections.abc import Sequence
from enum import Enum, auto
from itertools import combinations

import numpy as np

from streambss.errors import StreambssError
from streambss.geometry.array import MicArray
from streambss.localise.grid import AZIMUTH_STEP_DEG, AZIMUTHS, Grid
from streambss.localise.loudspeaker import Echo
from streambss.localise.music import Music, Votes
from streambss.localise.step import PARTS
from streambss.localise.track import SURE_VOTES, Peak, turn_deg
from streambss.localise.tracker import Tracker, TrackerSettings
from streambss.results import Candidate


class Progress(Enum):
    NONE = auto()
    NEWCOMER = auto()  # one was admitted in the course of a step
    STEP = auto()  # a step is complete


class Localiser:
    """Runs MUSIC on each part of a step as it comes, and the tracker once a step."""

    def __init__(
        self,
        array: MicArray,
        rate: int,
        settings: TrackerSettings,
        *,
        part: int,
        band_hz: tuple[float, float],
        elevation: bool = True,
        admits_early: bool = False,
        pinned_deg: Sequence[float] = (),
        ignored_deg: Sequence[tuple[float, float]] = (),
    ) -> None:
        """`part` is in samples. With `admits_early`, a clear newcomer need not wait for the end of their step."""
        self.grid = Grid.of(array, elevation)
        self.music = Music(array.positions, self.grid, rate, part, band_hz)
        self.tracker = Tracker(self.grid, settings)
        self.pin(pinned_deg)
        self.ignore(ignored_deg)
        self._samples = np.zeros((len(array), self.music.reach), np.float32)
        self._overlap = self._filled = self.music.reach - part
        self._admits_early = admits_early
        self._started = False
        self.candidates: tuple[Candidate, ...] = ()

    def pin(self, azimuths_deg: Sequence[float]) -> None:
        heard_deg = [self.grid.heard_at_deg(azimuth) for azimuth in azimuths_deg]
        for (one, heard), (other, also_heard) in combinations(zip(azimuths_deg, heard_deg, strict=True), 2):
            if abs(turn_deg(heard, also_heard)) < AZIMUTH_STEP_DEG:
                raise StreambssError(f"{one:g} and {other:g} degrees sound alike to this array. Pin only one.")
        self.tracker.pin(heard_deg)

    def ignore(self, sectors_deg: Sequence[tuple[float, float]]) -> None:
        ignored = np.zeros(AZIMUTHS, bool)
        for first, last in sectors_deg:
            for azimuth in first + np.arange((last - first) % 360 + 1):
                ignored[round(self.grid.heard_at_deg(azimuth) / AZIMUTH_STEP_DEG) % AZIMUTHS] = True
        self.tracker.ignore(ignored)

    def use(self, usable: np.ndarray, positions: np.ndarray, signs: np.ndarray) -> None:
        """Listen to these microphones alone, at these positions and with these polarities."""
        self.music.use(usable, positions, signs)
        for track in (*self.tracker.tracks, *self.tracker.absent):
            track.signature, track.evidence = None, min(track.evidence, 1.0)

    def warm_up(self) -> None:
        """Run every kernel on silence, which leaves no trace."""
        for _ in range(PARTS):
            self.music.listen(np.zeros_like(self._samples))
        self._vote()

    def push(
        self, hop: np.ndarray, echo: Echo | None = None, *, doubtful: bool = False, still: bool = False
    ) -> Progress:
        """Take (mics, samples), whose length divides that of a part.

        A step with a `doubtful` hop admits nobody. A part that ends in a `still` hop is not searched.
        """
        if doubtful:
            self.tracker.admits = False
        if not self._started:  # an offset must not look like a click
            self._samples[:], self._started = hop[:, :1], True
        self._samples[:, self._filled : self._filled + hop.shape[1]] = hop
        self._filled += hop.shape[1]
        if self._filled < self.music.reach:
            return Progress.NONE
        if still:
            self.music.skip()
        else:
            rough_votes = self.music.listen(self._samples, echo)
        self._samples[:, : self._overlap] = self._samples[:, -self._overlap :]
        self._filled = self._overlap
        if self.music.parts == PARTS:
            self.tracker.step(self._vote() if self.music.has_listened else None)
            self.tracker.admits = True
            self.candidates = tuple(map(self._candidate, self.tracker.peaks))
            return Progress.STEP
        if (
            self._admits_early
            and not still
            and self.tracker.should_check_early(rough_votes)
            and self.tracker.check_early(self._vote())
        ):
            return Progress.NEWCOMER
        return Progress.NONE

    def _vote(self) -> Votes:
        return self.music.vote([track.signature for track in self.tracker.tracks])

    def _candidate(self, peak: Peak) -> Candidate:
        strength = float(peak.evidence / (peak.evidence + SURE_VOTES))
        return Candidate(peak.azimuth_deg, peak.elevation_deg if self.grid.has_elevation else None, strength)
