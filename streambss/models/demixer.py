"""A demixing matrix per bin, with a low-rank model of each source's variance: what AuxIVA, ILRMA and IDLMA share."""

import numpy as np

from streambss.kernels import demixing, sources, spatial
from streambss.kernels.layout import WIDTH, aligned
from streambss.models.fastmnmf import Parameters
from streambss.models.thread_pool import Span, ThreadPool

FLOOR = 1e-6  # under each source's variance: without it, nulling a few frames would lower the cost for ever
ROUNDING = 1e-6  # a rise of the cost by less than this is rounding in float32
LONGEST_ROW = 30  # of Q. On whitened speech at unit power, ILRMA's own rows stay under 10


class Demixer(Parameters):
    """Source n has row n of Q. Any further rows hold the background, as in OverIVA (Scheibler and Ono 2019).

    The background is one more source of the model, which is never updated and also provides the floor.
    """

    def __init__(
        self, X: np.ndarray, source_count: int, bases: int, use_iss: bool, pool: ThreadPool, seed: int
    ) -> None:
        """X is (blocks, T, M, 2, L). `use_iss` chooses ISS in place of IP."""
        blocks, frames, mics = X.shape[:3]
        super().__init__(blocks * WIDTH, mics, source_count + 1, bases, frames, pool, seed)
        self.X, self.use_iss, self.chosen = X, use_iss, np.arange(source_count)
        self.G[:-1] = np.eye(source_count, mics)
        self.G[-1] = np.where(np.arange(mics) < source_count, FLOOR, 1)
        self.W[:, -1], self.H[:, -1] = 1, 1 / bases
        self._no_past = aligned(blocks, source_count + 1, 2, bases, WIDTH)
        self._last_cost = np.inf

    def project(self, frames: np.ndarray) -> None:
        spatial.project(self.X, self.Q, self.P, frames, self.blocks, self.mics)

    def energies(self) -> np.ndarray:
        """The mean of |y|^2 over the bins: (frames, sources)."""
        sums = aligned(*self.P.shape[1:])
        demixing.sum_over_bins(self.P, sums, self.mics)
        return sums[:, self.chosen].mean(-1, dtype=float) / len(self.P)

    def fit_levels(self) -> None:
        """IVA's model: a source's variance changes with time, and is the same in every bin."""
        self.W[:, self.chosen] = 1
        self.H[:, self.chosen] = np.maximum(self.energies() - FLOOR, sources.FACTOR_FLOOR)[..., None] / len(self.bases)

    def update_factors(self, frames: np.ndarray) -> None:
        """W, and then H (Kitamura, Algorithm 1, lines 3 and 4)."""

        def bases_job(thread: int, part: Span) -> None:
            demixing.refit_bases(
                self.P,
                self.factors,
                no_past=self._no_past,
                used=self.used,
                chosen=self.chosen,
                frames=frames,
                blocks=part,
                scratch=self._scratch[thread],
                mics=self.mics,
                bases=self.bases,
            )

        def activations_job(thread: int, part: Span) -> None:
            self.update_activations(self.chosen, frames[slice(*part)], thread=thread)

        self.pool.run(self.blocks, bases_job)
        self.pool.run((0, len(frames)), activations_job)

    def limit_rows(self, frames: np.ndarray) -> None:
        """Shorten the sources' rows of Q, with the same model: q <- q / c, w <- w / c^2, c = max(1, |q| / LONGEST_ROW).

        The scale that w and h can trade goes into h, so that neither drifts.
        """
        own = np.s_[:, : len(self.chosen)]
        excess = np.maximum(1, np.sqrt(np.square(self.Q[own]).sum((2, 3))) / LONGEST_ROW)  # (blocks, N, L)
        self.Q[own] /= excess[:, :, None, None]
        self.A[own] *= excess[:, :, None, None]
        self.W[own] /= np.square(excess[:, :, None])
        self._normalise(self.chosen)
        np.maximum(self.W, sources.FACTOR_FLOOR, out=self.W)
        self.project(frames)

    def update_space(self, frames: np.ndarray, variances: np.ndarray | None = None) -> float:
        """Update Q, with the sources' `variances` (blocks, T, N, L) if given, else the model's. Returns the cost."""
        return self._demix(frames, aligned(0, 0, 0, WIDTH) if variances is None else variances, self.use_iss)

    def descend(self, frames: np.ndarray) -> float:
        """`update_space`, but undone if it raises the cost.

        The loading that float32 needs can do that near the optimum, where a source is nulled almost exactly.
        """
        old = self.Q.copy(), self.A.copy()
        cost = self.update_space(frames)
        if cost > self._last_cost + ROUNDING:  # measure again, since the model may have been changed meanwhile
            new = self.Q.copy(), self.A.copy()
            self._take(old, frames)
            if (before := self.cost(frames)) < cost:
                cost = before
            else:
                self._take(new, frames)
        self._last_cost = cost
        return cost

    def _take(self, matrices: tuple[np.ndarray, np.ndarray], frames: np.ndarray) -> None:
        self.Q[:], self.A[:] = matrices
        self.project(frames)
