"""The second stage: FastMNMF says roughly who has each bin, and full-rank covariances learnt from that sharpen it.

FastMNMF ties each talker to one steering vector. A full-rank covariance also holds their reverberation, which
would otherwise go to the rest or to the wrong talker. Sources are numbered as in `AnchoredOnlineModel`.
"""

from functools import partial

import numpy as np

from streambss.kernels import priors, wiener
from streambss.kernels.layout import WIDTH, aligned, group_centres, size, to_lanes
from streambss.models.thread_pool import Span, ThreadPool

START_WEIGHT = 0.8  # of a covariance's geometric start, in frames
START_DIFFUSE = 0.3  # the share of that start which is reverberation
FORGETTING_RATE = 0.002  # for each frame's worth that a source takes in: a memory of 500 such frames
MOVE_EXPONENT = 2  # a move keeps this power of the similarity of the old and new steering vectors

PRIOR_WEIGHT = 0.2  # of the variances' prior, counted in microphones. More follows FastMNMF, less the frame itself
DIRECTIONAL_HZ, SPEECH_HZ = 250, 1500  # bins above the first show who is present, and count less above the second
LEAST_GATE = 1e-3  # an absent talker's variance is turned down by at most 30 dB
RUMBLE_HZ, RUMBLE_GATE = 100, 0.3  # breath and thumps lie below this, and come without speech: they are gated less
CLEAR_HZ = 1000  # above this, directions differ so clearly that one step on the variances does as well as several
PRESENCE_S = 0.16  # the time constant with which a talker's presence fades. Longer keeps word endings, and leaks more
SMOOTHING_S, USUAL_S = 0.16, 1.6  # of a bin's power: for finding its noise floor, and for its usual level
FLOOR_RISE_DB_S = 2.7  # faster follows a rising noise sooner, and takes more of long speech for noise
SETTLING_S = 0.25  # at the start, the noise floor simply follows the smoothed power
UNBOUNDED = 1e6  # a ratio of powers that stands for no limit, and cannot overflow float32


class Covariances:
    """Each source's spatial covariance in each bin, learnt from the frames that they dominate."""

    def __init__(self, diffuse: np.ndarray, slots: int) -> None:
        """`diffuse` (bins, mics, mics) is a diffuse field's covariance."""
        blocks, mics = len(diffuse) // WIDTH, diffuse.shape[1]
        self.mics, self.used = size(mics), np.array([slots])
        self._diffuse = to_lanes(diffuse * (mics / np.trace(diffuse, axis1=1, axis2=2))[:, None, None])
        self.sums = aligned(blocks, slots + 1, mics, mics, WIDTH)  # folded, as `kernels/folded.py` says
        self.scales = aligned(blocks, slots + 1, WIDTH)
        self.sums[:, slots], self.scales[:] = START_WEIGHT * self._diffuse, 1 / START_WEIGHT

    def move(self, slot: int, steering: np.ndarray, similarity: np.ndarray) -> None:
        """Restart a talker's covariance from their new steering vector, as far as that has changed.

        `similarity` (blocks,) is the squared cosine between the old and the new one. A newcomer's is 0. With l as
        its power MOVE_EXPONENT, a as the steering vector, Gamma as a diffuse field's covariance and d = START_DIFFUSE:

            R <- l R + (1 - l) START_WEIGHT ((1 - d) M a a^H + d Gamma)
        """
        kept = (similarity.astype(np.float32) ** MOVE_EXPONENT)[:, None]
        added = (1 - kept) * np.float32(START_WEIGHT)
        p, q = steering[:, :, 0], steering[:, :, 1]
        start = (q + p)[:, :, None] * p[:, None] + (q - p)[:, :, None] * q[:, None]  # a a^H, folded
        start *= len(self.mics) * (1 - START_DIFFUSE)
        start += START_DIFFUSE * self._diffuse
        self.sums[:, slot] = kept[..., None, None] * self.sums[:, slot] + added[..., None, None] * start
        self.scales[:, slot] = 1 / (kept / self.scales[:, slot] + added)
        self.used = np.union1d(self.used, [slot])


class FullRankFilter:
    """Filters consecutive frames. Several may share one set of covariances."""

    def __init__(
        self, covariances: Covariances, bin_hz: float, hop_s: float, gating_hz: float, pool: ThreadPool
    ) -> None:
        """Only bins below `gating_hz` are filtered twice. The first time shows who is present."""
        self._covariances, self._hop_s, self._pool = covariances, hop_s, pool
        blocks, sources, mics = covariances.sums.shape[:3]
        block_hz = group_centres(blocks) * bin_hz
        self._blocks, self._first_clear = (0, blocks), int(np.searchsorted(block_hz, CLEAR_HZ))
        self._last_gating = int(np.searchsorted(block_hz, gating_hz))
        self._block_weights = ((block_hz > DIRECTIONAL_HZ) / (1 + block_hz / SPEECH_HZ))[: self._last_gating]
        self._least_gates = np.where(block_hz < RUMBLE_HZ, RUMBLE_GATE, LEAST_GATE)
        self._variances, self._prior, self._powers, self._weights = (aligned(blocks, sources, WIDTH) for _ in range(4))
        self._history, self._presence = aligned(blocks, 4, WIDTH), aligned(2, sources)
        self._work = [(aligned(mics, mics, WIDTH), aligned(2, mics, 2, WIDTH)) for _ in range(pool.size)]
        self._level, self._frames = 0.0, 0

    def state(self) -> list[np.ndarray]:
        """What has been learnt."""
        return [self._covariances.sums, self._covariances.scales, self._variances, self._history, self._presence]

    def reset_source(self, slot: int) -> None:
        """A newcomer has taken this slot: they have no past variance, and are present."""
        self._variances[:, slot], self._presence[0, slot] = 0, 1

    def separate(
        self,
        frame: np.ndarray,
        level: float,
        rough: np.ndarray,
        steps: tuple[int, int],
        reference: np.ndarray,
        images: np.ndarray,
    ) -> None:
        """Write each source's image. `frame` has been divided by `level`, and `rough` holds FastMNMF's powers.

        `steps` counts those on the variances, before and after absent talkers are turned down.
        """
        used, hop_s = self._covariances.used, self._hop_s
        rescale = min((self._level / level) ** 2, UNBOUNDED)
        self._level = level
        self._frames += 1
        is_settling = self._frames * hop_s < SETTLING_S
        priors.set_prior(
            rough,
            used,
            rescale=rescale,
            smoothing=max(1 / self._frames, hop_s / SMOOTHING_S),
            floor_rise=UNBOUNDED if is_settling else 10 ** (FLOOR_RISE_DB_S * hop_s / 10),
            usual_smoothing=hop_s / USUAL_S,
            history=self._history,
            prior=self._prior,
            v=self._variances,
        )
        self._filter(frame, steps[0], self._last_gating, reference, images)
        priors.gate_absent(
            self._powers,
            used,
            block_weights=self._block_weights,
            least_gates=self._least_gates,
            forgetting=1 - hop_s / PRESENCE_S,
            presence=self._presence,
            prior=self._prior,
            v=self._variances,
        )
        self._filter(frame, steps[1], self._blocks[1], reference, images)

    def learn(self, frame: np.ndarray) -> None:
        """Add the frame that was just separated to the covariances."""
        covariances = self._covariances
        priors.learning_weights(self._powers, covariances.used, self._history, self._weights)

        def job(thread: int, part: Span) -> None:
            wiener.learn_frame(
                frame,
                R=covariances.sums,
                scales=covariances.scales,
                weights=self._weights,
                used=covariances.used,
                forgetting_rate=FORGETTING_RATE,
                blocks=part,
                S=self._work[thread][0],
                mics=covariances.mics,
            )

        self._pool.run(self._blocks, job)

    def _filter(self, frame: np.ndarray, steps: int, end: int, reference: np.ndarray, images: np.ndarray) -> None:
        """In the blocks before `end`."""
        covariances = self._covariances

        def job(count: int, thread: int, part: Span) -> None:
            wiener.filter_frame(
                frame,
                R=covariances.sums,
                scales=covariances.scales,
                prior=self._prior,
                v=self._variances,
                used=covariances.used,
                steps=count,
                prior_weight=PRIOR_WEIGHT,
                reference=reference,
                images=images,
                powers=self._powers,
                blocks=part,
                S=self._work[thread][0],
                vectors=self._work[thread][1],
                mics=covariances.mics,
            )

        self._pool.run((0, self._first_clear), partial(job, steps))
        self._pool.run((self._first_clear, end), partial(job, min(steps, 1)))
