"""When each talker speaks, from their share of the bins in each frame.

The shares are prompt, but someone who has shifted in their seat lends some of their bins to a silent talker. The
localiser is late, but is not misled by that. So a talker whom it does not confirm must outdo the others.
"""

import numpy as np

OPEN, STAY = 0.07, 0.035  # the shares that open a stream's gate, and that keep it open
HOLD_S = 0.5  # bridges the gaps between words, and lets soft endings through
SMOOTH_S = 0.03
LENT = 0.8  # times the greatest other share: what is taken off an unconfirmed one
DOUBT_S, TRUST_S = 0.4, 3.0  # a stream takes all of that off after the first time, and forgives it within the second
LATE_S = 0.5  # the localiser confirms a talker up to this long after they began

SURE, LIKELY = 0.12, 0.045  # in hindsight: a turn is a run of likely frames with sure ones in it
HINDSIGHT_SMOOTH_S, SURE_S = 0.1, 0.1
GAP_S = 0.5  # shorter pauses belong to the turn
BEFORE_S, AFTER_S = 0.13, 0.2  # kept round it, for sounds as soft as an "f"


def _rivals(shares: np.ndarray) -> np.ndarray:
    """For each talker on the last axis, the greatest share of any other."""
    return (shares[..., None, :] * (1 - np.eye(shares.shape[-1]))).max(-1, initial=0)


class StreamGate:
    def __init__(self, slots: int, hop_s: float) -> None:
        self._hop_s, self._pace = hop_s, min(1.0, hop_s / SMOOTH_S)
        self._shares, self._quiet_s = np.zeros(slots), np.full(slots, np.inf)
        self._doubts = np.zeros(slots)
        self.confirmed = np.zeros(slots, bool)  # by the localiser

    @property
    def open(self) -> np.ndarray:
        return self._quiet_s < HOLD_S

    def close(self, slot: int) -> None:
        self._shares[slot], self._quiet_s[slot], self._doubts[slot] = 0, np.inf, 0

    def push(self, shares: np.ndarray) -> None:
        self._shares += self._pace * (shares - self._shares)
        change = self._hop_s / np.where(self._shares > STAY, DOUBT_S, -TRUST_S)
        self._doubts = np.where(self.confirmed, 0, (self._doubts + change).clip(0, 1))
        heard = self._shares - LENT * self._doubts * _rivals(self._shares) > np.where(self.open, STAY, OPEN)
        self._quiet_s = np.where(heard, 0, self._quiet_s + self._hop_s)


def turns(shares: np.ndarray, confirmed: np.ndarray, hop_s: float) -> np.ndarray:
    """From two arrays (frames, talkers), whether each frame lies in a turn of each talker."""
    from scipy import ndimage

    smooth = ndimage.uniform_filter1d(shares, round(HINDSIGHT_SMOOTH_S / hop_s), axis=0)
    gap, before, after, late = (round(seconds / hop_s) for seconds in (GAP_S, BEFORE_S, AFTER_S, LATE_S))
    soon_confirmed = ndimage.maximum_filter1d(confirmed, late, axis=0, origin=-(late // 2), mode="nearest")
    smooth -= LENT * ~soon_confirmed * _rivals(smooth)
    active = np.zeros(shares.shape, bool)
    for talker, share in enumerate(smooth.T):
        likely = np.flatnonzero(share > LIKELY)
        for run in np.split(likely, np.flatnonzero(np.diff(likely) > gap) + 1):
            sure = share[run] > SURE
            if len(run) and run[0] < before:  # the engine may not have known the noise yet
                sure &= soon_confirmed[run, talker]
            if np.count_nonzero(sure) * hop_s >= SURE_S:
                active[max(0, run[0] - before) : run[-1] + after + 1, talker] = True
    return active
