"""Observed rows, ready to fit."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Observations:
    """n rows of d finite float64 outcomes. In a series, a row is a pair of consecutive values."""

    outcomes: np.ndarray  # (n, d)
    columns: tuple[str, ...]
    context: np.ndarray | None = None  # (n, c): covariates, or in a series the previous value
    context_columns: tuple[str, ...] = ()
    dt: np.ndarray | None = None  # (n,); present exactly for a series
    summary: dict[str, Any] = field(default_factory=dict)  # becomes "data" in result.json

    def __len__(self) -> int:
        return len(self.outcomes)

    @property
    def is_series(self) -> bool:
        return self.dt is not None

    def take(self, rows: np.ndarray) -> "Observations":
        return replace(
            self,
            outcomes=self.outcomes[rows],
            context=None if self.context is None else self.context[rows],
            dt=None if self.dt is None else self.dt[rows],
        )
