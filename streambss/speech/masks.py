"""Who has each bin: the engine's verdict, sharpened by a mixture model of the dry frames' directions."""

import numpy as np

from streambss.kernels import angular, hermitian
from streambss.kernels.layout import WIDTH, aligned
from streambss.speech.band import Band

LEAST_PRIOR, REST_PRIOR = 0.02, 0.1  # added to the engine's shares, so that its mistakes can be undone
LOADING = 1e-4
SHRINKAGE = 3.0  # in frames: so much of a shape favours no direction


def priors_from(powers: np.ndarray) -> np.ndarray:
    """Turn the powers (blocks, frames, classes, L) of the engine's outputs into priors, in place."""
    powers /= powers.sum(2, keepdims=True) + np.float32(1e-30)
    powers += LEAST_PRIOR
    powers[:, :, -1] += REST_PRIOR
    return powers


class Mixture:
    """A class for each talker, and a last one for the rest. `kernels.angular` has the equations."""

    def __init__(self, band: Band, classes: int, frames: int, sharpness: int) -> None:
        self._sharpness = min(sharpness, band.mics)
        self._band, self._scratch = band, hermitian.scratch_for(band.mics, classes)
        shape = band.blocks, classes, *self._scratch.packed.shape[1:]
        self.sums, self._inverses = aligned(*shape), aligned(*shape)
        self.masks = aligned(band.blocks, frames, classes, WIDTH)
        for each in range(classes):
            self.forget(each)

    def forget(self, which: int) -> None:
        """Make a class favour no direction."""
        self.sums[:, which] = self._inverses[:, which] = 0
        self._inverses[:, which, : self._band.mics**2 : self._band.mics + 1] = 1

    def learnt(self, which: int) -> list[np.ndarray]:
        """Views of a class's state."""
        return [self.sums[:, which], self._inverses[:, which]]

    def assign(self, frames: np.ndarray, presence: np.ndarray, priors: np.ndarray, *, learn: bool) -> None:
        """Write `masks` and, to `learn`, add the frames to `sums`."""
        model = self._inverses, presence.astype(np.float32), priors
        angular.assign(frames, *model, self._sharpness, learn, self.masks, self.sums, self._scratch)

    def fit(self, which: int, frames: float) -> None:
        """Take a class's shape from its sums, which hold about so many frames."""
        hermitian.invert(self.sums, which, LOADING + SHRINKAGE / frames, self._inverses, self._scratch)

    def evidence(self) -> np.ndarray:
        """Each class's share of the telling bins: (frames, classes)."""
        frames, classes = self.masks.shape[1:3]
        masks = self.masks.reshape(self._band.blocks, frames * classes, WIDTH)
        return (masks @ self._band.telling[..., None]).sum(0).reshape(frames, classes)
