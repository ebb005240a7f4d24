"""The kernels of the second stage, the whitening and MUSIC, against their equations."""

import numpy as np
import pytest

from streambss.kernels import folded, matrices, music, priors, wiener
from streambss.kernels import frames as coding
from streambss.kernels.layout import WIDTH, aligned, complex_from_lanes, from_lanes, size, to_lanes
from streambss.models import fullrank
from tests.kernels.equations import BINS, assert_close, gaussian

BLOCKS, SOURCES = BINS // WIDTH, 3
pytestmark = pytest.mark.parametrize("mics", [2, 7])


def random_covariances(rng, mics):
    roots = gaussian(rng, BINS, SOURCES, mics, mics + 2)
    sums = roots @ roots.conj().swapaxes(2, 3)
    return sums, mics / np.trace(sums, axis1=2, axis2=3).real


def test_whitening(mics):
    rng = np.random.default_rng(0)
    whitener, spectra = rng.normal(size=(BINS, mics, mics)), gaussian(rng, mics, BINS)
    frame = aligned(BLOCKS, mics, 2, WIDTH)
    matrices.whiten(
        to_lanes(whitener), np.array([spectra.real, spectra.imag], np.float32)[:, :, None], frame[None], size(mics)
    )
    assert_close(complex_from_lanes(frame), np.einsum("fji,jf->fi", whitener, spectra), 1e-5)


def test_a_frame_is_whitened_scaled_and_dithered(mics):
    rng = np.random.default_rng(0)
    whitener, spectra = rng.normal(size=(BINS, mics, mics)), gaussian(rng, mics, BINS + 1).astype(np.complex64)
    dither, frame = 0.01 * gaussian(rng, BINS, mics), aligned(BLOCKS, mics, 2, WIDTH)
    level = coding.encode(spectra.view(np.float32), 0.5, to_lanes(whitener), to_lanes(dither), frame, size(mics))
    white = 0.5 * np.einsum("fji,jf->fi", whitener, spectra[:, :BINS])
    assert level == pytest.approx(np.sqrt(np.mean(np.abs(white) ** 2)), rel=1e-5)
    assert_close(complex_from_lanes(frame), white / level + dither, 1e-5)


@pytest.mark.parametrize("level", [1e-20, 1.0, 1e15])
def test_images_get_their_level_back_but_none_is_far_louder_than_the_mixture(mics, level):
    rng = np.random.default_rng(mics)
    heard, images = gaussian(rng, BINS), gaussian(rng, BINS, 3) * [0, 0.5, 100]
    spectra, scaled = np.zeros((3, BINS + 1), np.complex64), (level * heard).astype(np.complex64)
    coding.decode(to_lanes(images).swapaxes(0, 1).copy(), level, scaled.view(np.float32), spectra.view(np.float32))
    images[:, 2] *= 2 * np.linalg.norm(heard) / np.linalg.norm(images[:, 2])
    assert_close(spectra / level, np.pad(images.T, ((0, 0), (0, 1))), 1e-5)


def test_the_wiener_filter_and_its_variances(mics):
    rng, prior_weight, steps = np.random.default_rng(1), 0.5, 3
    sums, scales = random_covariances(rng, mics)
    x, reference = gaussian(rng, BINS, mics), rng.normal(size=(BINS, mics))
    prior, v = rng.uniform(0.1, 2, (2, BINS, SOURCES))
    variances, images, powers = to_lanes(v), aligned(SOURCES, BLOCKS, 2, WIDTH), aligned(BLOCKS, SOURCES, WIDTH)
    wiener.filter_frame(
        to_lanes(x),
        R=to_lanes(folded.fold(sums)),
        scales=to_lanes(scales),
        prior=to_lanes(prior),
        v=variances,
        used=np.arange(SOURCES),
        steps=steps,
        prior_weight=prior_weight,
        reference=to_lanes(reference),
        images=images,
        powers=powers,
        blocks=(0, BLOCKS),
        S=aligned(mics, mics, WIDTH),
        vectors=aligned(2, mics, 2, WIDTH),
        mics=size(mics),
    )

    R = sums * scales[..., None, None]
    for step in range(steps):
        inverse = np.linalg.inv(np.einsum("fn,fnij->fij", v, R))
        u = np.einsum("fij,fj->fi", inverse, x)
        expected = np.einsum("fn,fnij,fj->fni", v, R, u)
        numerator, trace = np.einsum("fi,fnij,fj->fn", u.conj(), R, u).real, np.einsum("fij,fnji->fn", inverse, R).real
        ratio = (numerator + prior_weight * prior / v**2) / (trace + prior_weight / v)
        v = v * (np.sqrt(ratio) if step else ratio)
    assert_close(from_lanes(variances), v)
    assert_close(complex_from_lanes(images.swapaxes(0, 1)), np.einsum("fni,fi->fn", expected, reference))
    assert_close(from_lanes(powers), (np.abs(expected) ** 2).mean(2))


def test_learning_a_frame(mics):
    rng = np.random.default_rng(2)
    sums, scales = random_covariances(rng, mics)
    x, weights = gaussian(rng, BINS, mics), rng.uniform(0, 1, (BINS, SOURCES))
    R, new_scales = to_lanes(folded.fold(sums)), to_lanes(scales)
    step = np.arange(SOURCES), 0.1, (0, BLOCKS), aligned(mics, mics, WIDTH)
    wiener.learn_frame(to_lanes(x), R, new_scales, to_lanes(weights), *step, size(mics))
    outer = np.einsum("fi,fj,fn,f->fnij", x, x.conj(), weights, 1 / (np.abs(x) ** 2).mean(1))
    expected = (1 - 0.1 * weights)[..., None, None] * sums + outer
    assert_close(folded.unfold(from_lanes(R)), expected, 1e-5)
    assert_close(from_lanes(new_scales), mics / np.trace(expected, axis1=2, axis2=3).real, 1e-5)


def test_what_a_bin_learns_does_not_depend_on_the_others_in_its_block(mics):
    rng = np.random.default_rng(4)
    (sums, scales), x = random_covariances(rng, mics), gaussian(rng, BINS, mics)
    step, learnt = (np.arange(SOURCES), 0.1, (0, BLOCKS), aligned(mics, mics, WIDTH), size(mics)), []
    for others in 0, 1:
        weights = np.full((BINS, SOURCES), float(others))
        weights[::WIDTH] = wiener.NEGLIGIBLE * np.geomspace(0.5, 2, SOURCES)
        R = to_lanes(np.zeros_like(folded.fold(sums)))
        wiener.learn_frame(to_lanes(x), R, to_lanes(scales), to_lanes(weights), *step)
        learnt.append(from_lanes(R)[::WIDTH])
    np.testing.assert_array_equal(*learnt)
    assert learnt[0][:, -1].any() and not learnt[0][:, 0].any()


def test_restarting_a_covariance(mics):
    rng = np.random.default_rng(5)
    (sums, scales), (other, other_scales) = random_covariances(rng, mics), random_covariances(rng, mics)
    diffuse, a = other[:, 0].real * other_scales[:, :1, None], gaussian(rng, BINS, mics)
    a /= np.linalg.norm(a, axis=1, keepdims=True)
    covariances, similarity = fullrank.Covariances(diffuse, SOURCES - 1), rng.uniform(size=BLOCKS)
    covariances.sums[:], covariances.scales[:] = to_lanes(folded.fold(sums)), to_lanes(scales)
    covariances.move(1, to_lanes(a), similarity)
    start = 0.7 * mics * np.einsum("fi,fj->fij", a, a.conj()) + 0.3 * diffuse
    kept = similarity.repeat(WIDTH)[:, None, None] ** 2
    sums[:, 1] = kept * sums[:, 1] + (1 - kept) * 0.8 * start
    assert_close(folded.unfold(from_lanes(covariances.sums)), sums, 1e-5)
    assert_close(from_lanes(covariances.scales), mics / np.trace(sums, axis1=2, axis2=3).real, 1e-5)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_the_inverse_of_a_folded_matrix(mics, scale):
    matrix = scale * random_covariances(np.random.default_rng(7), mics)[0][:WIDTH, 0]
    lanes = to_lanes(folded.fold(matrix))
    folded.invert_negated(lanes[0], aligned(mics, 2, WIDTH), size(mics))
    assert_close(-folded.unfold(from_lanes(lanes)), np.linalg.inv(matrix))


def test_the_priors_of_the_variances(mics):
    rng, used = np.random.default_rng(mics), np.arange(SOURCES)
    (rough, last), past = rng.uniform(0.1, 2, (2, BINS, SOURCES)), rng.uniform(0.1, 4, (BINS, 4))
    history, prior, v = to_lanes(past), aligned(BLOCKS, SOURCES, WIDTH), to_lanes(last)
    priors.set_prior(to_lanes(rough), used, 0.8, 0.2, 1.1, 0.05, history, prior, v)
    heard = rough.sum(1)
    smooth, usual = 0.64 * past[:, 0] + 0.2 * heard, 0.76 * past[:, 2] + 0.05 * heard
    floor, worth = np.minimum(0.88 * past[:, 1], smooth), heard / (heard + priors.QUIET * usual)
    expected = np.sqrt(rough) * (heard / np.sqrt(rough).sum(1))[:, None]
    expected[:, -1] = priors.REST_WEIGHT * expected[:, -1] + floor
    expected += priors.CARRIED * 0.8 * last
    assert_close(from_lanes(history), np.c_[smooth, floor, usual, worth], 1e-5)
    assert_close(from_lanes(prior), expected, 1e-5)

    powers, presence = rough * [1, 0.2, 1], np.array([[0.0, 0.0, 0.0]] * 2, np.float32)
    shares = powers / powers.sum(1, keepdims=True)
    block_weights, least_gates = rng.uniform(size=BLOCKS), 0.5 * (np.arange(BLOCKS) == 0)
    priors.gate_absent(to_lanes(powers), used, block_weights, least_gates, 0.8, presence, prior, v)
    wins = block_weights.repeat(WIDTH) @ shares**3
    expected[:, :-1] *= (wins[:-1] / wins.sum() / priors.PRESENT).clip(least_gates.repeat(WIDTH)[:, None], 1)
    assert wins[1] / wins.sum() < 0.5 * priors.PRESENT
    assert_close(from_lanes(v), expected, 1e-4)
    assert np.array_equal(prior, v)

    priors.learning_weights(to_lanes(powers), used, history, v)
    assert_close(from_lanes(v), shares**1.25 * worth[:, None], 1e-5)


def test_the_weight_of_each_bin(mics):
    rng = np.random.default_rng(mics)
    power, past = rng.uniform(0.1, 9, (1, BINS)), rng.uniform(0.1, 2, (4, BINS))
    fit, dominance = rng.uniform(0.5, 1, (2, 1, BINS)).astype(np.float32)
    weights = aligned(2, 1, BINS)
    assert music.weigh_bins(power, fit, dominance, past.copy(), 20, weights) == 21
    odds = 20 * (1.003 - fit) ** 0.8 * (1.003 - dominance) ** 0.4 / (power / past[1]).clip(0.1, 10) ** 0.3
    audible = power > music.AUDIBLE * np.minimum(past[3] * music.FLOOR_RISE, 0.8 * past[2] + 0.2 * power)
    np.testing.assert_allclose(weights, np.array([audible, ~audible]) / (1 + odds) ** 2, rtol=1e-4)


def test_balancing_evens_out_the_microphones_gains(mics):
    rng, bins, gains = np.random.default_rng(6), np.arange(3, 3 + BINS), np.geomspace(1, 3, mics)[:, None, None]
    even = np.exp(2j * np.pi * rng.uniform(size=(mics, 12, 40))) * rng.uniform(1, 2, (12, 40))
    parts, power = aligned(2, mics, 12, BINS), np.zeros((2, BINS))
    music.balance((even * gains).astype(np.complex64), bins, np.ones(mics, bool), 4, np.zeros(mics), parts, power)
    ratios = (parts[0] + 1j * parts[1]) / even[..., bins]
    np.testing.assert_allclose(ratios, ratios.flat[0], rtol=1e-4)
    np.testing.assert_allclose(
        power, (np.abs(even * gains)[:, 4:, bins] ** 2).sum(0).reshape(2, 4, -1).sum(1), rtol=1e-5
    )


def test_principal_vectors(mics):
    rng, frames, stride, span = np.random.default_rng(3), 3, 4, 8
    count = stride * (frames - 1) + span
    signal = np.exp(2j * np.pi * rng.uniform(size=(BINS, count, 1))) * np.exp(
        2j * np.pi * rng.uniform(size=(BINS, 1, mics))
    )
    snapshots = signal + 0.2 * gaussian(rng, BINS, count, mics)
    vectors, dominance = aligned(BLOCKS, frames, mics, 2, WIDTH), aligned(frames, BLOCKS, WIDTH)
    music.principal_vectors(to_lanes(snapshots).swapaxes(0, 1).copy(), stride, vectors, dominance, size(mics))
    for frame in range(frames):
        local = snapshots[:, stride * frame :][:, :span]
        values, eigenvectors = np.linalg.eigh(np.einsum("fsi,fsj->fij", local, local.conj()))
        assert np.abs((complex_from_lanes(vectors)[:, frame].conj() * eigenvectors[..., -1]).sum(1)).min() > 0.9999
        np.testing.assert_allclose(dominance[frame].ravel(), values[:, -1] / values.sum(1), rtol=1e-3)


def test_the_music_spectrum_and_its_votes(mics):
    rng, frames, directions = np.random.default_rng(4), 3, 6
    u, a = (
        each / np.linalg.norm(each, axis=-1, keepdims=True)
        for each in (gaussian(rng, BINS, n, mics) for n in (frames, 2 * directions))
    )
    a[:, [4, 2]] = a[:, [0, 1]].conj()
    pairs = np.array([(0, 4), (1, 2), *((place, -1) for place in (3, *range(5, 2 * directions)))])
    spectra, fit, best = aligned(BLOCKS, 8, frames, WIDTH), *(aligned(frames, BLOCKS, WIDTH) for _ in range(2))
    steering = to_lanes(a[:, pairs[:, 0]].conj())
    music.scan(to_lanes(u), steering, pairs, directions, 0.03, spectra, fit, best, size(mics), size(frames))
    matches = np.abs(np.einsum("fdm,ftm->ftd", a.conj(), u)) ** 2
    assert np.array_equal(best.reshape(frames, -1).T, matches.argmax(2))
    assert_close(fit.reshape(frames, -1).T, matches.max(2), 1e-5)

    spectrum = 1 / (1.03 - matches.reshape(BINS, frames, 2, directions).max(2))
    expected = (spectrum / spectrum.max(2, keepdims=True)) ** 4
    assert_close(from_lanes(spectra).swapaxes(1, 2)[..., :directions], expected)

    weights, prior = rng.uniform(size=(2, *fit.shape)).astype(np.float32), rng.uniform(size=directions)
    votes, shares, padded = aligned(2, 8), aligned(2, frames, 2, WIDTH), np.pad(prior, (0, 2)).astype(np.float32)
    halves = np.stack([0.25 * weights, 0.75 * weights], axis=1).reshape(2, 2, frames, BINS)  # of two equal parts
    music.share_votes(np.stack([spectra, spectra]), halves, padded, shares, votes, size(frames))
    posterior = expected * prior / (expected * prior).sum(2, keepdims=True)
    shared = np.einsum("ftd,rtf->rd", posterior, weights.reshape(2, frames, -1))
    np.testing.assert_allclose(votes[:, :directions] * prior, shared, rtol=1e-3)
