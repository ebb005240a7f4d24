"""What the second stage expects of each source's variance. Arrays are (blocks, N, 16); the last source is the rest."""

import numpy as np

from streambss.kernels.lanes import kernel, lane_sum, load, minimum, sqrt, store

REST_WEIGHT = 0.03  # FastMNMF's rest is mostly reverberation, which should go to the talkers
CARRIED = 0.4  # of the last frame's variances, as reverberation would carry them
QUIET = 0.05  # of a bin's usual power: below this it has little to teach
PRESENT = 0.3  # the share of the clearly won bins from which a talker counts as wholly present


@kernel
def set_prior(
    rough: np.ndarray,
    used: np.ndarray,
    rescale: float,
    paces: tuple[float, float, float],
    history: np.ndarray,
    prior: np.ndarray,
    v: np.ndarray,
) -> None:
    """Start `prior` and `v` from FastMNMF's `rough` powers, the last frame's `v` and the noise floor.

    `history` (blocks, 4, 16) follows each bin: its smoothed power, noise floor, usual power, and worth for learning.
    `paces` are the steps of the first and third, and the floor's rise. `rescale` brings the past to this frame's scale.
    """
    smoothing, rise, usual_pace = paces
    for b in range(len(rough)):
        heard = load(rough, (b, used[0])) * 0 + 1e-15
        for n in used:
            heard += load(rough, (b, n))
        smooth = load(history, (b, 0)) * (rescale * (1 - smoothing)) + smoothing * heard
        floor = minimum(load(history, (b, 1)) * (rescale * rise), smooth) + 1e-15
        usual = load(history, (b, 2)) * (rescale * (1 - usual_pace)) + usual_pace * heard
        store(history, (b, 0), minimum(smooth, 1e15))
        store(history, (b, 1), minimum(floor, 1e3 * heard))
        store(history, (b, 2), minimum(usual, 1e15))
        store(history, (b, 3), heard / (heard + QUIET * usual))

        # Square roots soften FastMNMF's shares, so that its mistakes can be undone.
        roots = heard * 0
        for n in used:
            store(prior, (b, n), sqrt(load(rough, (b, n)) + 1e-7 * heard))
            roots += load(prior, (b, n))
        for n in used:
            expected = load(prior, (b, n)) * (heard / roots)
            if n == used[-1]:
                expected = REST_WEIGHT * expected + load(history, (b, 1))
            expected += minimum(CARRIED * rescale * load(v, (b, n)), 1e3 * heard)
            store(prior, (b, n), expected)
            store(v, (b, n), expected)


@kernel
def gate_absent(
    powers: np.ndarray,
    used: np.ndarray,
    telling: np.ndarray,
    least_gates: np.ndarray,
    keep: float,
    presence: np.ndarray,
    prior: np.ndarray,
    v: np.ndarray,
) -> None:
    """Turn down, in every bin, the talkers who clearly win few bins.

    Low frequencies say little about direction, and would otherwise leak to those who are silent. A block's wins
    count by its entry in `telling`, and it is turned down no further than its entry in `least_gates`.
    `presence` (2, N) holds each source's share of the wins, fading by `keep`, and a scratch row.
    """
    wins = presence[1]
    for n in used:
        won = load(powers, (0, n)) * 0
        for b in range(len(powers)):
            heard = won * 0 + 1e-30
            for other in used:
                heard += load(powers, (b, other))
            share = load(powers, (b, n)) / heard + 1e-6
            won += share * share * share * telling[b]
        wins[n] = lane_sum(won)
    for n in used[:-1]:
        presence[0, n] = max(wins[n] / wins.sum(), keep * presence[0, n])
        for b in range(len(powers)):
            gate = min(max(presence[0, n] / PRESENT, least_gates[b]), 1.0)
            store(prior, (b, n), load(prior, (b, n)) * gate)
            store(v, (b, n), load(v, (b, n)) * gate)


@kernel
def learning_weights(powers: np.ndarray, used: np.ndarray, history: np.ndarray, weights: np.ndarray) -> None:
    """Each source's share of a bin, to the power 5/4, times the bin's worth."""
    for b in range(len(powers)):
        heard = load(powers, (b, used[0])) * 0 + 1e-30
        for n in used:
            heard += load(powers, (b, n))
        for n in used:
            share = load(powers, (b, n)) / heard + 1e-9
            store(weights, (b, n), share * sqrt(sqrt(share)) * load(history, (b, 3)))
