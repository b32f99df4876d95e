"""The simplest law of one number that the data allow, among the families of `unknowns.families`.

A law is its masses in narrow cells. Families are averaged with Schwarz's weights. Bands take
Akaike's, which keep richer families in play (Buckland, Burnham and Augustin, 1997).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import torch
from scipy import special

from ana_cli.laws import families
from ana_cli.laws.bounds import Interval
from ana_cli.laws.families import Family
from ana_cli.laws.law_errors import REPLICATES

CELLS, OUTERMOST, WIDER = 160, 3.6, 1.5  # the grid reaches that normal score of a wider law
MOST_COMPONENTS = 6
SIMPLEST = "the simplest that the data allow"
PRIOR = 2.0  # the spread of each parameter about its start
STEPS, HALVINGS, TOLERANCE, DIFFERENCE = 30, 8, 0.05, 1e-4


class Criterion(Protocol):
    """-2 log-likelihood of the masses, or a chi-square."""

    def costs(self, masses: np.ndarray) -> np.ndarray:
        """Of (trials, cells)."""

    def linearised(self, masses: np.ndarray, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """J and r, such that a move x along (cells, k) `changes` costs about |r - J x|^2."""


Criteria = Callable[[np.ndarray], Criterion]  # the one to use near these masses


@dataclass(frozen=True)
class Fitted:
    family: Family
    at: np.ndarray
    cost: float
    shares: np.ndarray  # (edges,): the distribution function
    slopes: np.ndarray  # (edges, parameters)

    def score(self, price: float) -> float:
        return self.cost + price * len(self.at)


def cell_edges(draws: np.ndarray) -> np.ndarray:
    """Narrow where the draws are dense, and with room around them."""
    low, middle, high = np.quantile(draws, [0.1, 0.5, 0.9])
    scores = special.ndtri((np.arange(len(draws)) + 0.5) / len(draws))
    wider = WIDER * (high - low) / (2 * special.ndtri(0.9))
    pooled = np.append(draws, middle + wider * scores)
    levels = special.ndtr(np.linspace(-OUTERMOST, OUTERMOST, CELLS - 1))
    ends = (
        min(draws.min(), middle - OUTERMOST * wider),
        max(draws.max(), middle + OUTERMOST * wider),
    )
    return np.unique([*np.quantile(pooled, levels), ends[0] - wider / 2, ends[1] + wider / 2])


def fit_families(
    criteria: Criteria, edges: np.ndarray, masses: np.ndarray, interval: Interval, rows: int
) -> list[Fitted]:
    """From a rough law's `masses`. The best comes first."""
    values, price = interval.value(torch.from_numpy(edges)).numpy(), math.log(rows)
    simple = families.one_peaked(edges, masses) + families.anchored(values, masses, *interval.ends)
    found = [_gauss_newton(criteria, family) for family in simple]
    before = found[0].score(price)
    for count in range(2, MOST_COMPONENTS + 1):
        found += [_gauss_newton(criteria, one) for one in families.mixtures(edges, masses, count)]
        if (now := min(one.score(price) for one in found[-2:])) > before:
            break
        before = now
    return sorted(found, key=lambda one: one.score(price))


def averaged(fits: list[Fitted], rows: int) -> np.ndarray:
    return np.asarray(_weights(fits, math.log(rows)) @ [one.shares for one in fits])


def replicated(
    fits: list[Fitted], criteria: Criteria, sweeps: int, rng: np.random.Generator
) -> np.ndarray:
    """(REPLICATES, edges): distribution functions from each family's posterior.

    Without `sweeps` of Metropolis's algorithm to follow its curved ridges, it is linearised.
    """
    found = []
    for one, count in zip(fits, rng.multinomial(REPLICATES, _weights(fits, 2)), strict=True):
        criterion = criteria(np.diff(one.shares))
        jacobian, _ = criterion.linearised(np.diff(one.shares), np.diff(one.slopes, axis=0))
        root = _covariance_root(jacobian)
        moves = rng.normal(size=(count, len(root))) @ root.T
        if sweeps and count:
            found.append(_metropolis(criterion, one.family, one.at + moves, root, sweeps, rng))
        else:
            found.append(one.shares + moves @ one.slopes.T)
    return rng.permutation(np.concatenate(found))


def _metropolis(
    criterion: Criterion,
    family: Family,
    at: np.ndarray,
    root: np.ndarray,
    sweeps: int,
    rng: np.random.Generator,
) -> np.ndarray:
    totals = _totals(criterion, family, at)
    for _ in range(sweeps):
        lengths = rng.uniform(0, 2, (len(at), 1)) ** 2 / len(root) ** 0.5
        trials = at + lengths * rng.normal(size=at.shape) @ root.T
        new = _totals(criterion, family, trials)
        taken = new < totals + 2 * rng.exponential(size=len(at))
        at[taken], totals[taken] = trials[taken], new[taken]
    return family(at)


def moments_of(edges: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of each distribution function."""
    centres, masses = (edges[1:] + edges[:-1]) / 2, np.diff(shares)
    mean = masses @ centres
    return mean, (masses * (centres - mean[..., None]) ** 2).sum(axis=-1)


def _weights(fits: list[Fitted], price: float) -> np.ndarray:
    return np.asarray(special.softmax([-one.score(price) / 2 for one in fits]))


def _covariance_root(jacobian: np.ndarray) -> np.ndarray:
    """Of (J'J + the prior's)^-1, by QR: beside a steep J, the sum would round the prior away."""
    stacked = np.vstack([jacobian, np.eye(jacobian.shape[1]) / PRIOR])
    return np.linalg.inv(np.linalg.qr(stacked, mode="r"))


def _gauss_newton(criteria: Criteria, family: Family) -> Fitted:
    at, nudges = family.start, DIFFERENCE * np.eye(len(family.start))
    lengths = np.append(0, 2.0 ** -np.arange(-1, HALVINGS))[:, None]
    for _ in range(STEPS):
        shares, *moved = family(np.vstack([at, at + nudges]))
        slopes = (np.array(moved) - shares).T / DIFFERENCE
        criterion = criteria(np.diff(shares))
        jacobian, residual = criterion.linearised(np.diff(shares), np.diff(slopes, axis=0))
        downhill = jacobian.T @ residual - (at - family.start) / PRIOR**2
        root = _covariance_root(jacobian)
        step = root @ (root.T @ downhill)
        trials = at + lengths * step / max(np.abs(step).max(), 1)
        totals = _totals(criterion, family, trials)
        if not totals.min() < totals[0] - TOLERANCE:
            break
        at = trials[totals.argmin()]
    return Fitted(family, at, float(criterion.costs(np.diff(shares))), shares, slopes)


def _totals(criterion: Criterion, family: Family, trials: np.ndarray) -> np.ndarray:
    """With the prior."""
    costs = np.nan_to_num(criterion.costs(np.diff(family(trials))), nan=np.inf)
    return np.asarray(costs + ((trials - family.start) ** 2).sum(axis=1) / PRIOR**2)
