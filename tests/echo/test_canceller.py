"""The canceller alone. What it removes is measured against the true echo, whatever else is heard."""

import numpy as np
import pytest
import soundfile
import soxr
from numba.core.dispatcher import Dispatcher

from streambss.echo.canceller import EchoCanceller
from streambss.echo.warmup import warm_up_echo
from streambss.kernels import echo as echo_kernels
from streambss.kernels import echo_samples, fourier
from tests.echo.rooms import heard, hiss, ratio_db, span, speech
from tests.needs import shared
from tools.fixtures.playback import RATE, cancelled, music

PLAYED = speech("slt", 8)
ECHO = heard(PLAYED)
CHANGE = 4 * RATE


def removed_db(echo, played, start_s, end_s=8, near=None, **options):
    """At the worst microphone."""
    near = hiss(len(echo)) if near is None else near
    left = cancelled(echo + near, played, **options) - near
    return min(map(ratio_db, echo[span(start_s, end_s)].T, left[span(start_s, end_s)].T))


@pytest.mark.parametrize("delay_s", [0.005, 0.04, 0.5])
def test_the_echo_is_found_and_learnt_within_2_s_at_any_delay(delay_s):
    played = PLAYED[span(0, 2)]
    assert removed_db(heard(played, delay_s=delay_s), played, 1.5) > 17


@pytest.mark.parametrize("seed", range(3))
def test_held_notes_are_learnt_within_2_s(seed):
    played = music(2 * RATE, seed).mean(1)
    assert removed_db(heard(np.tanh(played)), played, 1.5) > 20


@pytest.mark.parametrize("level", [0, 1e-4], ids=["silence", "hiss"])
def test_a_long_pause_costs_no_filtering_and_loses_neither_the_filter_nor_the_drift(level, monkeypatch):
    played = np.r_[PLAYED[:CHANGE], hiss(10 * RATE, level)[:, 0], PLAYED[CHANGE : 5 * RATE]]
    echo = soxr.resample(heard(np.pad(played, (0, 100))), 1, 1 + 50e-6)[: len(played)]
    calls, predict = [], echo_kernels.predict
    monkeypatch.setattr(echo_kernels, "predict", lambda *arguments: calls.append(predict(*arguments)))
    cancelled(echo[: 6 * RATE] + hiss(6 * RATE), played[: 6 * RATE])
    before = len(calls)
    assert removed_db(echo, played, 14, 14.5) > 15
    assert len(calls) - 2 * before < 35  # the blocks of the last second


def test_it_learns_while_someone_speaks_from_the_start():
    person = 0.3 * heard(speech("rms", 8), 120, 1.5)
    assert removed_db(ECHO, PLAYED, 5, near=person) > 20


def test_music_in_stereo():
    played = music(8 * RATE, seed=0)
    echo = heard(played[:, 0], 40) + heard(played[:, 1], 200, 0.3, delay_s=0.041)
    assert removed_db(echo, played, 5) > max(18, removed_db(echo, played.mean(1), 5) + 8)


def test_mono_playback_may_turn_stereo():
    right = np.r_[PLAYED[:RATE], speech("awb", 7)]
    assert removed_db(ECHO + heard(right, 200), np.column_stack([PLAYED, right]), 6) > 22


def test_a_distorting_loudspeaker_is_cancelled_further_than_any_linear_filter_could():
    driven = np.tanh(2 * PLAYED)
    limit_db = ratio_db(driven, driven - PLAYED * (driven @ PLAYED) / (PLAYED @ PLAYED))
    assert removed_db(heard(driven), PLAYED, 5) > limit_db + 6


@pytest.mark.parametrize("ppm", [-100, 100])
def test_a_drifting_clock_is_followed(ppm):
    drifting = soxr.resample(np.pad(ECHO, ((0, 100), (0, 0))), 1, 1 + ppm / 1e6)[: len(ECHO)]
    assert removed_db(drifting, PLAYED, 5) > 25


@pytest.mark.parametrize(
    ("later", "after_s"),
    [({"delay_s": 0.2}, 1), ({"delay_s": 0.03}, 1), ({"azimuth_deg": 150, "distance_m": 0.3}, 3)],
    ids=["later", "earlier", "moved"],
)
def test_it_recovers_from_a_change_of_delay_or_room(later, after_s):
    echo = np.r_[ECHO[:CHANGE], heard(PLAYED, **later)[CHANGE:]]
    assert removed_db(echo, PLAYED, 4 + after_s, 5 + after_s) > 20


@pytest.mark.parametrize("gain", [0.25, 4])
def test_a_new_volume_is_followed_within_a_quarter_second(gain):
    echo = np.r_[ECHO[:CHANGE], gain * ECHO[CHANGE : 5 * RATE]]
    assert removed_db(echo, PLAYED[: len(echo)], 4.25) > 20


@pytest.mark.parametrize("played", [PLAYED, music(8 * RATE, seed=0)], ids=["speech", "music"])
def test_an_unrelated_reference_changes_no_sample(played):
    sound = (heard(speech("rms", 8), 120, 1.5) + hiss(len(played))).astype(np.float32)
    assert np.array_equal(cancelled(sound, played), sound)


def test_a_muted_loudspeaker_is_not_subtracted():
    person = 0.1 * heard(speech("rms", 8), 120, 1.5)
    left = cancelled(person + np.r_[ECHO[:CHANGE], 0 * ECHO[CHANGE:]], PLAYED) - person
    assert ratio_db(person[span(5, 8)], left[span(5, 8)]) > 15


def test_short_hops_need_no_later_playback():
    played = PLAYED[span(0, 3)]
    assert removed_db(heard(played, delay_s=0.005), played, 2, hops=4) > 20


def test_another_rate_other_scales_and_offsets():
    played, echo = (soxr.resample(sound[span(0, 3)], RATE, 48000) for sound in (PLAYED, ECHO))
    left = cancelled(1e-3 * (echo + 0.5), 2**31 * played, 48000)
    assert ratio_db(1e-3 * echo[96000:], left[96000:]) > 20


def test_an_unusable_microphone_is_left_alone_and_disturbs_nothing():
    canceller, usable = EchoCanceller(4, RATE, 512), np.array([False, True, True, True])
    sound = np.column_stack([hiss(len(ECHO), 1)[:, 0], ECHO[:, 1:]]).T.astype(np.float32)
    for start in range(0, 3 * RATE, 512):
        hop = sound[:, start : start + 512].copy()
        canceller.cancel(hop, np.tile(PLAYED[start : start + 512].astype(np.float32), (2, 1)), usable)
        assert np.array_equal(hop[0], sound[0, start : start + 512])
    assert canceller.removed_db > 15


def test_a_real_device():
    sound = soundfile.read(shared("data/echo/two-microphones-then-playback.flac"))[0]
    assert ratio_db(sound[span(13, 25), :2], cancelled(sound[:, :2], sound[:, 2])[span(13, 25)]) > 13


def test_the_warm_up_leaves_nothing_to_compile():
    warm_up_echo()
    jumping = np.r_[ECHO[: 2 * RATE], heard(PLAYED, delay_s=0.2)[2 * RATE : 3 * RATE]]
    for played in PLAYED, np.column_stack([PLAYED, 0.9 * PLAYED]):
        cancelled(jumping, played[: len(jumping)], hops=2)
    members = [
        getattr(each, "func", each)
        for module in (echo_kernels, echo_samples, fourier)
        for each in vars(module).values()
    ]
    kernels = [each for each in members if isinstance(each, Dispatcher) and each.targetoptions.get("nogil")]
    assert {len(each.signatures) for each in kernels} == {1}
