"""The echo canceller's kernels, against their equations."""

import numpy as np
import pytest
from scipy import ndimage, signal

from streambss.echo.transform import Transform
from streambss.kernels import echo, echo_samples, residual
from streambss.kernels.echo_samples import TERMS
from streambss.kernels.layout import WIDTH, to_lanes

MICS, TAPS, BINS = 3, 4, 32
RADIANS = Transform(2 * BINS).radians
WEIGHTS = np.float32([0.5, 0, 0.5])


@pytest.fixture
def draw():
    rng = np.random.default_rng(0)

    def draw(*shape, kind="complex"):
        if kind == "positive":
            return rng.uniform(0.1, 2, shape).astype(np.float32)
        real, imaginary = rng.standard_normal((2, *shape), np.float32)
        return real if kind == "real" else real + 1j * imaginary

    return draw


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-4, atol=1e-4)


def lanes(spectra):
    """(..., bins) as (..., blocks, 2, WIDTH)."""
    blocks = spectra.reshape(*spectra.shape[:-1], -1, WIDTH)
    return np.ascontiguousarray(np.stack([blocks.real, blocks.imag], -2), np.float32)


@pytest.mark.parametrize("least", [64, 792, 1024, 2816])
def test_the_transform_and_its_inverse(draw, least):
    transform, sound = Transform(least), draw(MICS, least // 2 - 3, kind="real") / least**0.5
    length, spectra, restored = transform.length, transform.spectra(MICS), np.zeros_like(sound)
    frames = np.pad(2 * sound, ((0, 0), (21, length - 21 - sound.shape[1])))
    transform.forward(sound, 21, spectra, 2.0)
    transform.inverse(spectra, 21, restored)
    assert least <= length < 1.1 * least
    assert_close(spectra, lanes(np.fft.fft(frames, 2 * length)[:, 1:length:2]))
    assert_close(restored, 2 * sound)


def test_the_playback_is_delayed_taken_in_and_aged(draw):
    fresh, X, Z, turn = draw(4, BINS), draw(TAPS, BINS), draw(TAPS, BINS, kind="positive"), lanes(draw(BINS))
    kept, powers = lanes(X), Z.copy()
    X[::2], Z[::2] = fresh[:2] * np.exp(-0.3j * RADIANS), np.abs(fresh[2:]) ** 2
    echo.delay_phases(0.3, turn)
    assert_close(echo.take_in(lanes(fresh), turn, kept, powers), np.sum(np.abs(fresh[0]) ** 2))
    echo.age(kept, powers)
    assert_close(kept[1:], lanes(X[:-1]))
    assert_close(powers[1:], Z[:-1])


def test_predict(draw):
    X, W, predicted = draw(TAPS, BINS), draw(TAPS, MICS, BINS), lanes(draw(MICS, BINS))
    echo.predict(lanes(X), lanes(W), predicted)
    assert_close(predicted, lanes((X[:, None] * W).sum(0)))


def test_mean_power(draw):
    spectra, power = draw(MICS, BINS), draw(BINS, kind="real")
    total = echo.mean_power(lanes(spectra), WEIGHTS, 3.0, draw(BINS + 4, kind="real"), power)
    assert_close(power, ndimage.uniform_filter1d(3 * WEIGHTS @ np.abs(spectra) ** 2, 5, mode="nearest"))
    assert_close(total, power.sum())


def test_follow_noise(draw):
    error, usual, noise = draw(3, BINS, kind="positive")
    smoothed = 0.8 * usual + 0.2 * error
    echo.follow_noise(error, 0.2, 0.1, usual, noise)
    assert_close([usual, noise], [smoothed, np.maximum(smoothed, error) + 0.1 * np.maximum(smoothed, error).mean()])


def test_regress_finds_a_gain_and_a_delay(draw):
    Y, noise = draw(MICS, BINS), draw(BINS, kind="positive")
    E = (0.3 - 0.2j * RADIANS) * Y
    E[1] = draw(BINS)
    louder, power, later, slope_power = echo.regress(lanes(Y), lanes(E), WEIGHTS, noise, RADIANS)
    assert_close([louder / power, later / slope_power], [0.3, 0.2])
    assert_close(power, (WEIGHTS @ np.abs(Y) ** 2 / noise).sum())


def test_correct(draw):
    X, E, W = draw(TAPS, BINS), draw(MICS, BINS), draw(TAPS, MICS, BINS)
    (C, Z), (noise, misfit) = draw(2, TAPS, BINS, kind="positive"), draw(2, BINS, kind="positive")
    Z *= 6  # so that either side of the maximum counts in some bins
    x, z = 0.7 * X, 0.49 * Z
    expected_misfit = (C * np.abs(x) ** 2).sum(0)
    s = expected_misfit + 4 * noise
    expected_W = lanes(W + (2 * C * x.conj() / s)[:, None] * E)
    expected_C = C * (1 - 0.5 * C * z / np.maximum(s, (C * z).sum(0)))
    total = echo.correct(lanes(X), Z, lanes(E), noise, 0.7, 0.5, W := lanes(W), C, misfit)
    for pair in (W, expected_W), (C, expected_C), (misfit, expected_misfit), (total, np.mean(expected_misfit / s)):
        assert_close(*pair)


def test_persistence(draw):
    X, trend, error, noise = draw(TAPS, BINS), draw(TAPS, BINS), draw(BINS), draw(BINS, kind="positive")
    gradient = X.conj() * error / np.sqrt(noise * (np.abs(X) ** 2).sum(0))
    products, followed, scores = (trend.conj() * gradient).real, 0.8 * trend + 0.2 * gradient, draw(TAPS, kind="real")
    highest = echo.persistence(lanes(X), lanes(error), noise, 0.2, trend := lanes(trend), lanes(error), scores)
    assert_close(scores, products.sum(1) / np.linalg.norm(products, axis=1))
    assert_close(highest, scores.max(initial=0))
    assert_close(trend, lanes(followed))


def test_diffuse(draw):
    W, C, ceiling = draw(TAPS, MICS, BINS), draw(TAPS, BINS, kind="positive"), 4 * draw(TAPS, kind="positive")
    expected = np.minimum([[1], [1.5], [2], [3]] * C + 0.1 * np.abs(W[:, 1]) ** 2, ceiling[:, None])
    echo.diffuse(lanes(W), 1, np.float32([0, 3, 4, 9]), 2.0, 0.5, 3.0, 0.1, ceiling, C)
    assert_close(C, expected)


def test_emphasis_and_its_inverse_go_on_from_piece_to_piece(draw):
    pieces, filtered, hops = draw(3, 2, MICS, 20, kind="real")
    (last, offsets), last_echo, usable = np.zeros((2, MICS), np.float32), np.zeros(MICS), WEIGHTS > 0
    expected = hops - 2 * usable[:, None] * pieces
    for piece, middle, hop in zip(pieces, filtered, hops, strict=True):
        echo_samples.emphasise(piece, 0.9, 0.0, last, offsets, middle)
        echo_samples.subtract(np.pad(middle, ((0, 0), (5, 5))), 2.0, 5, 0.9, last_echo, usable, hop)
    assert_close(np.hstack(filtered), signal.lfilter([1, -0.9], 1, np.hstack(pieces)))
    assert_close(hops, expected)


def test_emphasis_takes_a_running_mean_off(draw):
    (sound, out), (last, offsets) = draw(2, MICS, 20, kind="real"), draw(2, MICS, kind="real")
    emphasised = sound - 0.9 * np.column_stack([last, sound[:, :-1]])
    means = 0.7 * offsets + 0.3 * emphasised.mean(1)
    echo_samples.emphasise(sound, 0.9, 0.3, last, offsets, out)
    assert_close(offsets, means)
    assert_close(out, emphasised - means[:, None])


def test_find_error(draw):
    heard, (predicted, error), usable = draw(MICS, 20, kind="real"), draw(2, MICS, 30, kind="real"), WEIGHTS > 0
    expected = error.copy()
    expected[:, 5:25] = usable[:, None] * (heard - 2 * predicted[:, 5:25])
    energies = echo_samples.find_error(heard, predicted, 2.0, 5, usable, error)
    assert_close(error, expected)
    assert_close(energies, [np.square(heard[usable]).sum(), np.square(expected[:, 5:25]).sum()])


def test_variance(draw):
    sound = draw(MICS, 20, kind="real")
    assert_close(echo_samples.variance(sound, WEIGHTS), sound[::2].var(1).mean())
    assert echo_samples.variance(np.full_like(sound, 0.1), WEIGHTS) == 0


def test_survey(draw):
    mono = np.tile(draw(50, kind="real"), (2, 1))
    assert echo_samples.survey(mono) == (np.abs(mono).max(), False)
    mono[1, 7] = -9
    assert echo_samples.survey(mono) == (9, True)
    mono[0, 3] = np.nan
    assert np.isnan(echo_samples.survey(mono)[0])


@pytest.mark.parametrize("channels", [1, 2])
def test_drive(draw, channels):
    x, curves, out = draw(2, 21, kind="real"), draw(3, TERMS, kind="real"), draw(3, channels, 20, kind="real")
    u = x / 4
    shaped = np.tensordot(curves, [x, x * u, x * np.abs(u), x * u**2], 1)
    mixed = np.array([[0.5, 0.5], [0.5, -0.5]])[:channels] @ shaped
    echo_samples.drive(x, 4.0, curves, 0.9, 3.0, out)
    assert_close(out, 3 * (mixed[..., 1:] - 0.9 * mixed[..., :-1]))


def test_withhold(draw):
    shares, spectra, bands = np.float32([0, 0.2, 3]), draw(MICS, 4), np.array([0, 1, 1, 2])
    expected = np.vstack([spectra[:-1] * [1, 0.6, 0.6, 0.05], spectra[-1:]])
    residual.withhold(shares, bands, 2.0, 0.05, np.empty(4, np.float32), spectra)
    assert_close(spectra, expected)


def test_follow_residual(draw):
    (power, weights, white, error, misfit), state = draw(5, BINS, kind="positive"), draw(5, BINS, kind="positive")
    envelope, usual, leak, expected, left = state.copy()
    white /= 100
    envelope = np.maximum(residual.RELEASE * envelope, power + white * (weights @ power))
    usual += residual.USUAL_SMOOTHING * (envelope - usual)
    stepped = leak * np.where(error > leak * envelope, residual.RISE, residual.FALL)
    expected += (1 - residual.FADE) * (misfit / 4 + leak * envelope - expected)
    left += (1 - residual.FADE) * (error - left)
    out = draw(2, BINS, kind="real")
    residual.follow_residual(power, weights, white, error, misfit, state, out)
    assert_close(state, [envelope, usual, np.where(envelope > usual, stepped.clip(max=1), leak), expected, left])
    assert_close(out, [expected / left, envelope / left])


def test_distrust(draw):
    vectors, signatures = (each / np.linalg.norm(each, axis=2, keepdims=True) for each in draw(2, 32, 2, MICS))
    (shares, ratios), fit = draw(2, 32, kind="positive") ** 6, draw(2, 32, kind="positive") / 2
    weights = draw(2, 2, 32, kind="positive")
    matches = (np.abs(vectors @ signatures.swapaxes(1, 2)) ** 2).max(2).T
    odds = np.minimum(ratios / residual.EVEN_RATIO, residual.MOST_RATIO) ** 2 * ((1.03 - fit) / (1.03 - matches)) ** 4
    expected = weights / (1 + odds + (residual.DISTRUST * np.minimum(shares, 1)) ** 4)
    residual.distrust(
        to_lanes(vectors),
        signatures,
        fit,
        shares[::-1].copy(),
        ratios[::-1].copy(),
        np.arange(31, -1, -1),
        0.03,
        weights,
    )
    assert_close(weights, expected)


def test_regress_terms(draw):
    terms, W, E, turn = draw(TERMS, 2, BINS), draw(TAPS, MICS, BINS), draw(MICS, BINS), draw(BINS)
    noise, sums = draw(BINS, kind="positive"), np.zeros((TERMS, TERMS + 1))
    z = turn * (terms * W[::2, 1]).sum(1)
    echo.regress_terms(lanes(terms), lanes(turn), lanes(W), lanes(E), 1, noise, sums)
    assert_close(sums / BINS, ((z.conj() / noise) @ np.vstack([z, E[1]]).T).real / BINS)
