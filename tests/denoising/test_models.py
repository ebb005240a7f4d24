import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streambss.denoising.settings import Settings

quick = settings(derandomize=True, deadline=None, max_examples=30, database=None)
PARAMETERS = {
    "ggd": {"shape": st.floats(0.05, 4), "domain": st.floats(0.1, 2)},
    "student-t": {"degrees": st.floats(0.1, 1000), "domain": st.floats(0.1, 2)},
    "cauchy": {},
    "is": {},
    "complex": {},
}


@st.composite
def spectra(draw):
    """Of any level and a wide range, with some exact zeros."""
    rng, shape = np.random.default_rng(draw(st.integers(0, 999))), (draw(st.integers(4, 30)), draw(st.integers(4, 40)))
    sizes = np.exp(draw(st.floats(0.1, 3)) * rng.standard_normal(shape) + draw(st.floats(-10, 10)))
    sizes *= rng.random(shape) >= draw(st.sampled_from([0, 0.3]))
    return (sizes * np.exp(2j * np.pi * rng.random(shape))).astype(np.complex64)


def costs_of(model, steps):
    return np.array([(model.step(), model.cost())[1] for _ in range(steps)])


@pytest.mark.parametrize("name", PARAMETERS)
@quick
@given(spectra(), st.integers(1, 6), st.data())
def test_the_cost_never_rises(name, data, bases, draws):
    parameters = draws.draw(st.fixed_dictionaries(PARAMETERS[name]))
    costs = costs_of(Settings(name, bases=bases, **parameters).start(data), 25)
    assert np.isfinite(costs).all()
    assert (np.diff(costs) <= 1e-5 * costs[:-1] + 1e-6).all()  # float32's rounding


@quick
@given(spectra(), st.integers(1, 6))
def test_ggd_with_shape_2_and_domain_2_is_itakura_saito(data, bases):
    ggd, named = Settings("ggd", 2, 2, bases=bases).start(data), Settings("is", bases=bases).start(data)
    power = np.maximum(np.abs(data.astype(complex)) / ggd.level, 1e-5) ** 2
    h, w = ggd.activations.astype(float), ggd.bases.astype(float)
    for _ in range(4):  # the textbook's update
        h = np.maximum(h * np.sqrt((power / (h @ w) ** 2) @ w.T / (1 / (h @ w) @ w.T)), 1e-12)
        w = np.maximum(w * np.sqrt(h.T @ (power / (h @ w) ** 2) / (h.T @ (1 / (h @ w)))), 1e-12)
    ratio = power / (h @ w)
    for model in ggd, named:
        assert costs_of(model, 4)[-1] == pytest.approx(np.mean(ratio - np.log(ratio) - 1), rel=1e-3, abs=1e-5)
        np.testing.assert_allclose(model.magnitudes(), model.level * np.sqrt(h @ w), rtol=1e-3)


def test_heavy_tails_ignore_outliers_that_itakura_saito_follows():
    rng = np.random.default_rng(0)
    truth = np.outer(rng.uniform(1, 3, 80), rng.uniform(1, 3, 60))
    data = np.where(rng.random(truth.shape) < 0.02, 100, truth).astype(np.complex64)
    errors = {}
    for name, parameters in ("ggd", {"shape": 0.5}), ("student-t", {}), ("cauchy", {}), ("is", {}):
        costs_of(model := Settings(name, bases=1, **parameters).start(data), 60)
        errors[name] = np.mean(np.abs(np.log(model.magnitudes() / truth)))
    assert errors.pop("is") > 0.8
    assert max(errors.values()) < 0.25


def test_phases_explain_what_magnitudes_alone_cannot():
    rng = np.random.default_rng(0)
    parts = rng.random((2, 40, 1)) * rng.random((2, 1, 50)) * np.exp(2j * np.pi * rng.random((2, 40, 50)))
    costs = costs_of(Settings("complex", bases=2).start(parts.sum(0).astype(np.complex64)), 100)
    assert costs[-1] < costs[0] / 10
