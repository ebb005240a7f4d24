"""From each step's votes to talkers with steady numbers."""

from dataclasses import dataclass

import numpy as np

from streambss.geometry.array import MicArray
from streambss.localise.grid import AZIMUTH_STEP_DEG, AZIMUTHS, BEARINGS_DEG, Grid
from streambss.localise.music import Votes
from streambss.localise.track import Track, turn_deg

STEP_S = 0.16
BEFORE, AFTER = (np.roll(np.arange(AZIMUTHS), shift) for shift in (1, -1))  # each bearing's neighbours

# Evidence is counted in votes: one is a time-frequency bin that is beyond doubt. A clear talker earns 20 to 200 a step.
CLUTTER = 2  # times the median bearing's votes: what reverberation gives to any bearing
STEADY_NOISE = 0.4  # times the votes of bins at the noise floor: what a fan gives to its own bearing by chance
HEARD = 1.5, 0.02  # a known talker needs this much evidence, plus this share of all the step's votes
NEW = 0.7, 0.035  # what a newcomer's evidence must pass, likewise, before it adds to the suspicion
ADMIT = 6  # the suspicion at which they become a talker
SUSPICION_KEPT = 0.9  # each step
SKIRT_DEG, SKIRT = 30, 0.25  # a talker's echoes scatter this share of their evidence this far
SILENT_DEG = 8  # someone who has been silent must be this much nearer to a peak than someone who is speaking
LISTED_PEAKS = 4
CROSSING_DEG, CROSSING_S = 10, 2  # talkers who are this close, and spoke this lately, make a single peak


@dataclass(frozen=True)
class Rules:
    slots: int  # for talkers
    columns: int  # of the model: the slots, and any more for sources in ignored sectors
    apart_deg: float  # a direction this near to a talker's is theirs
    idle_s: float  # a talker who has been silent this long may lose their slot to a newcomer
    sensitivity: float
    blur: float  # how much broader than usual this array's peaks are

    @classmethod
    def of(
        cls, array: MicArray, slots: int, columns: int, apart_deg: float, idle_s: float, sensitivity: float
    ) -> "Rules":
        # Peaks are broad with fewer than four microphones; round a line, floor and ceiling echoes widen them.
        blur = max((3 / (len(array) - 1)) ** 0.5, 1.5 if array.is_linear else 1)
        return cls(slots, columns, apart_deg * blur, idle_s, sensitivity, blur)


class Tracker:
    """A source in an ignored sector is followed too, with the number 0, so that the models can keep it apart."""

    def __init__(self, grid: Grid, rules: Rules) -> None:
        self._rules, self._ignored = rules, np.zeros(AZIMUTHS, bool)
        self._caution = 5 ** (1 - 2 * rules.sensitivity)
        self._suspicion = np.zeros(AZIMUTHS)
        self._searched = np.unique(grid.bearings)
        self.tracks: list[Track] = []
        self._count = 0
        self.peaks: list[tuple[float, float]] = []  # the last step's strongest: bearing and votes

    def pin(self, bearings_deg: list[float]) -> None:
        """Hold these bearings, no more than there are slots, and free any others. A talker near one becomes its own."""
        freed = [track for track in self.tracks if track.pinned and track.bearing_deg not in bearings_deg]
        for track in freed:
            track.pinned = False
            if not track.heights.any():  # nobody ever spoke there
                self.tracks.remove(track)
        for bearing in bearings_deg:
            if not any(track.pinned and track.bearing_deg == bearing for track in self.tracks):
                track = self._track_to_pin(bearing)
                track.bearing_deg, track.speed_deg_s, track.pinned = bearing, 0.0, True
        self._silence_ignored(freed)

    def ignore(self, ignored: np.ndarray) -> None:
        """Ignore the bearings that are marked, of the 72, and no others."""
        newly_inside = [track for track in self.tracks if not self._is_ignored(track.bearing_deg)]
        self._ignored = ignored
        self._silence_ignored(newly_inside)
        # Whoever is no longer ignored will be found anew, as a talker.
        self.tracks = [track for track in self.tracks if track.number or self._is_ignored(track.bearing_deg)]

    def _silence_ignored(self, tracks: list[Track]) -> None:
        for track in tracks:
            if not track.pinned and self._is_ignored(track.bearing_deg):
                track.number = 0

    def _track_to_pin(self, bearing_deg: float) -> Track:
        misses = {track: abs(turn_deg(bearing_deg, track.bearing_deg)) for track in self.tracks if not track.pinned}
        near = sorted((track for track in misses if misses[track] <= self._rules.apart_deg), key=misses.__getitem__)
        if talkers := [track for track in near if track.number]:
            return talkers[0]
        self.tracks = [track for track in self.tracks if track not in near]
        if (slot := self._room(False)) is None:  # everyone is speaking, but a pin comes first
            slot = max((track for track in misses if track.number), key=lambda track: track.silent_s).slot
        self._count += 1
        return self._seat(Track(self._count, slot, bearing_deg, silent_s=60.0))

    def _seat(self, track: Track) -> Track:
        self.tracks = sorted([track, *(old for old in self.tracks if old.slot != track.slot)], key=lambda t: t.slot)
        return track

    def step(self, votes: Votes) -> None:
        smooth, total = _smooth(votes.by_bearing), votes.by_bearing.sum()
        median = np.sort(smooth[self._searched])[len(self._searched) // 2]
        evidence = smooth - CLUTTER * median - STEADY_NOISE * _smooth(votes.steady)
        is_peak = (smooth >= smooth[BEFORE]) & (smooth > smooth[AFTER])
        peaks = np.flatnonzero(is_peak & (evidence > HEARD[0] + HEARD[1] * total))
        for track in self.tracks:
            track.silent_s += STEP_S
        self.peaks = []
        if not np.isfinite(evidence).all():  # it would stay in the suspicion for ever
            return
        tops = np.flatnonzero(is_peak)
        self.peaks = [(_centre(smooth, top), smooth[top]) for top in tops[np.argsort(-smooth[tops])][:LISTED_PEAKS]]

        unexplained = evidence - self._caution * NEW[0] - NEW[1] * total
        for peak in peaks[np.argsort(-evidence[peaks])]:
            bearing = _centre(votes.by_bearing, peak)
            if self._attribute(bearing, evidence[peak], votes):
                off = _away_deg(bearing)
                unexplained -= evidence[peak] * np.where(off < CROSSING_DEG, 1, SKIRT * (off < SKIRT_DEG))
        self._suspicion = np.maximum(SUSPICION_KEPT * self._suspicion + unexplained, 0)
        self._admit(votes)

    def _is_ignored(self, bearing_deg: float) -> bool:
        return bool(self._ignored[round(bearing_deg / AZIMUTH_STEP_DEG) % AZIMUTHS])

    def _may_go(self, track: Track, bearing_deg: float) -> bool:
        """An ignored source stays in its sector, and a talker enters one only while speaking."""
        if self._is_ignored(bearing_deg):
            return track.active or self._is_ignored(track.bearing_deg)
        return track.number > 0

    def _attribute(self, bearing_deg: float, evidence: float, votes: Votes) -> bool:
        """Give a peak to the talker who was expected nearest to it, unless they have a stronger one."""
        misses = {
            track: abs(turn_deg(bearing_deg, track.expected_deg()))
            for track in self.tracks
            if track.could_be(bearing_deg, self._rules.apart_deg) and self._may_go(track, bearing_deg)
        }
        nearest = min(misses, key=lambda track: misses[track] + SILENT_DEG * (not track.active), default=None)
        if nearest is None or not nearest.silent_s:
            return False
        crossing = [track for track, miss in misses.items() if miss < CROSSING_DEG and track.silent_s < CROSSING_S]
        if len(crossing) > 1:
            for track in crossing:
                track.coast()
        else:
            self._observe(nearest, bearing_deg, evidence, votes)
        return True

    def _admit(self, votes: Votes) -> None:
        """Start a track at each suspicious bearing, if there is room."""
        for track in self.tracks if self._suspicion.any() else ():
            self._suspicion[_away_deg(track.bearing_deg) <= self._rules.apart_deg] = 0
        waiting = self._suspicion.copy()
        while waiting[peak := int(waiting.argmax())] >= ADMIT * self._caution:
            bearing = _centre(waiting, peak)
            skirt = _away_deg(bearing) < max(SKIRT_DEG, 2 * self._rules.apart_deg)
            ignored = self._is_ignored(bearing)
            if (slot := self._room(ignored)) is not None:
                self._count += not ignored
                track = self._seat(Track(0 if ignored else self._count, slot, bearing))
                self._observe(track, bearing, waiting[peak], votes)
                self._suspicion[skirt] = 0
            waiting[skirt] = 0

    def _room(self, ignored: bool) -> int | None:
        """A free slot, or else the one that has gone undetected longest. Talkers come before ignored sources."""
        slots = range(self._rules.columns)[::-1] if ignored else range(self._rules.slots)
        holders = {track.slot: track for track in self.tracks}
        if free := [slot for slot in slots if slot not in holders]:
            return free[0]
        rivals = [holders[slot] for slot in slots if not holders[slot].pinned]
        idle = [track for track in rivals if track.silent_s > self._rules.idle_s and not (ignored and track.number)]
        yielding = idle or [track for track in rivals if not (ignored or track.number)]
        return max(yielding, key=lambda track: track.silent_s).slot if yielding else None

    def _observe(self, track: Track, bearing_deg: float, evidence: float, votes: Votes) -> None:
        track.observe(
            bearing_deg,
            evidence / self._rules.blur**4,
            (_away_deg(bearing_deg) <= 1.5 * AZIMUTH_STEP_DEG) @ votes.by_direction,
        )


def _away_deg(bearing_deg: float) -> np.ndarray:
    """How far each of the 72 bearings is from this one."""
    return np.abs((BEARINGS_DEG - (bearing_deg - 180)) % 360 - 180)


def _smooth(votes: np.ndarray) -> np.ndarray:
    return votes + 0.6 * (votes[BEFORE] + votes[AFTER])


def _centre(values: np.ndarray, peak: int) -> float:
    """The bearing of a peak, between grid points."""
    before, middle, after = (float(values[index]) for index in (BEFORE[peak], peak, AFTER[peak]))
    return (int(peak) + (after - before) / (before + middle + after)) * AZIMUTH_STEP_DEG % 360
