"""One frame's way through the models: spectra in, each slot's spectrum out."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from streambss.engine.frames import Frames
from streambss.engine.profiles import Profile
from streambss.kernels import hops
from streambss.kernels.layout import WIDTH, aligned
from streambss.models.anchored import AnchoredFastMNMF
from streambss.models.fastmnmf import FastMNMF
from streambss.models.fullrank import Covariances, FullRankFilter
from streambss.models.online import AnchoredOnlineModel, PlainOnlineModel
from streambss.models.published import PublishedOnlineModel
from streambss.models.thread_pool import ThreadPool

# By level of shedding. The models do one minibatch update in this many:
THINNING = 1, 4, 8
# and the second stage takes at most these steps, before and after absent talkers are turned down. 99 is no limit.
MOST_STEPS = (99, 99), (1, 2), (1, 1)


class HeldFrame(NamedTuple):
    """A frame that waits to be put out."""

    place: int  # in the model's ring
    level: float  # that was divided out; 0 for silence
    heard: np.ndarray | None  # as `Frames.heard` returns it; None if the room was still


class Core:
    """The models for one set of usable microphones."""

    def __init__(
        self,
        frames: Frames,
        profile: Profile,
        *,
        slots: int,
        columns: int,
        blind: bool,
        linear: bool,
        pool: ThreadPool,
    ) -> None:
        """Of `columns` sources with a direction, the first `slots` are put out. `blind` models get no directions."""
        self._frames, self._slots, self._linear, self._profile = frames, slots, linear, profile
        blocks, mics = frames.frame.shape[:2]
        if blind:
            sources = slots
        elif profile.plain:
            sources = mics
        else:
            sources = columns + 1  # the last one is the rest
        ring = profile.minibatch_frames + 1
        self.online: PlainOnlineModel | AnchoredOnlineModel
        self._covariances: Covariances | None = None
        self._filters: list[FullRankFilter] = []  # for the newest frame and, if frames are held, for the oldest
        if profile.plain or blind:
            plain = FastMNMF(frames.count, mics, sources, profile.bases, ring, pool)
            if profile.plain:
                self.online = PublishedOnlineModel(
                    plain, profile.partial_updates, frames.bin_hz, profile.band_hz, blind
                )
            else:
                self.online = PlainOnlineModel(plain, profile.partial_updates)
        else:
            hop_s = profile.hop_ms / 1000
            self.online = AnchoredOnlineModel(
                AnchoredFastMNMF(frames.count, mics, sources, profile.bases, ring, pool),
                profile.partial_updates,
                bin_hz=frames.bin_hz,
                hop_s=hop_s,
                hops_per_frame=profile.hops_per_frame,
                hops_per_update=profile.hops_per_update,
                settles=profile.live,
            )
            if not linear:
                self._covariances = Covariances(frames.diffuse(), columns)
                count = 2 if profile.held_frames else 1
                self._filters = [
                    FullRankFilter(self._covariances, frames.bin_hz, hop_s, profile.gating_hz, pool)
                    for _ in range(count)
                ]
        self._images, self._powers = aligned(sources, blocks, 2, WIDTH), aligned(blocks, sources, WIDTH)
        self._held: deque[HeldFrame] = deque()

    def inject(self, slot: int, direction: np.ndarray, curvature: float = 0.0) -> None:
        """Give a slot to a newcomer at this unit vector. `curvature` is one over their distance in metres, or 0."""
        steering = self._frames.steering_vector(direction, curvature)
        self.online.inject(slot, steering)
        if self._covariances:
            self._covariances.move(slot, steering, similarity=np.zeros(len(steering)))
        for each in self._filters:
            each.reset_source(slot)

    def learnt(self, slot: int) -> list[np.ndarray]:
        """Views of what is known about a slot's talker: their spatial covariance, with its scale."""
        return [self._covariances.sums[:, slot], self._covariances.scales[:, slot]] if self._covariances else []

    def move(self, slot: int, direction: np.ndarray, curvature: float, walking: bool) -> None:
        """A talker has moved."""
        if isinstance(self.online, AnchoredOnlineModel):
            steering = self._frames.steering_vector(direction, curvature)
            similarity = self.online.move(slot, steering, walking)
            if self._covariances:
                self._covariances.move(slot, steering, similarity)
        elif isinstance(self.online, PublishedOnlineModel):
            self.online.redirect(slot, self._frames.steering_vector(direction, curvature))

    def state(self) -> list[np.ndarray]:
        """The arrays that hold what both stages have learnt."""
        return [*self.online.model.state(), *(part for each in self._filters for part in each.state())]

    def is_finite(self, index: int) -> bool:
        """Check one array of the state; `index` wraps round. Some kernels would hide a NaN from the output."""
        state = self.state()
        return math.isfinite(hops.peak(state[index % len(state)].reshape(1, -1).view(np.int32)))

    def push(self, spectra: np.ndarray | None, shedding: int = 0) -> list[np.ndarray]:
        """Take (mics, bins), and return the output spectra of the frame whose turn has come, if any.

        None stands for a frame of a still room, which nobody is given.
        """
        place, level = self.online.head, 0.0 if spectra is None else self._frames.encode(spectra)
        if level:
            self.online.model.X[:, place] = self._frames.frame
            self.online.advance(THINNING[shedding])
            self._separate(place, level, second_pass=False, shedding=shedding)
            if self._filters and self.online.head != place:  # the frame has joined the minibatch
                self._filters[0].learn(self._frames.frame)
        self._held.append(HeldFrame(place, level, None if spectra is None else self._frames.heard(spectra)))
        return [self._release()] if len(self._held) > self._profile.held_frames else []

    def drain(self) -> list[np.ndarray]:
        """The frames that are still held back."""
        return [self._release() for _ in range(len(self._held))]

    def _release(self) -> np.ndarray:
        place, level, heard = self._held.popleft()
        if level and self._profile.held_frames:  # a second pass, by models that have heard what came after
            self._separate(place, level, second_pass=True)
        images = self._images[self.online.order] if isinstance(self.online, PublishedOnlineModel) else self._images
        return self._frames.decode(images[: self._slots], level, heard, extend=not self._linear)

    def _separate(self, place: int, level: float, *, second_pass: bool, shedding: int = 0) -> None:
        """Write the images of the frame at `place`: by FastMNMF and then, if there is one, the second stage."""
        model, reference = self.online.model, self._frames.reference
        if not self._filters:
            model.separate(place, reference, self._images, self._powers, self._linear)
        elif isinstance(model, AnchoredFastMNMF):
            model.share_powers(place, self._powers)
            frame = model.X[:, place].copy() if second_pass else self._frames.frame
            before, after = map(min, self._profile.filter_steps, MOST_STEPS[shedding])
            second_stage = self._filters[1 if second_pass else 0]
            second_stage.separate(frame, level, self._powers, (before, after), reference, self._images)
