"""One frame's way through the models: spectra in, each slot's spectrum out."""

from collections import deque

import numpy as np

from streambss.engine.frames import Frames
from streambss.engine.profiles import Profile
from streambss.kernels.layout import WIDTH, aligned
from streambss.models.fastmnmf import FastMNMF
from streambss.models.fullrank import FullRank
from streambss.models.online import SlidingModel, SteadyModel
from streambss.models.team import Team

class Core:
    """The models for one set of usable microphones."""

    def __init__(self, frames: Frames, slots: int, profile: Profile, blind: bool, linear: bool, team: Team) -> None:
        """`blind` models are never told a direction, so each of their sources is a slot."""
        self._frames, self._slots, self._linear = frames, slots, linear
        blocks, mics = frames.frame.shape[:2]
        sources = slots if blind else mics if profile.plain else slots + 1
        model = FastMNMF(frames.count, mics, sources, profile.bases, profile.minibatch_frames + 1, team)
        self._second: FullRank | None = None
        self.online: SlidingModel
        if profile.plain or blind:
            self.online = SlidingModel(model, profile.partial_updates)
        else:
            hop_s = profile.hop_ms / 1000
            pace = hop_s, profile.hops_per_frame, profile.hops_per_update
            self.online = SteadyModel(model, profile.partial_updates, *pace)
            if not linear:
                self._second = FullRank(frames.diffuse(), frames.frequencies_hz, slots, hop_s, team)
        self._images = aligned(sources, blocks, 2, WIDTH)
        self._powers = aligned(blocks, sources, WIDTH)
        self._frame = aligned(*frames.frame.shape)
        self._steering: dict[int, np.ndarray] = {}
        self._held_frames = profile.held_frames
        self._held: deque[tuple[int, float, np.ndarray]] = deque()
        self._learn_every, self._count = profile.hops_per_frame, 0
        # Held frames are filtered with the covariances that the second stage has learnt in the meantime.
        self._late = self._second.follower() if self._second and self._held_frames else None

    def inject(self, slot: int, direction: np.ndarray) -> None:
        steering = self._steering[slot] = self._frames.steering(direction)
        self.online.inject(slot, steering)
        if self._second:
            self._second.inject(slot, steering)
            if self._late:
                self._late.used = self._second.used

    def steer(self, slot: int, direction: np.ndarray) -> None:
        steering = self._frames.steering(direction)
        likeness = float(np.mean(np.abs((steering.conj() * self._steering[slot]).sum(1)) ** 2))
        self._steering[slot] = steering
        if isinstance(self.online, SteadyModel):
            self.online.steer(slot, steering)
            self.online.forget(likeness)
        if self._second:
            self._second.steer(slot, steering, likeness)

    def push(self, spectra: np.ndarray) -> list[np.ndarray]:
        """Take (mics, bins), and return (slots, bins) for the frame whose turn has come, if any."""
        place, level = self.online.head, self._frames.encode(spectra)
        if level:
            self.online.model.X[:, place] = self._frames.frame
            self.online.advance()
            self._count += 1
            if self._late or not self._held_frames:
                self._separate(place, level, self._second, learn=self._count % self._learn_every == 0)
        self._held.append((place, level, self._frames.heard(spectra)))
        return [self._filter(*self._held.popleft())] if len(self._held) > self._held_frames else []

    def drain(self) -> list[np.ndarray]:
        """The frames that are still held back."""
        return [self._filter(*self._held.popleft()) for _ in range(len(self._held))]

    def _filter(self, place: int, level: float, heard: np.ndarray) -> np.ndarray:
        if level and self._held_frames:
            self._separate(place, level, self._late, learn=False)
        return self._frames.decode(self._images[: self._slots], level, heard)

    def _separate(self, place: int, level: float, second: FullRank | None, learn: bool) -> None:
        model, reference = self.online.model, self._frames.reference
        model.separate(place, reference, self._images, self._powers, self._linear)
        if second:
            self._frame[:] = model.X[:, place]
            second.separate(self._frame, level, self._powers, reference, self._images, learn)
