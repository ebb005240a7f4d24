"""Voice prints, and the turns that they are taken from."""

from dataclasses import dataclass

import numpy as np

LONGEST_PRINT_S = 60.0  # beyond this, older speech fades, so that a print follows a voice through the day


@dataclass(frozen=True, eq=False)
class Print:
    """The voice model's vectors, each times the seconds of speech behind it, summed."""

    total: np.ndarray | float = 0.0
    seconds: float = 0.0
    overlapped_s: float = 0.0  # of those: while someone else spoke

    def __add__(self, later: "Print") -> "Print":
        kept = min(1.0, max(0.0, LONGEST_PRINT_S - later.seconds) / self.seconds) if self.seconds else 0.0
        seconds, overlapped_s = kept * self.seconds + later.seconds, kept * self.overlapped_s + later.overlapped_s
        return Print(kept * self.total + later.total, seconds, overlapped_s)

    def similarity(self, other: "Print") -> float:
        """The cosine of the angle between two prints that both hold speech."""
        lengths = np.linalg.norm(self.total) * np.linalg.norm(other.total)
        return float(np.dot(self.total, other.total) / (lengths + 1e-30))


@dataclass(frozen=True, eq=False)
class Turn:
    """One source's speech between two pauses, or as much of it as has been heard."""

    index: int  # turns are counted as they begin
    source: int
    start_s: float
    end_s: float
    voice: Print
    pinned: bool = False
