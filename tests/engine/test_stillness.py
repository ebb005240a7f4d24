"""The engine rests in steady noise, and loses nothing by it."""

from functools import cache

import numpy as np
import pytest
from scipy import signal

from streambss import Separator
from streambss.engine.stillness import Stillness
from streambss.lab import Noise
from tests.engine.scenes import FOUR, RATE, degrees_off, run, scene, talker

HOP, START_S = 512, 6.4


def rests(sound, rate=RATE, hop=HOP):
    """For each hop of (samples, mics), whether the room counts as still."""
    stillness, verdicts = Stillness(rate, hop), []
    for end in range(4 * hop, len(sound), hop):
        stillness.push(np.ascontiguousarray(sound[end - 4 * hop : end].T, np.float32))
        verdicts.append(stillness.holds)
    return np.array(verdicts)


def rumble(seconds, seed=0):
    """The same at every microphone, which is the least steady that steady noise can look."""
    noise = signal.lfilter([1], [1, -0.95], np.random.default_rng(seed).standard_normal(seconds * RATE))
    return np.tile(noise[:, None], 2)


@cache
def late_talker():
    fan = Noise("fan", level_db=-15)
    return scene(FOUR, talker("slt", 70, START_S), noises=[fan], duration_s=START_S + 1.6, rt60_s=0.3).mixture


@pytest.mark.parametrize("scale", [0, 1e-6, 1, 1e6])
def test_steady_noise_is_still_at_any_level(scale):
    verdicts = rests(scale * rumble(60))
    assert not verdicts[: 2 * RATE // HOP].any() and verdicts.mean() > 0.8


@pytest.mark.parametrize("change", ["tone", "quieter", "drift"])
def test_any_change_ends_a_rest(change):
    sound, time_s = rumble(12, seed=1), np.arange(12 * RATE)[:, None] / RATE
    if change == "tone":  # 20 dB below the noise
        sound += 0.45 * np.sin(2 * np.pi * 3000 * time_s) * (time_s > 6)
    else:
        sound *= 10 ** (np.where(time_s > 6, -6 if change == "quieter" else time_s - 6, 0) / 20)
    verdicts, first = rests(sound), 6 * RATE // HOP - 4
    assert verdicts[first - 1]
    assert not verdicts[first : first + (4 * RATE // HOP if change == "drift" else 12)].all()


@pytest.mark.parametrize("speech", [False, True])
def test_a_first_word_after_a_rest_is_found_as_soon_and_as_whole(speech):
    sound, skipped = late_talker(), round((START_S - 1.6) * RATE)
    separator = Separator(FOUR, speech=speech)
    before = [separator.process(sound[: 4 * RATE])]
    updates = separator.updates
    before.append(separator.process(sound[4 * RATE : 6 * RATE]))
    assert separator.updates == updates and not before[1].candidates
    rest = np.concatenate([each.rest for each in before])
    np.testing.assert_allclose(rest, sound[: len(rest), 0], atol=1e-6)

    after = [separator.process(sound[6 * RATE :]), separator.flush()]
    audio, _, _, events = run(Separator(FOUR, speech=speech), [sound[skipped:]])
    first = after[0].events[0]
    assert first.time_s - skipped / RATE < events[0].time_s + 0.04 and degrees_off(first.azimuth_deg, 70) < 8
    rested, awake = np.concatenate([each.audio for each in after])[-len(audio) // 2 :, 0], audio[-len(audio) // 2 :, 0]
    assert np.corrcoef(rested, awake)[0, 1] > 0.95


@pytest.mark.parametrize("profile", ["low-latency", "best"])
def test_a_rest_keeps_the_time_line_however_the_input_is_cut(profile):
    sound = late_talker()[2 * RATE :]
    whole, cut = (run(Separator(FOUR, profile=profile), blocks) for blocks in ([sound], np.array_split(sound, 173)))
    assert all(map(np.array_equal, whole[:3], cut[:3])) and whole[3] == cut[3] and whole[3]
    np.testing.assert_allclose(whole[0].sum(1) + whole[1], sound[:, 0], atol=1e-5)


def test_a_steady_sound_that_is_pinned_goes_on_being_separated():
    sound = scene(FOUR, noises=[Noise("white", azimuth_deg=70, level_db=0)], duration_s=5, rt60_s=0.15).mixture
    audio = run(Separator(FOUR, pinned_deg=[70]), [sound])[0]
    assert audio[4 * RATE :, 0].std() > 0.5 * audio[RATE : 2 * RATE, 0].std() > 0
