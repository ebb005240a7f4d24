"""Fits the last pass: its context network and its gain network, together."""

from functools import partial
from typing import NamedTuple

import numpy as np

from streambss.denoising import context, gains
from streambss.denoising.evidence import Evidence
from streambss.denoising.network import Network
from streambss.denoising.refining import WINDOW_S
from tools.assets.denoiser import descent, examples
from tools.assets.denoiser.scenes import Scene

CHANNELS, LAYERS = 24, (64, 48)
BINS_PER_FRAME, CARE = 20, 0.3
FRAMES, EXCERPTS = 40, 6  # a step learns from this many excerpts of this many frames
RATE, DECAY = 4e-3, 0.03
OPEN = 3.0  # the gate's first bias, so that the fit starts from the second guess
MOST_PULL = 3.0  # a step's gradient is cut to this many times the usual length, since knocks give huge ones


class Lesson(NamedTuple):
    """One scene's bands, and some of its bins in the order of their frames."""

    of_bands: np.ndarray
    frames: np.ndarray
    bands: np.ndarray
    inputs: np.ndarray
    values: np.ndarray  # weighted: the sources, and then what they should add up to


def lesson(scene: Scene, first: np.ndarray, second: np.ndarray, rng: np.random.Generator) -> Lesson:
    stft = gains.window(WINDOW_S, scene.rate)
    evidence, clean = Evidence(scene.noisy, first, second, scene.rate, stft), stft.forward(scene.clean)
    power = sum((np.abs(source) ** 2 for source in evidence.sources(slice(None))), np.zeros(1, np.float32))
    frames, bins, scales = examples.choose(evidence.spectra, power, clean, BINS_PER_FRAME * len(clean), rng, CARE)
    values = np.stack([*evidence.sources((frames, bins)), (clean - evidence.kept)[frames, bins]], 1) * scales[:, None]
    inputs = examples.gathered(evidence, frames, bins)
    return Lesson(evidence.of_bands(), frames, evidence.band_of_bin[bins], inputs, values.astype(np.complex64))


def fit(lessons: list[Lesson], steps: int) -> tuple[Network, Network]:
    """The context network and the gain network. The lessons' inputs are whitened in place."""
    rng = np.random.default_rng(0)
    mean, whitening = descent.whitener(np.concatenate([one.inputs[::50] for one in lessons]))
    for one in lessons:
        one.inputs[:] = (one.inputs - mean) @ whitening
    around = first_context(lessons[0].of_bands.shape[2], rng)
    layers = descent.first_layers((len(mean) + context.OUTPUTS, *LAYERS, lessons[0].values.shape[1]), rng)
    layers[-1][-1, 0] = OPEN
    adam, usual = descent.Adam(around + layers, steps, DECAY, RATE), None
    lengths = np.array([len(one.of_bands) for one in lessons])
    for chosen in rng.choice(len(lessons), (steps, EXCERPTS), p=lengths / lengths.sum()):
        each = [gradients(around, layers, _excerpt(lessons[index], rng)) for index in chosen]
        total = [np.sum(parts, 0) for parts in zip(*each, strict=True)]
        pull = float(np.sqrt(sum(np.vdot(part, part) for part in total))) + 1e-20
        allowed = min(pull, MOST_PULL * (usual or pull))
        usual = 0.98 * (usual or pull) + 0.02 * allowed
        adam.step([part * (allowed / pull) for part in total])
    return around, descent.finished(layers, mean, whitening)


def first_context(inputs: int, rng: np.random.Generator) -> Network:
    shape = context.TAPS + 1, CHANNELS, CHANNELS
    layers = [rng.normal(0, 0.7 * inputs**-0.5, (inputs, CHANNELS))]
    layers += [rng.normal(0, 0.5 * (shape[0] * CHANNELS) ** -0.5, shape) for _ in context.STEPS]
    return [layer.astype(np.float32) for layer in layers]


def _excerpt(whole: Lesson, rng: np.random.Generator) -> Lesson:
    count = len(whole.of_bands)
    start = int(np.clip(rng.integers(-FRAMES // 2, count - FRAMES // 2), 0, max(0, count - FRAMES)))
    some = slice(*np.searchsorted(whole.frames, [start, start + FRAMES]))
    of_bands = whole.of_bands[start : start + FRAMES]
    return Lesson(of_bands, whole.frames[some] - start, whole.bands[some], whole.inputs[some], whole.values[some])


def gradients(around: Network, layers: Network, one: Lesson) -> Network:
    """Of the squared error, by the context network's layers and then by the gain network's."""
    states = list(context.layers(around, one.of_bands))
    inputs = np.hstack([one.inputs, states[-1][one.frames, one.bands, : context.OUTPUTS]])
    of_gains, back = descent.gradients(layers, inputs, partial(examples.slope, one.values))
    by_context = back @ layers[0][-1 - context.OUTPUTS : -1].T
    _, bands, channels = states[-1].shape
    places = (one.frames * bands + one.bands)[:, None] * channels + np.arange(context.OUTPUTS)
    back = np.bincount(places.ravel(), by_context.ravel(), states[-1].size)
    back, found = back.astype(inputs.dtype).reshape(states[-1].shape), []
    opposite = [0, 2, 1, 4, 3, 5]  # a tap's adjoint is the tap on the other side
    for weights, state, steps in zip(around[:0:-1], states[-2::-1], context.STEPS[::-1], strict=True):
        active, tapped = np.maximum(state, 0), context.taps(back, *steps)
        by_taps = active.reshape(-1, channels).T @ tapped.reshape(context.TAPS, -1, channels)
        ones = np.ones(bands, back.dtype)
        found.append(np.concatenate([by_taps, [(ones @ active).T @ (ones @ back) / bands]])[opposite])
        back = back + context.mixed(tapped, weights.transpose(0, 2, 1)[opposite].copy()) * (state > 0)
    found.append(one.of_bands.reshape(-1, len(around[0])).T @ back.reshape(-1, channels))
    return found[::-1] + of_gains
