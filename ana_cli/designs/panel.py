"""Units of several rows that are independent of each other: trajectories, or groups."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ana_cli.observations import Observations


@dataclass(frozen=True)
class Block:
    """Units of like length, padded to the longest by repeating their last row."""

    units: Tensor  # (units,): their numbers
    rows: Tensor  # (units, length): in the observations
    inside: Tensor  # (units, length): not padding
    seen: Tensor  # (units, length, width): neither padding nor missing
    observed: Tensor  # (units, length, width), with 0 for what is not seen
    context: Tensor | None  # (units, length, covariates)

    def __len__(self) -> int:
        return len(self.units)

    @property
    def length(self) -> int:
        return self.rows.shape[1]


class Panel:
    """Without `padding`, only units of one length share a block."""

    def __init__(
        self, observations: Observations, device: torch.device, padding: bool = True
    ) -> None:
        self.observations, self.device, self.padding = observations, device, padding
        self.is_trajectory, self.width = observations.is_trajectory, len(observations.columns)
        lengths = observations.lengths
        self.units, self.rows = len(lengths), len(observations)
        kinds = np.ceil(np.log2(lengths)) if padding else lengths
        self.blocks = [self._block(np.flatnonzero(kinds == kind)) for kind in np.unique(kinds)]

    @property
    def observed(self) -> list[Tensor]:
        """By block, as one replicate of the data."""
        return [block.observed[None] for block in self.blocks]

    def by_row(self, by_block: list[Tensor]) -> Tensor:
        """From (..., units, length, width) for each block to (..., rows, width), NaN if unseen."""
        first = by_block[0]
        table = first.new_empty(*first.shape[:-3], self.rows, self.width)
        for block, values in zip(self.blocks, by_block, strict=True):
            values = values.where(block.seen, torch.nan)
            table[..., block.rows[block.inside], :] = values[..., block.inside, :]
        return table

    def sample(self, units: int, steps: int) -> "Panel":
        """At most so many units, and where a shorter run is a longer one's start, so many steps."""
        found = self.observations
        if self.units > units:
            found = found.take_groups(np.arange(units) * self.units // units)
        if self.padding:
            found = found.take(np.flatnonzero(found.places < steps))
        return Panel(found, self.device, self.padding)

    def _block(self, units: np.ndarray) -> Block:
        found = self.observations
        lengths, ends = found.lengths[units, None], found.lengths.cumsum()[units, None]
        steps = np.arange(lengths.max())
        rows, inside = np.minimum(ends - lengths + steps, ends - 1), steps < lengths
        seen = inside[..., None] & ~np.isnan(found.outcomes[rows])
        arrays = [units, rows, inside, seen, np.where(seen, found.outcomes[rows], 0.0)]
        units_, rows_, inside_, seen_, observed = (self._tensor(array) for array in arrays)
        context = None if found.context is None else self._tensor(found.context[rows])
        return Block(units_, rows_, inside_, seen_, observed, context)

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.as_tensor(array, device=self.device)
