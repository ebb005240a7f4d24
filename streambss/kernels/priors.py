"""The prior of each source's variance v in the second stage's Wiener filter, and the weights with which it learns.

These rules are tuned heuristics, and have no published source. Bins come in blocks of L, and arrays are
(blocks, N, L) unless stated. `used` lists the sources in the model, the last of which is the rest. Terms such as
1e-15 only keep quotients finite and products clear of denormal numbers.
"""

import numpy as np

from streambss.kernels.access import item, load, store
from streambss.kernels.decorators import kernel
from streambss.kernels.lanes import lane_sum, maximum, minimum, sqrt

REST_WEIGHT = 0.03  # FastMNMF's rest is mostly reverberation, which should go to the talkers
CARRIED = 0.4  # of the last frame's variances, as reverberation would carry them
QUIET = 0.05  # of a bin's usual power: below this it has little to teach
PRESENT = 0.3  # the share of the clearly won bins from which a talker counts as wholly present
LEAST_SHARE = 1e-7  # of a bin's power, added to each source's, so that none is ruled out
MOST_PAST = 1e3  # times a bin's power: the most that the past may add, as it would after a sudden drop in level
SMOOTHED, FLOOR, USUAL, WORTH = range(4)  # the rows of `history`


@kernel
def set_prior(
    rough: np.ndarray,
    used: np.ndarray,
    rescale: float,
    smoothing: float,
    floor_rise: float,
    usual_smoothing: float,
    history: np.ndarray,
    prior: np.ndarray,
    v: np.ndarray,
) -> None:
    """Write `prior` from FastMNMF's `rough` powers p_n and the last frame's `v`, and start `v` at it.

        prior_n = p sqrt(p_n) / sum_j sqrt(p_j) + CARRIED v_n,    p = sum_n p_n

    For the rest, the first term is multiplied by REST_WEIGHT, and the noise floor is added.

    `history` (blocks, 4, L) follows each bin. Its smoothed and usual powers are running means of p, with the
    coefficients `smoothing` and `usual_smoothing`. Its noise floor is the minimum of the smoothed power, and rises by
    the factor `floor_rise` each frame. Its worth for learning is p / (p + QUIET usual). Each frame has a scale of its
    own, and `rescale` brings powers from the last frame's to this one's.
    """
    for b in range(len(rough)):
        heard = load(rough, (b, used[0])) * 0 + 1e-15
        for n in used:
            heard += load(rough, (b, n))
        smooth = load(history, (b, SMOOTHED)) * (rescale * (1 - smoothing)) + smoothing * heard
        floor = minimum(load(history, (b, FLOOR)) * (rescale * floor_rise), smooth) + 1e-15
        usual = load(history, (b, USUAL)) * (rescale * (1 - usual_smoothing)) + usual_smoothing * heard
        store(history, (b, SMOOTHED), minimum(smooth, 1e15))
        store(history, (b, FLOOR), minimum(floor, MOST_PAST * heard))
        store(history, (b, USUAL), minimum(usual, 1e15))
        store(history, (b, WORTH), heard / (heard + QUIET * usual))

        # Square roots soften FastMNMF's shares, so that its mistakes can be undone.
        roots = heard * 0
        for n in used:
            store(prior, (b, n), sqrt(load(rough, (b, n)) + LEAST_SHARE * heard))
            roots += load(prior, (b, n))
        for n in used:
            expected = load(prior, (b, n)) * (heard / roots)
            if n == used[-1]:
                expected = REST_WEIGHT * expected + load(history, (b, FLOOR))
            expected += minimum(CARRIED * rescale * load(v, (b, n)), MOST_PAST * heard)
            store(prior, (b, n), expected)
            store(v, (b, n), expected)


@kernel
def gate_absent(
    powers: np.ndarray,
    used: np.ndarray,
    block_weights: np.ndarray,
    least_gates: np.ndarray,
    forgetting: float,
    presence: np.ndarray,
    prior: np.ndarray,
    v: np.ndarray,
) -> None:
    """Turn down `prior` and `v`, in every bin, for the talkers who clearly win few bins.

    Low frequencies say little about direction, and would otherwise leak to those who are silent. With s_fn as source
    n's share of `powers` in bin f, cubed so that only clear wins count:

        wins_n = sum_f block_weights_f s_fn^3
        presence_n <- max(wins_n / sum_j wins_j, forgetting presence_n)
        gate_fn = presence_n / PRESENT, limited to between least_gates_f and 1

    `least_gates` is (blocks,), and `block_weights` covers the first blocks, which alone count. `presence` is (2, N),
    and its second row is working space.
    """
    all_wins = 0.0
    for n in used:
        won = load(powers, (0, n)) * 0
        for b in range(len(block_weights)):
            heard = won * 0 + 1e-30
            for other in used:
                heard += load(powers, (b, other))
            share = load(powers, (b, n)) / heard + 1e-6
            won += share * share * share * block_weights[b]
        presence[1, n] = lane_sum(won)
        all_wins += presence[1, n]
    for i in range(len(used) - 1):
        n = used[i]
        now, before = presence[1, n] / all_wins, forgetting * presence[0, n]
        presence[0, n] = present = before if before > now else now
        for b in range(len(powers)):
            gate = minimum(maximum(present / PRESENT, item(least_gates, b)), 1)
            store(prior, (b, n), load(prior, (b, n)) * gate)
            store(v, (b, n), load(v, (b, n)) * gate)


@kernel
def learning_weights(powers: np.ndarray, used: np.ndarray, history: np.ndarray, weights: np.ndarray) -> None:
    """weights_n = s_n^(5/4) worth, where s_n is source n's share of `powers`, and `set_prior` gave the bin's worth.

    An exponent above 1 favours the bins that a source dominates, so that its covariance takes in less of the others.
    """
    for b in range(len(powers)):
        heard = load(powers, (b, used[0])) * 0 + 1e-30
        for n in used:
            heard += load(powers, (b, n))
        for n in used:
            share = load(powers, (b, n)) / heard + 1e-9
            store(weights, (b, n), share * sqrt(sqrt(share)) * load(history, (b, WORTH)))
