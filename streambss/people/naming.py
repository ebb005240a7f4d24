"""Which of the people in a room is which of the enrolled ones, decided for all of them together.

Each person is enrolled with a chance that is not known, and no name belongs to two. With k of the P - 1 others matched
to N names, the prior odds that a person has one particular free name, and is no stranger, are

    (k + ENROLLED) / (P - 1 - k + STRANGERS) / (N - k)

So a name needs less proof in a room of known people, and more among strangers or from a long list.
The posterior is found by belief propagation (Williams and Lau, arXiv 1209.6299).
"""

import numpy as np

ENROLLED, STRANGERS = 1.0, 1.0  # people of each kind, imagined before anyone is heard
SURE = 0.7  # the posterior above which a name is given. A wrong name is worse than none
SWEEPS = 12


def named(log_odds_PN: np.ndarray) -> dict[int, int]:
    """Each named person's row, with their name's column, from the log likelihood ratios of their voices."""
    people, names = log_odds_PN.shape
    ratios_PN, free_PN = np.exp(log_odds_PN), np.ones((people, names))
    posterior_PN = np.zeros((people, names))
    for _ in range(SWEEPS):
        k_P = np.minimum(posterior_PN.sum() - posterior_PN.sum(1), names - 1)
        w_PN = ratios_PN * ((k_P + ENROLLED) / (people - 1 - k_P + STRANGERS) / (names - k_P))[:, None]
        claims_PN = w_PN / (1 + _of_others(w_PN * free_PN, 1))  # mu_pn = w_pn / (1 + sum_(m != n) w_pm nu_pm)
        free_PN = 1 / (1 + _of_others(claims_PN, 0))  # nu_pn = 1 / (1 + sum_(q != p) mu_qn)
        posterior_PN = w_PN * free_PN / (1 + (w_PN * free_PN).sum(1, keepdims=True))
    best = posterior_PN == posterior_PN.max(0)
    return dict(np.argwhere(best & (posterior_PN > SURE)).tolist())


def _of_others(values: np.ndarray, axis: int) -> np.ndarray:
    return np.maximum(values.sum(axis, keepdims=True) - values, 0)
