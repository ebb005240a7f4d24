"""The kernels behind the localiser's peaks and signatures, against plain NumPy."""

import numpy as np
import pytest

from streambss.kernels import neighbours, signatures
from streambss.kernels.layout import WIDTH, aligned, complex_from_lanes, from_lanes, to_lanes
from streambss.localise.signatures import Signature
from tests.kernels.equations import BINS, assert_close, gaussian

DIRECTIONS = 50


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def random_neighbours(rng):
    return (rng.uniform(size=(DIRECTIONS, DIRECTIONS)) < 0.1) | np.eye(DIRECTIONS, dtype=bool)


def test_pooling_is_a_matrix_product(rng):
    matrix = rng.uniform(0.1, 1, (DIRECTIONS, DIRECTIONS)).astype(np.float32) * random_neighbours(rng)
    votes, pooled = rng.uniform(size=(2, DIRECTIONS, 2 * WIDTH)).astype(np.float32)
    neighbours.pool(votes, neighbours.neighbours_in(matrix), matrix[matrix > 0], pooled)
    np.testing.assert_allclose(pooled, matrix @ votes, rtol=1e-5)


def test_tops_include_ties_and_leave_out_what_is_too_low(rng):
    near, values, tops = random_neighbours(rng), rng.integers(0, 4, DIRECTIONS) * 1.0, np.empty(DIRECTIONS, np.intp)
    values[near[0]] = 0
    count = neighbours.find_tops(values, 0.5, neighbours.neighbours_in(near), tops)
    assert tops[:count].tolist() == np.flatnonzero((values >= (values * near).max(1)) & (values > 0.5)).tolist()


def test_the_centre_of_a_peak(rng):
    near, directions, direction = random_neighbours(rng), rng.normal(size=(DIRECTIONS, 3)), np.empty(3)
    values, best, curvatures = rng.uniform(size=(3, DIRECTIONS))
    lists = neighbours.neighbours_in(near)
    curvature = neighbours.centre(7, values, lists, directions, best, curvatures, direction)
    mean = (values * near[7]) @ directions
    np.testing.assert_allclose(
        [*direction, curvature], [*mean / np.linalg.norm(mean), *near[7:8] @ curvatures / (near[7] @ best)]
    )
    neighbours.centre(7, 0 * values, lists, directions, best, curvatures, direction)
    np.testing.assert_allclose(direction, directions[7] / np.linalg.norm(directions[7]))


@pytest.mark.parametrize("mics", [2, 7])
def test_a_signature_is_the_leading_eigenvector_and_gives_its_odds(rng, mics):
    parts, frames, signature, covariance = 3, 2, Signature(BINS // WIDTH, mics), 0
    own = np.exp(2j * np.pi * rng.uniform(size=(BINS, 1, mics)))
    for _ in range(4):
        u = own + 0.2 * gaussian(rng, parts, BINS, frames, mics)
        u /= np.linalg.norm(u, axis=-1, keepdims=True)
        weights, vectors = rng.uniform(size=(parts, frames, BINS)), np.stack([to_lanes(part) for part in u])
        signature.learn(vectors, weights.astype(np.float32))
        covariance = 0.98 * covariance + np.einsum("ptf,pfti,pftj->fij", weights, u, u.conj())
    values, eigenvectors = np.linalg.eigh(covariance)
    leading, confidence = eigenvectors[..., -1], values[:, -1] / (values[:, -1] + 1.2)
    np.testing.assert_allclose(np.abs(np.vecdot(leading, complex_from_lanes(signature.leading))), 1, atol=1e-4)
    np.testing.assert_allclose(from_lanes(signature.confidence), confidence, rtol=1e-4)

    fit, odds = rng.uniform(0.5, 1, weights.shape).astype(np.float32), aligned(*weights.shape)
    in_lanes = fit.reshape(parts, frames, -1, WIDTH)
    signatures.weigh(vectors, in_lanes, signature.leading, signature.confidence, 0.03, odds)
    matches = np.abs(np.einsum("fm,pftm->ptf", complex_from_lanes(signature.leading).conj(), u)) ** 2
    assert_close(odds, 15 * confidence * ((1.03 - fit) / (1.03 - matches)) ** 4)
