"""A stochastic SIR outbreak. Only the number who are ill is seen, once a day."""

import numpy as np
from scipy import special

PARTS = 4  # of a day; each takes two columns of w


def binomial(count, chance, z):
    """The quantile at a normal draw."""
    level = np.clip(special.ndtr(z), 1e-12, 1 - 1e-12)
    low, high = np.full_like(count, -1), count
    while (high - low > 1).any():
        middle = np.ceil((low + high) / 2)
        is_short = special.bdtr(middle, count.astype(int), chance) < level
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return high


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
