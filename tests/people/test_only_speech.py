"""With `speech`, other sounds get no number, and unusual speech still does."""

import numpy as np
import pytest
import soundfile
import soxr

from streambss.lab import Noise
from streambss.lab.clips import clip_paths, read_clip
from streambss.people import detector
from tests.engine.scenes import FOUR, RATE, scene, talker
from tests.needs import shared
from tests.people.meetings import events_of, loudest_in_turns, meeting, streamed, utterances_of
from tools.fixtures.specks import music


def knocks(seconds):
    """Rings that die away, as of a cup set down."""
    rng, time_s = np.random.default_rng(0), np.arange(RATE // 4) / RATE
    rings = (np.sin(2 * np.pi * rng.uniform(500, 6000, (12, 1)) * time_s).sum(0) for _ in range(4 * seconds))
    return np.concatenate([(ring + rng.normal(size=len(ring))) * np.exp(-time_s / 0.02) / 20 for ring in rings])


def saved(folder, sound):
    soundfile.write(folder / "sound.wav", sound, RATE, "FLOAT")
    return folder / "sound.wav"


@pytest.mark.parametrize("kind", ["knocks", "music", "dishes"])
def test_other_sounds_are_talkers_only_without_speech(kind, tmp_path):
    if kind == "dishes":
        path = shared("data/noise/doing_the_dishes.flac")
    else:
        path = saved(tmp_path, knocks(8) if kind == "knocks" else music("chords", RATE, 8, seed=0))
    sound = scene(FOUR, noises=[Noise(path, azimuth_deg=200, level_db=0)], duration_s=8, rt60_s=0.3).mixture
    assert events_of(streamed(sound[: 4 * RATE], speech=False))
    results = streamed(sound)
    assert not events_of(results) and not any(each.owners.any() or each.audio.any() for each in results)
    assert not utterances_of(results)
    rest = np.concatenate([each.rest for each in results])
    assert np.corrcoef(rest, sound[:, 0])[0, 1] > 0.99


def test_a_noise_takes_no_slot_from_a_person(tmp_path):
    noise = Noise(saved(tmp_path, knocks(8)), azimuth_deg=270, start_s=11.5, level_db=-3)
    results = streamed(meeting(("slt", 30), ("rms", 150), ("slt", 30), noises=(noise,)).mixture, max_talkers=2)
    assert loudest_in_turns(results, 3) == [1, 2, 1]
    assert {(event.number, event.slot) for event in events_of(results)} == {(1, 0), (2, 1)}


def test_a_quiet_talker_a_childs_pitch_and_a_single_word_are_found(tmp_path):
    clip, rate = read_clip(clip_paths("slt")[0])
    child = saved(tmp_path, soxr.resample(clip, 1.5 * rate, RATE))  # about 270 Hz
    talkers = (
        talker("rms", 20, 0.8, end_s=3),
        talker("awb", 110, 4, end_s=6, level_db=-18),
        talker(child, 200, 7, end_s=9),
        talker("kal", 290, 10, end_s=10.4),
    )
    said = utterances_of(streamed(scene(FOUR, *talkers, duration_s=11.5, rt60_s=0.3).mixture))
    assert {(each.talker, round(each.azimuth_deg / 90)) for each in said} == {(1, 0), (2, 1), (3, 2), (4, 3)}


@pytest.mark.parametrize(("probability", "speaks"), [(0.6, False), (0.9, True)])
def test_a_moment_that_the_detector_only_half_believes_makes_no_speaker(probability, speaks, monkeypatch):
    monkeypatch.setattr(detector._Channel, "probability", lambda *_, **__: probability)
    sound = np.random.default_rng(0).standard_normal((4 * detector.CHUNK, 1), np.float32)
    judge = detector.SpeechDetector(RATE, columns=1)
    verdicts = judge.push(sound, 0 * sound[:, 0], np.array([1]), np.array([True]), at_microphone=False)
    assert (detector.Verdict.SPEAKER in detector.Verdict(int(verdicts[0]))) == speaks
