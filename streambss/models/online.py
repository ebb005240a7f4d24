"""FastMNMF on a sliding minibatch, with steering vectors injected by ISS (Fujiwara, Sekiguchi, Du and Yoshii)."""

import numpy as np

from streambss.kernels.layout import to_lanes
from streambss.models.fastmnmf import FastMNMF
import os, json
K = dict(mem=30., anchor=.03, eps=.01, hit=6, hmix=.3, recent=16, glearn=0, rest=1., prior=2., wmem=1., h0=1.)

class SlidingModel:
    """The paper's model: a source per column, and one whole update of the minibatch for each frame."""

    def __init__(self, bins: int, mics: int, sources: int, bases: int, frames: int, partial_updates: int) -> None:
        self.model = FastMNMF(bins, mics, sources, bases, frames + 1)
        self.updates = 0
        self.head = 0  # where the newest frame goes; the spare place keeps it off the minibatch's oldest
        self._length, self._filled, self._partial_updates = frames, 0, partial_updates
        self._places = np.tile(np.arange(frames + 1), 2)

    @property
    def minibatch(self) -> np.ndarray:
        """Places in the ring, oldest first."""
        end = self.head + self._length + 1
        return self._places[end - self._filled : end]

    @property
    def ready(self) -> bool:
        """Fewer frames than this make singular covariances."""
        return self._filled >= 2 * len(self.model.mics)

    def advance(self) -> int:
        """Take in the frame that has been written to `model.X[:, head]`, and return its place."""
        model, place = self.model, self.head
        typical = model.H[self.minibatch].mean(0) if self._filled else model.H[place]
        model.H[place] = typical * model.rng.uniform(0.1, 1.9, typical.shape)
        model.project(self._places[place : place + 1], model.blocks)
        self._keep_frame()
        if self.ready:
            model.iterate(self.minibatch)
            self.updates += 1
        return place

    def inject(self, source: int, steering: np.ndarray) -> None:
        """Restart a source from its steering vector (bins, mics), and fit it while the others stay as they are."""
        self.model.steering[:, source] = to_lanes(steering)
        self.model.restart(source)
        self.model.replace_column(source)
        self._refine(source, self.minibatch, 0.0)

    def _refine(self, source: int, frames: np.ndarray, remembered: float) -> None:
        model, chosen = self.model, np.array([source])
        model.project(frames, model.blocks)
        for _ in range(self._partial_updates if self.ready else 0):
            model.update_activations(chosen, frames)
            model.update_bases(chosen, frames, model.blocks)
            self._refine_weights(chosen, frames)
            model.update_diagonaliser(frames, model.blocks, source, remembered=remembered)
            model.project(frames, model.blocks)

    def _refine_weights(self, chosen: np.ndarray, frames: np.ndarray) -> None:
        self.model.gather_weights(chosen, frames, self.model.blocks)
        self.model.update_weights(chosen)

    def _keep_frame(self) -> None:
        self.head = (self.head + 1) % (self._length + 1)
        self._filled = min(self._filled + 1, self._length)


class SteadyModel(SlidingModel):
    """The same core, made to hold each talker to one source: source n is slot n, and the last one is the rest."""

    def __init__(
        self,
        bins: int,
        mics: int,
        slots: int,
        bases: int,
        frames: int,
        partial_updates: int,
        hop_s: float,
        hops_per_frame: int,
        hops_per_update: int,
    ) -> None:
        super().__init__(bins, mics, slots + 1, bases, frames, partial_updates)
        model = self.model
        model.used = np.array([slots])
        model.G[slots] = 1
        diagonal = np.cumsum(np.arange(1, mics + 1)) - 1
        model.past_covariances[:, diagonal, :, 0] = K['prior']
        self._hops, self._hops_per_frame, self._hops_per_update = 0, hops_per_frame, hops_per_update
        self._keep = float(np.exp(-hops_per_update * hop_s / K['mem']))
        self._remembered = np.full(hops_per_update, K['prior'])  # frames' worth in each share of the memory
        self._edges = np.linspace(0, model.blocks[1], hops_per_update + 1).astype(int).tolist()
        self._latest = model.H[0].copy()

    def advance(self) -> int:
        model, place = self.model, self.head
        newest = self._places[place : place + 1]
        model.H[place] = self._latest + K['hmix'] * self._latest[model.used].mean()
        model.project(newest, model.blocks)
        model.update_activations(model.used, newest, K['hit'])
        self._hops += 1
        if self._hops % self._hops_per_frame == 0:
            self._keep_frame()
        if self.ready:
            self._update_share(self._hops % self._hops_per_update)
        self._latest[:] = model.H[place]
        return place

    def _update_share(self, turn: int) -> None:
        """One hop's part of a whole update: W and Q in some of the bins, and H in some of the frames."""
        model, frames = self.model, self.minibatch
        blocks = self._edges[turn], self._edges[turn + 1]
        # The oldest frames will be gone by these bins' next turn.
        leaving = max(0, len(frames) + self._hops_per_update // self._hops_per_frame - self._length)
        keep = self._keep if leaving else 1.0
        self._remembered[turn] = self._remembered[turn] * keep + leaving
        for source in model.used[:-1]:
            model.anchors[source] = K['anchor'] * (self._remembered[turn] + len(frames))**K.get('apow',1) * (np.arange(len(model.mics)) != source)
        model.update_bases(model.used, frames, blocks, leaving, keep**K['wmem'])
        if K['glearn']: model.gather_weights(model.used, frames, blocks)
        model.update_diagonaliser(frames, blocks, leaving=leaving, keep=keep, remembered=self._remembered[turn])
        model.project(frames, blocks)
        model.update_activations(model.used, frames[frames % self._hops_per_update == turn])
        if turn == self._hops_per_update - 1:
            if K['glearn'] and self.updates:
                old = model.G.copy(); model.update_weights(model.used); model.G[:] = old**(1-K['glearn']) * model.G**K['glearn']
            model.normalise()
            self.updates += 1

    def inject(self, source: int, steering: np.ndarray) -> None:
        model = self.model
        self.steer(source, steering)
        model.restart(source)
        model.G[source] = K['eps']; model.G[source, source] = 1
        model.W[:, source] *= model.W[:, model.used].mean((1, 2))[:, None]
        recent = self.minibatch[-K['recent']:]
        model.H[:, source] *= 1e-3 * model.H[:, model.used].mean((1, 2))[:, None]
        model.H[recent, source] *= 1e3 * K['h0']
        self._latest[source] = self._latest[model.used].mean()
        model.used = np.union1d(model.used, [source])
        model.replace_column(source)
        self._refine(source, self.minibatch, float(self._remembered.mean()))

    def steer(self, source: int, steering: np.ndarray) -> None:
        self.model.steering[:, source] = to_lanes(steering)

    def _refine_weights(self, chosen: np.ndarray, frames: np.ndarray) -> None:
        pass
