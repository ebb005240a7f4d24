"""Faults in the input: samples that are no numbers, clipping, and dead or duplicated microphones."""

import numpy as np

LARGEST_SAMPLE = 1e12  # beyond any scale of PCM; the square of much more would overflow float32
DEAD_POWER = 1e-3  # of the typical channel's
FAIL_S, RECOVER_S = 0.2, 1.0
CLIPPED_SAMPLES = 3  # at the very peak, within one hop


class Health:
    """Looks at each hop, mends what it can, and says once what it found."""

    def __init__(self, mics: int, hop_s: float) -> None:
        self.usable = np.ones(mics, bool)
        self.clipping = False
        self._hop_s = hop_s
        self._changed_s = np.zeros(mics)  # how long each microphone has contradicted `usable`
        self._peak = 0.0
        self._said: set[str] = set()
        self._warnings: list[str] = []

    def take_warnings(self) -> tuple[str, ...]:
        warnings, self._warnings = tuple(self._warnings), []
        return warnings

    def check(self, hop: np.ndarray) -> bool:
        """Mend `hop` (mics, samples) in place. True if `usable` has changed."""
        self.mend(hop)
        centred = hop - hop.mean(1, keepdims=True, dtype=float)
        products = centred @ centred.T
        power = products.diagonal()
        typical = np.sort(power)[len(power) // 2]
        self._watch_peak(np.abs(hop), typical > 0)
        if typical == 0 and not power.any():
            return False

        dead = power <= DEAD_POWER * typical
        copies = np.tril(products**2 > (1 - 1e-9) * np.outer(power, power), -1)
        sound = ~(dead | copies.any(1))
        self._changed_s = (self._changed_s + self._hop_s) * (sound != self.usable)
        changed = self._changed_s >= np.where(self.usable, FAIL_S, RECOVER_S)
        if not changed.any():
            return False
        for mic in np.flatnonzero(changed & self.usable):
            fault = "is silent" if dead[mic] else f"repeats microphone {copies[mic].argmax() + 1}"
            self._warn(f"Microphone {mic + 1} {fault}, and is left out. Check the wiring, mixer and channel map.")
        self.usable = self.usable ^ changed
        if not self.usable.any():  # the fault has moved: go by what sounds now
            self.usable = sound
        self._changed_s[:] *= sound != self.usable
        if self.usable.sum() < 2:
            self._warn("Fewer than two microphones work, so talkers cannot be told apart.")
        return True

    def mend(self, hop: np.ndarray) -> None:
        valid = np.abs(hop) < LARGEST_SAMPLE
        if valid.all():
            return
        self._warn("The input has samples that are NaN, infinite or absurdly large. They are filled in.")
        for channel, good in zip(hop, valid, strict=True):
            channel[~good] = np.interp(np.flatnonzero(~good), np.flatnonzero(good), channel[good]) if good.any() else 0

    def _watch_peak(self, size: np.ndarray, sounding: bool) -> None:
        """Clipping shows as runs of samples at the highest level so far, whatever the scale."""
        peak = float(size.max())
        self._peak, self.clipping = max(self._peak, peak), False
        if sounding and peak > 0.999 * self._peak:
            at_peak = size == peak
            # Sound of a few quantisation steps also rests on its peak, but takes few values.
            runs = np.count_nonzero(at_peak[:, 1:] & at_peak[:, :-1])
            self.clipping = runs >= CLIPPED_SAMPLES and len(np.unique(size)) > size.shape[1] / 2
            if self.clipping:
                self._warn("The input is clipped, which harms separation. Turn the microphones' gain down.")

    def _warn(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._warnings.append(message)
