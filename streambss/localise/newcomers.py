"""Finds new talkers: a CUSUM test in each direction, on the votes that known talkers leave unexplained."""

from collections.abc import Iterator, Sequence

import numpy as np

from streambss.localise.evidence import Evidence, Heard
from streambss.localise.grid import Grid
from streambss.localise.peaks import PeakFinder
from streambss.localise.track import Peak, Track

DRIFT = 0.7  # votes that are taken off each step, so that faint sound never adds up
ADMIT = 4  # the statistic at which a newcomer becomes a talker
ECHO_MARGIN = 12  # times the votes that a speaking talker's echoes usually give a direction, added to that
MOST_MARGIN = 12  # or someone who began together with another would pass for their echo for ever
ECHO_S = 3  # a talker counts as speaking for this long, since at times only their echo gets votes
KEPT = 0.9  # of the statistic, each step
FAINT = 0.05  # of the quietest talker's usual power. Sound below this counts in proportion to its amplitude
FEW_VOTES = 0.02  # in one direction: too few to matter to a rough count
CORE_DEG = 10  # this near, votes are a peak's own
SKIRT_DEG, SKIRT = 30, 0.25  # a talker's echoes scatter this share of their evidence this far
AFTERMATH = 0.3  # what is left of the statistic elsewhere once a talker is admitted, whose echoes those may be


class Newcomers:
    def __init__(self, grid: Grid, finder: PeakFinder, apart_deg: float, sensitivity: float, mics: int) -> None:
        self._grid, self._finder, self._apart_deg = grid, finder, apart_deg
        self._scale = 5 ** (1 - 2 * sensitivity)
        self._least = ADMIT * max(1, 3 / (mics - 1))  # with fewer than four, any echo fits some direction
        self.statistic = np.zeros(len(grid))

    def _thresholds(self, tracks: Sequence[Track]) -> np.ndarray:
        """Where the echoes of someone who has just spoken usually fall, a newcomer must stand out further."""
        echoes = sum((track.usual_echoes for track in tracks if track.silent_s < ECHO_S), np.zeros(len(self.statistic)))
        return self._scale * (self._least + np.minimum(ECHO_MARGIN * echoes, MOST_MARGIN))

    def promise(self, rough_votes: np.ndarray, tracks: Sequence[Track]) -> float:
        """How near the first part of a step might bring anyone to admission, at 1, by a cheap count of its votes."""
        cells = np.flatnonzero(rough_votes > FEW_VOTES)
        if tracks:
            taken = np.array([track.direction for track in tracks])[:, None]
            cells = cells[self._grid.apart_deg(self._grid.directions[cells], taken).min(0) > self._apart_deg]
        if self.statistic.max() + rough_votes[cells].sum() < self._scale * self._least / 2:
            return 0.0
        hope = self.statistic[cells] + self._finder.smooth_among(cells, rough_votes)
        return float((hope / self._thresholds(tracks)[cells]).max(initial=0))

    def updated(self, evidence: Evidence, owned: Sequence[Heard], tracks: Sequence[Track]) -> np.ndarray:
        """S = max(KEPT S + news - drift, 0), away from the `tracks` and the skirts of the peaks that they own."""
        quietest = min((track.usual_power for track in tracks if track.usual_power), default=0.0)
        belief = min(1.0, (evidence.votes.power / (FAINT * quietest)) ** 0.5) if quietest > 1e-200 else 1.0
        statistic = KEPT * self.statistic + belief * evidence.news - self._scale * DRIFT
        if statistic.max() > 0:
            for heard in owned:
                off = self._grid.away_deg(heard.peak.direction)
                statistic -= belief * heard.novel * np.where(off < CORE_DEG, 1, SKIRT * (off < SKIRT_DEG))
            for track in tracks:
                statistic[self._grid.away_deg(track.direction) <= self._apart_deg] = 0
        return np.maximum(statistic, 0)

    def found(
        self, statistic: np.ndarray, evidence: Evidence, unowned: Sequence[Heard], tracks: Sequence[Track]
    ) -> Iterator[Peak]:
        """Newcomers, the surest first. Each needs a peak of their own, and not only another's shoulder."""
        if statistic.max() < self._scale * self._least or not unowned:
            return
        has_peak = np.any([self._grid.away_deg(heard.peak.direction) < CORE_DEG for heard in unowned], axis=0)
        for top in self._finder.tops(statistic * (has_peak & (statistic >= self._thresholds(tracks)))):
            yield self._finder.peak(top, statistic, evidence.votes, statistic[top])

    def admitted(self, peak: Peak) -> None:
        self.statistic *= AFTERMATH * (self._grid.away_deg(peak.direction) > max(SKIRT_DEG, 2 * self._apart_deg))
