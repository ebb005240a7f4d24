from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import soundfile
from pyroomacoustics.experimental import measure_rt60
from scipy.signal import csd, welch

from streambss import MicArray, StreambssError
from streambss.lab import Noise, Scene, Speaker, paper_scene, render
from streambss.lab.acoustics import hear_placed
from streambss.lab.clips import VOICE_FOLDER, VOICES, clip_paths

RATE = 16_000
CROSS = MicArray([[0.1, 0], [-0.1, 0], [0, 0.1], [0, -0.1]])


def scene(talkers=(), noises=(), **settings):
    return Scene(CROSS, talkers, noises, **{"duration_s": 4, "rt60_s": 0.15, "sensor_noise_db": -np.inf} | settings)


def level_db(signal):
    return 10 * np.log10(np.mean(np.square(signal, dtype=float)))


def heard_azimuth(mixture):
    """From the delays along the cross's two arms."""

    def lead(first, second):
        cross = np.fft.rfft(mixture[:, second]) * np.fft.rfft(mixture[:, first]).conj()
        correlation = np.fft.irfft(cross / np.sqrt(np.abs(cross) + 1e-12), 16 * len(mixture))
        return np.argmax(np.roll(correlation, 200)[:400]) - 200

    return np.degrees(np.arctan2(lead(2, 3), lead(0, 1))) % 360


def test_the_voices_are_small_and_distinct():
    assert sum(path.stat().st_size for path in VOICE_FOLDER.rglob("*.flac")) < 2_000_000
    spectra = []
    for voice in VOICES:
        clips, rates = zip(*map(soundfile.read, clip_paths(voice)), strict=True)
        assert set(rates) == {RATE}
        assert len(clips) >= 4
        assert sum(map(len, clips)) > 18 * RATE
        spectra.append(10 * np.log10(welch(np.concatenate(clips))[1]))
    assert min(np.std(one - other) for one, other in combinations(spectra, 2)) > 2


def test_the_mixture_is_the_images_at_their_times_and_levels():
    late = Speaker("rms", azimuth_deg=200, distance_m=2, start_s=1, end_s=3, level_db=-15)
    truth = render(scene([Speaker("slt", azimuth_deg=30), late]))
    assert truth.mixture.shape == (4 * RATE, 4)
    np.testing.assert_allclose(truth.mixture[:, 0], truth.images.sum(axis=0), atol=1e-6)
    levels = [level_db(image[mask]) for image, mask in zip(truth.images, truth.speaking, strict=True)]
    assert levels == pytest.approx([-30, -45], abs=0.2)
    assert (truth.speech_s[1][0][0], truth.speech_s[1][-1][1]) == pytest.approx((1, 3), abs=0.05)
    assert np.sum(truth.images[1][~truth.speaking[1]] ** 2) < 0.02 * np.sum(truth.images[1] ** 2)


@pytest.mark.parametrize(
    ("place", "expected"),
    [
        ({"azimuth_deg": 130}, [130, 130, 130]),
        ({"azimuth_deg": [330, 410]}, [340, 10, 40]),
        ({"azimuth_deg": [100, 160], "path_s": [1, 3]}, [100, 130, 160]),
        ({"position_m": [[2, 1.5, 1], [4, 1.5, 1]]}, [233.13, 270, 306.87]),
    ],
)
def test_sound_arrives_from_the_true_direction(place, expected):
    truth = render(scene([Speaker("kal", pause_s=0, **place)], array_position_m=(3, 2.5, 1)))
    times_s = np.array([0.5, 2, 3.5])
    assert truth.directions(times_s)[0][0] == pytest.approx(expected, abs=0.01)
    heard = [heard_azimuth(truth.mixture[at - 1600 : at + 1600]) for at in (times_s * RATE).astype(int)]
    assert heard == pytest.approx(expected, abs=4)


def test_a_talker_who_barely_moves_sounds_like_one_who_stands():
    standing, moving = (render(scene([Speaker("slt", azimuth_deg=path)])).mixture for path in (40, [40, 40.01]))
    assert level_db(moving - standing) < level_db(standing) - 40


def test_a_click_arrives_on_time_and_dies_away_at_about_the_rt60():
    talker, click = Speaker("slt", azimuth_deg=0, distance_m=1.1), np.zeros(RATE, np.float32)
    click[1000] = 1
    response = hear_placed(click, talker, scene(duration_s=1, rt60_s=0.3))[0]
    assert np.argmax(response) == 1000 + round(RATE / 343)
    assert measure_rt60(response[1000:], RATE, decay_db=30) == pytest.approx(0.3, rel=0.2)


@pytest.mark.parametrize("audio", ["fan", "pink", "white", "recording"])
def test_diffuse_noise_has_its_level_and_the_coherence_of_a_diffuse_field(audio, tmp_path):
    if audio == "recording":
        audio = tmp_path / "hiss.wav"
        soundfile.write(audio, np.random.default_rng(0).uniform(-0.5, 0.5, 5 * 44_100), 44_100)
    truth = render(scene([], [Noise(audio, level_db=-10)], duration_s=10))
    assert truth.images.shape == truth.speaking.shape == (0, 10 * RATE)
    assert [level_db(channel) for channel in truth.mixture.T] == pytest.approx([-40] * 4, abs=0.4)
    first, second = truth.mixture.T[:2]
    frequencies_hz, cross = csd(first, second, RATE)
    coherence = cross / np.sqrt(welch(first, RATE)[1] * welch(second, RATE)[1])
    assert np.abs(coherence - np.sinc(2 * frequencies_hz * 0.2 / 343))[2:115].max() < 0.15


def test_a_placed_noise_comes_from_its_place_and_keeps_its_times():
    mixture = render(scene([], [Noise("fan", azimuth_deg=250, start_s=1, end_s=2)])).mixture
    assert heard_azimuth(mixture) == pytest.approx(250, abs=4)
    assert level_db(mixture[RATE : 2 * RATE, 0]) == pytest.approx(-50, abs=0.2)
    assert np.abs(np.r_[mixture[: RATE - 100], mixture[3 * RATE :]]).max() < 1e-6


def test_sensor_noise_is_independent_and_a_scene_may_be_silent():
    assert not render(scene()).mixture.any()
    mixture = render(scene(sensor_noise_db=-30)).mixture
    np.testing.assert_allclose(np.cov(mixture.T) / 1e-6, np.eye(4), atol=0.03)


def test_the_seed_decides_and_one_part_does_not_disturb_another():
    first = scene([Speaker("awb", azimuth_deg=10)], [Noise()], sensor_noise_db=-40)
    truth = render(first)
    np.testing.assert_array_equal(render(first).mixture, truth.mixture)
    assert not np.allclose(render(replace(first, seed=1)).images, truth.images)
    joined = render(replace(first, talkers=[*first.talkers, Speaker("slt", azimuth_deg=90)]))
    np.testing.assert_allclose(joined.mixture[:, 0] - joined.images[1], truth.mixture[:, 0], atol=1e-6)


def test_a_loud_scene_is_turned_down_as_a_whole():
    truth = render(scene([Speaker("slt", azimuth_deg=0, level_db=40)]))
    assert 0.9 < np.abs(truth.mixture).max() < 1
    np.testing.assert_allclose(truth.images[0], truth.mixture[:, 0], atol=1e-6)


@pytest.mark.parametrize(("repeat", "spans"), [(False, [(1, 1.5)]), (True, [(1, 1.5), (2.5, 3)])])
def test_a_file_is_resampled_trimmed_and_repeated(tmp_path, repeat, spans):
    tone = np.pad(0.1 * np.sin(2 * np.pi * 1000 * np.arange(22_050) / 44_100), 22_050)
    soundfile.write(tmp_path / "tone.wav", np.c_[tone, 0 * tone] + 0.2, 44_100)
    truth = render(scene([Speaker(tmp_path, azimuth_deg=0, start_s=1, pause_s=1, repeat=repeat)], rate=8000))
    np.testing.assert_allclose(truth.speech_s[0], spans, atol=0.03)
    assert np.argmax(np.abs(np.fft.rfft(truth.images[0]))) / 4 == pytest.approx(1000, abs=2)


@pytest.mark.parametrize(
    ("samples", "message"),
    [(np.zeros(800), "is silent"), (np.zeros(0), "no samples"), (np.full(800, np.nan), "NaN"), (None, "not audio")],
)
def test_bad_audio_is_named(tmp_path, samples, message):
    path = tmp_path / "bad.wav"
    path.write_text("words") if samples is None else soundfile.write(path, samples, RATE, "FLOAT")
    with pytest.raises(StreambssError, match=f"talker 1: .*bad.wav.* {message}"):
        render(scene([Speaker(path, azimuth_deg=0)]))


def test_the_paper_scene_has_the_papers_settings_and_varies_with_the_seed():
    scenes = [paper_scene(seed) for seed in range(20)]
    for paper in scenes:
        assert (paper.rt60_s, paper.duration_s, paper.rate) == (0.137, 30, RATE)
        assert np.linalg.norm(paper.array.positions, axis=1) == pytest.approx([0.01] * 8)
        assert len({talker.audio for talker in paper.talkers}) == 3
        azimuths = np.sort([talker.azimuth_deg for talker in paper.talkers])
        assert np.diff(azimuths, append=azimuths[0] + 360).min() >= 60
    assert len({paper.talkers for paper in scenes}) == 20
    assert paper_scene(3).talkers == scenes[3].talkers
