"""Cuts each source's speech into turns, takes their voice prints, and keeps the roster up to date."""

from collections.abc import Collection
from dataclasses import dataclass, field
from statistics import fmean
from typing import NamedTuple

import numpy as np

from streambss.people.detector import Verdict
from streambss.people.prints import Print, Turn
from streambss.people.roster import Hypothesis, Roster
from streambss.people.voices import Voices

PIECE_S, SHORTEST_PIECE_S = 1.5, 0.4  # of speech, for one call of the voice model
LEAST_SPEECH_S = 0.09  # a turn with less is a noise from a person's direction
# A wall's echo can pass for a source. It never speaks alone, and has the voice of an older source that speaks with it.
ALONE_S, ECHO_ODDS = 0.7, 2.0  # of speech, which shows a source to be real; log odds that the two voices are one
NOBODY = 0  # in place of a turn's index or a founder. Turns count from 1


class Span(NamedTuple):
    """Samples of a result over which nothing changes. Each tuple has an entry for each column."""

    samples: slice
    sources: tuple[int, ...]
    turns: tuple[int, ...]  # the source's latest turn
    sounding: tuple[bool, ...]


@dataclass
class _OpenTurn:
    index: int
    start_s: float
    end_s: float
    pinned: bool
    counts: bool = False  # its source is known to speak
    speech_s: float = 0.0
    voice: Print = field(default_factory=Print)
    alone_s: float = 0.0  # of speech while no other speaker had a turn
    beside: dict[int, Print] = field(default_factory=dict)  # the voices of older sources that spoke meanwhile
    waiting: list[np.ndarray] = field(default_factory=list)  # speech that is not in the print yet
    overlaps: list[bool] = field(default_factory=list)  # for each part of that, whether another spoke


class Identifier:
    """People are known by their founder, the index of their first turn."""

    def __init__(self, rate: int, tick: int, voices: Voices, roster: Roster) -> None:
        """Everything is decided once in `tick` samples."""
        self._rate, self._tick, self._voices, self._roster = rate, tick, voices, roster
        self._open: dict[int, _OpenTurn] = {}  # by source
        self._latest: dict[int, int] = {}  # the index of each source's latest turn
        self._real, self._echoes = set[int](), set[int]()  # sources that have spoken alone, and that seem to be echoes
        self._count, self._changed = 0, False
        self.best = Hypothesis()  # with the turns that are under way
        self.founders: dict[int, int] = {}  # by turn, for those in the last call's spans that are someone's

    @property
    def has_open_turns(self) -> bool:
        return any(turn.counts and not turn.pinned for turn in self._open.values())

    def push(
        self,
        start: int,
        speech: np.ndarray,
        sources: np.ndarray,
        verdicts: np.ndarray,
        pinned: Collection[int],
        ended: bool,
    ) -> list[Span]:
        """Take the sound, source and `Verdict` of each column (samples, columns), from sample `start` of the time line.

        Each turn's founder is as it seemed when the turn ended, or else at the end of these samples.
        """
        self.founders = {turn: self.founders[turn] for turn in self._latest.values() if turn in self.founders}
        spans: list[Span] = []
        for first in range(0, len(speech), self._tick):
            samples = slice(first, min(first + self._tick, len(speech)))
            present, sounding = sources[samples.stop - 1].tolist(), [bool(each.any()) for each in speech[samples].T]
            time_s = (start + first) / self._rate
            for column, source in enumerate(present):
                if source and (sounding[column] or (source in pinned and source not in self._latest)):
                    turn = self._open.get(source) or self._begin(source, time_s, source in pinned)
                    self._hear(source, turn, speech[samples, column], Verdict(int(verdicts[samples.stop - 1, column])))
            going_on = {source for source, sounds in zip(present, sounding, strict=True) if sounds}
            self._update([] if ended and samples.stop == len(speech) else going_on)
            self._latest = {source: self._latest[source] for source in present if source in self._latest}
            self._real.intersection_update(present)
            self._echoes.intersection_update(present)
            state = tuple(present), tuple(self._latest.get(source, NOBODY) for source in present), tuple(sounding)
            if spans and spans[-1][1:] == state:
                samples = slice(spans.pop().samples.start, samples.stop)
            spans.append(Span(samples, *state))
        return spans

    def _begin(self, source: int, time_s: float, pinned: bool) -> _OpenTurn:
        self._count += 1
        self._latest[source], self._open[source] = self._count, _OpenTurn(self._count, time_s, time_s, pinned)
        return self._open[source]

    def _hear(self, source: int, turn: _OpenTurn, sound: np.ndarray, verdict: Verdict) -> None:
        seconds = len(sound) / self._rate
        turn.end_s += seconds
        turn.speech_s += seconds * (Verdict.SPEECH in verdict)
        others = {other: theirs for other, theirs in self._open.items() if other != source and theirs.counts}
        turn.beside |= {other: theirs.voice for other, theirs in others.items() if other < source}
        turn.alone_s += seconds * (Verdict.SPEECH | Verdict.CLEAR in verdict and not others)
        if turn.alone_s >= ALONE_S:
            self._real.add(source)
            self._echoes.discard(source)
        if turn.counts != (turn.pinned or (Verdict.SPEAKER in verdict and source not in self._echoes)):
            turn.counts, self._changed = not turn.counts, True
        if Verdict.SPEECH | Verdict.CLEAR in verdict:
            turn.waiting.append(sound.copy())
            turn.overlaps.append(bool(others))
            if len(turn.waiting) * self._tick >= PIECE_S * self._rate:
                self._add_piece(source, turn)

    def _add_piece(self, source: int, turn: _OpenTurn) -> None:
        if len(turn.waiting) * self._tick >= SHORTEST_PIECE_S * self._rate:
            turn.voice += self._voices.print_of(np.concatenate(turn.waiting), self._rate, fmean(turn.overlaps))
            self._changed = True
            if source not in self._real and not turn.pinned:
                self._judge_echo(source, turn)
        turn.waiting, turn.overlaps = [], []

    def _judge_echo(self, source: int, turn: _OpenTurn) -> None:
        odds = [self._voices.log_odds(turn.voice, voice) for voice in turn.beside.values() if voice.seconds]
        if max(odds, default=0.0) > ECHO_ODDS:
            self._echoes.add(source)
            turn.counts = False
        elif odds and max(odds) < 0:
            self._echoes.discard(source)

    def _update(self, going_on: Collection[int]) -> None:
        """End the other turns, and think again if there is anything new."""
        over = {source: self._open.pop(source) for source in list(self._open) if source not in going_on}
        for source, turn in over.items():
            self._add_piece(source, turn)
            turn.counts &= turn.speech_s >= LEAST_SPEECH_S or turn.pinned
            if turn.counts:
                self._roster.add(_as_turn(source, turn))
        if not (over or self._changed):
            return
        under_way = {source: turn for source, turn in self._open.items() if turn.counts}
        self.best, self._changed = self._roster.guess([_as_turn(*each) for each in under_way.items()]), False
        for source, turn in (over | self._open).items():
            if turn.counts and (person := self.best.occupant(source)):
                self.founders[turn.index] = person.founder
            else:
                self.founders.pop(turn.index, None)


def _as_turn(source: int, turn: _OpenTurn) -> Turn:
    return Turn(turn.index, source, turn.start_s, turn.end_s, turn.voice, turn.pinned)
