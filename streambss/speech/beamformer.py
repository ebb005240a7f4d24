"""A distortionless filter for each slot of a stream. `kernels.beamforming` has the equations."""

import numpy as np

from streambss.kernels import beamforming, hermitian
from streambss.kernels.layout import WIDTH, aligned
from streambss.speech.band import Band
from streambss.speech.dereverberation import FRAME_S

# How much of their speech each class is remembered for. People shift between turns, so a target's memory is short.
TARGET_S, INTERFERER_S, REST_S = 0.7, 3.0, 6.0
VARIANCE_S = 0.06  # smooths the interference's variances
PRESENT_FLOOR, ABSENT_FLOOR = 0.1, 0.01  # of an interferer's mean power: the least that is expected of them
LOUD = 0.1  # of a bin's mean power: louder frames count no more than this one in the interference


def interference_weights(masks: np.ndarray, powers: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Without the limit, a few loud frames of a talker, wrongly assigned, would teach the filter to cancel them."""
    return masks / (1 + powers / (LOUD * mean[:, None] + np.float32(1e-20)))[:, :, None]


class StreamBeamformer:
    """The classes are the slots, and then the rest."""

    def __init__(self, band: Band, slots: int, hop_s: float) -> None:
        self._band, self._pace = band, min(1.0, hop_s / VARIANCE_S)
        self._scratch = hermitian.scratch_for(band.mics, slots + 1)
        self._targets, self._interferers = (
            aligned(band.blocks, slots + 1, *self._scratch.packed.shape[1:]) for _ in range(2)
        )
        self.counts = np.zeros(slots + 1)  # the frames in each interferer's covariance
        self._keeps = 1 - FRAME_S / np.array([*[INTERFERER_S] * slots, REST_S])
        self._variances = aligned(band.blocks, 1, slots + 1, WIDTH)
        self._floors = np.zeros((1, slots + 1), np.float32)
        self._steering = aligned(slots, band.blocks, 1, band.mics, 2, WIDTH)

    def forget(self, slot: int) -> None:
        self._targets[:, slot] = self._interferers[:, slot] = self._variances[:, :, slot] = 0
        self.counts[slot] = self._steering[slot] = 0

    def learnt(self, slot: int) -> list[np.ndarray]:
        """Views of a slot's state."""
        return [self._targets[:, slot], self._interferers[:, slot], self._steering[slot], self.counts[slot : slot + 1]]

    def learn(self, frame: np.ndarray, masks: np.ndarray, weights: np.ndarray, present: np.ndarray) -> None:
        """Add a frame to the covariances. A class forgets only while it learns, so a silent talker is remembered."""
        keeps = np.where(present, self._keeps, 1)
        self.counts = keeps * self.counts + present
        hermitian.accumulate(frame, (0, 1), weights, keeps, self._interferers, self._scratch)
        sure = np.square(masks)
        sure[:, :, -1] = 0  # the rest is nobody's target
        keeps = np.where(present, 1 - FRAME_S / TARGET_S, 1)
        hermitian.accumulate(frame, (0, 1), sure, keeps, self._targets, self._scratch)

    def expect(self, powers: np.ndarray, present: np.ndarray) -> None:
        """Take each class's power in the latest frame: (blocks, 1, classes, L)."""
        self._variances += np.float32(self._pace) * (powers + np.float32(1e-25) - self._variances)
        self._floors[0] = (
            np.where(present, PRESENT_FLOOR, ABSENT_FLOOR) / np.maximum(self.counts, 1) * (self.counts > 0)
        )

    def steer(self, slot: int) -> None:
        model = self._targets, self._interferers, slot, self._floors[0]
        beamforming.steer(*model, self._band.reference, self._steering[slot], self._scratch)

    def filter(self, frame: np.ndarray, slot: int, output: np.ndarray) -> None:
        model = self._interferers, slot, self._variances, self._floors, self._steering[slot]
        beamforming.beamform(frame, (0, 1), *model, output, self._scratch)
