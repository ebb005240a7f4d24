import numpy as np
import pytest
import soundfile
from scipy import signal

from streambss import StreambssError, denoise
from streambss.denoising.nmf import Nmf
from streambss.denoising.segments import OVERLAP, Joiner, segments
from streambss.denoising.settings import MODELS
from tests.needs import shared
from tools.fixtures.specks import KINDS, after_subtraction, median_filter, music, sdr, with_specks

RATE = 16_000
GENERATORS = {}, {"hop": 512, "shift": 211}, {"window": "cosine", "hop": 512, "varied": True, "shift": 50}


@pytest.mark.parametrize("rate", [16_000, 44_100])
@pytest.mark.parametrize("kind", KINDS)
def test_beats_the_median_filter_and_leaves_clean_music_alone(kind, rate):
    clean = music(kind, rate, 3, seed=200)
    noisy = with_specks(clean, 201, **GENERATORS[KINDS.index(kind) % 3])
    assert sdr(clean, denoise(noisy, rate).audio) > 1 + max(sdr(clean, median_filter(noisy, hop)) for hop in (256, 512))
    assert sdr(clean, denoise(clean, rate).audio) > 20


@pytest.mark.parametrize("generator", [{"length": 512, "hop": 128}, {"length": 1400, "hop": 300}])
def test_other_windows_are_found(generator):
    clean = music("plucked", RATE, 3, seed=1)
    assert sdr(clean, denoise(with_specks(clean, 2, **generator), RATE).audio) > 12


def test_spectral_subtraction_leaves_quieter_pauses():
    clean = np.concatenate([music("steady", RATE, 2, seed=1), np.zeros(2 * RATE)])
    noisy = after_subtraction(clean, 2)
    audio = denoise(noisy, RATE).audio
    assert sdr(clean, audio) > sdr(clean, noisy) + 3
    assert audio[-RATE:].std() < 0.1 * noisy[-RATE:].std()


def test_the_model_does_better_than_the_mean_spectrum(monkeypatch):
    def mean_sdr():
        sounds = (music(kind, RATE, 4, seed=1) for kind in KINDS)
        return np.mean([sdr(clean, denoise(with_specks(clean, 2), RATE).audio) for clean in sounds])

    fitted, magnitudes = mean_sdr(), Nmf.magnitudes
    monkeypatch.setattr(Nmf, "magnitudes", lambda model: 0 * magnitudes(model) + magnitudes(model).mean(0))
    assert fitted > mean_sdr() + 1


def test_a_tune_of_short_pure_tones_is_not_taken_for_specks():
    times, pitches = np.arange(1000) / RATE, np.random.default_rng(0).integers(0, 25, 60)
    tune = np.concatenate([np.hanning(1000) * np.sin(2 * np.pi * 220 * 2 ** (n / 12) * times) for n in pitches])
    assert denoise(tune, RATE).specks == 0


@pytest.mark.parametrize(("kind", "window", "overlap"), [("chords", "hann", 768), ("steady", "hamming", 512)])
def test_specks_in_proportion_to_their_bins_are_removed(kind, window, overlap):
    clean, rng = music(kind, RATE, 4, seed=5), np.random.default_rng(6)
    frames = {"window": window, "nperseg": 1024, "noverlap": overlap}
    spectra = signal.stft(clean, **frames)[2]
    spectra *= (rng.random(spectra.shape) < 0.005) * np.exp(2j * np.pi * rng.random(spectra.shape))
    specks = signal.istft(spectra, **frames)[1][: len(clean)]
    noisy = clean + specks * clean.std() / specks.std()
    assert sdr(clean, denoise(noisy, RATE).audio) > 1 + max(sdr(clean, median_filter(noisy, hop)) for hop in (256, 512))


def test_a_few_faint_peaks_amid_digital_silence_are_not_specks():
    speech, rate = soundfile.read(shared("data/formats/flac_ietf/39_4_channels_4.0.flac"))
    assert denoise(speech, rate, iterations=1).specks == 0


def test_complex_nmf_needs_few_phase_updates():
    clean = music("plucked", RATE, 2, seed=3)
    noisy = with_specks(clean, 4)
    usual, longer = denoise(noisy, RATE, "complex"), denoise(noisy, RATE, "complex", iterations=12)
    assert (len(usual.costs), len(longer.costs)) == (2, 12)
    assert sdr(clean, usual.audio) > sdr(clean, longer.audio) - 1


def test_clean_speech_is_unchanged():
    for path in sorted(shared("data/speech/m1688").glob("*.flac"))[:5]:
        speech, rate = soundfile.read(path, 5 * RATE)
        assert sdr(speech, denoise(speech, rate, iterations=2).audio) > 40


@pytest.mark.parametrize("model", MODELS)
def test_every_model_gives_factors_costs_and_components(model):
    clean = music("plucked", RATE, 1.5, seed=3)
    noisy = np.stack([with_specks(clean, 4), 1000 * clean, 0 * clean], 1)
    result = denoise(noisy, RATE, model, bases=5, iterations=8)
    assert sdr(clean, result.audio[:, 0]) > 8
    np.testing.assert_array_equal(result.audio[:, 1:], noisy[:, 1:].astype(np.float32))
    assert result.bases.shape == (3, len(result.frequencies_hz), 5)
    assert result.activations.shape == (3, 5, len(result.times_s))
    assert len(result.costs) == 8 and (np.diff(result.costs) < 0).all()
    assert sdr(result.audio[:, 0], result.components().sum(0)[:, 0]) > 60


@pytest.mark.parametrize("model", ["ggd", "is", "complex"])
@pytest.mark.parametrize("audio", [np.ones(1), np.zeros((5000, 2)), np.full((3, 7), 1e-30), np.arange(99, dtype="i2")])
def test_tiny_and_silent_input_is_unchanged(audio, model):
    result = denoise(audio, RATE, model)
    np.testing.assert_array_equal(result.audio, audio.astype(np.float32))
    assert np.isfinite(result.costs).all() and np.isfinite(result.component(0)).all()


def test_samples_that_are_no_numbers_are_filled_in():
    clean = music("steady", RATE, 2, seed=1)
    noisy = with_specks(clean, 2)
    noisy[[5, 9000]] = np.nan, np.inf
    result = denoise(noisy, RATE)
    assert sdr(clean, result.audio) > 10 and "NaN" in result.warnings[0]


@pytest.mark.parametrize("audio", [np.zeros(0), np.zeros((2, 5000)), np.zeros(9, complex)])
def test_what_is_not_audio_is_refused(audio):
    with pytest.raises(StreambssError, match="samples, channels"):
        denoise(audio, RATE)


@pytest.mark.parametrize("samples", [1, 6 * OVERLAP, 6 * OVERLAP + 1, 20 * OVERLAP + 7])
def test_segments_are_bounded_and_join_into_the_stream(samples):
    audio, join = np.random.default_rng(0).random((samples, 2)), Joiner()
    pieces = list(segments(np.array_split(audio, 9), 4 * OVERLAP))
    assert all(len(piece) <= 6 * OVERLAP and piece[0, 0] == audio[start, 0] for start, piece, _ in pieces)
    np.testing.assert_array_equal(np.concatenate([join(piece, last) for _, piece, last in pieces]), audio)


def test_segments_that_disagree_are_joined_smoothly():
    join = Joiner()
    joined = np.concatenate([join(np.full((4 * OVERLAP, 1), float(last)), last) for last in (False, True)])
    assert np.abs(np.diff(joined[:, 0])).max() < 1e-3
