"""A stochastic SIR outbreak. Only the number who are ill is seen, once a day."""

import numpy as np

from ana_cli import draws

PARTS = 4  # of a day; each takes two columns of w


def simulate(w, theta):  # w: (batch, days, 8)
    ill = theta["first_ill"]
    healthy, path = theta["pupils"] - ill, []
    for day in range(w.shape[1]):
        for part in range(PARTS):
            risk = -np.expm1(-theta["beta"] * ill / theta["pupils"] / PARTS)
            new = draws.binomial(w[:, day, 2 * part], healthy, risk)
            cured = draws.binomial(w[:, day, 2 * part + 1], ill, -np.expm1(-theta["gamma"] / PARTS))
            healthy, ill = healthy - new, ill + new - cured
        path.append(ill)
    return np.stack(path, axis=1)
