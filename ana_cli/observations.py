"""Observed rows, ready to fit."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Observations:
    """n rows of d float64 outcomes. In a series, a row is a pair of consecutive values.

    In a trajectory a row is a step, and only there may an outcome be missing, as NaN.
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
        return replace(
            self,
            outcomes=self.outcomes[rows],
            context=None if self.context is None else self.context[rows],
            dt=None if self.dt is None else self.dt[rows],
            groups=None if self.groups is None else self.groups[rows],
        )
