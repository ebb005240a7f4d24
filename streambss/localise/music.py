"""Votes for directions: MUSIC (Schmidt 1986) in each time-frequency bin that holds one fresh, direct sound."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from streambss.geometry.steering import steering_vectors, whitener
from streambss.kernels import matrices, music
from streambss.kernels.layout import WIDTH, aligned, size, to_lanes
from streambss.localise.grid import AZIMUTHS, RINGS_DEG, Grid

FRAMES = 10  # per step
SNAPSHOTS = 4  # per frame
SPAN = 8  # snapshots in each local covariance
WINDOW_S = 0.016  # short, so that the direct sound stands apart from its reflections
OVERHEAD_DEG = 75  # votes from higher up carry no azimuth, and electrical noise lands there
LOADING = 0.05  # of the whitener: more would blur a small array, less would amplify its microphones' mismatch
CLEAR = 0.4  # a frequency counts in full once its best far-off rival matches this much less than the true direction
SLACK, SHARPNESS = 0.03, 4  # the misfit that even a perfect bin is allowed, and the power of its MUSIC spectrum
ROUNDS = 3


@dataclass(frozen=True)
class Votes:
    by_bearing: np.ndarray  # (72,)
    steady: np.ndarray  # (72,): the same from the bins that are no louder than the steady noise
    by_direction: np.ndarray  # (72, elevations): each bin's best direction alone


class Music:
    """Turns each step's samples into votes."""

    def __init__(self, positions: np.ndarray, grid: Grid, rate: int, step: int, band_hz: tuple[float, float]) -> None:
        mics = len(positions)
        self._positions, self._grid, self._mics = positions, grid, size(mics)
        length = fft.next_fast_len(round(WINDOW_S * rate), real=True)
        self._window = np.hanning(length + 1)[:-1].astype(np.float32)
        self._starts = np.round(np.arange(SNAPSHOTS * (FRAMES - 1) + SPAN) * step / FRAMES / SNAPSHOTS).astype(int)
        self.reach = int(self._starts[-1]) + length  # samples that a step reads: its own, and some before them

        low, high = (round(min(edge, 0.47 * rate) * length / rate) for edge in band_hz)
        blocks = -(-(high - low) // WIDTH)
        self._bins = np.minimum(low + np.arange(blocks * WIDTH), high)
        self._frequencies = self._bins * rate / length
        self._in_band = low + np.arange(len(self._bins)) <= high
        self._level_enough = np.abs(grid.elevations_deg) < OVERHEAD_DEG
        self._cells = grid.bearings * len(RINGS_DEG) + np.searchsorted(RINGS_DEG, grid.elevations_deg)

        self._snapshots = aligned(mics, len(self._starts), length)
        self._parts = aligned(2, mics, len(self._starts), len(self._bins))
        self._white = aligned(len(self._starts), blocks, mics, 2, WIDTH)
        self._vectors = aligned(blocks, FRAMES, mics, 2, WIDTH)
        self._spectra = aligned(blocks, FRAMES, AZIMUTHS, WIDTH)
        self._dominance, self._fit, self._best = (aligned(FRAMES, blocks, WIDTH) for _ in range(3))
        self._power, self._weights = np.zeros((FRAMES, len(self._bins))), aligned(2, FRAMES, len(self._bins))
        self._votes = aligned(AZIMUTHS, WIDTH)
        self._forget()
        self.use(np.ones(mics, bool))

    def _forget(self) -> None:
        self._recent_votes, self._channel_power = np.zeros(AZIMUTHS), np.zeros(len(self._positions))
        self._history, self._sounding = np.zeros((4, len(self._bins))), 0
        self._history[-1] = np.inf

    def use(self, usable: np.ndarray) -> None:
        """Listen to these microphones alone."""
        self._usable = usable
        whitening = whitener(self._positions, usable, self._frequencies, LOADING)
        directions = self._grid.directions()
        steering = steering_vectors(self._positions, directions, self._frequencies).transpose(1, 0, 2) @ whitening
        steering = (steering / np.linalg.norm(steering, axis=-1, keepdims=True)).astype(np.complex64)
        self._whitener, self._steering = to_lanes(whitening), to_lanes(steering.conj())

        # A frequency counts for less where a far-off direction sounds the same: aliasing, or too small an array.
        probes = np.flatnonzero(self._grid.elevations_deg == 0)[::5]
        far = directions @ directions[probes].T < 0.5
        rival = (np.abs(steering @ steering[:, probes].conj().swapaxes(1, 2)) ** 2 * far).max(1).mean(1)
        clarity = np.clip((0.999 - rival) / CLEAR, 0, 1) * self._in_band
        self._band_weights = (clarity * np.sqrt(len(clarity) / max(clarity.sum(), 1))).astype(np.float32)

    def vote(self, samples: np.ndarray) -> Votes:
        """`samples` is (mics, reach)."""
        if not np.isfinite(self._recent_votes.sum() + self._channel_power.sum() + self._history[:-1].sum()):
            self._forget()
        music.cut_snapshots(samples, self._starts, self._window, self._snapshots)
        spectra = fft.rfft(self._snapshots)
        music.balance(spectra, self._bins, self._usable, SNAPSHOTS, self._channel_power, self._parts, self._power)
        matrices.whiten(self._whitener, self._parts, self._white, self._mics)
        music.principal_vectors(self._white, SNAPSHOTS, self._vectors, self._dominance, self._mics)
        music.scan(self._vectors, self._steering, self._grid.bearings, self._spectra, self._fit, self._best, self._mics)

        fit, dominance, best = (each.reshape(FRAMES, -1) for each in (self._fit, self._dominance, self._best))
        self._sounding = music.weigh_bins(self._power, fit, dominance, self._history, self._sounding, self._weights)
        best = best.astype(int)
        self._weights *= self._band_weights * self._level_enough[best]
        by_direction = np.bincount(self._cells[best].ravel(), self._weights[0].ravel(), AZIMUTHS * len(RINGS_DEG))
        return Votes(*self._share(), by_direction.reshape(AZIMUTHS, -1))

    def _share(self) -> tuple[np.ndarray, np.ndarray]:
        """Let each bin back the bearing that other bins back too, which settles spatial aliasing (a few EM steps)."""

        def tally(weights: np.ndarray, prior: np.ndarray) -> np.ndarray:
            music.share_votes(self._spectra, weights.reshape(self._fit.shape), prior, self._votes)
            return self._votes.sum(1, dtype=float)

        music.sharpen(self._spectra, self._fit, SLACK, SHARPNESS)
        votes = np.zeros(AZIMUTHS)
        for _ in range(ROUNDS):
            support = votes + 0.5 * self._recent_votes
            prior = (support + (0.3 * support.sum() / AZIMUTHS + 1e-3)).astype(np.float32)
            votes = tally(self._weights[0], prior)
        self._recent_votes += 0.2 * (votes - self._recent_votes) + 1e-30
        return votes, tally(self._weights[1], prior)
