"""The whole online method of Fujiwara et al., section 3, in plain NumPy and double precision: `paper`'s oracle.

It has none of the engine's additions: no whitening, dither, scaling of frames, floors or normalisation.
"""

from types import SimpleNamespace

import numpy as np

from tests.kernels import equations as eq

EPSILON = 0.01


class OnlineMethod(SimpleNamespace):
    """Holds a full minibatch X (f, t, m), and Q, W, H and G as in `equations`. Random starts come from the caller."""

    def advance(self, x, activations):
        """Move the minibatch on by the frame x (f, m), and update everything once."""
        self.X = np.concatenate([self.X[:, 1:], x[:, None]], axis=1)
        self.H = np.concatenate([self.H[1:], activations[None]])
        self.W, self.H = eq.new_bases(self), eq.new_activations(self)
        V = eq.covariances(self) / len(self.H)
        for column in range(x.shape[1]):
            self.Q = eq.iss(self.Q, V, column)
        self.G = eq.new_weights(self)

    def inject(self, i, steering, bases, activations, updates):
        """Put `steering` (f, m) into column i of Q's inverse, at the old one's length, and fit source i alone."""
        inverse = np.linalg.inv(self.Q)
        lengths = np.linalg.norm(inverse[:, :, i], axis=1) / np.linalg.norm(steering, axis=1)
        inverse[:, :, i] = steering * lengths[:, None]
        self.Q = np.linalg.inv(inverse)
        self.W[:, i], self.H[:, i] = bases, activations
        self.G[i] = np.where(np.arange(self.G.shape[1]) == i, 1, EPSILON)
        for _ in range(updates):
            self.W[:, i], self.H[:, i] = eq.new_bases(self)[:, i], eq.new_activations(self)[:, i]
            self.Q = eq.iss(self.Q, eq.covariances(self) / len(self.H), i)
            self.G[i] = eq.new_weights(self)[i]

    def images(self):
        """Each source in the newest frame, at every microphone, by the Wiener filter: (f, n, m)."""
        masks = eq.psd(self)[:, -1, :, None] * self.G / eq.variances(self)[:, -1, None]
        return np.einsum("fim,fnm,fmj,fj->fni", np.linalg.inv(self.Q), masks, self.Q, self.X[:, -1])
