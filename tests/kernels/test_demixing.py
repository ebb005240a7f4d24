"""The whole-recording kernels against the equations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit

from streambss.kernels.access import load, store
from streambss.kernels.lanes import log
from streambss.kernels.layout import WIDTH, to_lanes
from streambss.models.demixer import Demixer
from streambss.models.thread_pool import ThreadPool
from tests.kernels import equations
from tests.kernels.equations import BASES, BINS, FRAMES, assert_close, plain, random_model

ALL = np.arange(FRAMES)
seeds = settings(derandomize=True, deadline=None, max_examples=8)
sizes = pytest.mark.parametrize(("mics", "sources"), [(2, 2), (4, 4), (4, 2)])


def demixer(mics, sources, seed, use_iss=False, threads=1):
    other = random_model(mics, sources, seed)
    model = Demixer(other.X, sources, BASES, use_iss, ThreadPool(threads), seed)
    model.set_diagonaliser(plain(other).Q, ALL)
    return model


def test_the_logarithm_is_right_over_the_whole_range():
    @njit
    def logarithms(values, out):
        for row in range(len(values)):
            store(out, (row,), log(load(values, (row,))))

    values = np.r_[np.geomspace(1e-37, 1e38, 1600), np.linspace(0.5, 2, 1600)].astype(np.float32).reshape(-1, WIDTH)
    out = np.empty_like(values)
    logarithms(values, out)
    np.testing.assert_allclose(out, np.log(values, dtype=float), rtol=3e-7, atol=1e-7)


@sizes
@seeds
@given(seed=st.integers(0, 999))
def test_the_factors_follow_algorithm_1(mics, sources, seed):
    model = demixer(mics, sources, seed, threads=1 + seed % 2)
    expected = plain(model)
    expected.W[:, :sources] = equations.new_bases(expected)[:, :sources]
    expected.H[:, :sources] = equations.new_activations(expected)[:, :sources]
    model.update_factors(ALL)
    assert_close(plain(model).W, expected.W)
    assert_close(plain(model).H, expected.H)


@sizes
@pytest.mark.parametrize("use_iss", [False, True], ids=["ip", "iss"])
@seeds
@given(seed=st.integers(0, 999))
def test_the_demixing_matrix_and_the_cost_follow_the_equations(mics, sources, use_iss, seed):
    model = demixer(mics, sources, seed, use_iss, threads=1 + seed % 2)
    expected = plain(model)
    covariances = equations.covariances(expected) / FRAMES
    for column in range(mics if use_iss else 0):
        expected.Q = equations.iss(expected.Q, covariances, column)
    expected.Q = expected.Q if use_iss else equations.ip(expected.Q, covariances)
    cost = model.update_space(ALL)
    assert_close(plain(model).Q, expected.Q)
    assert_close(plain(model).inverse, np.linalg.inv(expected.Q))
    assert cost == pytest.approx(equations.cost(expected), abs=1e-4)
    assert model.cost(ALL) == pytest.approx(cost, abs=1e-5)


def test_given_variances_take_the_place_of_the_model():
    model, variances = demixer(4, 2, 0), np.random.default_rng(0).gamma(2, size=(BINS, FRAMES, 2))
    before = plain(model)
    weights = 1 / np.concatenate([variances, np.ones_like(variances)], axis=2)
    covariances = np.einsum("fti,ftj,ftm->fmij", before.X, before.X.conj(), weights) / FRAMES
    model.update_space(ALL, to_lanes(variances))
    assert_close(plain(model).Q, equations.ip(before.Q, covariances))


def test_the_cost_of_fastmnmf_follows_the_equation():
    model = random_model(4, 3, 0)
    assert model.cost(ALL) == pytest.approx(equations.cost(plain(model)), abs=1e-4)
