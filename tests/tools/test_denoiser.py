"""The fitting of the denoiser's networks."""

import numpy as np
import pytest

from streambss.denoising import context, gains
from streambss.denoising.network import evaluate
from tools.assets.denoiser import descent, last_pass
from tools.assets.denoiser.examples import slope


def test_the_fit_follows_the_gradient_of_the_error():
    def error(outputs):
        return np.abs(np.sum(gains.gains(outputs.T).T * values[:, :2], 1) - values[:, 2]) ** 2 / 2

    rng = np.random.default_rng(0)
    values, outputs = rng.normal(size=(9, 3)) + 1j * rng.normal(size=(9, 3)), rng.normal(size=(9, 3))
    differences = [(error(outputs + step) - error(outputs - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(slope(values, outputs), np.transpose(differences), atol=1e-6)


def test_the_last_pass_follows_the_gradient_of_its_error():
    def error(weights):
        around = context.context(weights[:-2], lesson.of_bands)[lesson.frames, lesson.bands]
        outputs = evaluate([layer.T for layer in weights[-2:]], np.hstack([lesson.inputs, around]).T)
        return np.sum(np.abs(np.sum(gains.gains(outputs).T * values[:, :2], 1) - values[:, 2]) ** 2) / 2

    rng = np.random.default_rng(0)
    values, places = rng.normal(size=(40, 3)) + 1j * rng.normal(size=(40, 3)), rng.integers(10, size=(2, 40))
    lesson = last_pass.Lesson(rng.normal(size=(12, 10, 3)), *places, rng.normal(size=(40, 2)), values)
    weights = last_pass.first_context(3, rng) + descent.first_layers((2 + context.OUTPUTS, 8, 3), rng)
    for index, gradient in enumerate(last_pass.gradients(weights[:-2], weights[-2:], lesson)):
        step = 1e-3 * gradient / np.linalg.norm(gradient)
        up, down = ([*weights[:index], weights[index] + sign * step, *weights[index + 1 :]] for sign in (1, -1))
        assert error(up) - error(down) == pytest.approx(2 * np.vdot(step, gradient), rel=0.05)
