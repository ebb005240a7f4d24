"""The second stage: FastMNMF says roughly who has each bin, and full-rank covariances learnt from that sharpen it.

FastMNMF ties each talker to one steering vector. A full-rank covariance also holds their reverberation, which
would otherwise go to the rest or to the wrong talker.
"""

import copy

import numpy as np

from streambss.kernels import wiener
from streambss.kernels.layout import WIDTH, aligned, size, to_lanes
from streambss.models.team import Span, Team
K = dict(it0=2, it=2, alpha=.5, pw=.3, kap=.1, vp=.7, rest=.03, sm=.5, keep=.002, lw=.1, mv=3, be=1.5, fc=400, sat=.2, pd=.8, sp=3, nz=1., f0=300, gam=1, nr=1.02, bf=0, carry=1)

class FullRank:
    """Sources are numbered as in `SteadyModel`: the slots, then the rest."""

    def __init__(self, diffuse: np.ndarray, frequencies_hz: np.ndarray, slots: int, hop_s: float, team: Team) -> None:
        """`diffuse` (bins, mics, mics) is a diffuse field's covariance."""
        blocks, mics, sources = len(diffuse) // WIDTH, diffuse.shape[1], slots + 1
        self._team, self._mics, self._blocks, self._pace = team, size(mics), (0, blocks), hop_s / 0.032
        self._diffuse = to_lanes(diffuse * (mics / np.trace(diffuse, axis1=1, axis2=2))[:, None, None] + 0j)
        self.used = np.array([slots])
        self.covariances = aligned(blocks, sources, mics, mics, 2, WIDTH)
        self.scales, self.variances, self._prior, self._powers = (aligned(blocks, sources, WIDTH) for _ in range(4))
        self.covariances[:, slots], self.scales[:] = K['pw'] * self._diffuse, 1 / K['pw']
        self._work = [aligned(2, mics, mics, 2, WIDTH) for _ in range(team.size)]

        lanes = to_lanes(frequencies_hz[:, None])
        self._telling = (lanes > K['f0']) / np.float32((lanes > K['f0']).sum())
        self._gate_power = K['be'] / (1 + (lanes / K['fc']) ** 2)
        self._presence = np.zeros(sources, np.float32)
        self._usual = aligned(blocks, 1, WIDTH)
        self._smooth = aligned(blocks, 1, WIDTH); self._floor = aligned(blocks, 1, WIDTH)+1e6; self._n=0
        self._level = 0.0

    def follower(self) -> "FullRank":
        """A second filter on these very covariances, for another place in the stream."""
        other = copy.copy(self)
        for k in 'variances _prior _powers _presence _usual _smooth _floor'.split(): setattr(other, k, getattr(self, k).copy())
        return other

    def inject(self, slot: int, steering: np.ndarray) -> None:
        """Start a source afresh from its unit steering vector (bins, mics)."""
        self._fade(slot, steering, 0.0)
        self.variances[:, slot], self._presence[slot] = 0, 1
        self.used = np.union1d(self.used, [slot])

    def steer(self, slot: int, steering: np.ndarray, likeness: float) -> None:
        """A talker has moved: forget as much as their steering vector has changed."""
        self._fade(slot, steering, likeness ** K['mv'])

    def _fade(self, slot: int, steering: np.ndarray, keep: float) -> None:
        steering = steering.astype(np.complex64)
        direct = to_lanes(len(self._mics) * steering[:, :, None] * steering[:, None].conj())
        covariance = self.covariances[:, slot]
        covariance *= keep
        covariance += (1 - keep) * K['pw'] * ((1 - K['kap']) * direct + K['kap'] * self._diffuse)
        self.scales[:, slot] = 1 / (keep / self.scales[:, slot] + (1 - keep) * K['pw'])

    def separate(
        self, frame: np.ndarray, level: float, rough: np.ndarray, reference: np.ndarray, images: np.ndarray, learn: bool = True
    ) -> None:
        """Write each source's image. `frame` has been divided by `level`; `rough` holds FastMNMF's powers."""
        rescale = np.float32(min((self._level / level) ** 2, 1e6))
        self._level = level
        power = rough.sum(1, keepdims=True) + np.float32(1e-15)
        shares = (rough / power + np.float32(1e-7)) ** np.float32(K['vp'])
        prior = self._prior
        np.multiply(shares, power / shares.sum(1, keepdims=True), out=prior)
        prior[:, -1] *= K['rest']
        if K['nz']:
            self._n+=1
            self._smooth *= rescale; self._smooth += max(1/self._n,.2*self._pace)*(power-self._smooth)
            self._floor = np.minimum(self._floor*rescale*np.float32(K['nr']**self._pace), self._smooth) if self._n*self._pace>8 else self._smooth.copy()
            prior[:, -1:] += K['nz']*self._floor
        prior += np.minimum(K['sm'] * rescale * self.variances, K.get('cap',1e3) * power)
        self.variances[:] = prior
        if K['it0']:
            self._filter(frame, K['it0'], reference, images)
            clear = (self._shares() ** np.float32(K['sp']) * self._telling).sum((0, 2))
            self._presence = np.maximum(clear / (clear.sum() + 1e-20), K['pd'] ** self._pace * self._presence)
            gate = (self._presence / K['sat']).clip(1e-3, 1)
            gate[-1] = 1
            gate = gate[:, None] ** self._gate_power
            prior *= gate
            self.variances[:] = self.variances * gate if K['carry'] else prior
        self._filter(frame, K['it'], reference, images)

        self._usual *= rescale
        self._usual += 0.02 * self._pace * (power - self._usual)
        if learn:
            weights = self._shares()**np.float32(K['gam']) * (power / (power + K['lw'] * self._usual))
            model = frame, self.covariances, self.scales, weights, self.used, K['keep']
            self._team.share(self._blocks, lambda _, part: wiener.learn_frame(*model, part, self._mics))

    def _shares(self) -> np.ndarray:
        return self._powers / (self._powers.sum(1, keepdims=True) + np.float32(1e-30))

    def _filter(self, frame: np.ndarray, steps: int, reference: np.ndarray, images: np.ndarray) -> None:
        def job(member: int, part: Span) -> None:
            model = frame, self.covariances, self.scales, self._prior, self.variances, self.used
            outputs = reference, images, self._powers
            wiener.filter_frame(*model, steps, K['alpha'], *outputs, part, self._work[member], self._mics)

        self._team.share(self._blocks, job)
