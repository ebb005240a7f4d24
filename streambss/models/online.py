"""FastMNMF on a sliding minibatch, with steering vectors injected by ISS (Fujiwara, Sekiguchi, Du and Yoshii)."""

from itertools import pairwise
from typing import Generic, TypeVar

import numpy as np

from streambss.kernels.layout import BLOCKS_PER_GROUP, GROUP, group_centres
from streambss.models.anchored import AnchoredFastMNMF
from streambss.models.fastmnmf import START_RANGE, FastMNMF, Parameters

UPDATES_PER_NORMALISATION = 8  # the factors' scales drift slowly, so they need not be reset after every update

MEMORY_S = 12  # the memory's time constant. Longer separates a still scene better, and follows a change later
START_FRAMES = 20.0  # the memory starts with this many frames' worth of a diffuse field
ANCHOR_FRAMES = 175  # the weight of a talker's steering vector. More holds them to their slot, and to any error in it
ANCHOR_HZ = 250  # below this, room modes bend a talker's sound away from the geometry, and the anchor lets go
LEAK, REST_LEAK = 0.007, 0.05  # g of a talker outside their own channel, and of the rest inside a talker's
NEW_FRAME_UPDATES = 4  # of H, each as good as two, so that output never waits for a minibatch update
PARTIAL_SHARES = 4  # hops that a partial update is spread over
MOVE_EXPONENT = 0.3  # a move keeps this power of the similarity of the old and new steering vectors
WALK_EXPONENT = 4  # a walker's move counts as this many, since it changes their echoes too
SETTLING_S, SETTLED_THINNING = 6.0, 2  # so long after anyone came or walked, one update in this many will do
HIGH_HZ = 3000  # above this, where speech is faint and quickly learnt, half of those will do
NEWCOMER_FRAMES = 16  # how far back a newcomer may have been speaking
SILENT, RESTORED = 1e-3, 1e3  # the factor on a newcomer's activations before that, and its inverse


Model = TypeVar("Model", bound=Parameters)


def _shares(blocks: int, count: int) -> list[int]:
    """The edges that split the blocks into `count` shares of whole groups."""
    return [blocks // BLOCKS_PER_GROUP * share // count * BLOCKS_PER_GROUP for share in range(count + 1)]


class Minibatch(Generic[Model]):
    """The model's ring has one place more than the minibatch, so that a new frame never overwrites the oldest."""

    def __init__(self, model: Model, partial_updates: int) -> None:
        self.model, self.updates = model, 0
        self.head = 0  # the new frame's place
        self._since_update = 0
        self._length, self._filled, self._partial_updates = len(model.H) - 1, 0, partial_updates
        self._places = np.tile(np.arange(len(model.H)), 2)

    @property
    def minibatch(self) -> np.ndarray:
        """Places in the ring, oldest first."""
        end = self.head + self._length + 1
        return self._places[end - self._filled : end]

    def _keep_frame(self) -> None:
        self.head = (self.head + 1) % (self._length + 1)
        self._filled = min(self._filled + 1, self._length)

    def _skips(self, thinning: int) -> bool:
        """Whether this hop's update is left out, as all but one in `thinning` are."""
        self._since_update = (self._since_update + 1) % thinning
        return self._since_update > 0

    def _count_update(self) -> None:
        self.updates += 1
        if self.updates % UPDATES_PER_NORMALISATION == 1:
            self.model.normalise()


class PlainOnlineModel(Minibatch[FastMNMF]):
    """The published method (Fujiwara et al., section 3): a source per column, and a whole update for each frame."""

    @property
    def ready(self) -> bool:
        """Whether there are enough frames to update Q, which could null a smaller minibatch altogether."""
        return self._filled > 2 * len(self.model.mics)

    def advance(self, thinning: int = 1) -> None:
        """Take in the frame that has been written to `model.X[:, head]`."""
        model, place = self.model, self.head
        known = model.H[: max(self._filled, 1)]  # the ring fills from its start
        # The new frame's activations start at random (Fujiwara et al., section 3.1), round the mean of the others.
        model.H[place] = np.add.reduce(known) * (model.rng.uniform(*START_RANGE, known.shape[1:]) / len(known))
        model.project(self._places[place : place + 1])
        self._keep_frame()
        if self.ready and not self._skips(thinning):
            model.iterate(self.minibatch)
            self._count_update()

    def inject(self, source: int, steering: np.ndarray) -> None:
        """Restart a source from its steering vector, and fit it while the others stay as they are."""
        model, chosen, frames = self.model, np.array([source]), self.minibatch
        model.restart(source)
        model.replace_column(source, steering, frames)
        for _ in range(self._partial_updates if self.ready else 0):
            model.update_factors(chosen, frames)
            model.update_space(chosen, chosen, frames)


class AnchoredOnlineModel(Minibatch[AnchoredFastMNMF]):
    """The same model, made to hold each talker to one source: source n is slot n, and the last one is the rest.

    g stays as it starts. Frames that leave the minibatch go on counting, in a memory. Each talker's steering vector
    anchors their column. To even out the load, an update is split into shares of the bins, one for each hop.
    """

    def __init__(
        self,
        model: AnchoredFastMNMF,
        partial_updates: int,
        bin_hz: float,
        hop_s: float,
        hops_per_frame: int,
        hops_per_update: int,
        settles: bool = False,
    ) -> None:
        """A model that `settles` saves time once its talkers have stayed where they are for a while."""
        super().__init__(model, partial_updates)
        mics, rest = len(model.mics), len(model.G) - 1
        model.used = np.array([rest])
        model.G[rest] = 1
        # Frames are whitened, so a diffuse field's covariance is about the identity.
        diagonal = np.cumsum(np.arange(1, mics + 1)) - 1  # its places in a lower triangle
        model.past_covariances[:, diagonal, :, 0] = START_FRAMES
        block_hz = group_centres(len(model.Q)) * bin_hz
        self._anchors = ANCHOR_FRAMES / (1 + (ANCHOR_HZ / block_hz) ** 2)
        self._hops, self._hops_per_frame, self._hops_per_update = 0, hops_per_frame, hops_per_update
        self._settling_hops = SETTLING_S / hop_s if settles else np.inf
        self._changed = 0  # the hop in which someone last came or walked
        self._skipped = 0  # hops without an update: the shares wait for their turn, so that none is starved
        self._forgetting = float(np.exp(-hops_per_update * hop_s / MEMORY_S))
        self._remembered = [START_FRAMES] * hops_per_update  # frames' worth in each share of the memory
        self._fading = [1.0] * hops_per_update  # owed by each share since it was last updated, for talkers' moves
        self._edges = _shares(len(model.Q), hops_per_update)
        self._first_high = int(np.searchsorted(block_hz, HIGH_HZ))
        self._resting = [False] * hops_per_update  # whether each share sits out its next turn
        self._latest = model.H[0].copy()
        self._refining: list[tuple[int, int]] = []  # partial updates still to do: the source, and the share of the bins

    @property
    def ready(self) -> bool:
        return self._filled > 0

    def advance(self, thinning: int = 1) -> None:
        """Take in the frame that has been written to `model.X[:, head]`, and do this hop's share of the updates."""
        model, place = self.model, self.head
        newest = self._places[place : place + 1]
        # Start from the last frame's activations, raised so that a source that was silent can return at once.
        latest = self._latest.take(model.used, axis=0)
        np.add(self._latest, np.add.reduce(latest, axis=None) / latest.size, out=model.H[place])
        model.project(newest)
        model.update_activations(model.used, newest, repeats=NEW_FRAME_UPDATES, equalise=True)
        self._hops += 1
        if self._hops % self._hops_per_frame == 0:
            self._keep_frame()
        pace = SETTLED_THINNING if self._hops - self._changed > self._settling_hops else 1
        if self.ready and self._refining:
            self._refine(*self._refining.pop(0))
        elif self._skips(max(thinning, pace)):
            self._skipped += 1
        elif self.ready:
            self._update_share((self._hops - self._skipped) % self._hops_per_update, pace)
        self._latest[:] = model.H[place]

    def inject(self, source: int, steering: np.ndarray) -> None:
        """Restart a source from its steering vector. Its partial updates take the place of the next few hops' work."""
        model, self._changed = self.model, self._hops
        model.steering[:, source] = steering
        if source in model.used:  # this row's memory has learnt to pass the slot's last talker alone: copy another's
            lender = -1 if source + 1 < len(model.mics) else 0
            model.past_covariances[:, :, source] = model.past_covariances[:, :, lender]
        model.restart(source)
        own = np.arange(len(model.mics)) == source
        model.G[source], model.G[-1, source] = np.where(own, 1, LEAK), REST_LEAK
        model.anchors[:, source] = np.outer(self._anchors, ~own)
        # The newcomer starts as loud as the others in the last few frames, and all but silent before.
        model.W[:, source] *= model.W[:, model.used].mean((1, 2))[:, None]
        model.H[:, source] *= SILENT * model.H[:, model.used].mean((1, 2))[:, None]
        model.H[self.minibatch[-NEWCOMER_FRAMES:], source] *= RESTORED
        self._latest[source] = self._latest[model.used].mean()
        model.used = np.union1d(model.used, [source])
        model.replace_column(source, steering, self.minibatch)
        self._refining += [(source, share) for share in range(PARTIAL_SHARES)] * self._partial_updates

    def move(self, source: int, steering: np.ndarray, walking: bool) -> np.ndarray:
        """A talker has moved: fade the spatial memory as far as their steering vector has changed.

        Returns the similarity (blocks,) of the old and new vectors: each group's mean of |old^H new|^2. A lean or a
        better estimate changes little at long wavelengths, where learning again would take longest. A walk changes the
        echoes at all of them.
        """
        old, new = (each[:, :, 0] + 1j * each[:, :, 1] for each in (self.model.steering[:, source], steering))
        cosines = np.abs((old.conj() * new).sum(1))  # (blocks, L); both vectors have unit length
        similarity = np.minimum(1.0, np.mean(cosines.reshape(-1, GROUP) ** 2, axis=1)).repeat(BLOCKS_PER_GROUP)
        if walking:
            similarity[:], self._changed = similarity.mean() ** WALK_EXPONENT, self._hops
        self.model.steering[:, source] = steering
        for share, (first, last) in enumerate(pairwise(self._edges)):
            self._fading[share] *= float(similarity[first : max(last, first + 1)].mean()) ** MOVE_EXPONENT
        return similarity

    def _refine(self, source: int, share: int) -> None:
        """One hop's part of a partial update: ISS on the newcomer's column, and their W, in some of the bins."""
        model, chosen, frames = self.model, np.array([source]), self.minibatch
        edges = _shares(len(model.Q), PARTIAL_SHARES)
        blocks = edges[share], edges[share + 1]
        if share == 0:
            model.update_activations(chosen, frames)
        model.update_bins(chosen, frames, blocks, source, remembered=self._remembered[0])

    def _update_share(self, share: int, pace: int) -> None:
        """One hop's part of a whole update: Q and W in some of the bins, and H in some of the frames.

        Their next update is `pace` times as far off as usual.
        """
        model, frames = self.model, self.minibatch
        if self._resting[share] and pace > 1:
            self._resting[share] = False
        else:
            self._resting[share] = pace > 1 and self._edges[share] >= self._first_high
            self._update_bins(share, 2 * pace if self._resting[share] else pace)
        model.update_activations(model.used, frames[frames % self._hops_per_update == share])
        if share == self._hops_per_update - 1:
            self._count_update()

    def _update_bins(self, share: int, pace: int) -> None:
        model, frames = self.model, self.minibatch
        # The oldest frames will be gone by these bins' next update.
        leaving = max(0, len(frames) + pace * self._hops_per_update // self._hops_per_frame - self._length)
        forgetting = self._forgetting**pace if leaving else 1.0
        blocks = self._edges[share], self._edges[share + 1]
        fading, self._fading[share] = self._fading[share], 1.0
        if fading < 1:
            model.past_covariances[slice(*blocks)] *= fading
        remembered = self._remembered[share] * fading * forgetting + leaving
        self._remembered[share] = remembered
        model.update_bins(model.used, frames, blocks, leaving=leaving, forgetting=forgetting, remembered=remembered)
