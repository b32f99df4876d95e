"""The data as they were recorded, for a likelihood: each distinct row once, with its count."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ana_cli.observations import Observations


@dataclass(frozen=True)
class Records:
    """They come unit by unit. A count is a power within a group, or else repeats a whole unit."""

    rows: Tensor  # (records,): one of the observations that it stands for
    of_row: Tensor  # (observations,): its record
    observed: Tensor  # (records, width), NaN where missing
    censored: Tensor | None  # (records,)
    powers: Tensor  # (records,)
    lengths: Tensor  # (units,): their records
    unit_counts: Tensor  # (units,)

    @classmethod
    def of(cls, seen: Observations, is_grouped: bool, device: torch.device) -> "Records":
        columns = seen.outcomes, seen.context, seen.dt, seen.censored, seen.groups
        keys = np.column_stack([one for one in columns if one is not None])
        rows = of_row = np.arange(len(seen))
        if len(np.unique(keys[:, 0])) < len(seen):
            as_bytes = np.ascontiguousarray(keys).view(f"V{keys[0].nbytes}")[:, 0]
            _, firsts, kinds = np.unique(as_bytes, return_index=True, return_inverse=True)
            rows, of_row = np.unique(firsts[kinds], return_inverse=True)
        counts = np.bincount(of_row, seen.weights).astype(float)
        lengths = np.ones(len(rows), int)
        if is_grouped and seen.groups is not None:
            lengths = np.bincount(seen.groups[rows])
        powers, units = (counts, 1.0 + 0 * lengths) if is_grouped else (1 + 0 * counts, counts)

        def tensor(array: np.ndarray) -> Tensor:
            return torch.tensor(array, device=device)

        censored = None if seen.censored is None else tensor(seen.censored[rows])
        own = tensor(rows), tensor(of_row), tensor(seen.outcomes[rows])
        return cls(*own, censored, tensor(powers), tensor(lengths), tensor(units))

    def of_units(self, at: Tensor) -> "Records":
        """Some lone rows."""
        censored = None if self.censored is None else self.censored[at]
        own = self.powers[at], self.lengths[at], self.unit_counts[at]
        return Records(
            self.rows[at], torch.arange(len(at)).to(at), self.observed[at], censored, *own
        )

    @property
    def units(self) -> int:
        return len(self.lengths)

    @property
    def owners(self) -> Tensor:
        """The unit of each record."""
        return torch.repeat_interleave(self.lengths)

    @property
    def counts(self) -> Tensor:
        """The rows that each record stands for."""
        return self.powers * self.unit_counts[self.owners]

    @property
    def values(self) -> float:
        """The numbers that were seen, each as often as it counts."""
        return float(self.counts @ (~self.observed.isnan()).sum(dim=1).to(self.powers))
