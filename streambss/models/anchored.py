"""FastMNMF with a memory of the frames that have left its ring, and sources that are held to their directions."""

import numpy as np

from streambss.kernels import sources, spatial
from streambss.kernels.bins import ALL_COLUMNS, update_bins
from streambss.kernels.layout import WIDTH, aligned
from streambss.kernels.notation import Anchors, Memory
from streambss.models.fastmnmf import Parameters
from streambss.models.thread_pool import Span, ThreadPool


class AnchoredFastMNMF(Parameters):
    """The memory and the anchors both add to the weighted covariances V, from which Q is updated. g is never updated.

    `kernels/bins.py` has the equations.
    """

    def __init__(
        self,
        bins: int,
        mics: int,
        source_count: int,
        bases: int,
        frames: int,
        pool: ThreadPool | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(bins, mics, source_count, bases, frames, pool, seed)
        blocks, pairs = len(self.W), mics * (mics + 1) // 2
        self.past_bases = aligned(blocks, source_count, 2, bases, WIDTH)
        self.past_covariances = aligned(blocks, pairs, mics, 2, WIDTH)
        self.steering = aligned(blocks, source_count, mics, 2, WIDTH)
        self.anchors = aligned(blocks, source_count, mics)
        self._lengths = aligned(blocks, mics, WIDTH)  # |a_m|^2 / M
        self._lengths[:] = 1 / mics
        self._V = [self._covariance_space() for _ in range(self.pool.size)]
        self._thread_work = [aligned(*self._work.shape) for _ in range(self.pool.size)]

    def state(self) -> list[np.ndarray]:
        return [*super().state(), self.past_covariances]

    def project(self, frames: np.ndarray) -> None:
        spatial.project(self.X, self.Q, self.P, frames, self.blocks, self.mics)

    def replace_column(self, column: int, steering: np.ndarray, frames: np.ndarray) -> None:
        super().replace_column(column, steering, frames)
        self._lengths[:] = np.square(self.A).sum((2, 3)) / len(self.mics)

    def share_powers(self, frame: int, powers: np.ndarray) -> None:
        """Write the `powers` that `separate` would, at a fraction of its cost."""
        sources.share_powers(self.P, self._lengths, self.factors, self.used, frame, powers, self.mics, self.bases)

    def update_bins(
        self,
        chosen: np.ndarray,
        frames: np.ndarray,
        blocks: Span,
        column: int = ALL_COLUMNS,
        *,
        leaving: int = 0,
        forgetting: float = 1.0,
        remembered: float = 0.0,
    ) -> None:
        """IP on all of Q, or ISS on one column of its inverse; then the chosen sources' W.

        The memory fades by `forgetting` and takes in the first `leaving` frames. It is then worth `remembered` frames.
        """

        def job(thread: int, part: Span) -> None:
            update_bins(
                self.spatial,
                self.factors,
                Memory(self.past_covariances, self.past_bases),
                Anchors(self.steering, self.anchors),
                lengths=self._lengths,
                scratch=self._scratch[thread],
                V=self._V[thread],
                work=self._thread_work[thread],
                used=self.used,
                chosen=chosen,
                column=column,
                frames=frames,
                leaving=leaving,
                forgetting=forgetting,
                count=remembered + float(len(frames) - leaving),
                blocks=part,
                mics=self.mics,
                bases=self.bases,
            )

        self.pool.run(blocks, job)
