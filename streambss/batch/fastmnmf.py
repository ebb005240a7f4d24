"""Offline FastMNMF2 (Sekiguchi et al. 2020), on the streaming engine's kernels."""

import os
from collections.abc import Callable

import numpy as np
from scipy import fft

from streambss.dsp.stft import Analyser, Synthesiser, window_pair
from streambss.errors import StreambssError
from streambss.geometry.array import MAX_MICS, MIN_MICS
from streambss.kernels.layout import WIDTH, aligned, to_lanes
from streambss.models.fastmnmf import FastMNMF
from streambss.models.team import Team

ITERATIONS, BASES, WINDOW_S = 100, 8, 0.128
MAX_SOURCES = 16
OVERLAP = 4
LOADING = 1e-4  # of a bin's mean power: whitening lifts no direction further than this allows
DITHER = 1e-4  # of a frame's level: keeps every covariance regular
DEAD_LEVEL = 0.01  # of the loudest channel's
BYTES_PER_SAMPLE = 80  # for each channel: the spectra, the model's X, Y and P, and the audio


def check_size(samples: int, channels: int, sources: int) -> None:
    """Refuse what cannot be separated, before the recording is read."""
    if not MIN_MICS <= channels <= MAX_MICS:
        remedy = "Record with more microphones." if channels < MIN_MICS else "Choose some with --array."
        raise StreambssError(f"FastMNMF needs {MIN_MICS} to {MAX_MICS} channels, not {channels}. {remedy}")
    if not 1 <= sources <= MAX_SOURCES:
        raise StreambssError(f"FastMNMF gives 1 to {MAX_SOURCES} sources, not {sources}.")
    needed = samples * (channels * BYTES_PER_SAMPLE + sources * 8)
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 8e9
    if needed > 0.75 * memory:
        raise StreambssError(
            f"FastMNMF would need {needed / 1e9:.0f} GB of memory for this recording. "
            "Cut it shorter, or use --method stream, whose memory does not grow."
        )


def first_sounding(audio: np.ndarray) -> int:
    """The microphone that the sources imitate: the first one, unless it is dead."""
    levels = np.array([channel.std() for channel in audio.T])
    return int(np.argmax(levels > DEAD_LEVEL * levels.max()))


def separate(
    audio: np.ndarray,
    rate: int,
    sources: int,
    *,
    iterations: int = ITERATIONS,
    window_s: float = WINDOW_S,
    threads: int = 1,
    progress: Callable[[], object] = lambda: None,
) -> np.ndarray:
    """Finite `audio` (samples, mics) to (samples, sources), each as the first sounding microphone hears it."""
    samples, mics = audio.shape
    check_size(samples, mics, sources)
    peak = float(np.abs(audio).max(initial=0))
    if peak == 0:
        return np.zeros((samples, sources), np.float32)
    length = 2 * WIDTH * fft.next_fast_len(max(1, round(window_s * rate / 2 / WIDTH)))
    hop = length // OVERLAP
    if np.count_nonzero(audio.any(1)) < (least := 4 * mics * hop):  # Q could null so few frames altogether
        raise StreambssError(f"{mics} channels need {least / rate:.1f} s of sound or more. Use a longer recording.")
    analysis, synthesis = window_pair(length, hop, length, length // 2)
    padded = np.pad((audio - audio.mean(0)) / peak, [(0, length + -samples % hop), (0, 0)]).astype(np.float32)
    analyser = Analyser(mics, analysis, len(padded))
    spectra = np.array([analyser.push(block.T.copy())[:, :-1] for block in padded.reshape(-1, hop, mics)])

    model = FastMNMF(length // 2, mics, sources, BASES, len(spectra), Team(threads))
    levels, reference = _load(model, spectra, first_sounding(audio))
    del spectra
    model.W[:] = 1 + 0.01 * model.W  # nearly flat bases tie all bins together at first, against permutations
    frames = np.flatnonzero(levels)
    model.project(frames)
    for _ in range(iterations if len(frames) else 0):
        model.iterate(frames)
        model.normalise()
        progress()

    images, powers = aligned(sources, len(reference), 2, WIDTH), aligned(len(reference), sources, WIDTH)
    synthesiser, hops = Synthesiser(sources, synthesis, hop), []
    for frame, level in enumerate(levels):
        model.separate(frame, reference, images, powers)
        spectrum = (images[:, :, 0] + 1j * images[:, :, 1]).reshape(sources, -1) * level
        hops.append(synthesiser.push(np.pad(spectrum, [(0, 0), (0, 1)])))
    return np.hstack(hops)[:, length - hop :][:, :samples].T * np.float32(peak)


def _load(model: FastMNMF, spectra: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
    """Whiten `spectra` (frames, mics, bins) into the model, each frame at unit power.

    The strongest principal components come first, where the sources start.
    Returns the frames' levels, and the rows that lead back to microphone `first`.
    """
    mics, rng = spectra.shape[1], np.random.default_rng(0)
    covariance = np.array([(x.T @ x.conj()).real for x in spectra.transpose(2, 0, 1)], float) / len(spectra)
    values, vectors = (each[..., ::-1] for each in np.linalg.eigh(covariance))
    roots = np.sqrt(values.clip(0) + LOADING * values.mean(1, keepdims=True) + 1e-9 * values.mean() + 1e-30)
    whitener = (vectors / roots[:, None]).swapaxes(1, 2).astype(np.float32)
    levels = np.zeros(len(spectra), np.float32)
    for frame, x in enumerate(spectra):
        white = to_lanes(np.einsum("fij,jf->fi", whitener, x))
        if (level := np.sqrt(2 * np.mean(white**2))) > 1e-12:
            levels[frame] = level
            model.X[:, frame] = white / level + DITHER * rng.standard_normal((len(white), mics, 2, WIDTH), np.float32)
    return levels, to_lanes(vectors[:, first] * roots)
