"""The observed rows, and how they fall into units that are independent of each other.

A unit shares one draw of the distributions: it is a trajectory, a group under a law, or else a row.
A site is what one run of the simulator stands for: a trajectory, or else a row.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ana_cli.noise import Noise
from ana_cli.observations import Observations


@dataclass(frozen=True)
class Cells:
    """Sets of observed rows that have one law, so that one set of simulations serves each."""

    leaders: Tensor  # (cells,): a row of each, which lends its context
    members: Tensor  # every row in them
    of_member: Tensor  # the cell of each member

    def __len__(self) -> int:
        return len(self.leaders)

    @property
    def shares(self) -> Tensor:
        return self.of_member.bincount().double() / len(self.members)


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


class Units:
    """Without `padding`, a simulator's shorter run is not the start of a longer one."""

    def __init__(
        self,
        observations: Observations,
        device: torch.device,
        has_law: bool = False,
        padding: bool = True,
    ) -> None:
        self.observations, self.device = observations, device
        self.has_law, self.padding = has_law, padding
        self.is_trajectory = observations.is_trajectory
        self.is_panel = self.is_trajectory or (has_law and observations.groups is not None)
        self.is_pooled = not self.is_panel and observations.context is None  # all rows are alike
        self.size, self.width = observations.outcomes.shape
        self.lengths = observations.lengths if self.is_panel else np.ones(self.size, int)
        self.starts, self.count = self.lengths.cumsum() - self.lengths, len(self.lengths)
        outcomes = observations.outcomes
        if observations.has_gaps:  # for the search alone: the likelihood knows the gaps
            outcomes = np.where(np.isnan(outcomes), np.nanmedian(outcomes, axis=0), outcomes)
        self.observed = self._tensor(outcomes)  # in a trajectory, NaN where not seen
        self.context, self.groups, self._dt = (
            None if array is None else self._tensor(array)
            for array in (observations.context, observations.groups, observations.dt)
        )

    @property
    def sites(self) -> int:
        """The runs that simulate every distinct unit once."""
        return 1 if self.is_pooled else self.count if self.is_trajectory else self.size

    @property
    def values(self) -> int:
        """The numbers that were seen."""
        return int(self.observed.isfinite().sum())

    @property
    def repeats(self) -> float:
        """How often a resample holds each group, which multiplies the gains of chance."""
        counts = Counter(self.observations.group_labels).values()
        return max(sum(count**2 for count in counts) / self.count, 1)

    def given(self, rows: Tensor) -> tuple[dict[str, Tensor], list[Tensor]]:
        """To simulate (runs[, steps]) rows: further entries of theta, and further arguments."""
        further = {} if self._dt is None else {"dt": self._dt[rows]}
        if (step := self.observations.step) is not None:
            further = {"dt": self.observed.new_full((len(rows),), step)}
        if self.context is None:
            return further, []
        return further, [self.context.index_select(0, rows.flatten()).view(*rows.shape, -1)]

    def rows_of(self, units: np.ndarray) -> np.ndarray:
        lengths = self.lengths[units]
        shifts = self.starts[units] - lengths.cumsum() + lengths
        return np.arange(lengths.sum()) + shifts.repeat(lengths)

    def spread_units(self, runs: float) -> np.ndarray:
        """An even choice of distinct units that takes about so many runs, or all of them."""
        distinct = 1 if self.is_pooled else self.count
        count = int(np.clip(distinct * min(runs / self.sites, 1), 1, distinct))
        return (2 * np.arange(count) + 1) * distinct // (2 * count)

    def spread_rows(self, size: int) -> Tensor:
        """`size` observed rows that cover the contexts evenly."""
        return self._sorted[0][self._evenly(size, self.size)]

    def spread_paths(self, runs: int, steps: int) -> Tensor:
        """The first rows of `runs` trajectories that can be simulated for so many steps."""
        fits = self.lengths >= steps if self.padding else self.lengths == steps
        return self._tensor(self.starts[fits])[self._evenly(runs, int(fits.sum()))]

    def batch_size(self, most: int) -> int:
        """The largest batch of rows, of at most this size, that favours no context."""
        if self.context is None or most < self.size:
            return most
        return self.size * 2 ** ((most // self.size).bit_length() - 1)

    def cells(self, most: int | None = None) -> Cells:
        """Every cell, or an even choice of `most` of them."""
        every = self._every_cell
        if most is None or most >= len(every):
            return every
        chosen = self._evenly(most, len(every))
        kept = torch.isin(every.of_member, chosen)
        of_member = torch.searchsorted(chosen, every.of_member[kept])
        return Cells(every.leaders[chosen], every.members[kept], of_member)

    @cached_property
    def blocks(self) -> list[Block]:
        kinds = np.ceil(np.log2(self.lengths)) if self.padding else self.lengths
        return [self._block(np.flatnonzero(kinds == kind)) for kind in np.unique(kinds)]

    @property
    def as_blocks(self) -> list[Tensor]:
        """The data by block, shaped as one simulated copy of them."""
        return [block.observed[None] for block in self.blocks]

    def by_row(self, by_block: list[Tensor]) -> Tensor:
        """From (..., units, length, width) for each block to (..., rows, width), NaN if unseen."""
        first = by_block[0]
        table = first.new_empty(*first.shape[:-3], self.size, self.width)
        for block, values in zip(self.blocks, by_block, strict=True):
            values = values.where(block.seen, torch.nan)
            table[..., block.rows[block.inside], :] = values[..., block.inside, :]
        return table

    def in_order(self, by_block: list[Tensor]) -> Tensor:
        """From (units, ...) for each block to (units, ...) in the order of the data."""
        return torch.cat(by_block)[torch.cat([block.units for block in self.blocks]).argsort()]

    def sample(self, units: int, steps: int) -> "Units":
        """At most so many trajectories, and where they can be cut short, so many steps."""
        found = self.observations
        if self.count > units:
            found = found.take_groups(np.arange(units) * self.count // units)
        if self.padding:
            found = found.take(np.flatnonzero(found.places < steps))
        return Units(found, self.device, self.has_law, self.padding)

    def covariance_of_mean(self, features: Tensor, fitted: int) -> Tensor:
        """From (size, k) features of the rows in order, to which `fitted` unknowns were fitted.

        Rows of one group count together, as in Liang and Zeger's cluster-robust variance.
        """
        centred, units = features - features.mean(dim=0), self.size
        if self.groups is not None:
            units = int(self.groups[-1]) + 1
            centred = centred.new_zeros(units, centred.shape[1]).index_add_(0, self.groups, centred)
            fitted = 1
        return centred.T @ centred * units / (self.size**2 * max(units - fitted, 1))

    @cached_property
    def _sorted(self) -> tuple[Tensor, np.ndarray]:
        """The rows by context, and for each whether its context is new.

        Neighbours in this order share a stratum of the noise, which then cancels among them.
        """
        seen = self.observations
        keys = [np.zeros(self.size)] if seen.context is None else [*seen.context.T]
        keys += [] if seen.dt is None else [seen.dt]
        order = np.lexsort(keys[::-1])
        changes = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
        return self._tensor(order), np.append(True, changes)

    @cached_property
    def _every_cell(self) -> Cells:
        """All cells get as many simulations, so a context that is common fills several."""
        (order, is_new), place = self._sorted, np.arange(self.size)
        rank = place - np.maximum.accumulate(place * is_new)
        leads = self._tensor(rank % (2 * self.size // is_new.sum()) == 0)
        return Cells(order[leads], order, leads.cumsum(0) - 1)

    def _block(self, units: np.ndarray) -> Block:
        found, lengths = self.observations, self.lengths[units, None]
        steps = np.arange(lengths.max())
        rows, inside = self.starts[units, None] + np.minimum(steps, lengths - 1), steps < lengths
        seen = inside[..., None] & ~np.isnan(found.outcomes[rows])
        arrays = [units, rows, inside, seen, np.where(seen, found.outcomes[rows], 0.0)]
        units_, rows_, inside_, seen_, observed = map(self._tensor, arrays)
        context = None if found.context is None else self._tensor(found.context[rows])
        return Block(units_, rows_, inside_, seen_, observed, context)

    def _evenly(self, size: int, among: int) -> Tensor:
        return (2 * torch.arange(size, device=self.device) + 1) * among // (2 * size)

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.tensor(np.ascontiguousarray(array), device=self.device)


def resampled(observations: Observations, noise: Noise) -> Observations:
    """A bootstrap resample of the independent units: groups if there are any, or else rows."""
    has_groups = observations.groups is not None
    size = len(observations.group_labels) if has_groups else len(observations)
    chosen = np.sort(noise.rng().integers(size, size=size))
    return observations.take_groups(chosen) if has_groups else observations.take(chosen)
