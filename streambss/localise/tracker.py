"""From each step's votes to talkers with steady numbers.

Each step, peaks are associated with the nearest track within a gate, and update its Kalman filter. A peak that no
track owns is either a known talker's echo, or evidence for a newcomer.
"""

from dataclasses import dataclass

import numpy as np

from streambss.geometry.array import MicArray
from streambss.geometry.steering import unit_vectors
from streambss.localise.evidence import Detection, Evidence
from streambss.localise.grid import AZIMUTH_STEP_DEG, AZIMUTHS, Grid
from streambss.localise.music import Votes
from streambss.localise.newcomers import NewcomerDetector, sparseness
from streambss.localise.peaks import PeakFinder
from streambss.localise.signatures import Signature
from streambss.localise.step import STEP_S
from streambss.localise.track import SURE_VOTES, Peak, Track, turn_deg

LISTED_PEAKS = 4  # the candidates that each step reports
SILENT_DEG = 8  # someone who has been silent must be this much nearer to a peak than someone who is speaking
WALKING_PAUSE_S = 3  # a walker counts as speaking through such a pause, in which they may come up to a silent talker
CROSSING_DEG, CROSSING_S = 10, 2  # talkers who are this close, and spoke this lately, make a single peak
BLENDING_DEG, BLEND_DEG = 35, 4  # talkers closer than the first pull each other's peaks aside, by more than the second
ALONE = 0.8  # a talker with this share of all talkers' evidence counts as alone, so their signature can be learnt
UNEXPLAINED_S = 0.5  # speech is nobody's once no talker has been heard for this long
MOST_ABSENT = 32  # talkers without a slot who are remembered, so that they get their number back
NEVER_HEARD_S = 60.0  # the silence that a new pin starts with: long enough for it to count as inactive in every test

# An early check looks for a newcomer before the step is over. These trade its cost against a lost first syllable.
EARLY_SCORE = 0.7  # the `NewcomerDetector.early_score` that is worth a check
EARLY_BACKOFF = 1.5  # the next check needs this many times the score of the last
EARLY_DECAY = 0.6  # of that raised threshold, each step. A reset would let a talker's stray votes cause a check in each

LINE_PEAK_WIDTH = 1.5  # round a linear array, echoes from the floor and ceiling widen the peaks by this factor
# An azimuth's evidence is divided by the peak width to this power. 2 would follow from the width alone; a tuned 4
# smooths the tracks of two microphones and of lines further, at the price of following a walker later.
WIDTH_EXPONENT = 4


@dataclass(frozen=True, kw_only=True)
class TrackerSettings:
    slots: int  # for talkers
    columns: int  # of the model: the slots, and any more for sources in ignored sectors
    apart_deg: float  # a direction this near to a talker's is theirs
    idle_s: float  # a talker who has been silent this long may lose their slot to a newcomer
    sensitivity: float  # from 0 to 1
    peak_width: float  # of this array, relative to that of a flat one with four microphones or more
    mics: int

    @classmethod
    def of(
        cls, array: MicArray, *, slots: int, columns: int, apart_deg: float, idle_s: float, sensitivity: float = 0.5
    ) -> "TrackerSettings":
        """The settings for an array. `apart_deg` is widened in proportion to the array's peaks."""
        peak_width = max(sparseness(len(array)) ** 0.5, LINE_PEAK_WIDTH if array.is_linear else 1)
        return cls(
            slots=slots,
            columns=columns,
            apart_deg=apart_deg * peak_width,
            idle_s=idle_s,
            sensitivity=sensitivity,
            peak_width=peak_width,
            mics=len(array),
        )


def _handicap_deg(track: Track) -> float:
    return 0 if track.active or (track.is_walking and track.silent_s < WALKING_PAUSE_S) else SILENT_DEG


class Tracker:
    """A source in an ignored sector is followed too, with the number 0, so that the models can keep it apart."""

    def __init__(self, grid: Grid, settings: TrackerSettings) -> None:
        self._settings, self._ignored = settings, np.zeros(AZIMUTHS, bool)
        self._grid, self._finder = grid, PeakFinder(grid)
        self._newcomers = NewcomerDetector(grid, self._finder, settings.apart_deg, settings.sensitivity, settings.mics)
        self.tracks: list[Track] = []
        self.absent: list[Track] = []  # those who have lost their slot, the longest absent first
        self.hears_speech = False  # set by a speech detector, if there is one
        self.admits = True  # unless what is heard may be the array's own loudspeaker
        self._count = 0  # the last talker number that was given out
        self._heard: dict[Track, float] = {}  # in this step, with their evidence
        self._early_threshold = EARLY_SCORE
        self.peaks: list[Peak] = []  # the last step's strongest, with their votes as evidence

    def pin(self, azimuths_deg: list[float]) -> None:
        """Hold these azimuths, at most one per slot, and free any others. A talker near one is moved onto it."""
        freed = [track for track in self.tracks if track.pinned and track.azimuth_deg not in azimuths_deg]
        for track in freed:
            track.pinned = False
            if not track.evidence:  # nobody ever spoke there
                self.tracks.remove(track)
        for azimuth in azimuths_deg:
            if not any(track.pinned and track.azimuth_deg == azimuth for track in self.tracks):
                track = self._track_to_pin(azimuth)
                track.azimuth_deg, track.speed_deg_s, track.pinned = azimuth, 0.0, True
        self._silence_ignored(freed)

    def ignore(self, ignored: np.ndarray) -> None:
        """Ignore the azimuths that are marked in `ignored` (AZIMUTHS,), and no others."""
        newly_inside = [track for track in self.tracks if not self._is_ignored(track.azimuth_deg)]
        self._ignored = ignored
        self._silence_ignored(newly_inside)
        # Whoever is no longer ignored will be found anew, as a talker.
        self.tracks = [track for track in self.tracks if track.number or self._is_ignored(track.azimuth_deg)]

    def mark_unconfirmed(self) -> None:
        """The wiring was wrong. Until a talker is heard where they seemed to be, a newcomer is taken to be them."""
        self._newcomers.statistic[:] = self._newcomers.patient[:] = 0
        self.absent.clear()  # their directions were wrong too
        for track in self.tracks:
            track.unconfirmed_votes = SURE_VOTES

    def _silence_ignored(self, tracks: list[Track]) -> None:
        for track in tracks:
            if not track.pinned and self._is_ignored(track.azimuth_deg):
                track.number = 0

    def _track_to_pin(self, azimuth_deg: float) -> Track:
        """The nearest talker, if one is near enough; else a new track, which displaces any ignored source there."""
        distances_deg = {
            track: abs(turn_deg(azimuth_deg, track.azimuth_deg)) for track in self.tracks if not track.pinned
        }
        near = sorted(
            (track for track in distances_deg if distances_deg[track] <= self._settings.apart_deg),
            key=distances_deg.__getitem__,
        )
        if talkers := [track for track in near if track.number]:
            return talkers[0]
        self.tracks = [track for track in self.tracks if track not in near]
        returning = self._absent_near(azimuth_deg)
        if (slot := self._find_slot(ignored=False)) is None:  # everyone is speaking, but a pin comes first
            slot = max((track for track in distances_deg if track.number), key=lambda track: track.silent_s).slot
        if returning:
            return self._bring_back(returning, slot)
        self._count += 1
        return self._place(Track(self._count, slot, azimuth_deg, silent_s=NEVER_HEARD_S))

    def _place(self, track: Track) -> Track:
        """Put a track in its slot. Whoever was there is remembered."""
        self.absent += [other for other in self.tracks if other.slot == track.slot and other.number]
        if len(self.absent) > MOST_ABSENT:
            self.absent.remove(next((other for other in self.absent if other.is_noise), self.absent[0]))
        others = [other for other in self.tracks if other.slot != track.slot]
        self.tracks = sorted([track, *others], key=lambda each: each.slot)
        return track

    def _absent_near(self, azimuth_deg: float, elevation_deg: float | None = None) -> Track | None:
        """The nearest absent talker to whom this direction would belong. With no elevation, any will do."""
        distances_deg = {}
        for track in self.absent:
            direction = unit_vectors(azimuth_deg, track.elevation_deg if elevation_deg is None else elevation_deg)
            distances_deg[track] = self._grid.pair_apart_deg(track.direction, direction)
        nearest = min(distances_deg, key=distances_deg.__getitem__, default=None)
        return nearest if nearest and distances_deg[nearest] <= self._settings.apart_deg else None

    def _bring_back(self, track: Track, slot: int) -> Track:
        self.absent.remove(track)
        track.slot, track.speed_deg_s = slot, 0.0
        return self._place(track)

    def step(self, votes: Votes | None) -> None:
        """Take a whole step's votes, or None in a still room. `votes.explained` has a row for each of `tracks`."""
        for track in (*self.tracks, *self.absent):
            track.age(STEP_S)
        self.peaks, self._heard = [], {}
        self._early_threshold = max(EARLY_SCORE, EARLY_DECAY * self._early_threshold)
        if votes is None:
            self._newcomers.fade()
            return
        evidence = Evidence(votes, self._finder, self._grid)
        if not np.isfinite(evidence.novelty).all():  # it would stay in the statistic for ever
            return
        self.peaks = evidence.strongest(LISTED_PEAKS)
        owned, unowned = list[Detection](), list[Detection]()
        for detection in evidence.detections:
            (owned if self._associate(detection.peak) else unowned).append(detection)
        self._follow_echoes(unowned)
        for track, explained in zip(self.tracks, evidence.explained, strict=True):
            if track in self._heard:
                track.update_averages(votes.power, explained)
        if not self.admits:
            return
        self._newcomers.statistic = self._newcomers.updated(evidence, owned, self.tracks)
        nobody_speaks = not any(track.speaks and track.silent_s < UNEXPLAINED_S for track in self.tracks)
        unexplained_speech = self.hears_speech and nobody_speaks
        self._newcomers.update_patient(evidence, self.tracks, unexplained_speech)
        statistic = np.maximum(self._newcomers.statistic, self._newcomers.patient * unexplained_speech)
        self._admit(statistic, evidence, unowned)
        for track, strength in self._heard.items():
            if strength > ALONE * sum(self._heard.values()):
                self._learn_signature(track, votes)

    def should_check_early(self, rough_votes: np.ndarray) -> bool:
        """An early check costs nearly as much as a step, so a cheap count of the votes so far must justify it."""
        if not self.admits:
            return False
        early_score = self._newcomers.early_score(rough_votes, self.tracks)
        if early_score > self._early_threshold:
            self._early_threshold = EARLY_BACKOFF * early_score
            return True
        return False

    def check_early(self, votes: Votes) -> bool:
        """Admit a newcomer who is beyond doubt before the step is over, which saves their first syllable."""
        evidence = Evidence(votes, self._finder, self._grid)
        owned, unowned = list[Detection](), list[Detection]()
        for detection in evidence.detections:
            (owned if self._gated_tracks(detection.peak) else unowned).append(detection)
        track = self._admit(self._newcomers.updated(evidence, owned, self.tracks), evidence, unowned)
        if track and not owned:
            self._learn_signature(track, votes)
        if track:
            self._early_threshold = EARLY_SCORE
        return track is not None

    def _learn_signature(self, track: Track, votes: Votes) -> None:
        track.signature = track.signature or Signature(votes.vectors.shape[1], self._settings.mics)
        track.signature.learn(votes.vectors, votes.weights)

    def _follow_echoes(self, unowned: list[Detection]) -> None:
        """A peak that a talker's signature explains is that talker. If it stays the stronger, they are really there."""
        for row, track in enumerate(self.tracks):
            echo = next((detection.peak for detection in unowned if detection.echo_of == row), None)
            if track.echo_dominates(echo, self._heard.get(track, 0.0)) and echo and self._is_free(track, echo):
                track.move_to(echo)

    def _is_free(self, track: Track, peak: Peak) -> bool:
        """Whether a talker may move to a peak."""
        if track.pinned or self._is_ignored(peak.azimuth_deg) == (track.number > 0):
            return False
        others = (other.direction for other in self.tracks if other is not track)
        return all(self._grid.pair_apart_deg(other, peak.direction) > self._settings.apart_deg for other in others)

    def _is_ignored(self, azimuth_deg: float) -> bool:
        return bool(self._ignored[round(azimuth_deg / AZIMUTH_STEP_DEG) % AZIMUTHS])

    def _may_go(self, track: Track, azimuth_deg: float) -> bool:
        """An ignored source stays in its sector, and a talker enters one only while speaking."""
        if self._is_ignored(azimuth_deg):
            return track.active or self._is_ignored(track.azimuth_deg)
        return track.number > 0

    def _gated_tracks(self, peak: Peak) -> dict[Track, float]:
        """The tracks that could be at a peak, each with the peak's distance in degrees from its predicted direction."""
        return {
            track: self._grid.pair_apart_deg(track.expected(peak), peak.direction)
            for track in self.tracks
            if self._grid.pair_apart_deg(track.nearest(peak), peak.direction) <= self._settings.apart_deg
            and self._may_go(track, peak.azimuth_deg)
        }

    def _associate(self, peak: Peak) -> bool:
        """Give a peak to the talker who was expected nearest, unless they have a stronger one. True if it was given."""
        distances_deg = self._gated_tracks(peak)
        nearest = min(distances_deg, key=lambda track: distances_deg[track] + _handicap_deg(track), default=None)
        if nearest is None or not nearest.silent_s:  # a silence of 0 means that this step has given them a peak
            return False
        crossing = [
            track
            for track, distance_deg in distances_deg.items()
            if distance_deg < CROSSING_DEG and track.silent_s < CROSSING_S
        ]
        if len(crossing) > 1:
            for track in crossing:
                track.coast()
        elif distances_deg[nearest] > BLEND_DEG and self._is_between(peak, nearest):
            nearest.coast()
        else:
            self._observe(nearest, peak)
        return True

    def _is_between(self, peak: Peak, track: Track) -> bool:
        """Whether a peak lies on the way from a talker to another close by, as it does while both speak."""
        for other in self.tracks:
            if other is not track and other.silent_s < CROSSING_S:
                apart = self._grid.pair_apart_deg(other.direction, track.direction)
                if self._grid.pair_apart_deg(other.direction, peak.direction) + BLEND_DEG / 2 < apart < BLENDING_DEG:
                    return True
        return False

    def _admit(self, statistic: np.ndarray, evidence: Evidence, unowned: list[Detection]) -> Track | None:
        """The surest newcomer for whom there is room. Any others wait, since they may be this one's echoes."""
        for peak in self._newcomers.found(statistic, evidence, unowned, self.tracks):
            if track := self._track_for(peak):
                self._observe(track, peak)
                self._newcomers.admitted(peak)
                return track
        return None

    def _track_for(self, peak: Peak) -> Track | None:
        if unconfirmed := [track for track in self.tracks if track.unconfirmed_votes and self._is_free(track, peak)]:
            track = min(unconfirmed, key=lambda track: self._grid.pair_apart_deg(track.direction, peak.direction))
            track.move_to(peak)
            return track
        ignored = self._is_ignored(peak.azimuth_deg)
        returning = None if ignored else self._absent_near(peak.azimuth_deg, peak.elevation_deg)
        if (slot := self._find_slot(ignored, noise=bool(returning and returning.is_noise))) is None:
            return None
        if returning:
            return self._bring_back(returning, slot)
        if ignored:
            return self._place(Track(0, slot, peak.azimuth_deg, peak.elevation_deg))
        self._count += 1
        return self._place(Track(self._count, slot, peak.azimuth_deg, peak.elevation_deg))

    def _find_slot(self, ignored: bool, noise: bool = False) -> int | None:
        """A free slot, or else the one that has gone undetected longest. Talkers come before all other sources."""
        slots = range(self._settings.columns)[::-1] if ignored else range(self._settings.slots)
        by_slot = {track.slot: track for track in self.tracks}
        if free := [slot for slot in slots if slot not in by_slot]:
            return free[0]
        unpinned = [by_slot[slot] for slot in slots if not by_slot[slot].pinned]
        idle = [track for track in unpinned if track.silent_s > self._settings.idle_s]
        if ignored or noise:  # it may replace only its like, if that is idle
            yielding = [track for track in idle if track.is_noise or not track.number]
        else:  # a talker replaces an idle noise, else anyone idle, else whatever is no talker
            unwanted = [track for track in unpinned if track.is_noise or not track.number]
            yielding = [track for track in idle if track.is_noise] or idle or unwanted
        return max(yielding, key=lambda track: track.silent_s).slot if yielding else None

    def _observe(self, track: Track, peak: Peak) -> None:
        self._heard[track] = peak.evidence
        track.observe(peak, peak.evidence / self._settings.peak_width**WIDTH_EXPONENT)
