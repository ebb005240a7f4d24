"""Replaces each source's sound with speech, as it comes or in hindsight. A slot here is a column of the models."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streambss.dsp.queue import SampleQueue
from streambss.results import Guide, Result
from streambss.speech.refiner import Refiner
from streambss.speech.stream import SpeechStream

# In hindsight, this much is refined at a time, with so much more on each side. Memory grows with their sum.
CHUNK_S, AROUND_S = 12.0, 4.0
FADE_S = 0.1  # from one chunk to the next


class Hop(NamedTuple):
    """What the engine knows of one hop."""

    samples: np.ndarray  # (mics, samples)
    frames: list[np.ndarray]  # the slots' spectra, as `Core.push` returns them
    heard: np.ndarray | None  # the spectrum of the first usable microphone; None if the room is still
    owners: np.ndarray  # (slots,)
    active: np.ndarray  # (slots,)
    thinning: int  # one costly update in how many there is time for
    lifted: bool  # a sector has ceased to be ignored since the last hop

    def flags(self) -> np.ndarray:
        """`active` and then `lifted`, for each sample."""
        return np.array([[*self.active.tolist(), self.lifted]]).repeat(self.samples.shape[1], 0)


class Filtered(NamedTuple):
    result: Result  # with speech for its audio
    images: np.ndarray  # the audio that this replaces
    guide: Guide | None  # unless the speech is refined already


class StreamedSpeech:
    """Adds no look-ahead. Its results carry what their utterances can be refined from."""

    held_s = 0.0

    def __init__(self, stream: SpeechStream, positions: np.ndarray, slots: int, lag: int, *, plain: bool) -> None:
        """The stream's first `lag` samples lie before the input's.

        A `plain` model does not keep a talker on their output, so the guide is then only who is active.
        """
        self._stream, self.positions, self._lag, self._plain = stream, positions, lag, plain
        self._mixture, self._speech = SampleQueue(len(positions)), SampleQueue(slots)
        self._flags = SampleQueue(slots + 1, bool)

    def use(self, usable: np.ndarray) -> None:
        self._stream.use(self.positions, usable)
        self._usable = usable

    def hear(self, hop: Hop) -> None:
        self._mixture.add((hop.samples * self._usable[:, None]).T)
        self._flags.add(hop.flags())
        sources = None if hop.heard is None else self._sources(hop, hop.heard)
        speech = self._stream.push(hop.samples, sources, hop.owners, hop.active, hop.thinning).T
        self._speech.add(speech[self._lag :])
        self._lag = max(0, self._lag - len(speech))

    def replace_sound(self, result: Result, ended: bool) -> Filtered:
        mixture, flags = self._mixture.take(len(result.rest)), self._flags.take(len(result.rest))
        images, rest = result.audio, result.rest.copy()
        if self._plain:
            rest += images.sum(1)
            images = rest[:, None] * flags[:, :-1]
        guide = Guide(mixture, images, rest, result.owners, active=flags[:, :-1], lifted=flags[:, -1])
        return Filtered(replace(result, audio=self._speech.take(len(result.rest))), result.audio, guide)

    def _sources(self, hop: Hop, heard: np.ndarray) -> np.ndarray:
        """The spectra of each slot and the rest, in the engine's bins."""
        if self._plain:
            return np.outer(np.append(hop.active, True), np.ones(len(heard), np.complex64))
        sources = np.zeros_like(hop.frames[0])
        sources[-1] = heard
        for slot in hop.owners.nonzero()[0].tolist():
            sources[slot] = hop.frames[0][slot]
            sources[-1] -= sources[slot]
        return sources


class RefinedSpeech:
    """Holds the sound back, and refines it in overlapping chunks."""

    held_s = CHUNK_S + AROUND_S

    def __init__(self, positions: np.ndarray, slots: int, rate: int) -> None:
        self.positions, self._rate, self._slots = positions, rate, slots
        self._chunk, self._around, self._fade = (round(seconds * rate) for seconds in (CHUNK_S, AROUND_S, FADE_S))
        self._mixture, self._images, self._rest = SampleQueue(len(positions)), SampleQueue(slots), SampleQueue(1)
        self._owners, self._flags = SampleQueue(slots, np.int32), SampleQueue(slots + 1, bool)
        self._first = self._sent = 0  # where the queues begin, and the next result
        self._tails: dict[int, np.ndarray] = {}  # by talker: what the last chunk made of the samples after its end

    def use(self, usable: np.ndarray) -> None:
        self._usable = usable

    def hear(self, hop: Hop) -> None:
        self._mixture.add((hop.samples * self._usable[:, None]).T)
        self._flags.add(hop.flags())

    def replace_sound(self, result: Result, ended: bool) -> Filtered:
        self._images.add(result.audio)
        self._rest.add(result.rest[:, None])
        self._owners.add(result.owners)
        start, end = self._sent, result.start + len(result.rest)
        parts = [(result.audio[:0], result.audio[:0], result.rest[:0], result.owners[:0])]
        while end - self._sent > (0 if ended else self._chunk + self._around):
            last = end - self._sent <= self._chunk + self._around
            parts.append(self._refine(end - self._sent if last else self._chunk))
        audio, images, rest, owners = map(np.concatenate, zip(*parts, strict=True))
        return Filtered(replace(result, start=start, audio=audio, rest=rest, owners=owners), images, None)

    def _refine(self, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The next samples' speech, images, rest and owners."""
        start = self._sent - self._first
        end, length = start + count, min(start + count + self._around, len(self._rest))
        queues = self._mixture, self._images, self._rest, self._owners, self._flags
        mixture, images, rest, owners, flags = (queue.peek(length) for queue in queues)
        audio, tails = np.zeros((count, self._slots), np.float32), {}
        seats = _backdated(owners)[start:end]
        if seats.any() and images.any():  # a still room has no images
            guide = Guide(mixture, images, rest[:, 0], owners, active=flags[:, :-1], lifted=flags[:, -1])
            refiner = Refiner(guide, self.positions, self._rate)
            for number in np.unique(seats[seats > 0]).tolist():
                speech = refiner.speech(number, start, min(end + self._fade, length))
                if (tail := self._tails.get(number)) is not None:
                    speech[: len(tail)] += np.linspace(1, 0, len(tail)) * (tail - speech[: len(tail)])
                audio += np.where(seats == number, speech[:count, None], 0)
                tails[number] = speech[count:].copy()
        self._tails, self._sent = tails, self._sent + count
        passed = max(0, end - self._around)
        self._first += passed
        for queue in queues:
            queue.take(passed)
        return audio, images[start:end], rest[start:end, 0], seats


def _backdated(owners: np.ndarray) -> np.ndarray:
    """Give each slot's first owner the time in which it was free: they may have spoken before they were found."""
    owners = owners.copy()
    for slot in owners.T:
        first = (slot > 0).argmax()
        slot[:first] = slot[first]
    return owners
