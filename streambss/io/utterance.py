"""One stretch of one talker's speech."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from streambss.results import Talker

FRAME_S = 0.02  # over which an utterance's level is taken
QUIET_S = 0.2  # the length of the quiet spot at which a monologue is split
BRIDGED_S = 0.5  # a longer loss of input ends every utterance; a shorter one is silence within it
OUTAGE_S = 1.0  # longer than that and any look-ahead together


@dataclass(frozen=True, eq=False)
class Utterance:
    """One stretch of one talker's speech. Times are on the input's time line."""

    talker: int
    start_s: float
    end_s: float
    azimuth_deg: float  # the mean over the utterance
    elevation_deg: float | None
    rate: int
    audio: np.ndarray = field(repr=False)  # (samples,) float32


def frame_powers(voice: np.ndarray, frame: int) -> np.ndarray:
    return np.add.reduceat(np.square(voice, dtype=float), np.arange(0, len(voice), frame))


def quietest(voice: np.ndarray, frame: int, earliest: int, latest: int) -> int:
    """The sample between these two, in whole frames, round which `voice` is quietest."""
    levels = np.convolve(frame_powers(voice, frame), np.ones(round(QUIET_S / FRAME_S)), "same")
    first = earliest // frame
    return (first + int(levels[first : max(first + 1, latest // frame)].argmin())) * frame


def mean_direction(sightings: Sequence[Talker]) -> tuple[float, float | None]:
    azimuth = np.angle(np.exp(1j * np.radians([each.azimuth_deg for each in sightings])).sum(), deg=True)
    elevations = [each.elevation_deg for each in sightings if each.elevation_deg is not None]
    return float(azimuth) % 360 % 360, float(np.mean(elevations)) if elevations else None
