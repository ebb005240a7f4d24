"""From each step's votes to talkers with steady numbers."""

import numpy as np

from streambss.localise.grid import AZIMUTH_STEP_DEG, AZIMUTHS, BEARINGS_DEG, RINGS_DEG, Grid
from streambss.localise.music import Votes
from streambss.localise.track import Track, turn_deg

STEP_S = 0.16
K = dict(th=6, c0=.7, c1=.035, dec=.9, bg=2, act=1.5, act1=.02, skirt=.25, apart=15, steady=.4, near=10)


class Tracker:
    def __init__(
        self, grid: Grid, slots: int, apart_deg: float, sensitivity: float, pinned: list[float], ignored: np.ndarray, idle_s: float = 2.0
    ) -> None:
        """`pinned` lists bearings; `ignored` marks those of the 72 at which no talker may start."""
        self._grid, self._slots, self._apart_deg, self._ignored = grid, slots, apart_deg, ignored
        self._idle_s = idle_s
        self._caution = 4 ** (1 - 2 * sensitivity)
        self._suspicion = np.zeros(AZIMUTHS)
        self._rings = np.searchsorted(RINGS_DEG, grid.elevations_deg)
        self._searched = np.unique(grid.bearings)
        self.tracks = [Track(n + 1, n, bearing, silent_s=60.0, pinned=True) for n, bearing in enumerate(pinned)]
        self._count = len(pinned)

    def step(self, votes: Votes) -> None:
        raw = votes.by_bearing
        smooth = _smooth(raw)
        evidence = smooth - K['bg'] * np.median(smooth[self._searched]) - K['steady'] * _smooth(votes.steady)
        is_peak = (smooth >= np.roll(smooth, 1)) & (smooth > np.roll(smooth, -1))
        heard = is_peak & (evidence > K['act'] + K['act1'] * raw.sum())
        for track in self.tracks:
            track.silent_s += STEP_S

        unexplained = evidence - K['c0'] - K['c1'] * raw.sum()
        for peak in sorted(np.flatnonzero(heard), key=lambda peak: -evidence[peak]):
            bearing = _centre(raw, peak)
            near = [track for track in self.tracks if track.could_be(bearing, self._apart_deg)]
            misses = [abs(float(turn_deg(bearing, track.expected_deg()))) for track in near]
            if near and (track := near[int(np.argmin(misses))]).silent_s:
                crossing = [other for other, miss in zip(near, misses, strict=True) if miss < K['near'] and other.silent_s < 2]
                if len(crossing) > 1:
                    for other in crossing:
                        other.coast()
                else:
                    self._observe(track, bearing, evidence[peak], votes)
                off = np.abs(turn_deg(BEARINGS_DEG, bearing))
                unexplained -= evidence[peak] * np.where(off < 10, 1, K['skirt'] * (off < 30))

        self._suspicion = np.maximum(K['dec'] * self._suspicion + unexplained, 0) * ~self._ignored
        while self._admit(votes):
            pass

    def _admit(self, votes: Votes) -> bool:
        """Start a talker at the most suspicious bearing, if there is cause and room."""
        for track in self.tracks:
            self._suspicion[np.abs(turn_deg(BEARINGS_DEG, track.bearing_deg)) <= self._apart_deg] = 0
        peak = int(self._suspicion.argmax())
        if self._suspicion[peak] < K['th'] * self._caution:
            return False
        slot = len(self.tracks)
        if slot == self._slots:
            idle = [track for track in self.tracks if not track.pinned and track.silent_s > self._idle_s]
            if not idle:
                return False
            slot = max(idle, key=lambda track: track.silent_s).slot
        self._count += 1
        track = Track(self._count, slot, _centre(self._suspicion, peak))
        self._observe(track, track.bearing_deg, self._suspicion[peak], votes)
        self.tracks[slot : slot + 1] = [track]
        self._suspicion[np.abs(turn_deg(BEARINGS_DEG, track.bearing_deg)) < 30] = 0
        return True

    def _observe(self, track: Track, bearing_deg: float, evidence: float, votes: Votes) -> None:
        track.observe(bearing_deg, evidence)
        near = np.abs(turn_deg(self._grid.bearings * AZIMUTH_STEP_DEG, bearing_deg)) <= 7.5
        track.observe_heights(np.bincount(self._rings[near], votes.by_direction[near], len(RINGS_DEG)))


def _smooth(votes: np.ndarray) -> np.ndarray:
    return np.convolve(np.r_[votes[-1], votes, votes[0]], [0.6, 1, 0.6], "valid")


def _centre(values: np.ndarray, peak: int) -> float:
    """The bearing of a peak, between grid points."""
    offsets = np.arange(-1, 2)
    weights = values[(peak + offsets) % AZIMUTHS]
    return float((peak + weights @ offsets / weights.sum()) * AZIMUTH_STEP_DEG % 360)
