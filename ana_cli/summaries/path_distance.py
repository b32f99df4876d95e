"""A rough distance from observed trajectories, which slopes towards them from any magnitude.

It adds two logarithms. One is of the energy score (Gneiting and Raftery, 2007) of two simulated
paths, step by step, which follows a trend. The other is of the squared gaps in some figures without
units: level, the size of changes over several lags, how sizes cluster, skew and correlations.
"""

import math

import torch
from torch import Tensor

from ana_cli.laws.state import Unknowns
from ana_cli.noise import Noise
from ana_cli.sources.source import STEPS, Source, where_defined
from ana_cli.summaries.rough import RoughDistance

UNITS = 32  # of the data, at most
PAIRS = 16  # of runs, where close points are compared
LEAST_ROWS = 256  # simulated for one point
LONGEST_LAG = 1 / 8  # of the steps
APART = 0.9  # at 1, two paths that explode on either side of the data would score perfectly
MOST_COLUMNS = 6  # whose correlations count


class PathDistance(RoughDistance):
    tie = 0.15  # in a logarithm

    def __init__(self, source: Source, noise: Noise, with_widths: bool, pairs: int = 1) -> None:
        super().__init__(source, with_widths)
        self._noise = noise
        units = self._units = source.units.sample(UNITS, STEPS)
        self._observed = units.observed[None]
        self._runs = 2 * max(-(-LEAST_ROWS // (2 * units.size)), pairs)
        self._centre = self._observed.nanmean(dim=1)
        self._spread = (self._observed - self._centre).abs().nanmean(dim=1) + 1e-300
        lengths = units.observations.lengths
        self._lags = [4**j for j in range(9) if 4**j <= max(LONGEST_LAG * lengths.max(), 1)]
        groups, context = units.observations.groups, units.observations.context
        self._breaks = None if groups is None else noise.tensor(groups)
        self._context = None if context is None else noise.tensor(context[:, :MOST_COLUMNS])
        self._seen = ~self._observed[0].isnan().all(dim=1)
        self._target = self._figures(self._observed)

    def cost(self, points: Tensor) -> Tensor:
        def of_points(some: Tensor) -> Tensor:
            return self.of_unknowns([self.start_at(point).unknowns for point in some])

        return where_defined(of_points, points, points.new_full((1,), math.inf))

    def of_unknowns(self, points: list[Unknowns]) -> Tensor:
        runs = self.source.replicate(points, self._runs, self._noise, self._units, "independent")
        is_finite = torch.stack([x.flatten(1).sum(dim=1) for x in runs]).sum(dim=0).isfinite()
        x = self._units.by_row(runs)
        first, second = x.chunk(2, dim=1)
        errors = (
            (first - self._observed).abs()
            + (second - self._observed).abs()
            - APART * (first - second).abs()
        )
        energy = (errors.nanmean(dim=(1, 2)) / self._spread + 1e-12).log().mean(dim=1)
        gaps = (self._figures(x).mean(dim=1) - self._target).nan_to_num(0).square()
        cost = energy + (gaps.mean(dim=1) + 1 / int(self._seen.sum())).log() / 2
        return cost.where(is_finite & cost.isfinite(), math.inf)

    def _figures(self, x: Tensor) -> Tensor:
        """(..., figures) from (..., rows, width)."""
        x = ((x - self._centre) / self._spread)[..., self._seen, :]
        centred = x - x.nanmean(dim=-2, keepdim=True)
        figures = [x.nanmean(dim=-2).asinh(), *_size_and_skew(centred)]
        steps = self._changes(x, 1)
        sizes = steps.abs() / (steps.abs().nanmean(dim=-2, keepdim=True) + 1e-300)
        figures.append(_size_and_skew(steps)[1])
        figures.append(sizes.square().nanmean(dim=-2).log())
        heights = _centred_roots(centred.abs())
        figures.append(_size_and_skew(self._changes(heights, 1))[0] - _size_and_skew(heights)[0])
        roots = _centred_roots(sizes)
        for lag in self._lags:
            figures.append(_size_and_skew(self._changes(x, lag))[0] - figures[1])
            if lag > 1 and 8 * lag < sizes.shape[-2]:
                means = roots.unfold(-2, lag, lag // 2).nanmean(dim=-1)
                figures.append(_size_and_skew(means)[0] - _size_and_skew(roots)[0])
        columns = centred[..., :MOST_COLUMNS]
        if self._context is not None:
            given = self._context[self._seen] - self._context[self._seen].mean(dim=0)
            columns = torch.cat([columns, given.expand(*x.shape[:-1], -1)], dim=-1)
        if columns.shape[-1] > 1:
            row, column = torch.triu_indices(
                min(x.shape[-1], MOST_COLUMNS), columns.shape[-1], 1, device=x.device
            )
            for values in (columns.nan_to_num(0), self._changes(columns, 1).nan_to_num(0)):
                values = values / (values.norm(dim=-2, keepdim=True) + 1e-300)
                figures.append((values.mT @ values)[..., row, column])
        return torch.cat(figures, dim=-1)

    def _changes(self, x: Tensor, lag: int) -> Tensor:
        """NaN from one unit to the next."""
        changes = x[..., lag:, :] - x[..., :-lag, :]
        if self._breaks is None:
            return changes
        units = self._breaks[self._seen]
        return changes.where((units[lag:] == units[:-lag])[:, None], math.nan)


def _centred_roots(sizes: Tensor) -> Tensor:
    roots = sizes.sqrt()
    return roots - roots.nanmean(dim=-2, keepdim=True)


def _size_and_skew(x: Tensor) -> list[Tensor]:
    size = x.abs().nanmean(dim=-2) + 1e-12
    return [size.log(), (x * x.abs()).nanmean(dim=-2) / (x.square().nanmean(dim=-2) + 1e-300)]
