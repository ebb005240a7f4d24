"""From each step's votes to talkers with steady numbers."""

from dataclasses import dataclass, field

import numpy as np

from streambss.localise.grid import AZIMUTH_STEP_DEG, AZIMUTHS, Grid
from streambss.localise.music import Votes

STEP_S = 0.16
BEARINGS_DEG = np.arange(AZIMUTHS) * float(AZIMUTH_STEP_DEG)
K = dict(th=8, c0=1, c1=.05, dec=.9, bg=2, act=1.5, act1=.02, hang=.65, q=1., qv=3., r0=4, r1=60, gate=12, tau=10, v0=2, skirt=.1, apart=15)

def turn_deg(to: np.ndarray | float, start: float) -> np.ndarray:
    """The shortest turn, from -180 to 180 degrees."""
    return (np.asarray(to) - start + 180) % 360 - 180


@dataclass
class Track:
    """One talker. A Kalman filter follows their bearing and its rate of change."""

    number: int
    slot: int
    bearing_deg: float
    elevation_deg: float = 0.0
    speed_deg_s: float = 0.0
    silent_s: float = 0.0
    pinned: bool = False
    covariance: np.ndarray = field(default_factory=lambda: np.diag([25.0, K['v0']**2]))
    heights: np.ndarray = field(default_factory=lambda: np.zeros(17))  # votes for each elevation of the grid

    @property
    def active(self) -> bool:
        return self.silent_s < K['hang']

    @property
    def reach_deg(self) -> float:
        """How far from their last known bearing this talker may turn up. Someone who was walking may have gone on."""
        walking = max(0.0, abs(self.speed_deg_s) - K.get('still',.7))
        return K['gate'] + min(K.get('far',25), K.get('walk',2.5) * walking * self.silent_s)

    def observe(self, bearing_deg: float, evidence: float) -> None:
        elapsed = self.silent_s
        carried = K['tau'] * (1 - np.exp(-elapsed / K['tau']))
        motion = np.array([[1, carried], [0, np.exp(-elapsed / K['tau'])]])
        noise = np.diag([K['q'] * elapsed + K['qv'] * carried**3 / 3 * K.get('qq',.3), K['qv'] * carried])
        covariance = motion @ self.covariance @ motion.T + noise
        bearing, speed = motion @ [self.bearing_deg, self.speed_deg_s]
        gain = covariance[0] / (covariance[0, 0] + K['r0'] + K['r1'] / evidence)
        if not self.pinned:
            bearing, speed = [bearing, speed] + gain * turn_deg(bearing_deg, bearing)
            self.bearing_deg, self.speed_deg_s = float(bearing % 360), float(speed)
        self.covariance = covariance - np.outer(gain, covariance[0])
        self.silent_s = 0.0


class Tracker:
    def __init__(
        self, grid: Grid, slots: int, apart_deg: float, sensitivity: float, pinned: list[float], ignored: np.ndarray, idle_s: float = 2.0
    ) -> None:
        """`pinned` lists bearings; `ignored` marks those of the 72 at which no talker may start."""
        self._grid, self._slots, self._apart_deg, self._ignored = grid, slots, apart_deg, ignored
        self._idle_s = idle_s
        self._caution = 4 ** (1 - 2 * sensitivity)
        self._suspicion = np.zeros(AZIMUTHS)
        self._rings = np.round(grid.elevations_deg / 10).astype(int) + 8
        self.tracks = [Track(n + 1, n, bearing, silent_s=60.0, pinned=True) for n, bearing in enumerate(pinned)]
        self._count = len(pinned)

    def step(self, votes: Votes) -> None:
        raw = votes.by_bearing
        smooth = raw + 0.6 * (np.roll(raw, 1) + np.roll(raw, -1))
        evidence = smooth - K['bg'] * np.median(smooth)
        is_peak = (smooth >= np.roll(smooth, 1)) & (smooth > np.roll(smooth, -1))
        heard = is_peak & (evidence > K['act'] + K['act1'] * raw.sum())
        for track in self.tracks:
            track.silent_s += STEP_S

        unexplained = evidence - K['c0'] - K['c1'] * raw.sum()
        for peak in sorted(np.flatnonzero(heard), key=lambda peak: -evidence[peak]):
            bearing = _centre(raw, peak)
            near = [track for track in self.tracks if abs(turn_deg(bearing, track.bearing_deg)) <= track.reach_deg]
            if near:
                track = min(near, key=lambda track: abs(float(turn_deg(bearing, track.bearing_deg))))
                if track.silent_s:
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
        track.heights = 0.97 * track.heights + np.bincount(self._rings[near], votes.by_direction[near], 17)
        weights = track.heights**2
        if weights.any():
            track.elevation_deg = float(weights @ np.arange(-80, 81, 10) / weights.sum())


def _centre(values: np.ndarray, peak: int) -> float:
    """The bearing of a peak, between grid points."""
    offsets = np.arange(-1, 2)
    weights = values[(peak + offsets) % AZIMUTHS]
    return float((peak + weights @ offsets / weights.sum()) * AZIMUTH_STEP_DEG % 360)
