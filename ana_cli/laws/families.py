"""Laws of one number with few parameters: Pearson's system, the log-normal, and normal mixtures.

Each is a distribution function of (trials, parameters) and places. Places are standardised, and a
change of 1 is a long way for every parameter.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from ana_cli.laws.bounds import Interval

LEAST_SKEW = 0.02  # a gamma law with less is normal to the eye, and slow to evaluate
_EM_STEPS, _NARROWEST = 20, 0.01

Cdf = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Family:
    name: str
    cdf: Cdf
    places: np.ndarray
    start: np.ndarray
    is_anchored: bool = False  # it is a law of the unknown's own values

    def named(self, interval: Interval) -> str:
        return self.name if self.is_anchored else interval.named(self.name)

    def __call__(self, trials: np.ndarray) -> np.ndarray:
        """(trials, places). The mass beyond either end counts to the last cell."""
        with np.errstate(all="ignore"):
            shares = self.cdf(trials.T[..., None], self.places)
        shares[:, 0], shares[:, -1] = 0, 1
        return shares


def _z(t: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.asarray((x - t[0]) / np.exp(t[1]))


def _normal(t: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.asarray(special.ndtr(_z(t, x)))


def _gamma(t: np.ndarray, x: np.ndarray) -> np.ndarray:
    side, root = np.where(t[2] < 0, -1, 1), 2 / np.abs(t[2]).clip(min=LEAST_SKEW)
    below = special.gammainc(root**2, (root * (root + side * _z(t, x))).clip(min=0))
    return np.where(side < 0, 1 - below, below)


def _log_normal(t: np.ndarray, x: np.ndarray) -> np.ndarray:
    bend = np.where(t[2] == 0, 1e-9, t[2] / 3)
    return np.asarray(special.ndtr(np.log1p((bend * _z(t, x)).clip(min=-1)) / bend))


def _student(t: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.asarray(special.stdtr(8 * np.exp(t[2]), _z(t, x)))


def _beta(t: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Symmetric, unless it has a fourth parameter."""
    a, b = 4 * np.exp(t[2]), 4 * np.exp(t[-1])
    share = (a + _z(t, x) * np.sqrt(a * b / (a + b + 1))) / (a + b)
    return np.asarray(special.betainc(a, b, share.clip(0, 1)))


def _gamma_from_origin(side: float, t: np.ndarray, x: np.ndarray) -> np.ndarray:
    below = special.gammainc(np.exp(t[0]), (side * x).clip(min=0) * np.exp(t[0] - t[1]))
    return np.asarray(below if side > 0 else 1 - below)


def _beta_within_bounds(t: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.asarray(special.betainc(np.exp(t[0]), np.exp(t[1]), x))


def _mixture(count: int, t: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The log-odds against the first component, the means, and one log-spread or one for each."""
    odds, means, spreads = np.split(t, [count - 1, 2 * count - 1])
    weights = special.softmax(np.concatenate([0 * means[:1], odds]), axis=0)
    return np.asarray((weights * special.ndtr((x - means) / np.exp(spreads))).sum(axis=0))


def standardised(edges: np.ndarray, masses: np.ndarray) -> np.ndarray:
    low, middle, high = np.interp([0.1, 0.5, 0.9], np.append(0, masses.cumsum()), edges)
    return np.asarray((edges - middle) / (high - low) * 2 * special.ndtri(0.9))


def one_peaked(edges: np.ndarray, masses: np.ndarray) -> list[Family]:
    """For cells between `edges`, which hold about these `masses`."""
    x = standardised(edges, masses)
    lean = 0.2 * (np.sign(masses @ (x[1:] + x[:-1])) or 1)
    return [
        Family("normal", _normal, x, np.zeros(2)),
        Family("shifted gamma", _gamma, x, np.array([0, 0, lean])),
        Family("shifted log-normal", _log_normal, x, np.array([0, 0, lean])),
        Family("Student", _student, x, np.zeros(3)),
        Family("symmetric beta", _beta, x, np.array([0, 0, 1.0])),
        Family("shifted beta", _beta, x, np.array([0, 0, 1.0, 1.0])),
    ]


def anchored(values: np.ndarray, masses: np.ndarray, low: float, high: float) -> list[Family]:
    """Those that are simple in the unknown's own `values`: they begin at a bound, or else at 0."""
    if not (np.diff(values) > 0).all():
        return []
    ends = [end for end in (low, high) if np.isfinite(end)]
    x = (values - (ends[0] if ends else 0)) / (high - low if len(ends) == 2 else 1)
    centres = (x[1:] + x[:-1]) / 2
    mean = masses @ centres
    variance = masses @ (centres - mean) ** 2
    if len(ends) == 2:
        start = np.log(np.array([mean, 1 - mean]) * max(mean * (1 - mean) / variance - 1, 0.1))
        own = Family("beta", _beta_within_bounds, x, start, True)
    else:
        start = np.log(np.array([mean**2 / variance, abs(mean)]).clip(min=1e-100))
        own = Family("gamma", partial(_gamma_from_origin, np.sign(mean)), x, start, True)
    normal = Family("normal", _normal, standardised(values, masses), np.zeros(2), True)
    return [own, normal] if ends else [own]


def mixtures(edges: np.ndarray, masses: np.ndarray, count: int) -> list[Family]:
    """With one spread and with many, each from the best of several runs of EM on the `masses`."""
    x = standardised(edges, masses)
    centres, ranks = (x[1:] + x[:-1]) / 2, masses.cumsum() - masses / 2
    even = (ranks * count).astype(int)
    # A rare mode in either tail is found only by a start that gives it a component.
    fewer = (ranks * (count - 1)).astype(int)
    tails = [ranks < 0.02, ranks > 0.98]
    runs = [
        _expectation_maximisation(centres, masses, np.eye(count)[:, labels.clip(max=count - 1)])
        for labels in (even, *(np.where(tail, count - 1, fewer) for tail in tails))
    ]
    _, weights, means, variances = max(runs, key=lambda run: run[0])
    first, cdf = np.append(np.log(weights[1:] / weights[0]), means), partial(_mixture, count)
    return [
        Family(f"{count} normals{kind}", cdf, x, np.append(first, np.log(spreads) / 2))
        for kind, spreads in ((" of one spread", weights @ variances), ("", variances))
    ]


def _expectation_maximisation(
    x: np.ndarray, masses: np.ndarray, shares: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    for _ in range(_EM_STEPS):
        held = shares * masses + 1e-12
        weights = held.sum(axis=1)
        means = held @ x / weights
        squares = (x - means[:, None]) ** 2
        variances = (held * squares).sum(axis=1) / weights + _NARROWEST**2
        joint = (weights / np.sqrt(variances))[:, None] * np.exp(-squares / variances[:, None] / 2)
        total = joint.sum(axis=0) + 1e-300
        shares = joint / total
    return float(masses @ np.log(total)), weights, means, variances
