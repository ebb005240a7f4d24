"""Refusals of a Separator's arguments, each with its remedy."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

from streambss.engine.profiles import PROFILES, Profile
from streambss.errors import StreambssError
from streambss.geometry.array import MAX_RATE_HZ, MIN_RATE_HZ

MIN_SLOTS, USUAL_SLOTS = 2, 4
MAX_THREADS = 64


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _whole(value: Any, lowest: int, highest: int, what: str, remedy: str = "") -> int:
    if not (_is_finite(value) and value % 1 == 0 and lowest <= value <= highest):
        raise StreambssError(f"{what} must be a whole number from {lowest} to {highest}, not {value!r}.{remedy}")
    return int(value)


def profile_named(name: str) -> Profile:
    if name not in PROFILES:
        raise StreambssError(f"There is no profile {name!r}. Choose from: {', '.join(PROFILES)}.")
    return PROFILES[name]


def rate_hz(rate: Any) -> int:
    return _whole(rate, MIN_RATE_HZ, MAX_RATE_HZ, "The sample rate in Hz", " Resample the audio.")


def thread_count(threads: Any) -> int:
    return _whole(threads, 1, MAX_THREADS, "The number of threads")


def slot_count(max_talkers: Any, mics: int, profile: Profile, pinned: int) -> int:
    if max_talkers is None:
        slots = mics if profile.plain else min(mics, max(USUAL_SLOTS, pinned))
    else:
        slots = _whole(max_talkers, MIN_SLOTS, mics, "The number of talkers", " Each talker needs a microphone.")
    if pinned > slots:
        raise StreambssError(f"{pinned} talkers are pinned, but there is room for {slots}. Pin fewer.")
    return slots


def sensitivity(value: Any) -> float:
    if not (_is_finite(value) and 0 <= value <= 1):
        raise StreambssError(f"The sensitivity must be from 0 to 1, not {value!r}.")
    return float(value)


def azimuths_deg(values: Any) -> list[float]:
    if not (hasattr(values, "__len__") and all(_is_finite(value) for value in values)):
        raise StreambssError(f"Pinned talkers must be a list of azimuths in degrees, not {values!r}.")
    return [float(value) % 360 for value in values]


def sectors_deg(values: Sequence[Any]) -> list[tuple[float, float]]:
    def is_sector(value: Any) -> bool:
        return hasattr(value, "__len__") and len(value) == 2 and all(_is_finite(edge) for edge in value)

    if not (hasattr(values, "__len__") and all(is_sector(value) for value in values)):
        raise StreambssError(f"Ignored sectors must be a list of (first, last) azimuths in degrees, not {values!r}.")
    if any(first != last and (last - first) % 360 == 0 for first, last in values):
        raise StreambssError("An ignored sector covers the whole circle, so nobody could be found. Make it narrower.")
    return [(float(first) % 360, float(last) % 360) for first, last in values]


def speech(wanted: bool, injection: bool, linear: bool) -> bool:
    if wanted and not injection:
        raise StreambssError("The speech output needs to know who speaks, so it cannot go without injection.")
    if wanted and linear:
        raise StreambssError("Choose the speech output or the linear one, not both. Speech suits recognisers better.")
    return bool(wanted)
