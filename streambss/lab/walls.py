"""The absorption and the number of reflections that give a room its reverberation time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

from streambss.errors import StreambssError
from streambss.geometry.steering import SPEED_OF_SOUND_M_S

MAX_ORDER = 150  # about 4.5 million image sources

# A moving sound fades from one fixed response to the next. The direct sound and the first reflections carry the
# direction and need close steps, but are cheap; the reverberation is costly, and much the same a stride away.
EARLY_ORDER = 3
EARLY_STEP_M = 0.01
LATE_STEP_M = 0.25


def image_count(order: int) -> int:
    """How many image sources a box has with at most this many reflections."""
    return (2 * order + 1) * (2 * order**2 + 2 * order + 3) // 3


@dataclass(frozen=True)
class Walls:
    absorption: float  # the share of energy lost at each reflection
    order: int  # the most reflections that are followed

    @classmethod
    def for_rt60(cls, room_m: Sequence[float], rt60_s: float) -> "Walls":
        """By Sabine's formula. Worked out here so that a refusal can name the range that this room allows."""
        if rt60_s == 0:
            return cls(1.0, 0)
        faces = list(combinations(room_m, 2))
        surface_m2 = 2 * sum(a * b for a, b in faces)
        shortest_s = 24 * math.log(10) * math.prod(room_m) / (SPEED_OF_SOUND_M_S * surface_m2)
        s_per_order = min(a * b / math.hypot(a, b) for a, b in faces) / SPEED_OF_SOUND_M_S
        if rt60_s < shortest_s:
            raise StreambssError(
                f"no walls absorb enough for an rt60_s of {rt60_s:g} in this room. Use at least "
                f"{math.ceil(shortest_s * 1000) / 1000:g}, a smaller room_m, or 0 for no reflections."
            )
        if rt60_s > MAX_ORDER * s_per_order:
            raise StreambssError(
                f"an rt60_s of {rt60_s:g} takes too many reflections to simulate in this room. Use at most "
                f"{math.floor(MAX_ORDER * s_per_order * 100) / 100:g} or a larger room_m."
            )
        return cls(shortest_s / rt60_s, math.ceil(rt60_s / s_per_order))
