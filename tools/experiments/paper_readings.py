"""Compare readings of the online FastMNMF paper, and departures from it, each a step or two from the `paper` profile.

    python -m tools.experiments.paper_readings [--voices FOLDER] [--scenes 5] [--only NAME ...]

Each figure is a mean gain in SDR, in dB:

    newest   each utterance on the best of the eight sources, with the newest frame put out, as the profile does
    oldest   the same, with each frame put out as it leaves the minibatch, 3.2 s later
    talker   each talker on one source for the whole scene; newest frame
    files    each talker on one of the outputs that are matched to directions; newest frame
"""

import argparse
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streambss import Separator
from streambss.dsp.spectrogram import Stft
from streambss.engine.frames import Frames
from streambss.engine.profiles import PROFILES
from streambss.geometry.steering import unit_vectors
from streambss.kernels.layout import WIDTH, aligned
from streambss.lab import Rendering, paper_scene, render
from streambss.models.fastmnmf import FastMNMF
from streambss.models.online import PlainOnlineModel
from streambss.models.published import PublishedOnlineModel
from tools.experiments.paper_scoring import SKIPPED_S, talker_gains, utterance_gains

PAPER = PROFILES["paper"]
STFT = Stft(1024)


class Projected(FastMNMF):
    """The whole update of Q is by IP."""

    def iterate(self, frames: np.ndarray) -> None:
        self.update_factors(self.used, frames)
        self.project_iteratively(frames)
        self.update_space(self._columns[:1], self.used, frames)  # for g; the kernel wants one ISS step with it


class Eager(PublishedOnlineModel):
    """Updates begin as soon as there are twice as many frames as microphones."""

    ready = PlainOnlineModel.ready


class Impatient(PublishedOnlineModel):
    """Updates begin with the first full minibatch, even if nobody has spoken."""

    @property
    def ready(self) -> bool:
        return self._filled == self._length


@dataclass(frozen=True)
class Reading:
    model: type[FastMNMF] = FastMNMF
    online: type[PublishedOnlineModel] = PublishedOnlineModel
    injection: bool = True
    turned_deg: float = 0  # is added to the direction that is injected, but not to the one that outputs are matched to
    thinning: int = 1  # frames for each whole update
    held: bool = False  # every steering vector is put back into its column before each update; needs IP
    silence_s: float = 0  # before the scene


READINGS = {
    "paper": Reading(),
    "baseline": Reading(injection=False),
    "ip": Reading(model=Projected),
    "eager": Reading(online=Eager),
    "thinned": Reading(thinning=8),
    "ip-held": Reading(model=Projected, held=True),
    "opposite": Reading(turned_deg=180),
    "silence": Reading(silence_s=4),
    "silence-impatient": Reading(online=Impatient, silence_s=4),
}


class Newcomer(NamedTuple):
    frame: int
    slot: int
    azimuth_deg: float


def newcomers(scene: Rendering) -> list[Newcomer]:
    """Whom the profile's localiser finds, and when."""
    separator = Separator(scene.array, scene.rate, profile="paper")
    separator.shedding = 2  # only the events are wanted
    found: dict[int, Newcomer] = {}
    for talker in separator.process(scene.mixture).events:
        frame = round(talker.time_s / separator.hop_s) - 1
        found.setdefault(talker.number, Newcomer(frame, talker.slot, talker.azimuth_deg))
    return list(found.values())


def separate(scene: Rendering, found: list[Newcomer], reading: Reading) -> np.ndarray:
    """(3, sources, samples): the sources from the newest frame, those from the oldest, and the slots' outputs."""
    spectra = STFT.forward(scene.mixture.T)
    mics, count, bins = spectra.shape
    frames = Frames(scene.array.positions, np.ones(mics, bool), scene.rate / STFT.length, bins)
    ring = PAPER.minibatch_frames + 1
    model = reading.model(frames.count, mics, mics, PAPER.bases, ring)
    online = reading.online(model, PAPER.partial_updates, frames.bin_hz, PAPER.band_hz, blind=not reading.injection)
    images, powers = aligned(mics, len(model.Q), 2, WIDTH), aligned(len(model.Q), mics, WIDTH)
    outputs, levels = np.zeros((3, mics, count, frames.count), np.complex64), np.zeros(count, np.float32)
    columns: dict[int, np.ndarray] = {}

    def sources(frame: int) -> np.ndarray:
        model.separate(frame % ring, frames.reference, images, powers)
        return levels[frame] * (images[:, :, 0] + 1j * images[:, :, 1]).reshape(mics, -1)

    for frame in range(count):
        for _, slot, azimuth_deg in (each for each in found if each.frame == frame):
            steering = frames.steering_vector(unit_vectors(azimuth_deg + reading.turned_deg, 0.0), 0)
            if reading.injection:
                columns[int(online.order[slot])] = steering
                online.inject(slot, steering)
            online.redirect(slot, frames.steering_vector(unit_vectors(azimuth_deg, 0.0), 0))
        for column in columns if reading.held else ():
            model.replace_column(column, columns[column], online.minibatch[:0])  # W and H go on from the fitted Qx
        levels[frame] = frames.encode(np.ascontiguousarray(spectra[:, frame]))
        model.X[:, online.head] = frames.frame
        online.advance(reading.thinning)
        outputs[0, :, frame] = sources(frame)
        outputs[2, :, frame] = outputs[0, online.order, frame]
        oldest = frame + 1 - PAPER.minibatch_frames
        for leaving in range(max(oldest, 0), count if frame == count - 1 else oldest + 1):
            outputs[1, :, leaving] = sources(leaving)
    return STFT.inverse(outputs, len(scene.mixture))


def prepare(seed: int, voices: Path | None, silence_s: float) -> tuple[Rendering, list[Newcomer]]:
    scene = paper_scene(seed, voices)
    talkers = [replace(talker, start_s=talker.start_s + silence_s) for talker in scene.talkers]
    rendering = render(replace(scene, talkers=talkers, duration_s=scene.duration_s + silence_s))
    return rendering, newcomers(rendering)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--voices", type=Path, help="a subfolder of utterances per speaker; default: synthetic voices")
    parser.add_argument("--scenes", type=int, default=5, help="their seeds count from 0")
    parser.add_argument("--only", nargs="+", choices=READINGS, default=list(READINGS), metavar="NAME")
    arguments = parser.parse_args()
    gains: dict[str, list[list[float]]] = {name: [[], [], [], []] for name in arguments.only}
    for seed in range(arguments.scenes):
        silences = {READINGS[name].silence_s for name in gains}
        prepared = {silence_s: prepare(seed, arguments.voices, silence_s) for silence_s in silences}
        for name, columns in gains.items():
            reading = READINGS[name]
            (scene, found), skipped_s = prepared[reading.silence_s], SKIPPED_S + reading.silence_s
            newest, oldest, slots = separate(scene, found, reading)
            figures = (
                utterance_gains(scene, newest, skipped_s),
                utterance_gains(scene, oldest, skipped_s),
                talker_gains(scene, newest, skipped_s),
                talker_gains(scene, slots[sorted({each.slot for each in found})], skipped_s),
            )
            for column, values in zip(columns, figures, strict=True):
                column += values
            print(f"scene {seed}, {name}:", *(f"{np.mean(values):.1f}" for values in figures), flush=True)
    print(f"{'':17}  newest  oldest  talker   files  deviation of newest")
    for name, columns in gains.items():
        print(f"{name:17}", *(f"{np.mean(column):7.1f}" for column in columns), f"{np.std(columns[0]):10.1f}")


if __name__ == "__main__":
    main()
