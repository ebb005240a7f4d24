"""FastMNMF2 (Sekiguchi et al. 2020) on a ring of frames: its parameters, and each update as a method.

A frame is a sum of N sources, each with an NMF power spectrum and a spatial covariance. One matrix Q_f diagonalises
all those covariances (Fujiwara et al., eq. 1 to 4):

    x_ft ~ N(0, Q_f^-1 diag(y_ft) Q_f^-H),    y_ftm = sum_n g_nm sum_k w_nkf h_nkt

`kernels/notation.py` gives the letters and shapes, and each kernel the equation of its update.
"""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from streambss.kernels import demixing, factors, iss, spatial
from streambss.kernels.layout import WIDTH, aligned, random_lanes, size, to_lanes
from streambss.kernels.notation import Factors, Scratch, Spatial
from streambss.models.thread_pool import Span, ThreadPool

EPSILON = 0.01  # a source's initial weight in the channels that are not its own (Fujiwara et al., section 3.2)
START_RANGE = 0.1, 1.9  # of a random factor: a mean of 1, and never so near 0 that multiplying could not raise it


class Parameters(ABC):
    """N sources of K bases over M channels and T frames.

    Frames should have about unit power. Updates do not care about their order.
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
        blocks = bins // WIDTH
        self.rng, self.pool = np.random.default_rng(seed), pool or ThreadPool()
        self.mics, self.bases, self.blocks = size(mics), size(bases), (0, blocks)
        self.used = np.arange(source_count)  # the sources that are in the model

        self.X = aligned(blocks, frames, mics, 2, WIDTH)
        self.P = aligned(blocks, frames, mics, WIDTH)
        self.Q, self.A = (to_lanes(np.tile(np.eye(mics, dtype=complex), (bins, 1, 1))) for _ in range(2))
        self.W = aligned(blocks, source_count, bases, WIDTH)
        self.H = aligned(frames, source_count, bases)
        self.G = aligned(source_count, mics)
        self.factors = Factors(self.W, self.H, self.G)

        # An odd number of rows keeps the sources' terms from competing for the same sets of the cache.
        term_rows = max(frames, factors.BLOCKS * factors.FRAMES, mics) | 1
        self._scratch = [
            Scratch(
                weights=aligned(source_count, mics, WIDTH),
                psd=aligned(frames, source_count, WIDTH),
                precisions=aligned(frames, mics, WIDTH),
                terms=aligned(source_count, term_rows, 2, WIDTH),
                activation_sums=aligned(frames, source_count, 2, bases),
            )
            for _ in range(self.pool.size)
        ]
        self._work = aligned(mics, mics, 2, WIDTH)
        self.past_bases = aligned(0, source_count, 2, bases, WIDTH)  # empty, unless a subclass has a memory
        for source in range(source_count):
            self.restart(source)

    @property
    def spatial(self) -> Spatial:
        return Spatial(self.X, self.P, self.Q, self.A)

    @abstractmethod
    def project(self, frames: np.ndarray) -> None:
        """Bring what depends on Qx up to date."""

    def state(self) -> list[np.ndarray]:
        """What has been learnt."""
        return [self.Q, self.A, *self.factors, self.past_bases]

    def restart(self, source: int) -> None:
        """Random W and H, and a g that favours the source's own channel."""
        self.W[:, source] = random_lanes(partial(self.rng.uniform, *START_RANGE), self.W[:, source].shape)
        self.H[:, source] = self.rng.uniform(*START_RANGE, self.H[:, source].shape) / len(self.bases)
        self.G[source] = EPSILON
        self.G[source, source % len(self.mics)] = 1
        self.past_bases[:, source] = 0

    def set_diagonaliser(self, Q: np.ndarray, frames: np.ndarray) -> None:
        """Take Q as (bins, M, M)."""
        self.Q[:] = to_lanes(Q)
        iss.renew_inverse(self.Q, self.A, self._work, self.mics)
        self.project(frames)

    def replace_column(self, column: int, steering: np.ndarray, frames: np.ndarray) -> None:
        """Put a steering vector (blocks, M, 2, L) into a column of Q's inverse."""
        spatial.replace_column(self.Q, self.A, steering, column, self.mics)
        self.project(frames)

    def normalise(self) -> None:
        """Move the free scales of g and W into H, so that nothing drifts out of range."""
        self._normalise(self.used)

    def _normalise(self, chosen: np.ndarray) -> None:
        """Give each of these sources' bases a mean of 1 and their g a peak of 1, and let H make up for it."""
        means, peaks = np.ones(self.H.shape[1:], np.float32), np.ones((len(self.G), 1), np.float32)
        means[chosen], peaks[chosen, 0] = self.W.mean(0)[chosen].mean(-1), self.G[chosen].max(1)
        in_lanes = means[:, :, None].repeat(WIDTH, -1)
        self.W /= in_lanes
        self.past_bases *= np.stack([1 / in_lanes, in_lanes], axis=1)
        self.G /= peaks
        self.H *= means * peaks

    def separate(
        self,
        frame: int,
        reference: np.ndarray,
        images: np.ndarray,
        powers: np.ndarray,
        linear: bool = False,
        columns: np.ndarray | None = None,
    ) -> None:
        """Write one frame's `images` and `powers`, as `spatial.wiener_images` does. `columns` stands in for A."""
        spatial.wiener_images(
            self.X,
            self.Q,
            self.A if columns is None else columns,
            self.factors,
            used=self.used,
            t=frame,
            linear=linear,
            reference=reference,
            images=images,
            powers=powers,
            work=self._work,
            mics=self.mics,
            bases=self.bases,
        )

    def _covariance_space(self) -> np.ndarray:
        """Room for one block's weighted covariances V."""
        mics = len(self.mics)
        return aligned(mics * (mics + 1) // 2, mics, 2, WIDTH)

    def update_activations(
        self, chosen: np.ndarray, frames: np.ndarray, *, repeats: int = 1, equalise: bool = False, thread: int = 0
    ) -> None:
        """Steps that `equalise` go twice as far."""
        scratch, sizes = self._scratch[thread], (self.mics, self.bases)
        factors.update_activations(self.P, self.factors, self.used, chosen, frames, repeats, equalise, scratch, *sizes)

    def _demix(self, frames: np.ndarray, variances: np.ndarray, use_iss: bool) -> float:
        """Update all of Q from weighted covariances, by ISS if `use_iss` and else by IP. Returns the cost."""
        misfits = np.zeros(len(self.Q))

        def job(thread: int, part: Span) -> None:
            demixing.demix_bins(
                self.spatial,
                self.factors,
                variances=variances,
                used=self.used,
                frames=frames,
                use_iss=use_iss,
                blocks=part,
                misfits=misfits,
                scratch=self._scratch[thread],
                V=self._covariance_space(),
                work=aligned(*self._work.shape),
                mics=self.mics,
                bases=self.bases,
            )

        self.pool.run(self.blocks, job)
        return self._cost_from(misfits.sum(), frames)

    def cost(self, frames: np.ndarray) -> float:
        """The negative log-likelihood per bin and frame, up to a constant: sum_m (P / y + log y) - log |det Q|^2."""
        scratch = self._scratch[0]
        misfit = demixing.measure_misfit(self.P, self.factors, self.used, frames, scratch, self.mics, self.bases)
        return self._cost_from(misfit, frames)

    def _cost_from(self, misfit: float, frames: np.ndarray) -> float:
        log_determinant = demixing.log_determinants(self.Q, self._work, self.mics)
        return (misfit / len(frames) - log_determinant) / (len(self.Q) * WIDTH)


class FastMNMF(Parameters):
    """The plain model, which knows only the frames in its ring."""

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
        self.Y = aligned(*self.X.shape)  # the separated frames Qx
        self._columns, threads = np.arange(mics), range(self.pool.size)
        self._basis_sums = [aligned(factors.BLOCKS, source_count, 2, bases, WIDTH) for _ in threads]
        self._weight_sums = aligned(len(threads), source_count, 2, mics)
        self._iss_work = [iss.work_for(mics) for _ in threads]

    def project(self, frames: np.ndarray) -> None:
        iss.separate_frames(self.X, self.Q, self.Y, self.P, frames, self.mics)

    def update_factors(self, chosen: np.ndarray, frames: np.ndarray) -> None:
        """Update W and H at once, from the same y, which saves nearly half of the work.

        This too cannot lower the likelihood. With log steps a and b, e^(a + b) <= (e^2a + e^2b) / 2 splits the usual
        bound in two, and the usual square-root steps leave each half at the value that it started from.
        """

        def job(thread: int, part: Span) -> None:
            factors.update_factors(
                self.P,
                self.factors,
                used=self.used,
                chosen=chosen,
                frames=frames,
                span=part,
                basis_sums=self._basis_sums[thread],
                scratch=self._scratch[thread],
                mics=self.mics,
                bases=self.bases,
            )

        self.pool.run(self.blocks, job)
        sums = self._scratch[0].activation_sums
        for other in self._scratch[1:]:
            sums += other.activation_sums
            other.activation_sums[:] = 0
        factors.step_activations(self.H, chosen, frames, False, sums)

    def update_space(self, columns: np.ndarray, chosen: np.ndarray, frames: np.ndarray) -> None:
        """An ISS step for each of `columns`, then an update of the chosen sources' g."""

        def job(thread: int, part: Span) -> None:
            iss.update_by_iss(
                self.Y,
                self.spatial,
                self.factors,
                used=self.used,
                columns=columns,
                frames=frames,
                blocks=part,
                weight_sums=self._weight_sums[thread],
                scratch=self._scratch[thread],
                work=self._iss_work[thread],
                mics=self.mics,
                bases=self.bases,
            )

        self._weight_sums[:] = 0
        self.pool.run(self.blocks, job)
        sums = self._weight_sums.sum(0)[chosen]
        self.G[chosen] = np.maximum(self.G[chosen] * np.sqrt(sums[:, 0] / sums[:, 1]), iss.WEIGHT_FLOOR)

    def project_iteratively(self, frames: np.ndarray) -> None:
        """An IP sweep over Q, in place of ISS steps."""
        self._demix(frames, aligned(0, 0, 0, WIDTH), use_iss=False)
        self.project(frames)

    def normalise(self) -> None:
        super().normalise()
        iss.renew_inverse(self.Q, self.A, self._work, self.mics)

    def iterate(self, frames: np.ndarray) -> None:
        """One update of everything."""
        self.update_factors(self.used, frames)
        self.update_space(self._columns, self.used, frames)
