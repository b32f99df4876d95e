"""A stochastic SIR outbreak. Only the number who are ill is seen, once a day."""

import numpy as np
from scipy import special

PARTS = 4  # of a day; each takes two columns of w


def binomial(count, chance, z):
    """The quantile at a normal draw: by Cornish and Fisher's expansion, and exact for zero."""
    mean, skew = count * chance, (1 - 2 * chance) * (z**2 - 1) / 6
    some = np.clip(np.round(mean + np.sqrt(mean * (1 - chance)) * z + skew), 1, count)
    return np.where(special.ndtr(z) > (1 - chance) ** count, some, 0)


def simulate(w, theta):  # w: (batch, days, 8)
    ill = theta["first_ill"]
    healthy, path = theta["pupils"] - ill, []
    for day in range(w.shape[1]):
        for part in range(PARTS):
            risk = -np.expm1(-theta["beta"] * ill / theta["pupils"] / PARTS)
            new = binomial(healthy, risk, w[:, day, 2 * part])
            cured = binomial(ill, -np.expm1(-theta["gamma"] / PARTS), w[:, day, 2 * part + 1])
            healthy, ill = healthy - new, ill + new - cured
        path.append(ill)
    return np.stack(path, axis=1)
