"""Random speech and music, with random noise that a random suppressor has worked on."""

import io
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
import soxr
from scipy import fft, signal

from tools.experiments.music import SOUNDFONTS, stems
from tools.fixtures.specks import KINDS, music, with_specks
from tools.fixtures.suppressors import suppressed

Rng = np.random.Generator
EXCESSES = {"power": (1, 4), "magnitude": (0.8, 3), "wiener": (0.8, 3), "mask": (2, 6), "directed": (0.8, 2)}
WINDOWS = "hann", "hann", "hamming", "cosine"


class Material(NamedTuple):
    voices: list[Path]
    noises: list[Path]  # only the first half of each is used, so that the second can be measured on


class Scene(NamedTuple):
    clean: np.ndarray
    noisy: np.ndarray
    rate: int


def with_residue(material: Material, seed: int, recorded: bool = False) -> Scene:
    """With `recorded`, the noise is sure to be one of the recordings."""
    rng = np.random.default_rng([seed, 0])
    clean, rate = _wanted(material.voices, rng)
    snr_db = rng.uniform(-1, 13) if rng.random() < 0.8 else rng.uniform(13, 30)
    noise = (_recorded if recorded else _noise)(material.noises, len(clean), rate, rng)
    if rng.random() < 0.02:  # a pause can fill a segment. The noise is steady, or a lone word would pass for a knock
        snr_db, noise = -60, _coloured(rng.standard_normal(len(clean)), rate, rng.uniform(-3, 0), 1, rng)
    rule = rng.choice(list(EXCESSES), p=[0.38, 0.17, 0.17, 0.21, 0.07])
    noisy = suppressed(
        clean,
        noise,
        rule,
        snr_db=snr_db,
        excess=_between(*EXCESSES[rule], rng),
        floor=rng.choice([0, 0, 0, 0.03, 0.1]),
        length=2 ** round(np.log2(rate * rng.choice([0.008, 0.016, 0.025, 0.032, 0.064, 0.064, 0.064, 0.1]))),
        overlap=rng.choice([2, 4, 4]),
        window=rng.choice(WINDOWS),
    )
    return Scene(clean.astype(np.float32), noisy.astype(np.float32), rate)


def without_residue(material: Material, seed: int) -> Scene:
    """Clean or compressed sound, sound in noise that nothing has worked on, or sound with single specks added."""
    rng = np.random.default_rng([seed, 1])
    (clean, rate), kind = _wanted(material.voices, rng), rng.random()
    noisy = clean
    if kind < 0.08:
        noisy = _compressed(clean, rate, rng)
    elif kind < 0.12:
        noisy = clean + _proportional_specks(clean, rng)
    elif kind < 0.32:
        noise = _noise(material.noises, len(clean), rate, rng)
        noisy = clean + noise * clean.std() / noise.std() * 10 ** (-rng.uniform(-10, 35) / 20)
    elif kind < 0.65:
        length = rng.choice([512, 1024, 1024, 1400, 2048])
        noisy = with_specks(
            clean,
            seed,
            length=length,
            hop=length // rng.choice([2, 4]),
            window=rng.choice(WINDOWS),
            shift=int(rng.integers(256)),
            varied=rng.random() < 0.5,
            share=_between(0.001, 0.015, rng),
            snr_db=rng.uniform(-5, 20),
        )
    return Scene(clean.astype(np.float32), noisy.astype(np.float32), rate)


def _compressed(sound: np.ndarray, rate: int, rng: Rng) -> np.ndarray:
    """A codec leaves holes in a spectrogram too."""
    file = io.BytesIO()
    kind, level = str(rng.choice(["MP3", "OGG"])), rng.uniform(0.3, 0.9)
    with soundfile.SoundFile(file, "w", rate, 1, format=kind, compression_level=level) as encoder:
        encoder.write(sound)
    file.seek(0)
    return soundfile.read(file)[0]


def _proportional_specks(sound: np.ndarray, rng: Rng) -> np.ndarray:
    frames = {"window": rng.choice(WINDOWS), "nperseg": 1024, "noverlap": rng.choice([512, 768])}
    spectra = signal.stft(sound, **frames)[2]
    spectra *= (rng.random(spectra.shape) < _between(0.002, 0.01, rng)) * np.exp(2j * np.pi * rng.random(spectra.shape))
    specks = signal.istft(spectra, **frames)[1][: len(sound)]
    return specks * sound.std() / specks.std() * _between(0.3, 1.5, rng)


def _wanted(voices: list[Path], rng: Rng) -> tuple[np.ndarray, int]:
    rate, seconds = int(rng.choice([8000, 16_000, 44_100], p=[0.08, 0.8, 0.12])), _between(2.5, 10, rng)
    source, own_rate, speed = rng.random(), 44_100, _between(0.6, 1.7, rng)
    if source < 0.64:
        (sound, own_rate), speed = soundfile.read(voices[rng.integers(len(voices))]), _between(0.9, 1.1, rng)
    elif source < 0.82:
        sound = _quintet() @ (rng.permutation(5) <= rng.integers(5))
    else:
        own_rate = max(rate, 16_000)
        sound = music(rng.choice(KINDS), own_rate, seconds * speed, int(rng.integers(1000, 10**9)))
    samples = round(seconds * own_rate * speed)
    start = int(rng.integers(max(1, len(sound) - samples)))
    sound = soxr.resample(sound[start : start + samples], own_rate * speed, rate)
    if source >= 0.64 and rng.random() < 0.45:
        sound = sound / sound.std() + _between(0.3, 1.5, rng) * _percussion(len(sound), rate, rng)
    if (pausing := rng.random()) < 0.5:
        pause_s = rng.uniform(0.3, 2)
        if pausing < 0.17:  # mostly silent, as one talker of several is
            start = max(0, int(np.abs(sound).argmax()) - rate // 3)
            sound, pause_s = sound[start : start + round(rate * rng.uniform(0.7, 2.5))], rng.uniform(3, 8)
        sound = np.insert(sound, rng.choice([0, len(sound)]), np.zeros(round(rate * pause_s)))
    if rng.random() < 0.25:
        sound = _reverberant(sound, rate, rng)
    if rng.random() < 0.35:
        sound = _coloured(sound, rate, rng.uniform(-2, 4), 2, rng)
    return 0.05 * sound / sound.std(), rate


def _percussion(samples: int, rate: int, rng: Rng) -> np.ndarray:
    """A kick, a snare and a cymbal. Without them, the gains learn that every knock is noise."""
    times, step = np.arange(rate // 2) / rate, round(rate * rng.uniform(0.12, 0.3))
    kick = np.sin(2 * np.pi * (rng.uniform(45, 110) * times - rng.uniform(0, 3) * np.exp(-times / 0.03)))
    track = np.zeros(samples)
    for slope_db, decay_s in (None, 0.08), (rng.uniform(-3, 0), 0.05), (rng.uniform(0, 5), 0.03):
        envelope = _between(0.3, 2, rng) * np.exp(-times / (decay_s * _between(0.4, 2.5, rng)))
        hiss = _coloured(rng.standard_normal(rate), rate, slope_db or 0, 2, rng)
        for start in range(0, samples, step):
            if start == 0 or rng.random() < 0.35:
                hit = 2 * kick if slope_db is None else hiss[rng.integers(len(times)) :][: len(times)]
                track[start : start + len(times)] += (rng.uniform(0.6, 1) * envelope * hit)[: samples - start]
    return track / track.std()


@cache
def _quintet() -> np.ndarray:
    return stems("minuet", 5, 44_100, SOUNDFONTS[1])


def _noise(recordings: list[Path], samples: int, rate: int, rng: Rng) -> np.ndarray:
    """White, recorded or coloured. The last may change in loudness, and have clatter or hum."""
    noise, times = rng.standard_normal(samples), np.arange(samples) / rate
    if (source := rng.random()) < 0.42:
        return noise
    if source < 0.64:
        return _recorded(recordings, samples, rate, rng)
    noise = _coloured(noise, rate, rng.uniform(-6, 1), rng.uniform(0, 6), rng)
    if rng.random() < 0.5:
        knots = np.arange(0, times[-1] + 1, _between(0.05, 1, rng))
        changing = noise if rng.random() < 0.5 else _coloured(rng.standard_normal(samples), rate, 0, 6, rng)
        noise = noise + changing * np.exp(np.interp(times, knots, rng.normal(0, rng.uniform(0.2, 0.9), len(knots))))
    if rng.random() < 0.15:
        noise = noise / noise.std() + _between(0.3, 2, rng) * _clatter(samples, rate, rng)
    if rng.random() < 0.15:
        pitches = _between(50, 600, rng) * np.arange(1, 6)[:, None]
        noise = noise / noise.std() + rng.uniform(0, 0.5, 5) @ np.sin(2 * np.pi * pitches * times)
    return noise


def _recorded(recordings: list[Path], samples: int, rate: int, rng: Rng) -> np.ndarray:
    recording, own_rate = _first_half(recordings[rng.integers(len(recordings))])
    own_rate *= _between(0.75, 1.33, rng)
    start = rng.integers(len(recording))
    piece = recording.take(start + np.arange(round(samples * own_rate / rate) + 99), mode="wrap")
    return _coloured(soxr.resample(piece, own_rate, rate)[:samples], rate, rng.uniform(-1, 1), 1.5, rng)


@cache
def _first_half(path: Path) -> tuple[np.ndarray, float]:
    sound, rate = soundfile.read(path, always_2d=True)
    return sound[: len(sound) // 2, 0], rate


def _clatter(samples: int, rate: int, rng: Rng) -> np.ndarray:
    """Knocks at random times, on three things that each ring in their own way."""
    clatter = np.zeros(samples)
    for _ in range(3):
        times = np.arange(rate // 4) / rate
        ring = rng.standard_normal(len(times)) * np.exp(-times / _between(0.003, 0.04, rng))
        ring = _coloured(ring, rate, rng.uniform(-5, 4), 6, rng)
        pitches = rng.uniform(800, min(0.48 * rate, 10_000), (6, 1))
        ring += (
            rng.uniform(0, 1.5, 6) @ np.sin(2 * np.pi * pitches * times) * np.exp(-times / _between(0.01, 0.08, rng))
        )
        for start in rng.integers(0, samples, 1 + rng.poisson(_between(0.2, 3, rng) * samples / rate)):
            clatter[start : start + len(ring)] += rng.lognormal(0, 0.8) * ring[: samples - start]
    return clatter / clatter.std()


def _coloured(sound: np.ndarray, rate: int, slope_db: float, ripple_db: float, rng: Rng) -> np.ndarray:
    """At an RMS of 1, through a filter with this slope per octave, and random bumps half an octave apart."""
    length, knots = fft.next_fast_len(len(sound), real=True), np.arange(0, 10, 0.5)
    octaves = np.log2(1 + fft.rfftfreq(length, 1 / rate) / _between(40, 400, rng))
    decibels = np.interp(octaves, knots, slope_db * knots + rng.normal(0, ripple_db, len(knots)))
    sound = fft.irfft(fft.rfft(sound, length) * 10 ** (decibels / 20), length)[: len(sound)]
    return sound / sound.std()


def _reverberant(sound: np.ndarray, rate: int, rng: Rng) -> np.ndarray:
    samples = round(rate * rng.uniform(0.2, 1.2))
    tail = rng.standard_normal(samples) * 10 ** (-3 * np.arange(samples) / samples)
    return sound + rng.uniform(0.2, 1.5) * signal.fftconvolve(sound, tail / np.linalg.norm(tail))[: len(sound)]


def _between(low: float, high: float, rng: Rng) -> float:
    """Uniform in its logarithm."""
    return float(low * (high / low) ** rng.random())
