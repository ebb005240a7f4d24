"""Faulty input costs little, and is reported."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import soxr

from streambss import Separator
from streambss.engine.profiles import PROFILES
from streambss.lab import score
from tests.engine.scenes import EIGHT, FOUR, RATE, outcome, pair, run, trial

ALLOWED_DB = 1.5


@cache
def usual_db():
    return np.mean(outcome(pair(EIGHT)).gains_db)


def loss_db(outputs):
    scores = score(pair(EIGHT).images, np.array(list(outputs)), pair(EIGHT).mixture)
    return usual_db() - np.mean([entry.gain.sdr_db for entry in scores])


def changed(where, value):
    mixture = pair(EIGHT).mixture.copy()
    mixture[where] = value
    return mixture


FAULTS = {
    "offset": (lambda x: x + np.linspace(0.1, 0.4, 8, dtype=np.float32), ""),
    "very low level": (lambda x: x * np.float32(1e-6), ""),
    "16 bits at a low level": (lambda x: np.round(x / np.abs(x).max() * 600) / 32768, ""),
    "dead": (lambda x: changed(np.s_[:, 3], 0), "Microphone 4 is silent"),
    "dead but for hiss": (
        lambda x: changed(np.s_[:, 3], np.random.default_rng(0).normal(0, 3e-6, len(x))),
        "4 is silent",
    ),
    "duplicated": (lambda x: changed(np.s_[:, 5], x[:, 2]), "Microphone 6 repeats microphone 3"),
    "duplicated backwards": (lambda x: changed(np.s_[:, 2], x[:, 5]), "Microphone 3 repeats microphone 6"),
    "NaN": (lambda x: changed(np.s_[70_000, 0], np.nan), "NaN"),
    "infinity": (lambda x: changed(np.s_[70_000:70_003], np.inf), "infinite"),
    "clipped": (lambda x: x.clip(-0.5 * np.abs(x).max(), 0.5 * np.abs(x).max()), "clipped"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_costs_little_and_is_named(name):
    spoil, warning = FAULTS[name]
    separator = Separator(pair(EIGHT).array)
    results = [separator.process(spoil(pair(EIGHT).mixture)), separator.flush()]
    warnings = " ".join(text for result in results for text in result.warnings)
    assert warning in warnings and bool(warning) == bool(warnings)
    assert len(results[-1].talkers) == 2
    assert loss_db(np.vstack([result.audio for result in results]).T) < ALLOWED_DB


@pytest.mark.parametrize("rate", [22050, 44100, 96000])
def test_another_rate_costs_little(rate):
    audio, *_ = run(Separator(pair(EIGHT).array, rate), [soxr.resample(pair(EIGHT).mixture, RATE, rate)])
    assert loss_db(soxr.resample(audio, rate, RATE).T) < ALLOWED_DB


def test_a_low_rate_costs_little_within_its_band():
    full = pair(EIGHT)
    low = {
        name: soxr.resample(signal, RATE, 8000)
        for name, signal in (("mixture", full.mixture), ("images", full.images.T))
    }
    narrow = replace(full, scene=replace(full.scene, rate=8000), mixture=low["mixture"], images=low["images"].T)
    assert np.mean(outcome(narrow).gains_db) > usual_db() - ALLOWED_DB


def test_sound_above_8_khz_follows_its_talker():
    rate, first = 48000, pair().mixture[: 3 * RATE]
    wide = np.zeros((3 * len(first), 4), np.float32)
    wide[::3] = first  # zero-stuffing mirrors the speech into the upper band
    audio, *_ = run(Separator(FOUR, rate), [wide])
    upper = [np.abs(np.fft.rfft(signal[rate:]))[2 * 9000 :] for signal in (audio[:, 0], wide[:, 0])]
    assert np.linalg.norm(upper[0]) > 0.6 * np.linalg.norm(upper[1])


def test_a_muted_start_and_a_muted_pause_do_no_harm():
    mixture, gap, cut = pair(EIGHT).mixture, np.zeros((40 * 512, 8), np.float32), 220 * 512
    audio, *_ = run(Separator(pair(EIGHT).array), [gap, mixture[:cut], gap, mixture[cut:]])
    assert loss_db(np.vstack([audio[len(gap) :][:cut], audio[2 * len(gap) + cut :]]).T) < ALLOWED_DB


def test_a_microphone_that_dies_keeps_the_talkers_on_their_outputs():
    result, warnings = trial(pair(EIGHT), changed(np.s_[6 * RATE :, 4], 0))
    assert "Microphone 5 is silent" in warnings and result.numbers == [1, 2] and min(result.gains_db) > 7


def test_the_others_stand_in_for_a_dead_first_microphone():
    audio, rest, *_ = run(Separator(pair(EIGHT).array), [changed(np.s_[:, 0], 0)])
    first, second = pair(EIGHT).mixture[RATE:, :2].T
    assert np.std((audio.sum(1) + rest)[RATE:] - first) < 0.9 * np.std(second - first)
    assert loss_db(audio.T) < 2.5  # against the sound at a microphone that heard nothing


@pytest.mark.parametrize("injection", [True, False])
def test_speech_after_a_steady_tone_is_not_amplified(injection):
    tone = 0.2 * np.sin(2 * np.pi / 16 * (np.arange(4 * RATE)[:, None] + [0, 0.7, 1.3, 0.4]))
    speech = pair().mixture[4 * RATE : 6 * RATE]
    audio, *_ = run(Separator(FOUR, profile="paper", injection=injection), [speech, tone, speech])
    assert np.abs(audio).max() < 4 * max(0.2, np.abs(speech).max())


def odd_inputs():
    rng, time = np.random.default_rng(0), np.arange(3 * RATE)[:, None]
    noise = rng.normal(size=(len(time), 4))
    return {
        "silence": np.zeros(noise.shape),
        "a constant": np.ones(noise.shape),
        "a tone": np.sin(time * 0.3 + np.arange(4)) * (time % 8000 > 4000),
        "the same in every channel": noise[:, [0] * 4],
        "one channel at a time": noise * (time // 6000 % 4 == np.arange(4)),
        "clicks in silence": noise * (time % 7000 == 0),
        "a leap of 400 dB": noise * np.where(time % 16000 > 8000, 1e9, 1e-11),
        "a fade from denormals": noise * np.geomspace(1e-44, 1, len(time))[:, None],
        "nothing but NaN": noise * np.nan,
        "beyond float32": noise * 1e300,
    }


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("name", odd_inputs())
def test_odd_input_leaves_the_engine_finite_and_working(name, profile):
    separator = Separator(FOUR, profile=profile, pinned_deg=[52])
    audio, rest, *_ = run(separator, [odd_inputs()[name], pair().mixture[: 3 * RATE]])
    assert np.isfinite(audio).all() and np.isfinite(rest).all()
    assert 0 < np.abs(audio[-RATE:]).max() < 3 * np.abs(pair().mixture).max()
