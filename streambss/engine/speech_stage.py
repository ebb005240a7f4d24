"""What follows the models with `speech`: the speech filter, and then the step from sources to people.

With `speech`, the engine's talkers are only sources, each in a column of the models. Whether a source speaks, and
whose voice it has, is decided here, and only then does it get a number and a slot.
"""

from collections import deque
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streambss.dsp.queue import SampleQueue
from streambss.engine.profiles import Profile
from streambss.engine.speech import Filtered, Hop, RefinedSpeech, StreamedSpeech
from streambss.people.detector import MicrophoneDetector, SpeechDetector
from streambss.people.identifier import Identifier, Span
from streambss.people.roster import Roster
from streambss.people.slots import Slots
from streambss.people.voices import Voices
from streambss.results import Context, Result


class Sizes(NamedTuple):
    rate: int
    hop: int
    columns: int
    slots: int


class SpeechStage:
    """`hear` each hop as it comes in, `push` the models' output for it, and `take` the results when they are wanted."""

    keeps_labels = False

    def __init__(self, speech: StreamedSpeech | RefinedSpeech, voices: Voices, profile: Profile, sizes: Sizes) -> None:
        self.filter, self.detector = speech, SpeechDetector(sizes.rate, sizes.columns)
        self._voices, self._profile, self._sizes, self._positions = voices, profile, sizes, speech.positions
        self._roster = Roster(voices.log_odds, keeps_labels=self.keeps_labels)
        self._identifier = Identifier(sizes.rate, sizes.hop, voices, self._roster)
        self._slots, self._verdicts = Slots(sizes.slots, sizes.rate), SampleQueue(sizes.columns, np.uint8)
        self.microphone = MicrophoneDetector(sizes.rate)
        # For each hop that the models hold back: whose columns the localiser heard, and whether there was speech.
        self._heard = deque([(np.zeros(sizes.columns, bool), False)], maxlen=profile.held_frames + 1)
        self._named, self._names = self._identifier.best, dict[int, str]()
        self._done: list[Result] = []

    @property
    def is_busy(self) -> bool:
        """Whether there is speech at the microphone, or a turn is under way."""
        return self.microphone.hears_speech or self._identifier.has_open_turns

    def hear(self, hop: Hop, reference: int, located: Iterable[int]) -> None:
        """`reference` is a microphone that works, and the localiser heard the `located` sources in its last step."""
        self.filter.hear(hop)
        if hop.heard is not None:
            self.microphone.push(hop.samples[reference], known=any(map(self.detector.is_proven, located)))
        self._heard.append((hop.active, self.microphone.hears_speech))

    def push(self, result: Result, pinned: Collection[int], now_s: float, ended: bool) -> None:
        """`result` is about sources, of which `pinned` keep their number. The input has reached `now_s`."""
        self._detect(result)
        filtered = self.filter.replace_sound(result, ended)
        result = filtered.result
        if self._profile.live:  # a pinned talker has a slot even while their sound is still withheld
            for talker in result.talkers:
                if talker.number in pinned:
                    result.owners[:, talker.slot] = talker.number
        verdicts = self._verdicts.take(len(result.rest))
        spans = self._identifier.push(result.start, result.audio, result.owners, verdicts, pinned, ended)
        self._label(filtered, spans, pinned, now_s if self._profile.live else None)

    def take(self) -> Result:
        """Everything since the last call, which may be nothing."""
        result = _joined(self._done)
        context = result.context and result.context[:0]
        nothing = result.audio[:0].copy(), result.rest[:0].copy(), result.owners[:0].copy()
        self._done = [Result(result.start + len(result.rest), *nothing, result.talkers, (), (), context=context)]
        return result

    def _detect(self, result: Result) -> None:
        for start in range(0, len(result.rest), self._sizes.hop):
            samples = slice(start, start + self._sizes.hop)
            images, rest = result.audio[samples], result.rest[samples]
            active, at_microphone = self._heard.popleft() if len(self._heard) > 1 else self._heard[0]
            if self._profile.plain:  # no source stays on its output, so those who are active share the whole sound
                heard, shares = rest + images.sum(1), (active / max(1, active.sum())).astype(np.float32)
                images, rest = heard[:, None] * shares, heard * (not active.any())
            verdicts = self.detector.push(images, rest, result.owners[start], active, at_microphone)
            self._verdicts.add(np.broadcast_to(verdicts, images.shape))

    def _label(self, filtered: Filtered, spans: Sequence[Span], pinned: Collection[int], now_s: float | None) -> None:
        best = self._identifier.best
        if best is not self._named:
            self._named, self._names = best, self._voices.names(best.people)
            self._slots.forget_all_but({*self._roster.founders(), *self._identifier.founders.values()})
        self._done.append(self._about_people(filtered, spans, self._identifier.founders, self._names, pinned, now_s))

    def _about_people(
        self,
        filtered: Filtered,
        spans: Sequence[Span],
        founders: Mapping[int, int],
        names: Mapping[int, str],
        pinned: Collection[int],
        now_s: float | None,
    ) -> Result:
        result, images, guide = filtered
        people, numbers = self._slots.relabel(result, spans, founders, names, pinned, now_s)
        rest = result.rest + np.where(numbers, 0, images).sum(1)  # what is nobody's
        columns = slice(None if guide else 0)  # refined speech has no more use for its sources
        context = Context(self._positions, guide, result.audio[:, columns], numbers[:, columns])
        return replace(people, rest=rest, context=context)


def _joined(results: Sequence[Result]) -> Result:
    contexts = [result.context for result in results if result.context]
    return replace(
        results[-1],
        start=results[0].start,
        audio=np.concatenate([result.audio for result in results]),
        rest=np.concatenate([result.rest for result in results]),
        owners=np.concatenate([result.owners for result in results]),
        events=tuple(event for result in results for event in result.events),
        context=Context.joined(contexts),
    )
