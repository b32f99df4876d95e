"""The prior of all scalars, as a map from standard normal coordinates v to their values."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from ana_cli.errors import InputError
from ana_cli.priors.families import JOINT, joint_normal, laws_of
from ana_cli.settings import ProblemSettings
from ana_cli.vectors import entries

TAIL = 1e-4  # bounds that lie wholly so far out conflict with a prior


@dataclass(frozen=True)
class Marginal:
    """A law, cut off at bounds."""

    law: Any
    low: float
    high: float
    is_whole: bool

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.law.support()
        return max(float(low), self.low), min(float(high), self.high)

    def values(self, v: np.ndarray) -> np.ndarray:
        """From whichever tail keeps the digits."""
        law, room = self.law, self.is_whole / 2
        below, above = law.cdf(self.low - room), law.sf(self.high + room)
        shares, found = (1 - below - above) * special.ndtr(-np.abs(v)), np.empty_like(v)
        found[v < 0], found[v >= 0] = (
            law.ppf(below + shares[v < 0]),
            law.isf(above + shares[v >= 0]),
        )
        return np.asarray((found.round() if self.is_whole else found).clip(*self.support))

    def log_density(self, value: float) -> float:
        return float(
            getattr(self.law, "logpdf" if hasattr(self.law, "logpdf") else "logpmf")(value)
        )


@dataclass(frozen=True)
class Prior:
    marginals: dict[str, Marginal]  # by entry
    root: np.ndarray  # of the correlations that join them, as in a normal copula

    @classmethod
    def of(cls, problem: ProblemSettings) -> "Prior":
        """From settings that name each vector whole. Raises InputError."""
        for name in problem.priors.keys() - {*problem.scalars}:
            raise InputError(
                f"problem.priors names {name}, but priors are for the unknowns in problem.scalars: "
                f"{', '.join(problem.scalars) or 'none'}."
            )
        marginals = dict[str, Marginal]()
        root = np.eye(sum(problem.shapes.get(one, 1) for one in problem.scalars))
        for name in problem.scalars:
            key = f"problem.priors.{name}"
            own = entries(name, problem.shapes)
            record = problem.priors.get(name)
            low, high = problem.bounds.get(name) or (None, None)
            ends = -math.inf if low is None else low, math.inf if high is None else high
            if isinstance(record, Mapping) and record.get("family") == JOINT:
                if np.isfinite(ends).any():
                    raise InputError(
                        f"{key} is {JOINT}, which cannot be cut off. Leave out its bounds."
                    )
                mean, factor = joint_normal(key, record, len(own))
                spreads = np.linalg.norm(factor, axis=1)
                at = slice(len(marginals), len(marginals) + len(own))
                laws, root[at, at] = [*map(stats.norm, mean, spreads)], factor / spreads[:, None]
            elif record is not None:
                laws = laws_of(key, record, len(own))
            elif np.isfinite(ends).all():
                room = (name in problem.integers) / 2
                laws = [stats.uniform(ends[0] - room, ends[1] - ends[0] + 2 * room)] * len(own)
            else:
                raise InputError(
                    f"A posterior needs a prior for {name}. Set {key}, or give it two bounds with "
                    f"problem.bounds.{name}, between which it is then uniform."
                )
            marginals |= dict(
                zip(own, _cut_off(name, laws, ends, name in problem.integers), strict=True)
            )
        return cls(marginals, root)

    def __len__(self) -> int:
        return len(self.marginals)

    def scores(self, v: np.ndarray) -> np.ndarray:
        """Each entry's own normal score."""
        return np.asarray(v @ self.root.T)

    def values(self, v: np.ndarray) -> np.ndarray:
        pairs = zip(self.marginals.values(), self.scores(v).T, strict=True)
        with np.errstate(all="ignore"):
            return np.column_stack([one.values(column) for one, column in pairs])


def _cut_off(
    name: str, laws: Sequence[Any], ends: tuple[float, float], is_whole: bool
) -> list[Marginal]:
    found = [Marginal(law, *ends, is_whole or hasattr(law, "pmf")) for law in laws]
    for one in found:
        if min(one.law.cdf(one.high), one.law.sf(one.low - one.is_whole / 2)) < TAIL:
            raise InputError(
                f"problem.priors.{name} conflicts with problem.bounds.{name}: next to none of it "
                f"lies between {one.low:g} and {one.high:g}. Change one of them."
            )
    return found
