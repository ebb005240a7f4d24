"""`denoise` beside a smoothed gain on real musical noise, and beside the NMF paper and a median filter on added specks.

    python -m tools.experiments.compare_denoising [--speech FOLDER] [--noise FOLDER] [--seed 400]
        [--only dense|readers|paper|kinds|speed]

Figures are SDR improvements in dB, with 30 bases. The median filter gets the better of two hops, and each smoothed
gain the best of three strengths in each row. The plain one is told the level in the pauses, and the informed one the
residue's mean spectrum. Of each recording in the noise folder, the second half is used. `readers` scores each file in
the speech folder alone. Speeds are seconds of 44.1 kHz stereo per second of processor time, on one thread. The exit
status is 1 if the default misses a target.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import soxr

import streambss.lab
from streambss import denoise
from streambss.denoising.settings import MODELS, Settings
from streambss.dsp.spectrogram import Stft
from tools.experiments.music import SOUNDFONTS, stems
from tools.fixtures.specks import KINDS, after_subtraction, median_filter, music, sdr, with_specks
from tools.fixtures.suppressors import mean_spectrum, pauses, smoothed_gains, suppressed

SECONDS, PAPER_ITERATIONS = 8, 100
PAPER: dict[str, dict[str, Any]] = {
    "IS": {"model": "is"},
    "Cauchy": {"model": "cauchy"},
    "t": {"model": "student-t", "degrees": 2, "domain": 0.5},
    "GGD": {"model": "ggd", "shape": 0.1, "domain": 0.1},
}
NOISES: dict[str, Callable[[np.ndarray, int], np.ndarray]] = {
    "hop 256": with_specks,
    "hop 512": partial(with_specks, hop=512, shift=201),
    "varied": partial(with_specks, window="hamming", shift=37, varied=True),
    "sine": partial(with_specks, window="cosine", hop=512, shift=333, varied=True),
    "1400": partial(with_specks, length=1400, hop=350),
    "subtract": after_subtraction,
    "mask": partial(after_subtraction, binary=True),
}
RULES = "power", "magnitude", "wiener", "mask"
VARIATIONS: dict[str, dict[str, Any]] = {  # of power subtraction of white noise
    "SNR 0 dB": {"snr_db": 0},
    "SNR 15 dB": {"snr_db": 15},
    "floor 0.1": {"floor": 0.1},
    "directed": {"rule": "directed"},
    "256, hop 128": {"length": 256, "overlap": 2, "window": "hamming"},
    "2048, hop 512": {"length": 2048},
    "48 kHz": {"rate": 48_000},
    "1 basis": {"bases": 1},
}
STRENGTHS = 2, 4, 8  # of the smoothed gain
TARGETS = 2.5, 15  # dB of SDR and in the pauses, for speech after power subtraction of white noise
VOICES, MARGIN_S = 6, 0.5  # the margin is a silence before and after each sound, so that music has pauses too
Signal = tuple[str, int, np.ndarray]


def recordings(folder: Path) -> list[Path]:
    files = sorted(path for path in folder.rglob("*") if path.suffix in (".flac", ".wav"))
    if not files:
        raise SystemExit(f"{folder} holds no WAV or FLAC files.")
    return files


def signals(speech: Path, seed: int, voices: int = 2) -> Iterator[Signal]:
    for index, kind in enumerate(KINDS):
        rate = (16_000, 44_100)[(index + seed + 1) % 2]
        yield kind, rate, music(kind, rate, SECONDS, seed + index)
    if shutil.which("fluidsynth"):
        yield "quintet", 44_100, stems("march", 5, 44_100, SOUNDFONTS[1]).sum(1)[-SECONDS * 44_100 :].astype(float)
    files = recordings(speech)
    for number, first in enumerate(np.arange(voices) * len(files) // voices, 1):
        clips = (soundfile.read(path, always_2d=True) for path in files[first : first + 4])
        audio = np.concatenate([soxr.resample(clip[:, 0], rate, 16_000) for clip, rate in clips])
        yield f"speech {number}", 16_000, audio[: SECONDS * 16_000]


def resynthesised(noisy: np.ndarray, **settings: Any) -> np.ndarray:
    """As in the paper: the model's magnitudes, with the noisy phase."""
    stft = Stft(1024)
    spectra = stft.forward(noisy)
    model = Settings(**settings).start(spectra)
    for _ in range(PAPER_ITERATIONS):
        model.step()
    return stft.inverse(model.magnitudes() * np.exp(1j * np.angle(spectra)), len(noisy))


def gains(clean: np.ndarray, noisy: np.ndarray, rate: int) -> tuple[float, float]:
    """Of the median filter and of the default."""
    before, median = sdr(clean, noisy), max(sdr(clean, median_filter(noisy, hop)) for hop in (256, 512))
    return median - before, sdr(clean, denoise(noisy, rate).audio) - before


def row(name: str, cells: Any) -> None:
    print(f"{name:16}" + "".join(f"{cell:>16}" if isinstance(cell, str) else f"{cell:16.1f}" for cell in cells))


def dense_scores(
    sound: Signal, recording: Path | None, seed: int, rate: int = 16_000, bases: int = 30, **suppressor: Any
) -> np.ndarray:
    """The gain in SDR and the fall in the pauses: the plain gain at STRENGTHS, the informed one, and the default."""
    clean, rng = np.pad(soxr.resample(sound[2], sound[1], rate), round(MARGIN_S * rate)), np.random.default_rng(seed)
    noise = rng.standard_normal(len(clean))
    if recording:
        whole, own_rate = soundfile.read(recording, always_2d=True)
        half = soxr.resample(whole[len(whole) // 2 :, 0], own_rate, rate)
        noise = np.resize(half[rng.integers(max(1, len(half) - len(clean))) :], len(clean))
    noisy, residue = (suppressed(clean, noise, alone=alone, **suppressor) for alone in (False, True))
    quiet = pauses(clean, rate)
    told = mean_spectrum(noisy[quiet]).mean(), mean_spectrum(residue)
    estimates = smoothed_gains(noisy, [strength * level for level in told for strength in STRENGTHS])
    estimates.append(denoise(noisy, rate, bases=bases).audio)
    falls = [10 * np.log10(np.sum(noisy[quiet] ** 2) / np.sum(estimate[quiet] ** 2)) for estimate in estimates]
    return np.array([[sdr(clean, estimate) - sdr(clean, noisy) for estimate in estimates], falls]).T


def dense(speech: Path, noises: Path | None, seed: int) -> bool:
    sounds, passed = list(signals(speech, seed, VOICES)), True
    is_speech = np.array([name.startswith("speech") for name, _, _ in sounds])
    cases: dict[str, dict[str, Any]] = {
        f"{path.stem.split('_')[-1] if path else 'white'} {rule}": {"recording": path, "rule": rule}
        for path in [None, *(recordings(noises) if noises else [])]
        for rule in RULES
    }
    cases |= {name: {"recording": None, **variation} for name, variation in VARIATIONS.items()}
    print("plain/informed/default")
    row("", ["speech SDR", "pauses", "worst SDR", "music SDR", "pauses", "worst SDR"])
    for name, case in cases.items():
        scores = np.array([dense_scores(sound, seed=seed + index, **case) for index, sound in enumerate(sounds)])
        cells = []
        for group in scores[is_speech], scores[~is_speech]:
            means = group.mean(0)
            gained, falls = np.transpose([*(one[one[:, 0].argmax()] for one in np.split(means[:-1], 2)), means[-1]])
            cells += ["/".join(f"{x:.2f}" for x in gained), "/".join(f"{x:.0f}" for x in falls), group[:, -1, 0].min()]
            passed &= gained.argmax() == 2
        if name == "white power":
            passed &= bool((scores[is_speech, -1].mean(0) >= TARGETS).all())
        row(name, cells)
    return passed


def readers(speech: Path, seed: int) -> bool:
    """Power subtraction of white noise on each file, and whether the clean file is left alone."""
    scores, changed = [], 0
    for index, path in enumerate(recordings(speech)):
        audio, rate = soundfile.read(path, always_2d=True)
        clean = audio[: SECONDS * rate, 0]
        scores.append(dense_scores((path.stem, rate, clean), None, seed + index)[-1])
        changed += denoise(clean, rate, iterations=1).specks > 0
    means, least = np.mean(scores, 0), np.min(scores, 0)
    row("", ["files", "SDR", "worst SDR", "pauses", "worst pauses", "clean changed"])
    row("readers", [str(len(scores)), f"{means[0]:.2f}", least[0], means[1], least[1], str(changed)])
    return bool((means >= TARGETS).all())


def paper(sounds: list[Signal], seed: int) -> bool:
    row("", [*(f"{name} direct" for name in ("IS", "Cau.", "t", "GGD")), *PAPER, "median", "default", "clean SDR"])
    passed = True
    for index, (name, rate, clean) in enumerate(sounds):
        noisy = with_specks(clean, seed + index)
        estimates = [resynthesised(noisy, **settings) for settings in PAPER.values()]
        estimates += [denoise(noisy, rate, **settings).audio for settings in PAPER.values()]
        (median, ours), kept = gains(clean, noisy, rate), sdr(clean, denoise(clean, rate).audio)
        row(f"{name} {rate // 1000}k", [*(sdr(clean, y) - sdr(clean, noisy) for y in estimates), median, ours, kept])
        passed &= name.startswith("speech") or (ours >= median + 1 and kept >= 20)
    return passed


def kinds(sounds: list[Signal], seed: int) -> bool:
    row("median/default", NOISES)
    for index, (name, rate, clean) in enumerate(sounds):
        pairs = (gains(clean, spoil(clean, seed + index), rate) for spoil in NOISES.values())
        row(f"{name} {rate // 1000}k", [f"{median:.1f}/{ours:.1f}" for median, ours in pairs])
    return True


def speed(seed: int) -> bool:
    sounds = [music(kind, 44_100, 10, seed) for kind in ("chords", "drums")]
    runners: dict[str, Callable[[np.ndarray], object]] = {"median": lambda audio: [*map(median_filter, audio.T)]}
    runners |= {model: partial(denoise, rate=44_100, model=model) for model in MODELS}
    row("times real time", runners)
    passed = True
    for kind, spoil in ("added specks", with_specks), ("subtraction", after_subtraction):
        noisy, speeds = np.stack([spoil(sound, seed) for sound in sounds], 1), {}
        for name, run in runners.items():
            run(noisy[:44_100])  # loads the kernels
            start = time.process_time()
            run(noisy)
            speeds[name] = 10 / (time.process_time() - start)
        row(kind, speeds.values())
        passed &= speeds["ggd"] >= 5
    return passed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--speech", type=Path, default=Path(streambss.lab.__file__).with_name("voices"))
    parser.add_argument("--noise", type=Path)
    parser.add_argument("--seed", type=int, default=400)
    parser.add_argument("--only", choices=["dense", "readers", "paper", "kinds", "speed"])
    arguments = parser.parse_args()
    only, seed = arguments.only, arguments.seed
    sounds = [] if only in ("dense", "readers", "speed") else list(signals(arguments.speech, seed))
    parts: dict[str, Callable[[int], bool]] = {
        "dense": partial(dense, arguments.speech, arguments.noise),
        "readers": partial(readers, arguments.speech),
        "paper": partial(paper, sounds),
        "kinds": partial(kinds, sounds),
        "speed": speed,
    }
    passed = [part(seed) for name, part in parts.items() if only in (None, name)]
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
