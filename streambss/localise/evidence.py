"""What a stretch of votes says: where something was heard, and how much of that is news.

Evidence is counted in votes: one is a time-frequency bin that is beyond doubt. A clear talker earns 20 to 200 a step.
"""

from dataclasses import dataclass

import numpy as np

from streambss.localise.grid import Grid
from streambss.localise.music import Votes
from streambss.localise.peaks import PeakFinder
from streambss.localise.track import Peak

STEADY_NOISE = 0.4  # times the votes of bins at the noise floor: what a fan gives to its own direction by chance
HEARD_VOTES, HEARD_SHARE = 1.5, 0.02  # a peak needs this much evidence, plus this share of all the votes
NEWS_SHARE = 0.035  # of all unexplained votes: what any direction may get of them by chance
COPY = 0.7  # times the votes that known talkers' signatures explain: a newcomer must bring more than that
GLITCH_FRAMES, GLITCH_SHARE = 4, 0.15  # a click gives no more frames than this such a share of the strongest's votes
GLITCH_DEG = 25  # how far its votes spread


@dataclass(frozen=True)
class Heard:
    peak: Peak
    novel: float  # the votes that no signature explains
    echo_of: int | None  # the talker, by their row of `Votes.explained`, whose signature explains most of it


class Evidence:
    """The median direction's votes, which reverberation gives to any, are taken off throughout."""

    def __init__(self, votes: Votes, finder: PeakFinder, grid: Grid) -> None:
        self.votes, self._finder = votes, finder
        pooled = finder.smooth(np.vstack([votes.fresh, votes.steady, votes.explained]))
        self._pooled, noise, explained = pooled[0], STEADY_NOISE * pooled[1], pooled[2:]
        self.explained = explained  # (talkers, directions)
        self._tops = finder.tops(self._pooled)
        evidence, total = self._pooled - _median(self._pooled) - noise, votes.fresh.sum()
        novel = self._pooled - explained.sum(0)
        chance = _median(novel) + noise + NEWS_SHARE * (total - votes.explained.sum())
        self.news = novel - COPY * explained.sum(0) - chance  # (directions,): for a talker who is not yet known

        self.heard: list[Heard] = []  # strongest first
        for top in self._tops[evidence[self._tops] > HEARD_VOTES + HEARD_SHARE * total]:
            is_echo = explained[:, top].max(initial=0) > self._pooled[top] / 2
            peak = finder.peak(top, votes.fresh, votes, evidence[top])
            if grid.is_on_axis(peak.direction) and _is_brief(votes):  # a glitch reaches all channels at once
                self.news[grid.away_deg(peak.direction) < GLITCH_DEG] = 0
                continue
            self.heard.append(Heard(peak, novel[top], int(explained[:, top].argmax()) if is_echo else None))

    def strongest(self, count: int) -> list[Peak]:
        """Peaks however faint, with their votes as evidence."""
        return [self._finder.peak(top, self.votes.fresh, self.votes, self._pooled[top]) for top in self._tops[:count]]


def _is_brief(votes: Votes) -> bool:
    return bool(np.count_nonzero(votes.on_axis > GLITCH_SHARE * votes.on_axis.max()) <= GLITCH_FRAMES)


def _median(values: np.ndarray) -> float:
    """As `np.median`, at a fifth of the cost."""
    return float(np.sort(values)[len(values) // 2])
