"""Faults in the input: samples that are no numbers, clipping, and dead, duplicated or noisy microphones."""

import numpy as np

from streambss.dsp.declip import declip
from streambss.dsp.sanitising import LARGEST_SAMPLE, NOT_NUMBERS, sanitise
from streambss.engine.noise import NoiseWatch
from streambss.kernels import hops

DEAD_POWER = 1e-3  # of the median channel's: 30 dB down, far more than microphones' gains differ
FAIL_S, RECOVER_S = 0.2, 1.0  # how long a fault must last to count, and then be gone, so that a glitch changes nothing
REBLAME_S = 0.06  # the first word shows which of two equal channels is the copy, and should not be lost to that
MOST_RECOVER_S = 60.0  # each relapse doubles the wait, since every change costs the models what they have learnt
DECLIP_PAST_S = 0.016  # of sound before a hop, from which the declipper also learns its predictor
CLIPPED_SAMPLES = 3  # that repeat at the very peak, within one hop
AT_PEAK = 0.9999  # of the highest level so far: a sample beyond this is at the peak, but for rounding
CLEARLY_BETTER = 0.7  # the share of the earlier channel's misfit under which the later one is taken for the original


def _describe(fault: int) -> tuple[str, str]:
    """The state of a microphone that is being left out, and what to say of it."""
    if fault == hops.SOUND:
        return (
            "noisy",
            "gives noise that the others do not hear, and is left out. Replug the array or check its wiring.",
        )
    state, what = ("silent", "is silent") if fault == hops.SILENT else ("duplicate", f"repeats microphone {fault + 1}")
    return state, f"{what}, and is left out. Check the wiring, mixer and channel map."


class Health:
    """Looks at each hop, repairs what it can, and says what it found."""

    def __init__(self, positions: np.ndarray, hop: int, rate: int) -> None:
        mics = len(positions)
        self._distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
        self._products = np.zeros((mics, mics))  # gathered while a channel is duplicated
        self.usable = np.ones(mics, bool)
        self.silent = False  # no microphone heard anything at all in the latest hop
        self.states = ("ok",) * mics
        self._noise = NoiseWatch(self._distances, hop, rate)
        self._recover_s = np.full(mics, RECOVER_S)
        self._hop_s = hop / rate
        self._centred, self._faults = np.zeros((mics, hop)), np.zeros(mics, int)
        self._powers = np.zeros(mics)
        self._changed_s = np.zeros(mics)  # how long each microphone has contradicted `usable`
        self._peak = self._hop_peak = self._clipping_level = 0.0
        self._is_troubled = False  # a microphone is left out, or about to be
        self._past = np.zeros((mics, max(hop, round(DECLIP_PAST_S * rate))), np.float32)
        self._said: set[str] = set()
        self._warnings: list[str] = []

    def take_warnings(self) -> tuple[str, ...]:
        warnings, self._warnings = tuple(self._warnings), []
        return warnings

    def sanitise(self, hop: np.ndarray) -> None:
        self._hop_peak = hops.peak(hop.view(np.int32))
        if not self._hop_peak < LARGEST_SAMPLE and sanitise(hop):
            self._hop_peak = hops.peak(hop.view(np.int32))
            self._warn_once(NOT_NUMBERS)

    def check(self, hop: np.ndarray, still: bool = False) -> bool:
        """Sanitise and declip `hop` (mics, samples) in place. True if `usable` has changed."""
        self.sanitise(hop)
        faults = hops.find_faults(hop, DEAD_POWER, self._centred, self._powers, self._faults)
        self.silent = faults == len(hop) and not self._powers.any()
        if self.silent:
            return False
        self._watch_peak(hop)
        self._declip(hop)
        if faults and self._faults.max() >= 0:
            self._blame_copies()
        sound = self._faults == hops.SOUND
        self._noise.push(self._centred, sound, still)
        if not (faults or self._is_troubled or self._noise.blames):
            return False
        self._is_troubled = True
        if (sound & ~self._noise.noisy).any():
            sound &= ~self._noise.noisy
        contrary = sound != self.usable
        self._changed_s *= contrary
        if not np.count_nonzero(contrary):
            self._is_troubled = not self.usable.all()
            return False
        self._changed_s += self._hop_s * contrary
        misblamed = (self._faults >= 0) & ~self.usable[self._faults.clip(0)]  # a copy of one that was left out for it
        fail_s = np.where(misblamed, REBLAME_S, FAIL_S)
        changed = self._changed_s >= np.where(self.usable, fail_s, self._recover_s)
        # When a copy is left out, its original comes back at once.
        originals = self._faults[changed & (self._faults >= 0)]
        changed[originals] |= ~self.usable[originals]
        if not changed.any():
            return False
        usable = self.usable ^ changed
        self._switch_to(usable if usable.any() else sound)  # with none left the fault has moved: go by what sounds now
        self._changed_s *= sound != self.usable
        return True

    def _switch_to(self, usable: np.ndarray) -> None:
        states = list(self.states)
        for mic in np.flatnonzero(usable != self.usable):
            if usable[mic]:
                states[mic], news = "ok", "works again."
                self._recover_s[mic] = min(2 * self._recover_s[mic], MOST_RECOVER_S)
            else:
                states[mic], news = _describe(self._faults[mic])
            self._warnings.append(f"Microphone {mic + 1} {news}")
        self.usable, self.states = usable, tuple(states)
        if usable.sum() < 2:
            self._warnings.append("Fewer than two microphones work, so talkers cannot be told apart.")

    def _blame_copies(self) -> None:
        """Decide which of two equal channels is the copy: the later one, unless the sound clearly belongs to its place.

        Microphones differ more the further apart they are. So the signal's dissimilarity from each other channel is
        compared with the distances to them, from each of the two places.
        """
        self._products += self._centred @ self._centred.T
        levels = np.sqrt(self._products.diagonal()) + 1e-100
        dissimilarity = np.sqrt(np.maximum(1 - (self._products / np.outer(levels, levels)) ** 2, 0))
        for later in np.flatnonzero(self._faults >= 0):
            earlier, others = self._faults[later], self._faults == hops.SOUND
            others[earlier] = False
            if others.sum() < 2 or self._faults[earlier] != hops.SOUND:
                continue
            pattern = dissimilarity[later, others] / (dissimilarity[later, others].sum() + 1e-100)
            distances = self._distances[[earlier, later]][:, others]
            misfits = np.abs(distances / distances.sum(1, keepdims=True) - pattern).sum(1)
            if misfits[1] < (CLEARLY_BETTER if self.usable[earlier] else 1) * misfits[0]:
                self._faults[earlier], self._faults[later] = later, hops.SOUND

    def _watch_peak(self, hop: np.ndarray) -> None:
        """Clipping shows as flat tops at the highest level so far, whatever the scale."""
        if self._hop_peak <= AT_PEAK * self._peak:
            return
        self._peak = max(self._peak, self._hop_peak)
        repeats = np.count_nonzero((np.abs(hop[:, 1:]) > AT_PEAK * self._peak) & (hop[:, 1:] == hop[:, :-1]))
        # Sound of a few quantisation steps rests on its peak too, but takes few values.
        if repeats >= CLIPPED_SAMPLES and len(np.unique(hop)) > hop.shape[1] / 2:
            self._clipping_level = self._peak
            self._warn_once("The input is clipped, which harms separation. Turn the microphones' gain down.")

    def _declip(self, hop: np.ndarray) -> None:
        """A sample beyond the level at which others were clipped shows that the limit has gone."""
        if 0 < self._clipping_level == self._peak:
            for past, channel in zip(self._past, hop, strict=True):
                declip(past, channel, AT_PEAK * self._peak)
        kept = self._past.shape[1] - hop.shape[1]
        if kept:
            self._past[:, :kept] = self._past[:, -kept:]
        self._past[:, kept:] = hop

    def _warn_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._warnings.append(message)
