"""FastMNMF2 (Sekiguchi et al. 2020) on a ring of frames: its parameters, and each update as a method."""

import numpy as np

from streambss.kernels import bins as bin_kernels
from streambss.kernels import sources, spatial
from streambss.kernels.layout import WIDTH, aligned, from_lanes, complex_from_lanes, size, to_lanes
from streambss.models.team import Span, Team

EPSILON = 0.01  # a source's initial weight in the channels that are not its own
WEIGHT_FLOOR = 1e-5
ALL_COLUMNS = -1


class FastMNMF:
    """N sources of K bases over M channels and T frames; `kernels/sources.py` and `spatial.py` give the layouts.

    Frames should have about unit power. Updates do not care about their order.
    """

    def __init__(
        self, bins: int, mics: int, source_count: int, bases: int, frames: int, team: Team | None = None, seed: int = 0
    ) -> None:
        blocks, pairs = bins // WIDTH, mics * (mics + 1) // 2
        self.rng = np.random.default_rng(seed)
        self.team = team or Team()
        self.mics, self.bases = size(mics), size(bases)
        self.blocks = (0, blocks)
        self.used = np.arange(source_count)

        self.X = aligned(blocks, frames, mics, 2, WIDTH)
        self.P = aligned(blocks, frames, mics, WIDTH)
        self.Q = to_lanes(np.tile(np.eye(mics, dtype=complex), (bins, 1, 1)))
        self.A = to_lanes(np.tile(np.eye(mics, dtype=complex), (bins, 1, 1)))
        self.W = aligned(blocks, source_count, bases, WIDTH)
        self.H = aligned(frames, source_count, bases)
        self.G = aligned(source_count, mics)

        # What frames that have left the ring still say, and what holds a source to its direction. Zero in plain use.
        self.past_bases = aligned(blocks, source_count, 2, bases, WIDTH)
        self.past_covariances = aligned(blocks, pairs, mics, 2, WIDTH)
        self.steering = aligned(blocks, source_count, mics, 2, WIDTH)
        self.anchors = aligned(blocks, source_count, mics)

        self._weight_sums = aligned(blocks, source_count, 2, mics, WIDTH)
        self._work = aligned(2, mics, mics, 2, WIDTH)
        members = range(self.team.size)
        self._tiles = [aligned(16, 2 * mics + source_count, WIDTH) for _ in members]
        self._weighed = [aligned(source_count, max(frames, sources.FRAME_TILE * blocks) | 1, 2, WIDTH) for _ in members]
        self._scratch = [
            (aligned(frames, mics, WIDTH), aligned(pairs, mics, 2, WIDTH), weighed, aligned(*self._work.shape))
            for weighed in self._weighed
        ]
        for source in range(source_count):
            self.restart(source)

    def restart(self, source: int) -> None:
        """Random W and H, and a g that favours the source's own channel."""
        self.W[:, source] = self.rng.uniform(0.1, 1.9, self.W[:, source].shape)
        self.H[:, source] = self.rng.uniform(0.1, 1.9, self.H[:, source].shape) / len(self.bases)
        self.G[source] = EPSILON
        self.G[source, source % len(self.mics)] = 1
        self.past_bases[:, source] = 0

    def project(self, frames: np.ndarray) -> None:
        """Bring P up to date."""
        spatial.project(self.X, self.Q, self.P, frames, self.blocks, self.mics)

    def update_activations(self, chosen: np.ndarray, frames: np.ndarray, repeats: int = 1) -> None:
        def job(member: int, part: Span) -> None:
            model = self.P, self.W, self.H, self.G, self.used
            own = frames[part[0] : part[1]]
            sources.update_activations(*model, chosen, own, repeats, self._weighed[member], self.mics, self.bases)

        self.team.share((0, len(frames)), job)

    def update_weights(self, chosen: np.ndarray, frames: np.ndarray) -> None:
        def job(member: int, part: Span) -> None:
            model = self.P, self.W, self.H, self.G, self.used
            sources.gather_weights(*model, frames, part, self._weight_sums, self._tiles[member], self.mics, self.bases)

        self.team.share(self.blocks, job)
        sums = self._weight_sums.sum(0).sum(-1)[chosen]
        self.G[chosen] = np.maximum(self.G[chosen] * np.sqrt(sums[:, 0] / sums[:, 1]), WEIGHT_FLOOR)

    def update_bins(
        self,
        chosen: np.ndarray,
        frames: np.ndarray,
        blocks: Span,
        column: int = ALL_COLUMNS,
        leaving: int = 0,
        keep: float = 1.0,
        remembered: float = 0.0,
    ) -> None:
        """IP on all of Q, or ISS on one column of its inverse; then W. The memory is worth `remembered` frames."""
        model = self.X, self.P, self.Q, self.A, self.W, self.H, self.G
        memory = self.past_covariances, self.past_bases, self.steering, self.anchors
        step = self.used, chosen, column, frames, leaving, keep, remembered + float(len(frames) - leaving)

        def job(member: int, part: Span) -> None:
            bin_kernels.update_bins(model, memory, self._scratch[member], *step, part, self.mics, self.bases)

        self.team.share(blocks, job)

    def replace_column(self, source: int) -> None:
        """Put the source's steering vector into its column of Q's inverse. P is left stale."""
        spatial.replace_column(self.Q, self.A, self.steering, source, self._work, self.mics)

    def normalise(self) -> None:
        """Move the free scales of g and W into H, so that nothing drifts out of range."""
        for source in self.used:
            peak = float(self.G[source].max())
            self.G[source] /= peak
            sources.normalise_bases(self.W, self.H, self.past_bases, source, peak, self.bases)

    def iterate(self, frames: np.ndarray) -> None:
        """One plain update of everything."""
        self.update_activations(self.used, frames)
        self.update_weights(self.used, frames)
        self.update_bins(self.used, frames, self.blocks)

    def separate(
        self, frame: int, reference: np.ndarray, images: np.ndarray, powers: np.ndarray, linear: bool = False
    ) -> None:
        model = self.X, self.Q, self.A, self.W, self.H, self.G, self.used
        spatial.wiener_images(*model, frame, linear, reference, images, powers, self._work, self.mics, self.bases)

    def log_likelihood(self, frames: np.ndarray) -> float:
        """Per bin and frame, up to a constant."""
        levels = np.einsum("fnk,tnk->ftn", from_lanes(self.W)[:, self.used], self.H[frames][:, self.used], dtype=float)
        variance = levels @ self.G[self.used] + sources.VARIANCE_FLOOR
        fit = (from_lanes(self.P)[:, frames] / variance + np.log(variance)).sum(-1).mean()
        return float(2 * np.linalg.slogdet(complex_from_lanes(self.Q).astype(complex))[1].mean() - fit)
