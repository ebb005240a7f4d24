"""FastMNMF on a sliding minibatch, with steering vectors injected by ISS (Fujiwara, Sekiguchi, Du and Yoshii)."""

from itertools import pairwise
from typing import Generic, TypeVar

import numpy as np

from streambss.kernels.layout import WIDTH
from streambss.models.anchored import AnchoredFastMNMF
from streambss.models.fastmnmf import FastMNMF, Parameters

UPDATES_PER_NORMALISATION = 8

MEMORY_S = 12
START_FRAMES = 20.0  # the memory starts with this many frames' worth of a diffuse field
ANCHOR_FRAMES = 175  # the weight of a talker's steering vector
ANCHOR_HZ = 250  # below this, room modes bend a talker's sound away from the geometry, and the anchor lets go
LEAK, REST_LEAK = 0.007, 0.05  # g of a talker outside their own channel, and of the rest inside a talker's
NEW_FRAME_UPDATES = 8  # of H, so that output never waits for a minibatch update
PARTIAL_SHARES = 4  # hops that a partial update is spread over
MOVING = 0.3  # a step keeps the likeness of the old and new steering vectors, to this power
WALKING = 4  # a walker's step counts as this many
NEWCOMER_FRAMES = 16  # how far back a newcomer may have been speaking


Model = TypeVar("Model", bound=Parameters)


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


class SlidingModel(Minibatch[FastMNMF]):
    """The paper's way: a source per column, and one whole update of the minibatch for each frame."""

    @property
    def ready(self) -> bool:
        """Q could null a smaller minibatch altogether."""
        return self._filled > 2 * len(self.model.mics)

    def advance(self, thinning: int = 1) -> None:
        """Take in the frame that has been written to `model.X[:, head]`."""
        model, place = self.model, self.head
        known = model.H[: max(self._filled, 1)]  # the ring fills from its start
        model.H[place] = np.add.reduce(known) * (model.rng.uniform(0.1, 1.9, known.shape[1:]) / len(known))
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


class SteadyModel(Minibatch[AnchoredFastMNMF]):
    """The same core, made to hold each talker to one source: source n is slot n, and the last one is the rest.

    g stays as it starts; frames that leave the minibatch go on counting, in a memory; and each talker's steering
    vector anchors their column. An update is spread over several hops.
    """

    def __init__(
        self,
        model: AnchoredFastMNMF,
        partial_updates: int,
        bin_hz: float,
        hop_s: float,
        hops_per_frame: int,
        hops_per_update: int,
    ) -> None:
        super().__init__(model, partial_updates)
        mics, rest = len(model.mics), len(model.G) - 1
        model.used = np.array([rest])
        model.G[rest] = 1
        model.past_covariances[:, np.cumsum(np.arange(1, mics + 1)) - 1, :, 0] = START_FRAMES
        block_hz = (np.arange(len(model.Q)) + 0.5) * WIDTH * bin_hz
        self._anchors = ANCHOR_FRAMES / (1 + (ANCHOR_HZ / block_hz) ** 2)
        self._hops, self._hops_per_frame, self._hops_per_update = 0, hops_per_frame, hops_per_update
        self._skipped = 0  # hops without an update: the shares wait for their turn, so that none is starved
        self._keep = float(np.exp(-hops_per_update * hop_s / MEMORY_S))
        self._remembered = [START_FRAMES] * hops_per_update  # frames' worth in each share of the memory
        self._fading = [1.0] * hops_per_update  # owed by each share since its last turn, for talkers' moves
        self._edges = np.linspace(0, model.blocks[1], hops_per_update + 1).astype(int).tolist()
        self._latest = model.H[0].copy()
        self._refining: list[tuple[int, int]] = []  # partial updates still to do: the source, and the share of the bins

    @property
    def ready(self) -> bool:
        return self._filled > 0

    def advance(self, thinning: int = 1) -> None:
        model, place = self.model, self.head
        newest = self._places[place : place + 1]
        model.H[place] = self._latest + self._latest[model.used].mean()
        model.project(newest)
        model.update_activations(model.used, newest, NEW_FRAME_UPDATES)
        self._hops += 1
        if self._hops % self._hops_per_frame == 0:
            self._keep_frame()
        if self.ready and self._refining:
            self._refine(*self._refining.pop(0))
        elif self._skips(thinning):
            self._skipped += 1
        elif self.ready:
            self._update_share((self._hops - self._skipped) % self._hops_per_update)
        self._latest[:] = model.H[place]

    def inject(self, source: int, steering: np.ndarray) -> None:
        """As the paper's, but the partial updates take the place of the next few hops' work."""
        model = self.model
        model.steering[:, source] = steering
        if source in model.used:  # the column's memory rejects all but its last holder: borrow another's
            lender = -1 if source + 1 < len(model.mics) else 0
            model.past_covariances[:, :, source] = model.past_covariances[:, :, lender]
        model.restart(source)
        own = np.arange(len(model.mics)) == source
        model.G[source], model.G[-1, source] = np.where(own, 1, LEAK), REST_LEAK
        model.anchors[:, source] = np.outer(self._anchors, ~own)
        # The newcomer starts as loud as the others in the last few frames, and all but silent before.
        model.W[:, source] *= model.W[:, model.used].mean((1, 2))[:, None]
        model.H[:, source] *= 1e-3 * model.H[:, model.used].mean((1, 2))[:, None]
        model.H[self.minibatch[-NEWCOMER_FRAMES:], source] *= 1e3
        self._latest[source] = self._latest[model.used].mean()
        model.used = np.union1d(model.used, [source])
        model.replace_column(source, steering, self.minibatch)
        self._refining += [(source, share) for share in range(PARTIAL_SHARES)] * self._partial_updates

    def steer(self, source: int, steering: np.ndarray, walking: bool) -> np.ndarray:
        """A talker has moved: fade the spatial memory by each block's mean of |old^H new|^2, and return that likeness.

        A lean or a better estimate changes little at long wavelengths, where learning again would take longest.
        A walk changes the echoes at all of them.
        """
        old, new = (each[:, :, 0] + 1j * each[:, :, 1] for each in (self.model.steering[:, source], steering))
        likeness = np.minimum(1.0, np.mean(np.abs((old.conj() * new).sum(1)) ** 2, axis=1))
        if walking:
            likeness[:] = likeness.mean() ** WALKING
        self.model.steering[:, source] = steering
        for turn, (first, last) in enumerate(pairwise(self._edges)):
            self._fading[turn] *= float(likeness[first : max(last, first + 1)].mean()) ** MOVING
        return likeness

    def _refine(self, source: int, share: int) -> None:
        model, chosen, frames = self.model, np.array([source]), self.minibatch
        blocks = len(model.Q) * share // PARTIAL_SHARES, len(model.Q) * (share + 1) // PARTIAL_SHARES
        if share == 0:
            model.update_activations(chosen, frames)
        model.update_bins(chosen, frames, blocks, source, remembered=self._remembered[0])

    def _update_share(self, turn: int) -> None:
        """One hop's part of a whole update: Q and W in some of the bins, and H in some of the frames."""
        model, frames = self.model, self.minibatch
        # The oldest frames will be gone by these bins' next turn.
        leaving = max(0, len(frames) + self._hops_per_update // self._hops_per_frame - self._length)
        keep = self._keep if leaving else 1.0
        blocks = self._edges[turn], self._edges[turn + 1]
        fading, self._fading[turn] = self._fading[turn], 1.0
        if fading < 1:
            model.past_covariances[slice(*blocks)] *= fading
        remembered = self._remembered[turn] = self._remembered[turn] * fading * keep + leaving
        model.update_bins(model.used, frames, blocks, leaving=leaving, keep=keep, remembered=remembered)
        model.update_activations(model.used, frames[frames % self._hops_per_update == turn])
        if turn == self._hops_per_update - 1:
            self._count_update()
