"""The echo canceller beside Speex's and WebRTC's.

    python -m tools.benchmarks.echo [--voices FOLDER] [--seeds N ...] [--recording FILE] [--tables NAME ...]

In each scene, a loudspeaker 0.15 m from a ReSpeaker USB plays speech or music throughout. It distorts, lags 40 ms, and
is 15 dB louder at the array than a person 1 m away, who begins after 4 s. So every word is said in double talk.

    words       words wrong, as in words.py. All but the last column hear only the first microphone
    start       the power that is removed from 1.5 to 2 s into the playback, not counting its pauses
    cost        the CPU time that a reference adds to the default engine's; `paused` is silent after its first 4 s
    recording   the power that is removed from --recording while it plays: 16 kHz, with the playback as its last channel

Speex's output passes a high-pass filter, which takes out rumble and the bass of voices, playback or not. So the
recording is also scored with that filter after streambss's canceller. Both get the recording as it is.

It needs the transcribe extra, and `pip install pyaec livekit`.
"""

import argparse
import os
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import numpy as np
import soundfile

from streambss import MicArray, Separator, StreambssError
from streambss.lab import Noise, Speaker, render
from streambss.lab.acoustics import hear_placed
from streambss.lab.clips import VOICES, clip_paths, speaker_folders
from streambss.lab.words import normalised_words
from streambss.recognition.models import fetch
from tools.benchmarks import front_ends, quality
from tools.benchmarks.cache import Cache
from tools.benchmarks.conversations import DRY, Turn, conversation
from tools.benchmarks.echo_peers import speex, webrtc
from tools.benchmarks.words import MODEL, count_errors, row, table_line, text_of
from tools.fixtures import playback
from tools.fixtures.playback import RATE

POSITIONS = MicArray.load("respeaker-usb-v2").positions
RT60_S, LATER_S = 0.4, 3.0  # the person's turns are moved this much later
ECHO_DB, LAG, DISTANCE_M, ELEVATION_DEG = 15, 640, 0.15, -20
PEAK = 0.5  # of the microphones, which the peers take as 16 bits
START_S, ALONE_S = (1.5, 2.0), 4.0  # of playback; and before the person begins
SPEEX_TAPS = 1024, 2048, 4096, 8192  # on the recording, since its room is unknown
PLAYING = 1e-3  # of the playback's mean power: a frame with less is left out
FRAME = 512
TURN, SETTLED_S = 8 * FRAME, 6.0  # samples that an engine takes in one turn; and when a paused echo is long over
KINDS, TABLES = ("speech", "music"), ("words", "start", "cost", "recording")


class Take(NamedTuple):
    near: np.ndarray  # (samples, mics): the person and the noise
    echo: np.ndarray  # (samples, mics)
    played: np.ndarray  # (samples,)
    turns: list[Turn]  # only their words are right

    @property
    def heard(self) -> np.ndarray:
        return self.near + self.echo


CANCELLERS: dict[str, Callable[[Take], np.ndarray]] = {
    "Speex": lambda take: speex(take.heard[:, 0], take.played),
    "Speex, suppressing": lambda take: speex(take.heard[:, 0], take.played, suppress=True),
    "WebRTC": lambda take: webrtc(take.heard[:, 0], take.played),
    "streambss's canceller": lambda take: playback.cancelled(take.heard[:, :1], take.played)[:, 0],
}


def takes(seed: int, voices: Path | None) -> dict[str, Take]:
    scene, turns = conversation(DRY, seed, voices)
    talkers = [replace(turn, start_s=turn.start_s + LATER_S) for turn in scene.talkers]
    scene = replace(scene, array=MicArray(POSITIONS), talkers=talkers, duration_s=scene.duration_s + LATER_S)
    scene = replace(scene, rt60_s=RT60_S, noises=[Noise("fan", level_db=quality.VENTILATION_DB)])
    near, rng = render(scene).mixture, np.random.default_rng(seed)
    others = [clip_paths(voice) for voice in (speaker_folders(voices) if voices else VOICES)]
    others = [clips for clips in others if talkers[0].audio not in clips]
    place = Speaker(VOICES[0], azimuth_deg=rng.uniform(0, 360), elevation_deg=ELEVATION_DEG, distance_m=DISTANCE_M)
    sounds = playback.speech(others[rng.integers(len(others))], len(near)), playback.music(len(near), seed).mean(1)
    made = {}
    for kind, played in zip(KINDS, sounds, strict=True):
        echo = hear_placed(np.pad(np.tanh(played), (LAG, 0))[: len(played)], place, scene).T
        echo *= near[:, 0].std() / echo[:, 0].std() * 10 ** (ECHO_DB / 20)
        gain = PEAK / np.abs(near + echo).max()
        made[kind] = Take(near * gain, echo * gain, played, turns)
    return made


def separated(take: Take) -> list[np.ndarray]:
    """As `separate --speech` writes them."""
    separator = Separator(MicArray(POSITIONS), speech=True)
    outputs: dict[int, np.ndarray] = {}
    for number, start, audio in front_ends.stream_pieces(
        [separator.process(take.heard, take.played), separator.flush()]
    ):
        outputs.setdefault(number, np.zeros(len(take.played), np.float32))[start : start + len(audio)] = audio
    return list(outputs.values())


def print_head(title: str, cells: Sequence[str]) -> None:
    print(f"\n{title}\n\n{table_line(cells)}\n{table_line(['---'] * len(cells))}", flush=True)


def print_words(scenes: Sequence[dict[str, Take]]) -> None:
    hear = partial(text_of, rate=RATE, model=fetch(MODEL, partial(print, file=sys.stderr)), store=Cache(None))

    def errors(take: Take, outputs: Iterable[np.ndarray]) -> int:
        return count_errors(take.turns, [hear(np.asarray(output, np.float32)) for output in outputs])

    print_head("Words wrong, in percent (and in number)", ["Playback", "Words", "No echo", *CANCELLERS, "`--speech`"])
    unechoed = [errors(scene["speech"], [scene["speech"].near[:, 0]]) for scene in scenes]
    for kind in KINDS:
        counts = []
        for take, least in zip((scene[kind] for scene in scenes), unechoed, strict=True):
            words = sum(len(normalised_words(turn.words)) for turn in take.turns)
            alone = [errors(take, [cancel(take)]) for cancel in CANCELLERS.values()]
            counts.append([words, least, *alone, errors(take, separated(take))])
        print(row(kind, counts), flush=True)


def removed_db(before: np.ndarray, after: np.ndarray) -> float:
    return float(10 * np.log10(before.var() / after.var()))


def is_playing(sound: np.ndarray) -> np.ndarray:
    """For each sample of a whole number of frames."""
    return np.repeat(sound.reshape(-1, FRAME).var(1) > PLAYING * sound.var(), FRAME)


def start_db(take: Take, cancel: Callable[[Take], np.ndarray]) -> float:
    alone = slice(round(ALONE_S * RATE) // FRAME * FRAME)
    take = Take(take.near[alone], take.echo[alone], take.played[alone], [])
    samples = np.flatnonzero(is_playing(take.echo[:, 0]))[slice(*(round(time_s * RATE) for time_s in START_S))]
    return removed_db(take.heard[samples, 0], cancel(take)[samples])


def print_start(scenes: Sequence[dict[str, Take]]) -> None:
    print_head("Removed from 1.5 to 2 s, in dB: the mean (and the worst scene)", ["Playback", *CANCELLERS])
    for kind in KINDS:
        figures = [[start_db(scene[kind], cancel) for scene in scenes] for cancel in CANCELLERS.values()]
        print(table_line([kind, *(f"{np.mean(each):.1f} ({min(each):.1f})" for each in figures)]), flush=True)


def print_cost(scene: dict[str, Take]) -> None:
    """The engines take turns, so that the machine's other work slows them alike."""
    take = scene["speech"]
    stereo = np.column_stack([take.played, take.played + 0.1 * scene["music"].played])
    is_early = np.arange(len(stereo)) < ALONE_S * RATE
    paused = [take.near + take.echo * is_early[:, None], take.played * is_early]
    inputs = {"none": [take.near], "mono": [take.heard, take.played], "stereo": [take.heard, stereo], "paused": paused}
    engines = {name: Separator(MicArray(POSITIONS)) for name in inputs}
    starts = range(0, len(stereo), TURN)
    spent_s = {name: np.zeros(len(starts)) for name in inputs}
    Separator(MicArray(POSITIONS)).process(take.heard[: 2 * RATE], stereo[: 2 * RATE])
    for turn, start in enumerate(starts):
        for name, sounds in inputs.items():
            began = time.process_time()
            engines[name].process(*(sound[start : start + TURN] for sound in sounds))
            spent_s[name][turn] = time.process_time() - began
    began = time.process_time()
    playback.cancelled(take.heard, take.played)
    alone_s, plain_s, later = time.process_time() - began, spent_s["none"], np.array(starts) >= SETTLED_S * RATE
    print_head("CPU time", ["Reference", "Of one core", "More than without", f"The same, after {SETTLED_S:g} s"])
    for name, seconds in spent_s.items():
        more = (seconds[part].sum() / plain_s[part].sum() - 1 for part in (slice(None), later))
        print(table_line([name, f"{seconds.sum() * RATE / len(stereo):.1%}", *(f"{each:.0%}" for each in more)]))
    print(f"\nThe canceller alone, on mono, takes {alone_s / plain_s.sum():.0%} of the time without a reference.")


def print_recording(path: Path) -> None:
    sound, rate = soundfile.read(path, always_2d=True)
    if rate != RATE or sound.shape[1] < 2:
        raise StreambssError(f"{path} must be at {RATE} Hz, and have the playback after one microphone or more.")
    sound = sound[: len(sound) // FRAME * FRAME]
    heard, played = sound[:, :-1], sound[:, -1]
    playing = is_playing(played)

    def high_passed(sound: np.ndarray) -> np.ndarray:
        return np.transpose([speex(mic, 0 * played) for mic in sound.T])

    passed, ours = high_passed(heard), playback.cancelled(heard, played)
    outputs = {"Speex's high-pass alone": passed}
    for taps in SPEEX_TAPS:
        outputs[f"Speex, {taps} taps"] = np.transpose([speex(mic, played, taps) for mic in heard.T])
    outputs |= {"streambss's canceller": ours, "The same, then Speex's high-pass": high_passed(ours)}
    print_head(f"Removed from {path.name}, in dB", ["Canceller", "Removed"])
    for name, output in outputs.items():
        print(table_line([name, f"{removed_db(heard[playing], output[playing]):.1f}"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--voices", type=Path, help="as for words.py; default: synthetic voices")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--recording", type=Path)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    arguments = parser.parse_args()
    tables = set(arguments.tables)
    if min(arguments.seeds) < 0 or (tables == {"recording"} and not arguments.recording):
        parser.error("no seed may be negative, and the table `recording` needs --recording")
    if "recording" in tables and arguments.recording:
        print_recording(arguments.recording)
    scenes = [takes(seed, arguments.voices) for seed in arguments.seeds] if tables != {"recording"} else []
    if "start" in tables:
        print_start(scenes)
    if "cost" in tables:
        print_cost(scenes[0])
    if "words" in tables:
        print_words(scenes)


if __name__ == "__main__":
    try:
        main()
    except StreambssError as error:
        sys.exit(str(error))
