"""Frozen noise for each cell of the data, to take means over the simulator's law."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import torch
from torch import Tensor

from ana_cli.noise import Noise
from ana_cli.solvers.scaling import SAMPLE
from ana_cli.sources.source import Batch, Source
from ana_cli.units import Cells

_LARGEST_PIECE = 2**17  # draws of one cell; more are taken in several pieces
_ADDED_VARIANCE = 3  # of widened draws, shared among the columns
_FURTHEST = 5.0  # a widened draw stays where a million plain ones would reach


def power_of_two(about: float) -> int:
    """Sobol points are even in runs of such lengths."""
    return 2 ** round(math.log2(max(about, 2)))


def widening(columns: int) -> float:
    """The spread of widened draws. In any dimension they are worth half as many or more."""
    return math.sqrt(1 + _ADDED_VARIANCE / max(columns, 1))


def _widened(w: Tensor) -> Tensor:
    return (widening(w.shape[-1]) * w).clamp_(-_FURTHEST, _FURTHEST)


def by_cell(outcomes: Tensor, cells: int) -> Tensor:
    """(cells * draws, columns) as (cells, columns, draws)."""
    return outcomes.view(cells, -1, outcomes.shape[1]).mT.contiguous()


@dataclass(frozen=True)
class Piece:
    """The simulations of some cells: cell by cell, and within a cell replicate by replicate."""

    cells: slice
    batch: Batch
    weights: Tensor  # (cells * replicates, draws, 1): over all blocks, each row adds to 1


@dataclass(frozen=True)
class Quadrature:
    """`draws` for each cell: antithetic Sobol points, shifted anew from cell to cell.

    Their means are unbiased, and their errors cancel among cells. A `balanced` rule is instead one
    grid for all cells, with the first four moments of a normal. A `widened` one reaches far into
    the tails, by importance sampling from a wider normal.
    """

    source: Source
    cells: Cells
    draws: int
    noise: Noise
    balanced: bool = False
    widened: bool = False
    replicates: int = 1  # independent rules, of `draws` each
    _kept: dict[tuple[int, int], Piece] = field(default_factory=dict, init=False, repr=False)

    def blocks(self) -> Iterator[Piece]:
        largest = power_of_two(min(_LARGEST_PIECE, self.source.largest_batch))
        draws = self.draws if self.replicates > 1 else min(self.draws, largest)
        count = max(power_of_two(self.source.chunk / 2) // (draws * self.replicates), 1)
        is_small = len(self.cells) * self.draws <= self.source.largest_batch // 4
        for first in range(0, len(self.cells), count):
            for piece in range(self.draws // draws):
                at = slice(first, first + count)
                block = self._kept.get((first, piece)) or self._block(
                    self.cells.leaders, at, draws, piece
                )
                if is_small and self.replicates == 1:
                    self._kept[first, piece] = block
                yield block

    def regular(self, leaders: Tensor) -> Batch:
        """For these rows, simulations on one grid that they share, to find where outcomes lie."""
        size = min(self.draws * self.replicates, power_of_two(SAMPLE / min(len(leaders), 16)))
        w = self.noise.at("regular").antithetic_normal(1, size, self.source.noise_dim)[0]
        w = _widened(w) if self.widened else w
        return Batch(w.repeat(len(leaders), 1), leaders.repeat_interleave(size))

    def _block(self, leaders: Tensor, at: slice, draws: int, piece: int) -> Piece:
        leaders, columns = leaders[at], self.source.noise_dim

        def rule(noise: Noise) -> Tensor:
            if self.balanced:
                return noise.balanced_normal(draws, columns).expand(len(leaders), -1, -1)
            return noise.at(at.start, piece).antithetic_normal(len(leaders), draws, columns)

        w = torch.stack([rule(self.noise.at(index)) for index in range(self.replicates)], dim=1)
        w = w.flatten(0, 1)
        weights = w.new_full((len(w), draws, 1), 1 / self.draws)
        if self.widened:
            spread = widening(columns)
            weights = (w.square().sum(dim=2, keepdim=True) * (1 - spread**2) / 2).softmax(dim=1)
            w = _widened(w)
        rows = leaders.repeat_interleave(draws * self.replicates)
        return Piece(at, Batch(w.flatten(0, 1), rows), weights)
