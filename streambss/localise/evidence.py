"""What a stretch of votes says: where something was heard, and how much of it no known talker explains.

Evidence is counted in votes: one is a time-frequency bin that is beyond doubt. A clear talker earns 20 to 200 a step.
"""

from dataclasses import dataclass

import numpy as np

from streambss.localise.grid import Grid
from streambss.localise.music import Votes
from streambss.localise.peaks import PeakFinder
from streambss.localise.track import Peak

STEADY_NOISE = 0.4  # times the votes of bins at the noise floor: what a fan gives to its own direction by chance
PEAK_VOTES, PEAK_SHARE = 1.5, 0.02  # a peak needs this much evidence, plus this share of all the votes
CHANCE_SHARE = 0.035  # of all unexplained votes: what any direction may get of them by chance
ECHO_SHARE = 0.7  # times the votes that known talkers' signatures explain: a newcomer must bring more than that
GLITCH_FRAMES, GLITCH_SHARE = 4, 0.15  # in a click, at most 4 frames get this share of the top frame's votes
GLITCH_DEG = 25  # how far its votes spread


@dataclass(frozen=True)
class Detection:
    """A peak that stands out from chance."""

    peak: Peak
    novel: float  # the votes that no signature explains
    echo_of: int | None  # the talker, by their row of `Votes.explained`, whose signature explains most of it


class Evidence:
    """A step's votes, less what chance gives to any direction.

    Reverberation votes for all directions alike, so the median direction's votes are taken off throughout.
    """

    def __init__(self, votes: Votes, finder: PeakFinder, grid: Grid) -> None:
        self.votes, self._finder = votes, finder
        pooled = finder.smooth(votes.maps)
        self._pooled = pooled[0]  # (directions,)
        noise = STEADY_NOISE * pooled[1]
        self.explained = explained = pooled[2:]  # (talkers, directions)
        self._tops = finder.tops(self._pooled)
        total = votes.fresh.sum()
        evidence = self._pooled - _median(self._pooled) - noise
        all_explained = explained.sum(0)
        novel = self._pooled - all_explained
        chance = _median(novel) + noise + CHANCE_SHARE * (total - votes.explained.sum())
        self.novelty = novel - ECHO_SHARE * all_explained - chance  # (directions,): evidence for a newcomer

        self.detections: list[Detection] = []  # strongest first
        for top in self._tops[evidence[self._tops] > PEAK_VOTES + PEAK_SHARE * total]:
            is_echo = explained[:, top].max(initial=0) > self._pooled[top] / 2
            peak = finder.peak(top, votes.fresh, votes, evidence[top])
            if grid.is_on_axis(peak.direction) and _is_brief(votes):  # a glitch reaches all channels at once
                self.novelty[grid.away_deg(peak.direction) < GLITCH_DEG] = 0
                continue
            self.detections.append(Detection(peak, novel[top], int(explained[:, top].argmax()) if is_echo else None))

    def strongest(self, count: int) -> list[Peak]:
        """Peaks however faint, with their votes as evidence."""
        return [self._finder.peak(top, self.votes.fresh, self.votes, self._pooled[top]) for top in self._tops[:count]]


def _is_brief(votes: Votes) -> bool:
    return bool(np.count_nonzero(votes.on_axis > GLITCH_SHARE * votes.on_axis.max()) <= GLITCH_FRAMES)


def _median(values: np.ndarray) -> float:
    """As `np.median`, at a fifth of the cost."""
    return float(np.sort(values)[len(values) // 2])
