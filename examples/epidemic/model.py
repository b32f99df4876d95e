"""A stochastic SIR outbreak, one day at a time. The ill are counted, with some error."""

import numpy as np

from ana_cli import draws

PARTS = 2  # of a day; each takes two columns of w


def step(state, w, theta):  # w: (batch, 5)
    healthy, ill = state["healthy"], state["ill"]
    for part in range(PARTS):
        risk = -np.expm1(-theta["beta"] * ill / theta["pupils"] / PARTS)
        new = draws.binomial(w[:, 2 * part], healthy, risk)
        cured = draws.binomial(w[:, 2 * part + 1], ill, -np.expm1(-theta["gamma"] / PARTS))
        healthy, ill = healthy - new, ill + new - cured
    return {"healthy": healthy, "ill": ill}, draws.poisson(w[:, -1], ill + 0.5)
