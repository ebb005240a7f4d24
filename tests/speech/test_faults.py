"""`speech` survives what the engine survives."""

import numpy as np
import pytest

from streambss import MicArray
from streambss.lab import Noise
from tests.engine.scenes import EIGHT, FOUR, RATE, scene, talker
from tests.speech.conversation import SECOND, assert_separated, conversation, correlation, during, hear, usual


def assert_both_separated(heard, rendering, least=0.5):
    assert_separated(heard.tracks, rendering, least)
    assert_separated(heard.laid_out(), rendering, least)


def dying(sound):
    sound[2 * RATE :, 1] = 0


def duplicated(sound):
    sound[:, 3] = sound[:, 1]


def not_numbers(sound):
    sound[3 * RATE : 3 * RATE + 50, 1], sound[5 * RATE, 0] = np.nan, np.inf


def muted(sound):
    sound[: RATE // 2] = sound[round(6.2 * RATE) : round(6.6 * RATE)] = 0


def offset(sound):
    sound += 0.3


@pytest.mark.parametrize("faults", [(dying, offset), (duplicated,), (not_numbers, muted)])
def test_faulty_input(faults):
    sound = conversation().mixture.copy()
    for fault in faults:
        fault(sound)
    assert_both_separated(hear([sound]), conversation())


def test_one_working_microphone():
    sound = conversation().mixture[: 4 * RATE].copy()
    sound[2 * RATE :, 1:] = 0
    assert correlation(hear([sound]).laid_out()[1], conversation().images[0, : 4 * RATE]) > 0.5


def test_best_without_its_first_microphone():
    sound = conversation().mixture * np.float32([0, 1, 1, 1])
    assert_separated(hear([sound], profile="best").tracks, conversation(), 0.4)


@pytest.mark.parametrize("scale", [2.0**-40, 2.0**31])
def test_the_inputs_level_does_not_matter(scale):
    heard = hear([conversation().mixture * np.float32(scale)])
    for ours, theirs in (heard.tracks, usual().tracks), (heard.laid_out(), usual().laid_out()):
        assert all(np.std(ours[number] - theirs[number]) < 0.05 * np.std(theirs[number]) for number in (1, 2))


@pytest.mark.parametrize("factor", [1e-15, 1e10])
def test_a_level_that_leaps(factor):
    sound = conversation().mixture.copy()
    sound[: RATE // 2] *= np.float32(factor)
    assert (
        correlation(during(hear([sound], hurried=True).tracks[2], SECOND), during(conversation().images[1], SECOND))
        > 0.5
    )


@pytest.mark.parametrize("rate", [8000, 44100])
def test_other_rates(rate):
    heard = hear([conversation(FOUR, rate).mixture], rate=rate)
    assert_both_separated(heard, conversation(FOUR, rate))


def test_sound_above_the_filtered_band_is_kept():
    hiss = scene(FOUR, talker("slt", 52), duration_s=3, rt60_s=0, rate=48000).mixture
    hiss += np.random.default_rng(0).normal(0, 0.3, (len(hiss), 1)).astype(np.float32) * np.abs(hiss[:, :1])
    heard = hear([hiss], rate=48000)
    for track in heard.tracks[1], heard.laid_out()[1]:
        ours, theirs = (np.abs(np.fft.rfft(sound)) ** 2 for sound in (track, hiss[:, 0]))
        assert ours[len(ours) // 2 :].sum() / ours.sum() > 0.03 * theirs[len(ours) // 2 :].sum() / theirs.sum()


def test_shedding():
    assert_both_separated(hear([conversation().mixture], shedding=2), conversation())


def test_eight_microphones():
    assert_both_separated(hear([conversation(EIGHT).mixture], EIGHT), conversation(EIGHT))


def test_two_microphones():
    pair = MicArray([[-0.05, 0, 0], [0.05, 0, 0]])
    assert_both_separated(hear([conversation(pair).mixture], pair), conversation(pair))


def test_the_paper_profile_gives_speech_too():
    rendering = scene(FOUR, talker("slt", 52), duration_s=4, rt60_s=0.2)
    heard = hear([rendering.mixture], profile="paper")
    assert all(correlation(tracks[1], rendering.images[0]) > 0.6 for tracks in (heard.tracks, heard.laid_out()))


def test_a_talker_who_walks_past_another():
    rendering = scene(FOUR, talker("slt", [20, 100]), talker("rms", 230, 2), rt60_s=0.3)
    heard = hear([rendering.mixture])
    for tracks in heard.tracks, heard.laid_out():
        for start_s in 3, 6, 9:
            ours, own, other = (during(each, (start_s, start_s + 3)) for each in (tracks[1], *rendering.images))
            assert correlation(ours, own) > 0.6 and abs(correlation(ours, other)) < 0.15


@pytest.mark.parametrize("profile", ["default", "best"])
@pytest.mark.parametrize("sound", ["nothing", "silence", "fan", "placed fan"])
def test_a_pinned_talker_who_never_speaks_stays_silent(sound, profile):
    noise = Noise(azimuth_deg=140) if sound == "placed fan" else Noise()
    room = scene(FOUR, noises=[noise], duration_s=4).mixture
    heard = hear([{"nothing": room[:0], "silence": room * 0}.get(sound, room)], profile=profile, pinned_deg=[90])
    assert not heard.utterances and not any(track.any() for track in heard.tracks.values())
