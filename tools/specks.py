"""Synthetic music, musical noise and the median filter, for the denoiser's comparison and tests."""

import numpy as np
from scipy import ndimage, signal

KINDS = ("steady", "plucked", "vibrato", "chords", "drums", "runs")


def music(kind: str, rate: int, seconds: float, seed: int) -> np.ndarray:
    """Random notes of one of KINDS, at an RMS of 0.05."""
    rng, sound = np.random.default_rng(seed), np.zeros(round(seconds * rate))
    lengths = {"runs": [0.08, 0.12], "chords": [0.5, 1.0]}.get(kind, [0.25, 0.5, 0.75])
    for voice in range({"runs": 1, "chords": 4}.get(kind, 2)):
        start = 0
        while start < len(sound):
            samples = round(rng.choice(lengths) * rate)
            pitch = (67, 48, 55, 60)[voice] + rng.choice([0, 2, 4, 5, 7, 9, 11, 12])
            note = _note(kind, 440 * 2 ** ((pitch - 69) / 12), np.arange(samples) / rate, rate, rng)
            sound[start : start + samples] += note[: len(sound) - start]
            start += samples
    if kind == "drums":
        times = np.arange(rate // 4) / rate
        for beat, start in enumerate(range(0, len(sound), len(times))):
            kick = 3 * np.sin(2 * np.pi * (55 * times - 2 * np.exp(-times / 0.03))) * np.exp(-times / 0.06)
            hit = rng.standard_normal(len(times)) * np.exp(-times / (0.01 if beat % 2 else 0.05))
            sound[start : start + len(times)] += (hit if beat % 4 else kick)[: len(sound) - start]
    return 0.05 * sound / sound.std()


def _note(kind: str, hz: float, times: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    phase = 2 * np.pi * hz * times + (kind == "vibrato") * 0.015 * hz / 5.5 * np.sin(2 * np.pi * 5.5 * times)
    decay = 4.0 if kind in ("plucked", "drums", "runs") else 0.0
    note = sum(
        np.sin(n * phase + rng.uniform(0, 2 * np.pi)) / n * np.exp(-decay * np.sqrt(n) * times)
        for n in range(1, min(12, int(0.45 * rate / hz)) + 1)
    )
    return note * np.minimum(1, np.minimum(times / 0.005, times[::-1] / 0.02)) * rng.uniform(0.6, 1)


def with_specks(
    clean: np.ndarray,
    seed: int,
    *,
    length: int = 1024,
    hop: int = 256,
    window: str = "hann",
    shift: int = 0,
    varied: bool = False,
    share: float = 0.005,
    snr_db: float = 0.0,
) -> np.ndarray:
    """Adds random-phase specks in a `share` of an STFT's bins. `varied` ones have Rayleigh magnitudes."""
    rng = np.random.default_rng(seed)
    shape = (length // 2 + 1, (len(clean) + shift) // hop + 3)
    spectra = (rng.random(shape) < share) * np.exp(2j * np.pi * rng.random(shape))
    spectra *= rng.rayleigh(size=shape) if varied else 1
    noise = signal.istft(spectra, window=window, nperseg=length, noverlap=length - hop)[1][shift : shift + len(clean)]
    return clean + noise * clean.std() / noise.std() * 10 ** (-snr_db / 20)


def after_subtraction(clean: np.ndarray, seed: int, binary: bool = False) -> np.ndarray:
    """White noise at 5 dB SNR, then power subtraction of twice the noise, or a binary mask at 4 times."""
    noise = np.random.default_rng(seed).standard_normal(len(clean)) * clean.std() * 10 ** (-5 / 20)
    spectra, noise_spectra = signal.stft([clean + noise, noise], nperseg=1024, noverlap=768)[2]
    ratio = np.mean(np.abs(noise_spectra) ** 2) / np.maximum(np.abs(spectra) ** 2, 1e-30)
    gain = ratio < 1 / 4 if binary else np.sqrt(np.maximum(1 - 2 * ratio, 0))
    return signal.istft(spectra * gain, nperseg=1024, noverlap=768)[1][: len(clean)]


def median_filter(noisy: np.ndarray, hop: int = 256) -> np.ndarray:
    """Caps each bin of a 1024-point STFT at 1.5 times its median over 9 frames."""
    spectra = signal.stft(noisy, nperseg=1024, noverlap=1024 - hop)[2]
    magnitudes = np.abs(spectra)
    gain = np.minimum(1, 1.5 * ndimage.median_filter(magnitudes, (1, 9)) / np.maximum(magnitudes, 1e-30))
    return signal.istft(spectra * gain, nperseg=1024, noverlap=1024 - hop)[1][: len(noisy)]


def sdr(clean: np.ndarray, estimate: np.ndarray) -> float:
    """In dB, with every difference counted as distortion, and at most 100."""
    energy = np.sum(clean**2)
    return float(10 * np.log10(energy / max(np.sum((clean - estimate) ** 2), 1e-10 * energy)))
