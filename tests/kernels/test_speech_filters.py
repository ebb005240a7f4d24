"""The kernels behind `--speech`, against their equations."""

import numpy as np
import pytest

from streambss.kernels import angular, beamforming, cholesky, gathering, hermitian, prediction
from streambss.kernels.cholesky import tiled
from streambss.kernels.layout import WIDTH, aligned, complex_from_lanes, from_lanes, to_lanes
from tests.kernels.equations import BINS, assert_close, gaussian

BLOCKS, CLASSES, FRAMES = BINS // WIDTH, 3, 5
every_size = pytest.mark.parametrize("mics", [1, 2, 3, 7, 8, 16])


def adjoint(matrices):
    return matrices.conj().swapaxes(-1, -2)


def trace(matrices):
    return np.trace(matrices, axis1=-2, axis2=-1).real


def packed(matrices):
    mics = matrices.shape[-1]
    rows = (np.triu(matrices.real) + np.triu(matrices.imag, 1).swapaxes(-1, -2)).reshape(*matrices.shape[:-2], -1)
    return to_lanes(np.pad(rows, [(0, 0), (0, 0), (0, tiled(mics**2) - mics**2)]))


def covariances(rng, mics):
    roots = gaussian(rng, BINS, CLASSES, mics, 2 * mics + 2)
    return roots @ adjoint(roots)


def loaded(matrices, share):
    mics = matrices.shape[-1]
    return matrices + share * trace(matrices)[..., None, None] / mics * np.eye(mics)


def shapes_inverse(matrices):
    inverse = np.linalg.inv(matrices)
    return inverse / (np.linalg.det(inverse).real ** (1 / matrices.shape[-1]))[..., None, None]


def doubled(matrices):
    return matrices * (2 - np.eye(matrices.shape[-1]))


@every_size
def test_gathering_and_whitening(mics):
    rng = np.random.default_rng(0)
    spectra, whitener = gaussian(rng, mics, FRAMES, BINS + 1).astype(np.complex64), rng.normal(size=(BINS, mics, mics))
    x, white = aligned(BLOCKS, FRAMES, tiled(mics), 2, WIDTH), aligned(BLOCKS, FRAMES + 2, mics, 2, WIDTH)
    gathering.gather(spectra, 0.5, 0, x)
    gathering.whiten(to_lanes(whitener), x, 2, white)
    assert_close(complex_from_lanes(white)[:, 2:], np.einsum("fij,jtf->fti", whitener, spectra[..., :BINS] / 2), 1e-5)


@pytest.mark.parametrize("order", [1, 5, 12, 48])
def test_positive_definite_systems(order):
    rng = np.random.default_rng(order)
    roots, B = gaussian(rng, WIDTH, order, 3 * order), gaussian(rng, WIDTH, order, 4)
    A, first = roots @ adjoint(roots), tiled(order)
    system = to_lanes(np.concatenate([np.triu(A), np.zeros((WIDTH, order, first - order)), B], axis=2))[0]
    solution = aligned(1, order, 4, 2, WIDTH)
    cholesky.factorise(system, order, first + 4)
    cholesky.substitute_back(system, order, first, solution[0])
    assert_close(complex_from_lanes(solution), np.linalg.solve(A, B), 1e-4)


def test_a_singular_system_leaves_out_the_unknowns_that_it_cannot_tell():
    roots = gaussian(np.random.default_rng(0), WIDTH, 4, 12)
    roots[:, 1] = 0
    A = roots @ adjoint(roots)
    system, solution = to_lanes(np.concatenate([A, A], axis=2))[0], aligned(1, 4, 4, 2, WIDTH)
    cholesky.factorise(system, 4, 8)
    cholesky.substitute_back(system, 4, 4, solution[0])
    np.testing.assert_allclose(complex_from_lanes(solution), np.tile(np.diag([1, 0, 1, 1]), (WIDTH, 1, 1)), atol=1e-4)


@pytest.mark.parametrize(("mics", "order"), [(1, 12), (3, 8), (7, 48), (8, 48)])
def test_weighted_prediction_error(mics, order):
    rng, delay, first, last, keep, loading, ridge = np.random.default_rng(1), 2, 14, 150, 0.5, 0.01, 3.0
    x, weights = gaussian(rng, BINS, last + 4, mics), rng.uniform(0.5, 2, (BINS, last))
    lanes, G = to_lanes(x), aligned(BLOCKS, order, tiled(mics), 2, WIDTH)
    for block in range(BLOCKS):
        system, work = (aligned(order, order + tiled(mics), 2, WIDTH) for _ in range(2))
        for span in (first, 60), (60, last):
            prediction.correlate(lanes[block], to_lanes(weights)[block], span, delay, keep, system)
        prediction.solve(system, loading, ridge, work, G[block])
    z, powers = aligned(BLOCKS, last - first, tiled(mics), 2, WIDTH), aligned(BLOCKS, last - first, WIDTH)
    prediction.subtract_prediction(lanes, (first, last), delay, G, z, powers)

    past = np.stack([x[:, : t - delay + 1].reshape(BINS, -1)[:, -order:] for t in range(first, last)], axis=1)
    weights[:, :60] *= keep
    weighted = adjoint(past * weights[:, first:, None])
    R = weighted @ past
    taps = np.linalg.solve(R + (loading * R + ridge) * np.eye(order), weighted @ x[:, first:last])
    dry = x[:, first:last] - past @ taps
    assert_close(complex_from_lanes(z)[..., :mics], dry, 1e-4)
    assert_close(from_lanes(powers), np.mean(np.abs(dry) ** 2, axis=2), 1e-4)


@every_size
def test_weighted_covariances_and_their_inverses(mics):
    rng, scratch, frames = np.random.default_rng(2), hermitian.scratch_for(mics, CLASSES), 4 * mics + 4
    z, weights = gaussian(rng, BINS, frames, mics), rng.uniform(0.1, 1, (BINS, frames, CLASSES))
    weights[:, 2, 1] = 0
    sums, inverses = (aligned(BLOCKS, CLASSES, tiled(mics**2), WIDTH) for _ in range(2))
    keeps = np.array([1, 0.5, 0])
    for span in (1, 2), (2, frames):
        hermitian.accumulate(to_lanes(z), span, to_lanes(weights), keeps, sums, scratch)
    for which in range(CLASSES):
        hermitian.invert(sums, which, 0.01, inverses, scratch)

    weights[:, 1] *= keeps
    R = np.einsum("ftk,fti,ftj->fkij", weights[:, 1:], z[:, 1:], z[:, 1:].conj())
    assert_close(sums, packed(R), 1e-5)
    assert_close(inverses, packed(doubled(shapes_inverse(loaded(R, 0.01)))), 1e-4)


@every_size
@pytest.mark.parametrize("learns", [False, True])
def test_a_step_of_the_angular_mixture(mics, learns):
    rng, sharpness = np.random.default_rng(3), min(mics, 6)
    z, inverses = gaussian(rng, BINS, FRAMES, mics), shapes_inverse(covariances(rng, mics))
    presence, priors = rng.uniform(0.5, 1, (FRAMES, CLASSES)), rng.uniform(0.1, 1, (BINS, FRAMES, CLASSES))
    presence[1, 0] = 0
    masks, sums = aligned(BLOCKS, FRAMES, CLASSES, WIDTH) + 1, aligned(BLOCKS, CLASSES, tiled(mics**2), WIDTH)
    model = packed(doubled(inverses)), presence.astype(np.float32), to_lanes(priors), sharpness
    angular.assign(to_lanes(z), *model, learns, masks, sums, hermitian.scratch_for(mics, CLASSES))

    forms = np.einsum("fti,fkij,ftj->ftk", z.conj(), inverses, z).real
    scores = presence * priors / forms**sharpness
    expected = scores / scores.sum(2, keepdims=True)
    assert_close(from_lanes(masks), expected, 1e-4)
    if learns:
        assert_close(sums, packed(np.einsum("ftk,fti,ftj->fkij", expected / forms, z, z.conj())), 1e-4)
    else:
        assert not sums.any()


def beamformed(z, R, reference, weights, variances, floors):
    mics = z.shape[-1]
    steering, output = aligned(BLOCKS, 1, mics, 2, WIDTH), aligned(BLOCKS, FRAMES, 2, WIDTH)
    scratch = hermitian.scratch_for(mics, CLASSES)
    beamforming.steer(
        packed(R * [[[0]], [[1]], [[0]]]),
        packed(R * [[[1]], [[5]], [[1]]]),
        1,
        weights.astype(np.float32),
        to_lanes(reference),
        steering,
        scratch,
    )
    model = packed(R), 1, to_lanes(variances), floors.astype(np.float32), steering
    beamforming.beamform(to_lanes(z), (0, FRAMES), *model, output, scratch)
    return complex_from_lanes(steering)[:, 0], complex_from_lanes(output)


@every_size
def test_against_steady_interference_the_beamformer_is_soudens(mics):
    rng, weights = np.random.default_rng(4), np.array([0.5, 7, 2])
    z, R, reference = gaussian(rng, BINS, FRAMES, mics), covariances(rng, mics), rng.normal(size=(BINS, mics))
    _, output = beamformed(z, R, reference, weights, np.zeros((BINS, FRAMES, CLASSES)), np.tile(weights, (FRAMES, 1)))

    ratio = np.linalg.solve(loaded(0.5 * R[:, 0] + 2 * R[:, 2], beamforming.LOADING), R[:, 1])
    w = np.einsum("fij,fj->fi", ratio, reference) / trace(ratio)[:, None]
    assert_close(output, np.einsum("fi,fti->ft", w.conj(), z), 1e-4)


@every_size
def test_the_beamformer_follows_each_frames_interference(mics):
    rng = np.random.default_rng(5)
    z, R, reference = gaussian(rng, BINS, FRAMES, mics), covariances(rng, mics), rng.normal(size=(BINS, mics))
    variances, floors = rng.uniform(0, 9, (BINS, FRAMES, CLASSES)), rng.uniform(0.01, 0.1, (FRAMES, CLASSES))
    floors[3, 0] = 0
    a, output = beamformed(z, R, reference, np.ones(CLASSES), variances, floors)

    weights = (variances * mics / trace(R)[:, None] + floors) * (floors > 0) * [1, 0, 1]
    C = loaded(np.einsum("ftk,fkij->ftij", weights, R), beamforming.LOADING)
    w = np.linalg.solve(C, np.broadcast_to(a[:, None], z.shape)[..., None])[..., 0].conj()
    assert_close(output, (w * z).sum(2) / (w * a[:, None]).sum(2), 1e-4)
