"""Each talker's spatial signature: their steering vector as it is heard, a table's or a wall's echo included."""

import numpy as np

from streambss.kernels import signatures
from streambss.kernels.layout import WIDTH, aligned


class Signature:
    """In each bin, the leading eigenvector s of C = sum_t w_t u_t u_t^H, over the steps in which a talker was alone.

    An echo that follows the direct sound within the localiser's window adds to it coherently. Each frequency then
    points somewhere else, but always to the same place, which s learns.
    """

    def __init__(self, blocks: int, mics: int) -> None:
        self._covariances, self._work = aligned(blocks, mics, mics, 2, WIDTH), aligned(mics, 2, WIDTH)
        self.leading = aligned(blocks, mics, 2, WIDTH)
        self.confidence = aligned(blocks, WIDTH)  # from 0 to 1

    def learn(self, vectors: np.ndarray, weights: np.ndarray) -> None:
        """Take those of a step's `Votes`."""
        signatures.learn(vectors, weights, self._covariances, self.leading, self.confidence, self._work)
