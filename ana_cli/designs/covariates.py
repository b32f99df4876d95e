"""Rows that are independent given a context: covariates, or the last row of a Markov series."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ana_cli.designs.protocol import Cells, Design
from ana_cli.observations import Observations


class Covariates(Design):
    context: Tensor

    def __init__(self, observations: Observations, device: torch.device) -> None:
        super().__init__(observations, device)
        assert observations.context is not None
        self.context = self._tensor(observations.context)
        self._dt = None if observations.dt is None else self._tensor(observations.dt)
        keys = [*observations.context.T, *([] if observations.dt is None else [observations.dt])]
        # Neighbours in this order share a stratum of the noise, which then cancels among them.
        order = np.lexsort(keys[::-1])
        self._order = torch.as_tensor(order, device=device)
        self._is_new = np.append(True, np.any([np.diff(key[order]) != 0 for key in keys], axis=0))

    def given(self, rows: Tensor) -> tuple[dict[str, Tensor], list[Tensor]]:
        steps = {} if self._dt is None else {"dt": self._dt.index_select(0, rows)}
        return steps, [self.context.index_select(0, rows)]

    def spread_rows(self, size: int) -> Tensor:
        return self._order[self._evenly(size, self.size)]

    def batch_size(self, most: int) -> int:
        return most if most < self.size else self.size * 2 ** ((most // self.size).bit_length() - 1)

    def cells(self, most: int | None = None) -> Cells:
        every = self._every_cell
        if most is None or most >= len(every):
            return every
        chosen = self._evenly(most, len(every))
        kept = torch.isin(every.of_member, chosen)
        of_member = torch.searchsorted(chosen, every.of_member[kept])
        return Cells(every.leaders[chosen], every.members[kept], of_member)

    @cached_property
    def _every_cell(self) -> Cells:
        """All cells get as many simulations, so a context that is common fills several."""
        place = np.arange(self.size)
        rank = place - np.maximum.accumulate(place * self._is_new)
        largest = 2 * self.size // self._is_new.sum()
        leads = torch.as_tensor(rank % largest == 0, device=self.device)
        return Cells(self._order[leads], self._order, leads.cumsum(0) - 1)
