"""Decides how much work the engine leaves out, so that a slow computer loses quality before it loses sound."""

MOST = 2  # as `Separator.shedding` counts
BEHIND_S = 0.1
BUSY, EASY = 0.8, 0.5  # work per second of sound; the easy load leaves room for the level below
JUDGE_S, CALM_S = 0.2, 2.0


class Shedder:
    """A backlog alone is no reason: after a hiccup, an engine with time to spare catches up at full quality."""

    def __init__(self) -> None:
        self.level = 0
        self._sound_s = self._work_s = self._calm_s = 0.0
        self._was_busy = False

    def note(self, sound_s: float, work_s: float, backlog_s: float) -> int:
        """Take the cost of a block and what still waits behind it, and return the level for the next."""
        self._sound_s += sound_s
        self._work_s += work_s
        if self._sound_s >= JUDGE_S:
            load = self._work_s / self._sound_s
            self._calm_s = self._calm_s + self._sound_s if load < EASY else 0.0
            if backlog_s > BEHIND_S and load > BUSY and self._was_busy:
                self.level = min(self.level + 1, MOST)
            elif self._calm_s >= CALM_S:
                self.level, self._calm_s = max(self.level - 1, 0), 0.0
            self._sound_s, self._work_s, self._was_busy = 0.0, 0.0, load > BUSY
        return self.level
