"""Votes for directions: MUSIC (Schmidt 1986) in each time-frequency bin that holds one fresh, direct sound.

Each bin has a weight of at most about one vote, and a MUSIC spectrum over the grid's directions. `kernels/music.py`
has the equations of both. EM then shares each bin's weight among the directions.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from streambss.geometry.steering import SPEED_OF_SOUND_M_S, leads_m, radius_m, steering_vectors, whitener
from streambss.kernels import matrices, music, signatures
from streambss.kernels.layout import BLOCKS_PER_GROUP, GROUP, WIDTH, aligned, size, to_lanes
from streambss.localise.grid import Grid
from streambss.localise.loudspeaker import Echo, Loudspeaker
from streambss.localise.signatures import Signature
from streambss.localise.step import FRAMES_PER_PART, PARTS

FRAMES = size(FRAMES_PER_PART)
SNAPSHOTS = 4  # short spectra per frame
SPAN = 8  # snapshots in each local covariance
WINDOW_S = 0.016  # short, so that the direct sound stands apart from its reflections
WINDOW_CROSSINGS = 16  # but this many times as long as sound takes to cross the array, so that all hear the same
GRID_MISS = 0.03  # the angle, in radians, by which a direction typically misses the grid
NEAREST_M = 0.8  # of a talker to the centre of a wide array
LOADING = 0.015  # of the whitener: more would blur a small array, less would amplify its microphones' mismatch
TOP_OF_RATE = 0.47  # the band ends below this share of the rate, clear of the anti-aliasing filter

# A frequency's weight depends on its best rival: the far-off direction that sounds most like the true one.
FAR_COSINE = 0.5  # directions more than 60 degrees apart are far off
PROBE_STRIDE = 5  # rivals are sought for one level direction in this many, to save time
SAME_MATCH = 0.999  # a rival that matches this well cannot be told from the true direction
CLEAR = 0.4  # a frequency counts in full once its rival matches this much less
ALIASED = 0.58  # the weight that is left where the rival is a spatial alias, which other frequencies will outvote
ALIASED_M = 1.2  # that weight rises by the radius over this: the wider the array, the less frequencies share an alias

SLACK = 0.03  # added to 1 - |a^H u|^2, so that a perfect bin's MUSIC spectrum stays finite and spans the grid's gaps
SAME_PATH_M = 1e-5  # the most by which the paths from opposite directions may fail to mirror each other
SURE_POWER = 1e6  # scales measured gains, as channel powers, so far up that a few frames' evidence cannot move them
ROUNDS = 3  # of EM
LEAST_PRIOR = 1e-3  # votes: gives the first round a flat prior after silence
RECENT_WEIGHT, RECENT_SMOOTHING = 0.5, 0.2  # of earlier steps' votes in the prior, and how fast they fade
FLAT_PRIOR = 0.1  # the share of the prior that all directions get alike


@dataclass(frozen=True)
class Votes:
    """One step's votes for each of the grid's directions, and the bins that cast them."""

    maps: np.ndarray  # (2 + signatures, directions): `fresh`, the same from bins at the noise floor, and `explained`
    best: np.ndarray  # (directions,): from each bin's best match alone
    curvature: np.ndarray  # the same, each vote times the curvature of that match
    on_axis: np.ndarray  # (frames,): those of `best` that point along a flat array's axis
    power: float  # the mean of the bins that voted, weighted by their votes
    vectors: np.ndarray  # (parts, blocks, frames, mics, 2, L): each bin's signal subspace, until the next step
    weights: np.ndarray  # (parts, frames, bins): its share of a vote

    @property
    def fresh(self) -> np.ndarray:
        """From the bins that are louder than the steady noise."""
        return self.maps[0]

    @property
    def explained(self) -> np.ndarray:
        """The part of `fresh` that each known talker accounts for."""
        return self.maps[2:]


class Bins(NamedTuple):
    """What MUSIC found in each bin of one part. Each array is (frames, bins)."""

    power: np.ndarray
    fit: np.ndarray  # |a^H u|^2 of the best direction
    dominance: np.ndarray  # the leading eigenvalue's share of the trace
    direction: np.ndarray  # the best one, as an index into the grid
    weight: np.ndarray  # 0 unless the bin is above the steady noise


def _curvatures(radius: float) -> np.ndarray:
    """The wave fronts to search, as one over the talker's distance. To a small array they are all plane.

    A step of c in curvature moves a microphone's path by up to c radius^2 / 4, and is sized like the grid's steps.
    """
    count = round(radius / (5 * GRID_MISS * NEAREST_M))
    return (np.arange(count) + 0.5) / count / NEAREST_M if count > 1 else np.zeros(1)


def _pairs(leads: np.ndarray) -> np.ndarray:
    """Rows of a place and its opposite or -1, which name each place once. `leads` (places, mics) are in metres."""
    squares, places = np.square(leads).sum(1), np.arange(len(leads))
    misfits = squares[:, None] + squares + 2 * leads @ leads.T  # |l_a + l_b|^2
    opposite = misfits.argmin(1)
    is_paired = (opposite[opposite] == places) & (opposite != places) & (misfits.min(1) < SAME_PATH_M**2)
    return np.c_[places, np.where(is_paired, opposite, -1)][~is_paired | (places < opposite)]


class Music:
    """Turns samples into votes: `listen` to each part of a step, and `vote` on the parts so far."""

    def __init__(self, positions: np.ndarray, grid: Grid, rate: int, part: int, band_hz: tuple[float, float]) -> None:
        mics, radius = len(positions), radius_m(positions)
        self._grid, self._mics = grid, size(mics)
        window_s = max(WINDOW_S, WINDOW_CROSSINGS * 2 * radius / SPEED_OF_SOUND_M_S)
        length = fft.next_fast_len(round(window_s * rate), real=True)
        self._window = np.hanning(length + 1)[:-1].astype(np.float32)
        self._starts = np.round(
            np.arange(SNAPSHOTS * (FRAMES_PER_PART - 1) + SPAN) * part / FRAMES_PER_PART / SNAPSHOTS
        ).astype(int)
        self.reach = int(self._starts[-1]) + length  # samples that a part reads: its own, and some before them

        # On a wide array, the band ends where missing the grid costs a radian of phase.
        top_hz = min(TOP_OF_RATE * rate, SPEED_OF_SOUND_M_S / (2 * np.pi * GRID_MISS * radius))
        low, high = (round(min(edge, top_hz) * length / rate) for edge in band_hz)
        blocks = -(-(high - low) // GROUP) * BLOCKS_PER_GROUP
        self._bins = np.minimum(low + np.arange(blocks * WIDTH), high)
        self._frequencies = self._bins * rate / length
        self._in_band = low + np.arange(len(self._bins)) <= high
        # Each direction is searched at each curvature.
        self._curvatures = _curvatures(radius)
        self._cells = np.tile(np.arange(len(grid)), len(self._curvatures))

        self._snapshots = aligned(mics, len(self._starts), length)
        self._balanced = aligned(2, mics, len(self._starts), len(self._bins))
        self._white = aligned(len(self._starts), blocks, mics, 2, WIDTH)
        self._dominance, self._best = (aligned(FRAMES_PER_PART, blocks, WIDTH) for _ in range(2))
        self._power = np.zeros((FRAMES_PER_PART, len(self._bins)))
        # These hold every part of the step.
        self._vectors = aligned(PARTS, blocks, FRAMES_PER_PART, mics, 2, WIDTH)
        self._prior = aligned(-(-len(grid) // music.TILE) * music.TILE)
        self._spectra = aligned(PARTS, blocks, len(self._prior), FRAMES_PER_PART, WIDTH)
        self._fit, self._weights = (
            aligned(PARTS, FRAMES_PER_PART, blocks, WIDTH),
            aligned(PARTS, 2, FRAMES_PER_PART, len(self._bins)),
        )
        self._matched: np.ndarray = np.zeros((len(self._curvatures), len(grid)))
        self._is_on_axis, self._on_axis = (
            grid.is_on_axis(grid.directions)[self._cells],
            np.zeros((PARTS, FRAMES_PER_PART)),
        )
        self.parts, self._voted_power = 0, 0.0
        self.has_listened = False  # to any part of this step
        self.gains: np.ndarray | None = None  # of the microphones, where they have been measured
        self._forget()
        self.use(np.ones(mics, bool), positions, np.ones(mics))

    def _forget(self) -> None:
        self._recent_votes, self._channel_power = np.zeros(len(self._grid)), np.zeros(len(self._mics))
        self._history, self._sounding = np.zeros((4, len(self._bins))), 0  # as `music.weigh_bins` describes
        self._history[-1] = np.inf  # the noise floor, which is a running minimum

    def state(self) -> list[np.ndarray]:
        """What outlasts a step, and is started afresh if it is not finite."""
        return [self._recent_votes, self._channel_power, self._history]

    def use(self, usable: np.ndarray, positions: np.ndarray, signs: np.ndarray) -> None:
        """Listen to these microphones alone, at these positions and with these polarities."""
        self._usable = usable
        whitening = whitener(positions, usable, self._frequencies, LOADING)
        directions, curvatures = self._grid.directions[self._cells], np.repeat(self._curvatures, len(self._grid))
        steering = steering_vectors(positions, directions, self._frequencies, curvatures).swapaxes(0, 1) @ whitening
        steering = (steering / np.linalg.norm(steering, axis=-1, keepdims=True)).astype(np.complex64)
        self._pairs = _pairs(leads_m(positions, directions, curvatures))
        self._whitener = to_lanes(whitening * signs[:, None])
        self._steering = to_lanes(steering[:, self._pairs[:, 0]].conj())
        self._loudspeaker = Loudspeaker(len(self._window), self._bins, whitening * signs[:, None], SLACK)

        # A frequency counts for less where a far-off direction sounds the same: aliasing, or too small an array.
        probes = np.flatnonzero(self._grid.elevations_deg == 0)[::PROBE_STRIDE]
        far = directions @ directions[probes].T < FAR_COSINE
        matches = np.abs(steering @ steering[:, probes].conj().swapaxes(1, 2)) ** 2  # (bins, places, probes)
        rival = (matches * far).max(1).mean(1)
        clarity = np.clip((SAME_MATCH - rival) / CLEAR, 0, 1)
        aliased = min(1.0, ALIASED + radius_m(positions) / ALIASED_M)
        clarity = np.maximum(clarity, aliased * np.maximum.accumulate(clarity)) * self._in_band
        self._band_weights = (clarity * np.sqrt(len(clarity) / max(clarity.sum(), 1))).astype(np.float32)

    def listen(self, samples: np.ndarray, echo: Echo | None = None) -> np.ndarray:
        """Take the next part (mics, reach). Returns the step's votes so far, from each bin's best match alone."""
        part = self._next_part()
        self.has_listened = True
        vectors, spectra = self._vectors[part], self._spectra[part]
        fit, weights = self._fit[part], self._weights[part]
        music.cut_snapshots(samples, self._starts, self._window, self._snapshots)
        heard = fft.rfft(self._snapshots)
        if self.gains is not None:
            self._channel_power = SURE_POWER * self.gains**2
        music.balance(heard, self._bins, self._usable, SNAPSHOTS, self._channel_power, self._balanced, self._power)
        matrices.whiten(self._whitener, self._balanced, self._white, self._mics)
        music.principal_vectors(self._white, SNAPSHOTS, vectors, self._dominance, self._mics)
        search = self._steering, self._pairs, len(self._grid), SLACK
        music.scan(vectors, *search, spectra, fit, self._best, self._mics, FRAMES)

        fit, dominance = fit.reshape(FRAMES_PER_PART, -1), self._dominance.reshape(FRAMES_PER_PART, -1)
        self._sounding = music.weigh_bins(self._power, fit, dominance, self._history, self._sounding, weights)
        weights *= self._band_weights
        if echo:
            self._loudspeaker.distrust(echo, vectors, fit, self._channel_power, weights)
        best, matched = self._best.reshape(FRAMES_PER_PART, -1), self._matched.reshape(-1)
        self._voted_power += music.tally(best, weights[0], self._power, self._is_on_axis, matched, self._on_axis[part])
        return self._matched.sum(0) if len(self._matched) > 1 else self._matched[0]

    def skip(self) -> None:
        """Let the next part go by with no votes."""
        part = self._next_part()
        self._weights[part] = self._on_axis[part] = 0

    def _next_part(self) -> int:
        part = self.parts % PARTS
        if part == 0:
            self._matched[:], self._voted_power, self.has_listened = 0, 0.0, False
            if not np.isfinite(self._recent_votes.sum() + self._channel_power.sum() + self._history[:-1].sum()):
                self._forget()
        self.parts = part + 1
        return part

    def latest_bins(self) -> Bins:
        """A copy of what the last `listen` found, for studying the weights."""
        part, shape = self.parts - 1, self._power.shape
        return Bins(
            power=self._power.copy(),
            fit=self._fit[part].reshape(shape).copy(),
            dominance=self._dominance.reshape(shape).copy(),
            direction=self._cells[self._best.astype(int).reshape(shape)],
            weight=self._weights[part, 0].copy(),
        )

    def vote(self, known: Sequence[Signature | None] = ()) -> Votes:
        """The votes of this step's parts so far. `known` holds the talkers' signatures."""
        vectors = self._vectors[: self.parts]
        weights = np.zeros((2 + len(known), self.parts, FRAMES_PER_PART, len(self._bins)), np.float32)
        weights[:2] = self._weights[: self.parts].swapaxes(0, 1)
        if any(known):
            odds = weights[2:]
            for row, signature in zip(odds, known, strict=True):
                if signature:
                    signatures.weigh(vectors, self._fit, signature.leading, signature.confidence, SLACK, row)
            odds *= weights[0] / (1 + odds.sum(0))  # the probability that a bin is that talker's, and no newcomer's
        shared = self._share(weights)
        if self.parts == PARTS:
            self._recent_votes += RECENT_SMOOTHING * (shared[0] - self._recent_votes) + 1e-30
        best = self._matched.sum(0)
        return Votes(
            maps=shared,
            best=best,
            curvature=self._curvatures @ self._matched,
            on_axis=self._on_axis[: self.parts].flatten(),
            power=self._voted_power / (best.sum() + 1e-30),
            vectors=vectors,
            weights=weights[0],
        )

    def _share(self, weights: np.ndarray) -> np.ndarray:
        """Let each bin back the direction that other bins back too, which settles spatial aliasing (a few EM steps).

        Each row of `weights` (rows, parts, frames, bins) gives a row of votes. The first decides how bins are shared.
        """
        votes, prior = np.zeros((1, len(self._grid))), self._prior[: len(self._grid)]
        spectra, recent = self._spectra[: self.parts], RECENT_WEIGHT * self._recent_votes
        shares = np.empty((self.parts, FRAMES_PER_PART, len(weights), WIDTH), np.float32)
        for rows in *[1] * (ROUNDS - 1), len(weights):
            support = votes[0] + recent
            prior[:] = support + (FLAT_PRIOR * support.sum() / len(support) + LEAST_PRIOR)
            sums = np.zeros((rows, len(self._prior)), np.float32)
            music.share_votes(spectra, weights, self._prior, shares, sums, FRAMES)
            votes = sums[:, : len(prior)].astype(float) * prior
        return votes
