"""A short conversation, and ways to hear it with `speech`."""

from functools import cache
from typing import NamedTuple

import numpy as np

from streambss import Separator, Utterance
from streambss.io.utterances import Utterances
from streambss.lab import Noise
from tests.engine.scenes import FOUR, RATE, scene, talker

# The first speaks alone, then under the second, who is 6 dB softer and ends alone.
FIRST, BOTH, SECOND = (0.8, 4), (4.5, 6), (7, 10)


@cache
def conversation(array=FOUR, rate=RATE):
    talkers = talker("slt", 52, 0.8, end_s=6), talker("rms", 197, 4, end_s=10, level_db=-6)
    return scene(array, *talkers, noises=[Noise("fan", level_db=-25)], duration_s=10.5, rt60_s=0.4, rate=rate)


class Heard(NamedTuple):
    tracks: dict[int, np.ndarray]  # by talker
    utterances: list[Utterance]
    held_s: float  # what came only with the flush

    def laid_out(self):
        """The utterances as tracks."""
        tracks = {number: np.zeros_like(track) for number, track in self.tracks.items()}
        for each in self.utterances:
            start = round(each.start_s * each.rate)
            tracks[each.talker][start : start + len(each.audio)] += each.audio
        return tracks


def hear(blocks, array=FOUR, rate=RATE, *, hurried=False, shedding=0, **arguments):
    separator, cutter = Separator(array, rate, speech=True, **arguments), Utterances(rate)
    separator.shedding, cutter.hurried = shedding, hurried
    results = [*map(separator.process, blocks), separator.flush()]
    assert [each.start for each in results] == np.cumsum([0] + [len(each.rest) for each in results[:-1]]).tolist()
    audio, owners = (np.concatenate([getattr(each, name) for each in results]) for name in ("audio", "owners"))
    assert len(audio) == sum(map(len, blocks)) and np.abs(audio).max(initial=0) < 1 and not audio[owners == 0].any()
    tracks = {int(number): np.where(owners == number, audio, 0).sum(1) for number in np.unique(owners) if number}
    return Heard(
        tracks,
        [each for result in results for each in cutter.push(result)] + cutter.flush(),
        len(results[-1].rest) / rate,
    )


@cache
def usual(profile="default"):
    return hear([conversation().mixture], profile=profile)


def during(sound, span_s, rate=RATE):
    return sound[round(span_s[0] * rate) : round(span_s[1] * rate)]


def correlation(first, second):
    return float(np.dot(first, second) / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-30))


def assert_separated(tracks, rendering, least=0.5):
    """Each track is its talker, in time with them, and nothing at all while only the other speaks."""
    rate = rendering.rate
    assert list(tracks) == [1, 2]
    for track, image, alone, absent in zip(
        tracks.values(), rendering.images, (FIRST, SECOND), (SECOND, FIRST), strict=True
    ):
        assert correlation(during(track, alone, rate), during(image, alone, rate)) > least
        assert not during(track, (absent[0], absent[1] - 0.5), rate).any()
