"""Fit the denoiser's networks, in about 14 minutes on one core. Needs 4 GB, fluidsynth and timgm6mb-soundfont.

    python -m tools.assets.denoiser VOICES NOISES [--only gains|last|texture]

VOICES has one utterance for each reader, and the last fifth of them is left out. NOISES has recordings of noise, and
the second half of each is left out.
"""

import argparse
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from scipy import special

from streambss.denoising import gains
from streambss.denoising.channel import two_passes
from streambss.denoising.features import Features
from streambss.denoising.network import WEIGHTS, Network
from streambss.denoising.settings import MODELS, Settings
from streambss.denoising.texture import EXCERPT_S, SHORTEST_S, texture
from tools.assets.denoiser import descent, examples, last_pass
from tools.assets.denoiser.scenes import Material, Scene, with_residue, without_residue

GAIN_SCENES, GAIN_STEPS, GAIN_LAYERS = 1000, 35_000, (48, 24)
LAST_SCENES, LAST_STEPS = 1000, 11_000
RECORDED_EVERY = 5  # one of this many scenes for the last pass is sure to have recorded noise
TEXTURE_SCENES, TEXTURE_STEPS, TEXTURE_LAYERS = (900, 1500), 3000, (32,)  # scenes with and without residue
TEXTURE_DECAY = 1.0  # with less, the network learns the scenes by heart and is too sure of other sounds
Examples = tuple[np.ndarray, np.ndarray]


def first_examples(scene: Scene, rng: np.random.Generator) -> Examples:
    spectra, clean = gains.window(gains.SHORT_S, scene.rate).forward(np.stack([scene.noisy, scene.clean]))
    return examples.draw(Features(spectra, scene.rate), [spectra], clean, rng)


def second_examples(scene: Scene, first: Network, rng: np.random.Generator) -> Examples:
    guess, stft = gains.first_guess(scene.noisy, scene.rate, first), gains.window(gains.LONG_S, scene.rate)
    spectra, guessed, clean = stft.forward(np.stack([scene.noisy, guess, scene.clean]))
    settings = Settings(str(rng.choice(list(MODELS)))) if rng.random() < 0.15 else Settings()
    model = settings.start(gains.to_model(guessed))
    for _ in range(settings.updates):
        model.step()
    features = Features(spectra, scene.rate, gains.wanted_sound(guess, guessed, model.magnitudes(), stft))
    return examples.draw(features, [spectra, guessed], clean, rng)


def fit_gains(drawn: Iterable[Examples]) -> Network:
    inputs, values = map(np.concatenate, zip(*drawn, strict=True))
    sizes = (*GAIN_LAYERS, values.shape[1])
    return descent.fit(inputs, sizes, lambda cases, z: examples.slope(values[cases], z), GAIN_STEPS, 1024, 0.01)


def last_lessons(material: Material, rng: np.random.Generator) -> Iterator[last_pass.Lesson]:
    """From scenes that the first two passes have not learnt."""
    for seed in range(GAIN_SCENES, GAIN_SCENES + LAST_SCENES):
        scene = with_residue(material, seed, recorded=seed % RECORDED_EVERY == 0)
        first, second = two_passes(scene.noisy, scene.rate, Settings(), lambda: None)
        yield last_pass.lesson(scene, first, second.audio, rng)


def texture_examples(material: Material, rng: np.random.Generator) -> Examples:
    """A whole excerpt of each scene and a shorter one, and whether they have residue."""
    inputs, labels = [], []
    for make, count in zip((with_residue, without_residue), TEXTURE_SCENES, strict=True):
        for _, noisy, rate in (make(material, seed) for seed in range(count)):
            for seconds in EXCERPT_S, rng.uniform(SHORTEST_S, EXCERPT_S):
                length = min(len(noisy), round(seconds * rate))
                if (excerpt := noisy[rng.integers(len(noisy) - length + 1) :][:length]).any():
                    inputs.append(texture(excerpt, rate))
                    labels.append([make is with_residue])
    return np.array(inputs), np.array(labels)


def fit_texture(inputs: np.ndarray, labels: np.ndarray) -> Network:
    """By cross-entropy, whose slope is sigmoid(z) - label."""
    sizes = (*TEXTURE_LAYERS, 1)
    return descent.fit(
        inputs, sizes, lambda cases, z: special.expit(z) - labels[cases], TEXTURE_STEPS, 256, TEXTURE_DECAY
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("voices", type=Path)
    parser.add_argument("noises", type=Path)
    parser.add_argument("--only", choices=["gains", "last", "texture"])
    arguments = parser.parse_args()
    voices, noises = (sorted(folder.glob("*.flac")) for folder in (arguments.voices, arguments.noises))
    if not voices or not noises:
        raise SystemExit("Both folders must hold FLAC files.")
    material = Material(voices[: len(voices) * 4 // 5], noises)
    if arguments.only in (None, "gains"):
        scenes, rng = [with_residue(material, seed) for seed in range(GAIN_SCENES)], np.random.default_rng(0)
        first = fit_gains(first_examples(scene, rng) for scene in scenes)
        second = fit_gains(second_examples(scene, first, rng) for scene in scenes)
        np.savez(WEIGHTS / "first.npz", *first)
        np.savez(WEIGHTS / "second.npz", *second)
    if arguments.only != "texture":  # it learns from the first two passes, so it is fitted again whenever they are
        around, third = last_pass.fit(list(last_lessons(material, np.random.default_rng(0))), LAST_STEPS)
        np.savez(WEIGHTS / "context.npz", *around)
        np.savez(WEIGHTS / "third.npz", *third)
    if arguments.only in (None, "texture"):
        np.savez(WEIGHTS / "texture.npz", *fit_texture(*texture_examples(material, np.random.default_rng(0))))


if __name__ == "__main__":
    main()
