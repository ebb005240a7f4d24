"""What the separator hands back."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Talker:
    """One talker, as known at one moment."""

    number: int  # counts from 1 and is never reused
    slot: int  # the column of `Result.audio` that carries them
    azimuth_deg: float
    elevation_deg: float | None  # None where the array or the profile cannot tell
    active: bool
    time_s: float  # the input time at which this was known


@dataclass(frozen=True)
class Candidate:
    """A direction that sound came from in one localiser step, be it a talker, an echo or noise."""

    azimuth_deg: float
    elevation_deg: float | None
    strength: float  # from 0 to 1


@dataclass(frozen=True)
class Calibration:
    """What the sound has shown about the microphones, and is being corrected. Each field has an entry for each."""

    gains_db: tuple[float | None, ...]  # over the mean gain; None until it is known, or with no neighbour to compare
    inverted: tuple[bool, ...]
    places: tuple[int, ...]  # which of the array's positions, counted from 0, each one really has


@dataclass(frozen=True)
class Context:
    """What speech is refined from, sample for sample beside a result. It is no part of the public API."""

    positions: np.ndarray  # (mics, 3)
    mixture: np.ndarray  # (samples, mics): the input, and zero where a microphone is left out
    images: np.ndarray  # (samples, slots) and
    rest: np.ndarray  # (samples,): the engine's usual outputs
    active: np.ndarray  # (samples, slots) bool: `Talker.active`, as known when each sample came in
    lifted: np.ndarray  # (samples,) bool: where a sector may have ceased to be ignored
    refined: bool = False  # the result is refined already, and the arrays have no columns

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return self.mixture, self.images, self.rest, self.active, self.lifted

    def __getitem__(self, span: slice) -> "Context":
        mixture, images, rest, active, lifted = (array[span] for array in self.arrays)
        return Context(self.positions, mixture, images, rest, active, lifted, self.refined)


@dataclass(frozen=True)
class Result:
    """A stretch of separated sound. Laid end to end, the results cover the input sample for sample."""

    start: int  # where `audio[0]` lies on the input's time line, in samples
    audio: np.ndarray  # (samples, slots) float32: each talker as the first microphone hears them
    rest: np.ndarray  # (samples,) float32: what belongs to no talker
    owners: np.ndarray  # (samples, slots) int32: the number of the talker in each slot, or 0
    talkers: tuple[Talker, ...]  # everyone known now
    events: tuple[Talker, ...]  # everyone known at each localiser step since the previous result
    warnings: tuple[str, ...]  # faults newly found in the input
    candidates: tuple[Candidate, ...] = ()  # of the latest localiser step, strongest first
    context: Context | None = field(default=None, repr=False, compare=False)  # with `speech`, for refining utterances
