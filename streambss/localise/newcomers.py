"""Finds new talkers: a CUSUM test (Page 1954) in each direction, on the votes that known talkers leave unexplained.

    S <- max(FORGETTING S + weight novelty - drift, 0)

A newcomer is admitted where S passes a threshold. `Evidence` gives the novelty, and the weight is 1 unless the sound
is faint.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from streambss.localise.evidence import Detection, Evidence
from streambss.localise.grid import Grid
from streambss.localise.peaks import PeakFinder
from streambss.localise.track import Peak, Track

DRIFT = 0.7  # votes that are taken off each step, so that faint sound never adds up
THRESHOLD = 4  # the statistic that admits a newcomer. Lower finds them sooner, and takes more echoes for talkers
FORGETTING = 0.9  # of the statistic, each step, so that only the last second or two count
SENSITIVITY_RANGE = 5  # the threshold and drift are this many times higher at sensitivity 0, and lower at 1
ECHO_MARGIN = 12  # the threshold rises by this many times the votes that a speaking talker's echoes usually give
MOST_MARGIN = 12  # but by no more votes than this, or someone who began with another would pass for their echo for ever
ECHO_S = 3  # a talker counts as speaking for this long, since at times only their echo gets votes
FAINT = 0.05  # of the quietest talker's usual power. Sound below this counts in proportion to its amplitude
FEW_VOTES = 0.02  # in one direction: too few to matter to a rough count
CORE_DEG = 10  # votes this near to a peak are its own
SKIRT_DEG, SKIRT = 30, 0.25  # a talker's echoes scatter this share of their evidence this far
AFTER_ADMISSION = 0.3  # the share of the statistic that is kept elsewhere, since it may be the new talker's echoes

# Beside a steady noise a talker gets few votes, far between. While there is speech that no known talker accounts for,
# a second statistic adds them up, with no drift and a long memory.
PATIENT_FORGETTING, PATIENT_WEIGHT = 0.99, 2.0
MOST_LOSS = 0.05  # votes that it loses in a step without news


def sparseness(mics: int) -> float:
    """How many times fewer dimensions MUSIC's noise subspace has than with four microphones; at least 1."""
    return max(1, 3 / (mics - 1))


class NewcomerDetector:
    """Keeps the CUSUM `statistic` (directions,), in votes."""

    def __init__(self, grid: Grid, finder: PeakFinder, apart_deg: float, sensitivity: float, mics: int) -> None:
        self._grid, self._finder, self._apart_deg = grid, finder, apart_deg
        self._threshold_scale = SENSITIVITY_RANGE ** (1 - 2 * sensitivity)
        self._base_threshold = THRESHOLD * sparseness(mics)  # with few microphones, any echo fits some direction
        self.statistic, self.patient = np.zeros((2, len(grid)))
        self._places: list[tuple[float, float]] = []  # of the tracks for which `_free` was found
        self._free = np.ones(len(grid), bool)

    def _free_of(self, tracks: Sequence[Track]) -> np.ndarray:
        """Whether each direction is too far from every track to be theirs."""
        if (places := [(track.azimuth_deg, track.elevation_deg) for track in tracks]) != self._places:
            taken = np.array([track.direction for track in tracks]).reshape(-1, 3)
            self._places, self._free = places, ~self._grid.is_near(taken, self._apart_deg).any(0)
        return self._free

    def fade(self) -> None:
        """A step with no evidence."""
        self.statistic = np.maximum(FORGETTING * self.statistic - self._threshold_scale * DRIFT, 0)
        self.patient *= PATIENT_FORGETTING

    def _thresholds(self, tracks: Sequence[Track]) -> np.ndarray:
        """Where the echoes of someone who has just spoken usually fall, a newcomer must stand out further."""
        echoes = sum((track.usual_echoes for track in tracks if track.silent_s < ECHO_S), np.zeros(len(self.statistic)))
        return self._threshold_scale * (self._base_threshold + np.minimum(ECHO_MARGIN * echoes, MOST_MARGIN))

    def early_score(self, rough_votes: np.ndarray, tracks: Sequence[Track]) -> float:
        """The highest ratio of statistic to threshold that the step so far may reach, by a cheap count of its votes."""
        (cells,) = ((rough_votes > FEW_VOTES) & self._free_of(tracks)).nonzero()
        if self.statistic.max() + rough_votes[cells].sum() < self._threshold_scale * self._base_threshold / 2:
            return 0.0
        expected = self.statistic[cells] + self._finder.smooth_among(cells, rough_votes)
        return float((expected / self._thresholds(tracks)[cells]).max(initial=0))

    def updated(self, evidence: Evidence, owned: Sequence[Detection], tracks: Sequence[Track]) -> np.ndarray:
        """The statistic after this evidence, not yet stored: 0 at the `tracks`, and lowered round their peaks."""
        quietest = min((track.usual_power for track in tracks if track.usual_power), default=0.0)
        weight = 1.0
        if quietest > 1e-200:
            weight = min(1.0, (evidence.votes.power / (FAINT * quietest)) ** 0.5)
        statistic = FORGETTING * self.statistic + weight * evidence.novelty - self._threshold_scale * DRIFT
        if statistic.max() > 0:
            for detection in owned:
                core, skirt = (self._grid.is_near(detection.peak.direction, deg) for deg in (CORE_DEG, SKIRT_DEG))
                statistic -= weight * detection.novel * np.where(core, 1, SKIRT * skirt)
            statistic *= self._free_of(tracks)
        return np.maximum(statistic, 0)

    def update_patient(self, evidence: Evidence, tracks: Sequence[Track], unexplained_speech: bool) -> None:
        """P <- max(0, forgetting P + weight max(novelty, -loss)), with novelty only during unexplained speech."""
        self.patient *= PATIENT_FORGETTING
        if unexplained_speech:
            self.patient = np.maximum(0, self.patient + PATIENT_WEIGHT * np.maximum(evidence.novelty, -MOST_LOSS))
            self.patient *= self._free_of(tracks)

    def found(
        self, statistic: np.ndarray, evidence: Evidence, unowned: Sequence[Detection], tracks: Sequence[Track]
    ) -> Iterator[Peak]:
        """Newcomers, the surest first. Each needs a peak of their own, and not only another's shoulder."""
        if statistic.max() < self._threshold_scale * self._base_threshold or not unowned:
            return
        has_peak = np.any([self._grid.away_deg(detection.peak.direction) < CORE_DEG for detection in unowned], axis=0)
        admissible = has_peak & (statistic >= self._thresholds(tracks))
        for top in self._finder.tops(statistic * admissible):
            yield self._finder.peak(top, statistic, evidence.votes, statistic[top])

    def admitted(self, peak: Peak) -> None:
        """Clear the statistic round a new talker, and lower it elsewhere."""
        self.patient[:] = 0
        self.statistic *= AFTER_ADMISSION * (self._grid.away_deg(peak.direction) > max(SKIRT_DEG, 2 * self._apart_deg))
