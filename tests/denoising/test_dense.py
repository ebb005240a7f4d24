"""Dense musical noise, as a suppressor leaves it. The networks were not fitted to these voices or seeds."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy import ndimage

import streambss.lab
from streambss import denoise
from streambss.denoising import features, gains
from streambss.denoising.detection import detect_specks
from streambss.denoising.periods import periods, repeated
from streambss.denoising.settings import MODELS
from streambss.denoising.smoothing import FREQUENCY, TIME, smoothed
from tools.fixtures.specks import music, sdr, with_specks
from tools.fixtures.suppressors import pauses, smoothed_gain, suppressed

RATE = 16_000


def speech(seconds, pause_s=1):
    audio, rate = soundfile.read(Path(streambss.lab.__file__).with_name("voices") / "slt/1.flac", round(seconds * RATE))
    assert rate == RATE
    return np.pad(audio, (0, pause_s * RATE))


def hiss(like):
    return np.random.default_rng(0).standard_normal(len(like))


@pytest.mark.parametrize("rule", ["power", "magnitude", "wiener", "mask"])
def test_speech_beats_a_smoothed_gain_that_is_told_the_level(rule):
    clean = speech(2)
    noisy, residue = (suppressed(clean, hiss(clean), rule, alone=alone) for alone in (False, True))
    audio, quiet = denoise(noisy, RATE).audio, pauses(clean, RATE)
    assert sdr(clean, audio) > sdr(clean, smoothed_gain(noisy, residue, 4))
    assert audio[quiet].std() < 10 ** (-15 / 20) * noisy[quiet].std()


@pytest.mark.parametrize(
    ("kind", "rate", "length"), [("chords", 44_100, 2048), ("drums", RATE, 512), ("runs", 8000, 256)]
)
def test_music_needs_no_pause(kind, rate, length):
    clean = music(kind, rate, 2, seed=1)
    noisy = suppressed(clean, hiss(clean), length=length, overlap=2, window="hamming")
    assert sdr(clean, denoise(noisy, rate).audio) > sdr(clean, noisy) + 1


def test_a_word_in_a_long_silence_is_kept():
    clean = speech(0.8, pause_s=5)
    noisy = suppressed(clean, hiss(clean), "mask")
    assert sdr(clean, denoise(noisy, RATE).audio) > sdr(clean, noisy) + 1


def test_a_pure_tone_is_unchanged():
    assert denoise(np.sin(0.2 * np.arange(RATE)), RATE, iterations=1).specks == 0


def test_a_pause_that_fills_the_sound_is_lowered():
    noisy = suppressed(speech(0.5), hiss(speech(0.5)), alone=True)
    assert denoise(noisy, RATE).audio.std() < 10 ** (-15 / 20) * noisy.std()


def test_hiss_that_nothing_has_worked_on_is_unchanged():
    clean = speech(2)
    noisy = np.stack([clean + 0.3 * clean.std() * hiss(clean), hiss(clean)], 1).astype(np.float32)
    np.testing.assert_array_equal(denoise(noisy, RATE, iterations=1).audio, noisy)


@pytest.mark.parametrize("model", MODELS)
def test_every_model_works_at_any_scale(model):
    clean = 1e-9 * music("plucked", RATE, 1, seed=3)
    noisy = suppressed(1e9 * clean, hiss(clean)) / 1e9
    result = denoise(noisy, RATE, model, bases=5)
    assert sdr(clean, result.audio) > sdr(clean, noisy) + 1.5 and result.specks > 100
    assert sdr(result.audio, result.components().sum(0)) > 60


def test_each_channel_is_treated_for_its_own_kind_of_noise():
    clean = music("plucked", RATE, 1.5, seed=3)
    noisy = np.stack([suppressed(clean, hiss(clean)), with_specks(clean, 4), clean], 1).astype(np.float32)
    result = denoise(noisy, RATE, bases=5)
    np.testing.assert_array_equal(result.audio[:, 0], denoise(noisy[:, 0], RATE, bases=5).audio)
    assert sdr(clean, result.audio[:, 1]) > 8
    np.testing.assert_array_equal(result.audio[:, 2], noisy[:, 2])
    assert sdr(result.audio, result.components().sum(0)) > 60


@pytest.mark.parametrize("axis", [TIME, FREQUENCY])
def test_smoothing_is_a_moving_mean(axis):
    values = np.random.default_rng(0).random((40, 5))
    np.testing.assert_allclose(smoothed(values, axis, 1, 3, 9), ndimage.uniform_filter1d(values, 27, axis))


def test_features_have_no_seams(monkeypatch):
    def gathered():
        return np.concatenate([values for _, values in features.Features(spectra, RATE)], 1)

    spectra = gains.window(gains.SHORT_S, RATE).forward(speech(0.8, pause_s=0))
    whole = gathered()
    monkeypatch.setattr(features, "FRAMES_AT_ONCE", 17)
    np.testing.assert_allclose(gathered(), whole, atol=1e-4)


def test_a_periodic_sound_equals_the_periods_beside_it():
    sound, stft = np.tile(hiss(range(140)), 30).astype(np.float32), gains.window(0.048, RATE)
    spectra = stft.forward(sound)
    lags, voicing = periods(spectra, RATE)
    assert set(lags[4:-4]) == {140} and voicing[4:-4].min() > 0.4
    np.testing.assert_allclose(repeated(sound, lags, stft)[4:-4], spectra[4:-4], atol=1e-3)


@pytest.mark.parametrize(("spread", "are_specks"), [(1, True), (10, False)])
def test_rare_peaks_are_specks_only_if_alike(spread, are_specks):
    rng, times = np.random.default_rng(0), np.arange(512)
    blips = np.hanning(512) * np.sin(rng.uniform(0.3, 2.8, (36, 1)) * times) * np.geomspace(1, spread, 36)[:, None]
    sound = np.pad(blips, ((0, 0), (1024, 1024))).ravel()
    assert (detect_specks((sound + 0.01 * hiss(sound)).astype(np.float32), RATE) is not None) == are_specks
