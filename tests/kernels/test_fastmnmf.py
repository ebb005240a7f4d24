import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streambss.kernels.layout import WIDTH, aligned, complex_from_lanes, from_lanes, size, to_lanes
from streambss.kernels.matrices import invert_transposed
from streambss.models.anchored import AnchoredFastMNMF
from streambss.models.fastmnmf import FastMNMF
from streambss.models.thread_pool import ThreadPool
from tests.kernels import equations as eq
from tests.kernels.equations import BINS, FRAMES, assert_close, plain, random_model

ALL = np.arange(FRAMES)
seeded = settings(max_examples=10, deadline=None, derandomize=True, database=None)
shapes = given(mics=st.sampled_from([2, 4, 7]), sources=st.integers(1, 9), seed=st.integers(0, 10_000))


@seeded
@shapes
@pytest.mark.parametrize("kind", [FastMNMF, AnchoredFastMNMF])
def test_projection(kind, mics, sources, seed):
    model = random_model(mics, sources, seed, kind)
    assert_close(from_lanes(model.P), eq.powers(plain(model)), 1e-5)


@seeded
@shapes
@pytest.mark.parametrize("equalise", [False, True])
def test_activations(equalise, mics, sources, seed):
    model = random_model(mics, sources, seed, AnchoredFastMNMF)
    expected = plain(model)
    for _ in range(2):
        expected.H *= (eq.new_activations(expected) / expected.H) ** (2 if equalise else 1)
    model.update_activations(model.used, ALL, repeats=2, equalise=equalise)
    np.testing.assert_allclose(model.H, expected.H, rtol=1e-4)


@seeded
@shapes
def test_bases_and_activations_at_once(mics, sources, seed):
    model = random_model(mics, sources, seed)
    p = plain(model)
    for _ in range(2):
        p.W, p.H = eq.new_bases(p), eq.new_activations(p)
        model.update_factors(model.used, ALL)
    np.testing.assert_allclose(plain(model).W, p.W, rtol=1e-4)
    np.testing.assert_allclose(model.H, p.H, rtol=1e-4)


def assert_same_diagonaliser(model, p):
    assert_close(plain(model).Q, p.Q)
    assert_close(plain(model).inverse, np.linalg.inv(p.Q))
    assert_close(from_lanes(model.P), eq.powers(p))


@seeded
@shapes
@pytest.mark.parametrize("columns", [slice(None), slice(1), slice(1, 2)], ids=["all", "first", "second"])
def test_iss_and_weights(columns, mics, sources, seed):
    model = random_model(mics, sources, seed)
    p, columns = plain(model), np.arange(mics)[columns]
    V = eq.covariances(p) / FRAMES
    for column in columns:
        p.Q = eq.iss(p.Q, V, column)
    eq.rescale(p)
    model.update_space(columns, model.used, ALL)
    assert_same_diagonaliser(model, p)
    assert_close(complex_from_lanes(model.Y), np.einsum("fmj,ftj->ftm", p.Q, p.X))
    assert_close(plain(model).W, p.W)
    np.testing.assert_allclose(model.G, eq.new_weights(p), rtol=1e-3)


@seeded
@shapes
@pytest.mark.parametrize("column", [-1, 0, 1], ids=["IP", "ISS 0", "ISS 1"])
def test_the_diagonaliser_from_covariances_and_then_the_bases(column, mics, sources, seed):
    model = random_model(mics, sources, seed, AnchoredFastMNMF)
    p = plain(model)
    V = eq.covariances(p) / FRAMES
    p.Q = eq.ip(p.Q, V) if column < 0 else eq.iss(p.Q, V, column)
    eq.rescale(p)
    model.update_bins(model.used, ALL, model.blocks, column)
    assert_same_diagonaliser(model, p)
    assert_close(plain(model).W, eq.new_bases(p))


def test_the_factors_of_more_bins_than_are_taken_at_a_time():
    model, rng = FastMNMF(17 * 16, 4, 3, 6, FRAMES), np.random.default_rng(0)
    model.X[:] = rng.normal(size=model.X.shape)
    model.project(ALL)
    p, some = plain(model), rng.permutation(FRAMES)[:23]
    p.X, p.H = p.X[:, some], p.H[some]
    model.update_factors(model.used, some)
    np.testing.assert_allclose(plain(model).W, eq.new_bases(p), rtol=1e-4)
    np.testing.assert_allclose(model.H[some], eq.new_activations(p), rtol=1e-4)


def test_a_pair_of_iss_steps_survives_two_channels_that_are_the_same():
    model = FastMNMF(BINS, 4, 4, 8, FRAMES)
    model.X[:] = np.random.default_rng(0).normal(size=model.X.shape)
    model.X[:, :, 1] = model.X[:, :, 0] + 1e-4 * model.X[:, :, 1]  # as the engine's dither leaves them
    model.project(ALL)
    before = model.cost(ALL)
    for _ in range(10):
        model.iterate(ALL)
    assert model.cost(ALL) < before - 15  # the difference is found: log(1e-8) is -18


def test_normalising_changes_the_scales_and_not_the_model():
    model = random_model(4, 3, 0, AnchoredFastMNMF)
    model.past_bases[:, :, 0], model.past_bases[:, :, 1] = model.W, 1 / model.W
    before = eq.variances(plain(model))
    model.normalise()
    assert_close(eq.variances(plain(model)), before, 1e-5)
    np.testing.assert_allclose([*plain(model).W.mean(0).ravel(), *model.G.max(1)], 1, rtol=1e-5)
    np.testing.assert_allclose(model.past_bases, np.stack([model.W, 1 / model.W], axis=2), rtol=1e-5)


def test_the_memory_and_anchors_enter_the_covariances():
    model, rng = random_model(4, 3, 1, AnchoredFastMNMF), np.random.default_rng(2)
    steering = eq.gaussian(rng, BINS, 4)
    model.steering[:, 1], model.anchors[:, 1] = to_lanes(steering), [5, 0, 5, 5]
    p, memory, leaving, forgetting, remembered = plain(model), 0, 20, 0.6, 0
    numerators, denominators = 0, 0
    for _ in range(2):
        memory, remembered = forgetting * memory + eq.covariances(p, slice(leaving)), forgetting * remembered + leaving
        row = p.Q[:, 1]
        heard = np.abs((row * steering).sum(1)) ** 2 + 1e-3 * (np.abs(row) ** 2).sum(1) * (np.abs(steering) ** 2).sum(1)
        anchor = np.einsum("fi,fj,m,f->fmij", steering, steering.conj(), model.anchors[0, 1], 1 / heard)
        p.Q = eq.ip(p.Q, (memory + eq.covariances(p, slice(leaving, None)) + anchor) / (remembered + FRAMES - leaving))
        scale = eq.rescale(p)
        memory = memory * scale[..., None]
        y = eq.variances(p)
        numerator, denominator = (
            np.einsum("tnk,nm,ftm->tfnk", p.H, p.G, each) for each in (eq.powers(p) / y**2, 1 / y)
        )
        numerators = forgetting * numerators / scale + p.W**2 * numerator[:leaving].sum(0)
        denominators = forgetting * denominators * scale + denominator[:leaving].sum(0)
        p.W = np.sqrt(
            (numerators + p.W**2 * numerator[leaving:].sum(0)) / (denominators + denominator[leaving:].sum(0))
        )
        model.update_bins(model.used, ALL, model.blocks, leaving=leaving, forgetting=forgetting, remembered=remembered)
    assert_close(plain(model).Q, p.Q)
    assert_close(plain(model).W, p.W)


@seeded
@shapes
@pytest.mark.parametrize("kind", [FastMNMF, AnchoredFastMNMF])
def test_no_plain_update_lowers_the_likelihood(kind, mics, sources, seed):
    model = random_model(mics, sources, seed, kind)
    first = model.used[:1]
    if kind is FastMNMF:
        whole = [lambda: model.update_factors(model.used, ALL), lambda: model.iterate(ALL)]
        partial = [lambda: model.update_factors(first, ALL), lambda: model.update_space(first, first, ALL)]
    else:
        whole = [
            lambda: model.update_activations(model.used, ALL),
            lambda: model.update_activations(model.used, ALL, equalise=True),
            lambda: model.update_bins(model.used, ALL, model.blocks),
        ]
        partial = [lambda: model.update_bins(first, ALL, model.blocks, column=0)]
    steps = [*whole, *partial, model.normalise]
    history = [-model.cost(ALL)]
    for step in steps * 8:
        step()
        history.append(-model.cost(ALL))
    assert np.diff(history).min() > -1e-5  # float32 rounding
    assert history[-1] > history[0] + 0.1


@seeded
@shapes
@pytest.mark.parametrize("kind", [FastMNMF, AnchoredFastMNMF])
def test_an_iss_step_changes_only_its_own_column_of_the_inverse(kind, mics, sources, seed):
    model, column = random_model(mics, sources, seed, kind), seed % mics
    before = np.linalg.inv(plain(model).Q)
    if kind is FastMNMF:
        model.update_space(np.array([column]), model.used[:0], ALL)
    else:
        model.update_bins(model.used[:0], ALL, model.blocks, column)
    after = np.linalg.inv(plain(model).Q)
    # With no W updated, W shows the one factor per bin by which the whole of Q was rescaled.
    after *= np.sqrt(plain(model).W / plain(random_model(mics, sources, seed)).W)[:, :1, :1]
    change = np.abs(after - before).max(1)
    assert np.delete(change, column, axis=1).max() < 1e-4
    assert change[:, column].min() > 1e-3


def test_a_partial_update_leaves_the_other_sources_alone():
    model, chosen = random_model(4, 3, 0), np.array([1])
    before = plain(model)
    model.update_factors(chosen, ALL)
    assert (plain(model).W != before.W).any((0, 2)).tolist() == [False, True, False]
    model.update_space(chosen, chosen, ALL)
    after = plain(model)
    assert (after.H != before.H).any((0, 2)).tolist() == (after.G != before.G).any(1).tolist() == [False, True, False]


@pytest.mark.parametrize("in_span", [False, True])
def test_injection_puts_the_steering_vector_in_its_column(in_span):
    model = random_model(4, 4, 3)
    before = plain(model).inverse
    steering = before[:, :, 0] if in_span else eq.gaussian(np.random.default_rng(4), BINS, 4)
    model.replace_column(2, to_lanes(steering), ALL)
    after = np.linalg.inv(plain(model).Q)
    assert_close(np.delete(after, 2, axis=2), np.delete(before, 2, axis=2))
    assert_close(plain(model).inverse, after)
    column = after[:, :, 2]
    cosine = (
        np.abs((column.conj() * steering).sum(1)) / np.linalg.norm(column, axis=1) / np.linalg.norm(steering, axis=1)
    )
    assert cosine.min() > 0.999


def test_the_inverse_needs_no_lucky_pivot():
    rng = np.random.default_rng(0)
    matrices = np.array([np.diag(eq.gaussian(rng, 7))[rng.permutation(7)] for _ in range(WIDTH)])
    columns = aligned(7, 7, 2, WIDTH)
    invert_transposed(to_lanes(matrices)[0], columns, aligned(7, 7, 2, WIDTH), size(7))
    assert_close(complex_from_lanes(columns[None]).swapaxes(1, 2), np.linalg.inv(matrices), 1e-5)


@pytest.mark.parametrize("linear", [False, True])
def test_wiener_images(linear):
    model, frame = random_model(4, 3, 5), 7
    p, reference = plain(model), np.random.default_rng(6).normal(size=(BINS, 4))
    images, powers = aligned(3, BINS // WIDTH, 2, WIDTH), aligned(BINS // WIDTH, 3, WIDTH)
    model.separate(frame, to_lanes(reference), images, powers, linear)
    masks = eq.psd(p)[:, frame, :, None] * p.G / eq.variances(p)[:, frame, None]
    y = np.einsum("fmj,fj->fm", p.Q, p.X[:, frame])
    expected = np.einsum("fi,fim,fnm,fm->fn", reference, p.inverse, masks * 0 + np.eye(3, 4) if linear else masks, y)
    assert_close(complex_from_lanes(images.swapaxes(0, 1)), expected)
    assert_close(from_lanes(powers), np.einsum("fim,fnm,fm->fn", np.abs(p.inverse) ** 2, masks, np.abs(y) ** 2) / 4)


def test_threads_change_only_the_rounding():
    alone, shared = random_model(4, 3, 0), random_model(4, 3, 0, pool=ThreadPool(2))
    for model in alone, shared:
        model.iterate(ALL)
    for name in "QWHG":
        assert_close(getattr(shared, name), getattr(alone, name), 1e-5)
