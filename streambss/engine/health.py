"""Faults in the input: samples that are no numbers, clipping, and dead or duplicated microphones."""

import numpy as np

from streambss.kernels import hops

LARGEST_SAMPLE = 1e12  # beyond any scale of PCM; the square of much more would overflow float32
DEAD_POWER = 1e-3  # of the typical channel's
FAIL_S, RECOVER_S = 0.2, 1.0
CLIPPED_SAMPLES = 3  # that repeat at the very peak, within one hop
NOT_NUMBERS = "The input has samples that are NaN, infinite or absurdly large. They are filled in."


def mend(samples: np.ndarray) -> bool:
    """Fill in the samples of (channels, samples) that are no numbers. True if there were any."""
    valid = np.abs(samples) < LARGEST_SAMPLE
    for channel, good in zip(samples, valid, strict=True):
        channel[~good] = np.interp(np.flatnonzero(~good), np.flatnonzero(good), channel[good]) if good.any() else 0
    return not valid.all()


class Health:
    """Looks at each hop, mends what it can, and says once what it found."""

    def __init__(self, positions: np.ndarray, hop: int, rate: int) -> None:
        mics = len(positions)
        self._distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
        self._products = np.zeros((mics, mics))  # gathered while a channel is duplicated
        self.usable = np.ones(mics, bool)
        self._hop_s = hop / rate
        self._centred, self._faults = np.zeros((mics, hop)), np.zeros(mics, int)
        self._changed_s = np.zeros(mics)  # how long each microphone has contradicted `usable`
        self._peak = 0.0
        self._said: set[str] = set()
        self._warnings: list[str] = []

    def take_warnings(self) -> tuple[str, ...]:
        warnings, self._warnings = tuple(self._warnings), []
        return warnings

    def mend(self, hop: np.ndarray) -> None:
        if not hops.all_below(hop, LARGEST_SAMPLE) and mend(hop):
            self._warn(NOT_NUMBERS)

    def check(self, hop: np.ndarray) -> bool:
        """Mend `hop` (mics, samples) in place. True if `usable` has changed."""
        self.mend(hop)
        if not hops.find_faults(hop, DEAD_POWER, self._centred, self._faults):
            return False
        self._watch_peak(hop)
        if self._faults.max() >= 0:
            self._blame_copies()
        sound = self._faults == hops.SOUND
        contrary = sound != self.usable
        self._changed_s *= contrary
        if not np.count_nonzero(contrary):
            return False
        self._changed_s += self._hop_s * contrary
        changed = self._changed_s >= np.where(self.usable, FAIL_S, RECOVER_S)
        originals = self._faults[changed & (self._faults >= 0)]
        changed[originals] |= ~self.usable[originals]
        for mic in np.flatnonzero(changed & self.usable):
            fault = "is silent" if self._faults[mic] == hops.SILENT else f"repeats microphone {self._faults[mic] + 1}"
            self._warn(f"Microphone {mic + 1} {fault}, and is left out. Check the wiring, mixer and channel map.")
        self.usable = self.usable ^ changed
        if not self.usable.any():  # the fault has moved: go by what sounds now
            self.usable = sound
        self._changed_s *= sound != self.usable
        if self.usable.sum() < 2:
            self._warn("Fewer than two microphones work, so talkers cannot be told apart.")
        return bool(changed.any())

    def _blame_copies(self) -> None:
        """Of two equal channels the later is taken for the copy, unless their sound is clearly that of its place.

        Microphones differ more the further apart they are, so the differences from the others tell the place.
        """
        self._products += self._centred @ self._centred.T
        levels = np.sqrt(self._products.diagonal()) + 1e-100
        unlike = np.sqrt(np.maximum(1 - (self._products / np.outer(levels, levels)) ** 2, 0))
        for later in np.flatnonzero(self._faults >= 0):
            earlier, others = self._faults[later], self._faults == hops.SOUND
            others[earlier] = False
            if others.sum() < 2 or self._faults[earlier] != hops.SOUND:
                continue
            pattern = unlike[later, others] / (unlike[later, others].sum() + 1e-100)
            distances = self._distances[[earlier, later]][:, others]
            misfits = np.abs(distances / distances.sum(1, keepdims=True) - pattern).sum(1)
            if misfits[1] < (0.7 if self.usable[earlier] else 1) * misfits[0]:
                self._faults[earlier], self._faults[later] = later, hops.SOUND

    def _watch_peak(self, hop: np.ndarray) -> None:
        """Clipping shows as flat tops at the highest level so far, whatever the scale."""
        if hops.flat_tops(hop, 0.9999 * self._peak) < 0:
            return
        self._peak = max(self._peak, float(np.abs(hop).max()))
        # Sound of a few quantisation steps rests on its peak too, but takes few values.
        if hops.flat_tops(hop, 0.9999 * self._peak) >= CLIPPED_SAMPLES and len(np.unique(hop)) > hop.shape[1] / 2:
            self._warn("The input is clipped, which harms separation. Turn the microphones' gain down.")

    def _warn(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._warnings.append(message)
