"""Votes for directions: MUSIC (Schmidt 1986) in each time-frequency bin that holds one fresh, direct sound."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from streambss.geometry.steering import steering_vectors, whitener
from streambss.kernels import music
from streambss.kernels.layout import WIDTH, aligned, size, to_lanes
from streambss.localise.grid import AZIMUTH_STEP_DEG, AZIMUTHS, Grid

FRAMES = 10  # per step
SNAPSHOTS = 4  # per frame
SPAN = 8  # snapshots in each local covariance
WINDOW_S = 0.016  # short, so that the direct sound stands apart from its reflections
OVERHEAD_DEG = 75  # votes from higher up carry no azimuth, and electrical noise lands there
SETTLING_FRAMES = 6  # of sound, before the noise floor is measured
LOADING = 0.05  # of the whitener: more would blur a small array, less would amplify its microphones' mismatch
AUDIBLE = 3  # times the noise floor
FLOOR_RISE = 1.02  # each frame: 5 dB a second
CLEAR = 0.4  # a frequency counts in full once its best far-off rival matches this much less than the true direction
SLACK, SHARPNESS = 0.03, 4  # the misfit that even a perfect bin is allowed, and the power of its MUSIC spectrum
ROUNDS = 3


@dataclass(frozen=True)
class Votes:
    by_bearing: np.ndarray  # (72,)
    steady: np.ndarray  # (72,): the same from the bins that are no louder than the steady noise
    by_direction: np.ndarray  # (directions of the grid,): each bin's best direction alone


class Music:
    """Turns each step's samples into votes."""

    def __init__(self, positions: np.ndarray, grid: Grid, rate: int, step: int, band_hz: tuple[float, float]) -> None:
        self._positions, self._grid, self._mics = positions, grid, size(len(positions))
        length = fft.next_fast_len(round(WINDOW_S * rate), real=True)
        self._window = np.hanning(length + 1)[:-1].astype(np.float32)
        self._starts = np.round(np.arange(SNAPSHOTS * (FRAMES - 1) + SPAN) * step / FRAMES / SNAPSHOTS).astype(int)
        self.reach = int(self._starts[-1]) + length  # samples that a step reads: its own, and some before them

        low, high = (round(min(edge, 0.47 * rate) * length / rate) for edge in band_hz)
        blocks = -(-(high - low) // WIDTH)
        self._bins = np.minimum(low + np.arange(blocks * WIDTH), high)
        self._frequencies = self._bins * rate / length
        self._in_band = low + np.arange(len(self._bins)) <= high

        self._vectors = aligned(blocks, FRAMES, len(positions), 2, WIDTH)
        self._spectra = aligned(blocks, FRAMES, AZIMUTHS, WIDTH)
        self._dominance, self._fit, self._best = (aligned(FRAMES, blocks, WIDTH) for _ in range(3))
        self._votes = aligned(AZIMUTHS, WIDTH)
        self._recent_votes = np.zeros(AZIMUTHS)
        self._channel_power = np.zeros(len(positions))
        self._echo, self._smooth, self._last = (np.zeros(len(self._bins)) for _ in range(3))
        self._floor = np.full(len(self._bins), np.inf)
        self._sounding = 0
        self.use(np.ones(len(positions), bool))

    def use(self, usable: np.ndarray) -> None:
        """Listen to these microphones alone."""
        self._usable = usable
        self._whitener = whitener(self._positions, usable, self._frequencies, LOADING).astype(np.float32)
        directions = self._grid.direction(self._grid.bearings * AZIMUTH_STEP_DEG, self._grid.elevations_deg)
        steering = steering_vectors(self._positions, directions, self._frequencies).transpose(1, 0, 2) @ self._whitener
        steering = (steering / np.linalg.norm(steering, axis=-1, keepdims=True)).astype(np.complex64)
        self._steering = to_lanes(steering.conj())

        # A frequency counts for less where a far-off direction sounds the same: aliasing, or too small an array.
        probes = np.flatnonzero(self._grid.elevations_deg == 0)[::5]
        far = directions @ directions[probes].T < 0.5
        rival = (np.abs(steering @ steering[:, probes].conj().swapaxes(1, 2)) ** 2 * far).max(1).mean(1)
        clarity = np.clip((0.999 - rival) / CLEAR, 0, 1) * self._in_band
        self._band_weights = clarity * np.sqrt(len(clarity) / max(clarity.sum(), 1))

    def warm_up(self) -> None:
        """Run every kernel on silence, which leaves no trace."""
        self._scan(np.zeros((len(self._bins), len(self._starts), len(self._positions)), np.complex64))
        self._share(*np.zeros((2, FRAMES, len(self._bins))))

    def vote(self, samples: np.ndarray) -> Votes:
        """`samples` is (mics, reach)."""
        snapshots = sliding_window_view(samples, len(self._window), axis=1)[:, self._starts]
        spectra = fft.rfft(snapshots * self._window)[..., self._bins]
        peak = float(np.abs(spectra[self._usable]).max())
        if peak < 1e-30:
            return Votes(np.zeros(AZIMUTHS), np.zeros(AZIMUTHS), np.zeros(len(self._grid.bearings)))
        spectra /= np.float32(peak)
        power = spectra.real**2 + spectra.imag**2

        # Microphones this close hear the same power, so a lasting difference is their gain.
        shares = (power / (power[self._usable].mean(0) + 1e-20)).mean((1, 2))
        self._channel_power += 0.05 * (shares - self._channel_power)
        gains = (self._usable / np.sqrt(self._channel_power + 1e-20)).astype(np.float32)
        white = spectra.transpose(2, 1, 0) @ (self._whitener * (gains / gains.max())[:, None])
        self._scan(white)

        fresh = power[self._usable, SPAN - SNAPSHOTS :].mean(0).reshape(FRAMES, SNAPSHOTS, -1).mean(1)
        best = self._best.reshape(FRAMES, -1).astype(int)
        weights, audible = self._weigh(fresh.astype(float) * peak**2)
        weights *= np.abs(self._grid.elevations_deg[best]) < OVERHEAD_DEG
        by_direction = np.bincount(best[audible], weights[audible], len(self._grid.bearings))
        return Votes(*self._share(weights * audible, weights * ~audible), by_direction)

    def _scan(self, white: np.ndarray) -> None:
        lanes = np.ascontiguousarray(to_lanes(white).swapaxes(0, 1))
        music.principal_vectors(lanes, SNAPSHOTS, self._vectors, self._dominance, self._mics)
        music.scan(self._vectors, self._steering, self._grid.bearings, self._spectra, self._fit, self._best, self._mics)

    def _weigh(self, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far to trust each bin, which should hold one rising plane wave; and whether it is above the noise."""
        onset, audible = np.empty_like(power), np.empty(power.shape, bool)
        for frame, now in enumerate(power):
            onset[frame] = now / (self._echo + 1e-200)
            self._echo += 0.25 * (self._last - self._echo)
            self._last = now
            # Digital silence says nothing about the room, and neither do the frames that it reaches into.
            self._sounding = self._sounding + 1 if now.any() else 0
            self._smooth += max(0.2, 1 / max(self._sounding, 1)) * (now - self._smooth)
            if self._sounding >= SETTLING_FRAMES:
                self._floor = np.minimum(self._floor * FLOOR_RISE, self._smooth + 1e-200)
            audible[frame] = now > AUDIBLE * self._floor
        misfit, spill = (1.003 - each.reshape(FRAMES, -1) for each in (self._fit, self._dominance))
        # The odds that a bin points the wrong way. The exponents follow a logistic fit to known directions.
        doubt = 20 * misfit**0.8 * spill**0.4 / onset.clip(0.1, 10) ** 0.3
        return self._band_weights / (1 + doubt) ** 2, audible

    def _share(self, weights: np.ndarray, steady: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Let each bin back the bearing that other bins back too, which settles spatial aliasing (a few EM steps)."""
        music.sharpen(self._spectra, self._fit, SLACK, SHARPNESS)
        packed = weights.astype(np.float32).reshape(self._fit.shape)
        votes = np.zeros(AZIMUTHS)
        for _ in range(ROUNDS):
            support = votes + 0.5 * self._recent_votes
            prior = (support + 0.3 * support.mean() + 1e-3).astype(np.float32)
            music.share_votes(self._spectra, packed, prior, self._votes)
            votes = self._votes.sum(1, dtype=float)
        self._recent_votes += 0.2 * (votes - self._recent_votes)
        music.share_votes(self._spectra, steady.astype(np.float32).reshape(packed.shape), prior, self._votes)
        return votes, self._votes.sum(1, dtype=float)
