"""The dry signals of a scene, before the room: speech laid out in time, and noises."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr
from scipy.signal import butter, sosfilt

from streambss.errors import StreambssError
from streambss.lab.activity import speech_spans
from streambss.lab.clips import NOISES, clip_paths, read_clip
from streambss.lab.scene import Scene
from streambss.lab.sounds import Noise, Sound, Speaker

FADE_S = 0.005
FAN_CORNER_HZ = 400
PINK_FROM_HZ = 50
SPARE_S = 60  # a file is read this far beyond the scene's length, since it may begin with silence


class Turn(NamedTuple):
    """One clip, as it lies in a talker's track."""

    clip: Path
    start_s: float
    end_s: float
    share: float | None  # of the clip's speech that is heard; None if the clip was too long to be read to its end


def _load(path: Path, rate: int, longest_s: float) -> np.ndarray:
    clip, clip_rate = read_clip(path, longest_s)
    clip = clip - clip.mean()
    clip = clip if clip_rate == rate else soxr.resample(clip, clip_rate, rate)
    if not clip.any():
        raise StreambssError(f"{path} is silent. Remove it or choose another recording.")
    return clip


def _faded(clip: np.ndarray, rate: int) -> np.ndarray:
    """Without clicks where it was cut."""
    from_edge = np.minimum(np.arange(1, len(clip) + 1), np.arange(len(clip), 0, -1))
    return clip * np.minimum(1, from_edge / (FADE_S * rate))


def extent(sound: Sound, scene: Scene) -> slice:
    """The samples between a sound's start and its end."""
    start = min(round(sound.start_s * scene.rate), scene.samples - 1)
    return slice(start, int(np.clip(round((sound.end_s or scene.duration_s) * scene.rate), start + 1, scene.samples)))


def _utterances(talker: Speaker, scene: Scene, rng: np.random.Generator) -> Iterator[tuple[Path, np.ndarray, bool]]:
    """Each file, its sound trimmed of silence and equally loud, and whether that is all of it.

    A file is read only when its turn comes, as a folder may be a corpus.
    """
    paths, read = clip_paths(talker.audio), {}
    order = rng.permutation(len(paths))
    while True:
        for index in order:
            if index not in read:
                clip = _load(paths[index], scene.rate, scene.duration_s + SPARE_S)
                whole = len(clip) < (scene.duration_s + SPARE_S) * scene.rate - 1
                spans = speech_spans(clip, scene.rate)
                clip = clip[round(spans[0][0] * scene.rate) : round(spans[-1][1] * scene.rate)]
                read[index] = clip / np.sqrt(np.mean(np.square(clip, dtype=float))), whole
            yield paths[index], *read[index]
        if not talker.repeat:
            return


def speech(talker: Speaker, scene: Scene, rng: np.random.Generator) -> tuple[np.ndarray, list[int], list[Turn]]:
    """The track (samples,), whose first word begins at `start_s`, the middle sample of each pause, and the turns."""
    track, span = np.zeros(scene.samples, np.float32), extent(talker, scene)
    at, spans, turns = span.start, [], []
    for path, utterance, whole in _utterances(talker, scene, rng):
        words = _faded(utterance[: span.stop - at], scene.rate)
        track[at : at + len(words)] = words
        spans.append((at, at + len(words)))
        share = len(words) / len(utterance) if whole else None
        turns.append(Turn(path, at / scene.rate, (at + len(words)) / scene.rate, share))
        at += len(words) + round(rng.uniform(*np.broadcast_to(talker.pause_s, 2)) * scene.rate)
        if at >= span.stop:
            break
    return track, [(end + start) // 2 for (_, end), (start, _) in pairwise(spans)], turns


def _coloured(kind: str, samples: int, rate: int, rng: np.random.Generator) -> np.ndarray:
    white = rng.standard_normal(samples)
    if kind == "pink":
        frequencies_hz = np.maximum(np.fft.rfftfreq(samples, 1 / rate), PINK_FROM_HZ)
        return np.fft.irfft(np.fft.rfft(white) / np.sqrt(frequencies_hz), samples)
    if kind == "fan":
        return sosfilt(butter(1, [PINK_FROM_HZ, FAN_CORNER_HZ], "bandpass", fs=rate, output="sos"), white)
    return white


def noise_copies(noise: Noise, copies: int, scene: Scene, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Unrelated signals (samples,) that sound alike. A recording's copies start at evenly spread points of its loop."""
    span = extent(noise, scene)
    length, loop = span.stop - span.start, None
    if noise.audio not in NOISES:
        paths = clip_paths(noise.audio, NOISES)
        loop = _faded(_load(paths[rng.integers(len(paths))], scene.rate, scene.duration_s + SPARE_S), scene.rate)
    for copy in range(copies):
        if loop is None:
            signal = _coloured(str(noise.audio), length, scene.rate, rng)
        else:
            signal = np.resize(np.roll(loop, -copy * len(loop) // copies), length)
        track = np.zeros(scene.samples, np.float32)
        track[span] = _faded(signal, scene.rate)
        yield track
