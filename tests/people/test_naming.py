"""Names are given for everyone together."""

from itertools import permutations
from math import perm

import numpy as np
import pytest
from scipy.special import beta

from streambss.people.naming import named


def exact_posterior(log_odds):
    """Over every way to give some of the people a name each."""
    (people, names), posterior, total = log_odds.shape, np.zeros(log_odds.shape), 0
    for choice in set(permutations([*range(names), *[None] * people], people)):
        pairs = [(person, name) for person, name in enumerate(choice) if name is not None]
        weight = beta(len(pairs) + 1, people - len(pairs) + 1) / perm(names, len(pairs))
        weight *= np.exp(sum(log_odds[pair] for pair in pairs))
        total += weight
        for pair in pairs:
            posterior[pair] += weight
    return posterior / total


@pytest.mark.parametrize("seed", range(20))
def test_names_follow_the_exact_posterior_and_none_is_used_twice(seed):
    rng = np.random.default_rng(seed)
    log_odds = rng.normal(-2, 4, rng.integers(1, 5, 2))
    names, posterior = named(log_odds), exact_posterior(log_odds)
    assert len(set(names.values())) == len(names)
    assert all(posterior[pair] > 0.5 for pair in names.items())
    assert all(names.get(person) == name for person, name in np.argwhere(posterior > 0.9))


def test_the_last_free_name_needs_less_proof_among_known_people_than_among_strangers():
    known, strangers = np.where(np.eye(6), 6.0, -6), np.full((6, 6), -6.0)
    known[0, 0] = strangers[0, 0] = 0.5
    assert named(known)[0] == 0 and not named(strangers)


def test_a_chance_likeness_in_a_long_list_names_nobody():
    log_odds = np.full((1, 500), -6.0)
    log_odds[0, 0] = 3
    assert not named(log_odds) and named(log_odds[:, :3]) == {0: 0}


def test_a_voice_that_fits_two_names_alike_gets_neither():
    assert not named(np.array([[5.0, 5.1]]))
