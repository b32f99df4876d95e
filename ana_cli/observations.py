"""Observed rows, ready to fit."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

ARRAYS = ("outcomes", "context", "dt", "groups", "weights", "censored")


@dataclass(frozen=True)
class Observations:
    """n rows of d float64 outcomes. In a series, a row is a pair of consecutive values.

    In a trajectory a row is a step. A missing outcome is NaN. A row that counts several times is
    repeated, and `weights` holds only what whole repeats cannot express.
    """

    outcomes: np.ndarray  # (n, d)
    columns: tuple[str, ...]
    context: np.ndarray | None = None  # (n, c): covariates, or in a series the previous value
    context_columns: tuple[str, ...] = ()
    dt: np.ndarray | None = None  # (n,); present exactly for a series
    summary: dict[str, Any] = field(default_factory=dict)  # becomes "data" in result.json
    is_trajectory: bool = False
    step: float | None = None  # a trajectory's dt, if it has one
    groups: np.ndarray | None = None  # (n,): 0, 0, 1, 1, 1, 2, ...; a group's rows are adjacent
    group_column: str | None = None
    group_labels: tuple[str, ...] = ()
    weights: np.ndarray | None = None  # (n,)
    censored: np.ndarray | None = None  # (n,): 1 if the true value is lower, -1 if it is higher

    def __len__(self) -> int:
        return len(self.outcomes)

    @property
    def is_series(self) -> bool:
        return self.dt is not None

    @property
    def lengths(self) -> np.ndarray:
        """The rows of each group. Without groups, all rows are one."""
        return np.array([len(self)]) if self.groups is None else np.bincount(self.groups)

    @property
    def places(self) -> np.ndarray:
        """Of each row within its group, from 0."""
        return np.arange(len(self)) - (self.lengths.cumsum() - self.lengths).repeat(self.lengths)

    def take_groups(self, chosen: np.ndarray) -> "Observations":
        """A group that is chosen twice becomes two."""
        lengths = self.lengths[chosen]
        groups = np.arange(len(chosen)).repeat(lengths)
        shifts = self.lengths.cumsum()[chosen] - lengths.cumsum()
        labels = tuple(self.group_labels[index] for index in chosen)
        rows = np.arange(len(groups)) + shifts[groups]
        return replace(self.take(rows), groups=groups, group_labels=labels)

    def take(self, rows: np.ndarray) -> "Observations":
        return replace(self, **{name: array[rows] for name, array in self.arrays().items()})

    def arrays(self) -> dict[str, Any]:
        """Those that are present. Each has an entry for each row."""
        return {name: one for name in ARRAYS if (one := getattr(self, name)) is not None}

    @property
    def total_weight(self) -> float:
        """The rows that hold a value, each as often as it counts."""
        has_value = ~np.isnan(self.outcomes).all(axis=1)
        return float(has_value.sum() if self.weights is None else self.weights @ has_value)

    @property
    def has_gaps(self) -> bool:
        """Rows with some values missing, which only a likelihood can use."""
        return not self.is_trajectory and bool(np.isnan(self.outcomes).any())

    @property
    def needs_density(self) -> bool:
        return self.has_gaps or self.weights is not None or self.censored is not None

    def without_gaps(self) -> "Observations":
        if not self.has_gaps:
            return self
        return self.kept(np.flatnonzero(~np.isnan(self.outcomes).any(axis=1)))

    def kept(self, rows: np.ndarray) -> "Observations":
        """As `take`, for rows in order. A group that has none left is gone."""
        found = self.take(rows)
        if found.groups is None:
            return found
        kept, groups = np.unique(found.groups, return_inverse=True)
        return replace(found, groups=groups, group_labels=tuple(self.group_labels[j] for j in kept))
