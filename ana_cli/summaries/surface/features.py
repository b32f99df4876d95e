"""What the discriminator sees of a unit when the simulator has its own randomness.

Functions come plainest first. They are chosen from simulations, and any choice gives a consistent
fit: a poor one costs only precision. They are given by block, as (copies, units, pieces, features).
"""

import math

import numpy as np
import torch
from torch import Tensor

from ana_cli.solvers.scaling import Scaling, covariance_of, drawn_in, principal_axes
from ana_cli.sources.paid import CPU, Sample
from ana_cli.sources.source import Source
from ana_cli.summaries.path_summaries import PathSummaries, Pilot
from ana_cli.summaries.sieve import WINSORISED
from ana_cli.units import Units

WAVES, OUTER_KNOT = 10, 2.8  # cosines of a normal score up to that size
DRAWS_BETWEEN_KNOTS = 40
SHAPED, MOST_AXES = 3, 12  # columns or components that get cosines, and that count at all
ATOM = 0.1  # of the observations, for a value to get an indicator
BENDS = 6  # cosines of ranks, shared among the covariates
NARROWEST = 0.1  # the fitted spread of a row, over the mean


class Waves:
    """Cosines of a value's normal score in a sample, which follow any skew, tails and modes."""

    def __init__(self, sample: Tensor, count: int) -> None:
        scores = np.linspace(-OUTER_KNOT, OUTER_KNOT, 4 * WAVES + 1)
        levels = torch.special.ndtr(torch.from_numpy(scores)).numpy()
        # Knots with few draws between them would give the cosines wild slopes.
        gaps = max(len(sample) // DRAWS_BETWEEN_KNOTS, 4)
        levels = np.unique((levels * gaps).round().clip(0.5, gaps - 0.5) / gaps)
        scores = torch.special.ndtri(torch.from_numpy(levels)).numpy()
        self._knots, kinds = np.unique(np.quantile(sample.numpy(), levels), return_inverse=True)
        scores = np.bincount(kinds, scores) / np.bincount(kinds)
        self._angles = math.pi * (scores - scores[0]) / (np.ptp(scores) or 1)
        self._orders = sample.new_tensor(range(1, min(count, len(self._knots) // 2 + 1) + 1))

    def __call__(self, x: Tensor) -> Tensor:
        angles = torch.from_numpy(np.interp(x.numpy(), self._knots, self._angles))
        return (angles[..., None] * self._orders).cos()


class RowFeatures:
    """Functions of each row's residual, times functions of its context, summed over its unit."""

    def __init__(self, units: Units, sample: Sample) -> None:
        seen = units.observed
        self._units, self._basis = units, _context_basis(units)
        rows, x = units.rows_of(sample.units), sample.outcomes
        scaling, basis = Scaling.of(x.flatten(0, 1)), self._basis[rows]
        ridge = 1e-3 * torch.ones_like(basis[0]).diag() / len(x)
        projection = torch.linalg.solve(basis.T @ basis + ridge, basis.T)
        self.centre = scaling.centre + 0 * seen
        self.spread = scaling.spread + 0 * seen
        if units.observations.context is not None:
            self.centre = self.centre + self._basis @ projection @ (x.mean(dim=0) - scaling.centre)
            sizes = (x - self.centre[rows]).abs().mean(dim=0)
            sizes = sizes + NARROWEST * sizes.mean(dim=0) + 1e-9 * scaling.spread
            logs = sizes.log() - (level := sizes.log().mean(dim=0))
            self.spread = (
                level + (self._basis @ projection @ logs).clamp(logs.amin(0), logs.amax(0))
            ).exp()
        self._relative = self.spread / self.spread.mean(dim=0)

        z = drawn_in((x - self.centre[rows]) / self.spread[rows], WINSORISED).flatten(0, 1)
        self._axes = None
        if z.shape[1] > SHAPED:
            self._mean, variances, axes = principal_axes(z)
            self._axes = axes[
                :, : min(MOST_AXES, int((variances > 1e-9 * variances[0]).sum()) or 1)
            ]
            self._sizes = variances[: self._axes.shape[1]].sqrt() + 1e-300
        y = self._views(z)[:, :SHAPED]
        covariance = covariance_of(y)
        ridge = (1e-6 * covariance.diagonal() + 1e-12).diag()
        self._apart = torch.linalg.inv(torch.linalg.cholesky(covariance + ridge)).T
        self._waves = [Waves(column, WAVES // min(y.shape[1], 2)) for column in y.T]
        self._is_choice = all(len(column.unique()) <= 2 for column in seen.T)
        self._atoms = [
            (index, value)
            for index, column in enumerate(seen.T[:MOST_AXES])
            for value, count in zip(*column.unique(return_counts=True), strict=True)
            if count > max(ATOM * len(seen), 2) and value in (column.min(), column.max(), 0)
        ]

    def __call__(self, outcomes: Tensor, chosen: np.ndarray) -> list[Tensor]:
        rows = self._units.rows_of(chosen)
        basis, z = self._basis[rows], (outcomes - self.centre[rows]) / self.spread[rows]
        y = self._views(drawn_in(z, WINSORISED))

        def by_context(values: Tensor) -> Tensor:
            return (values[..., None] * basis[:, None]).flatten(2)

        parts = [by_context(y[..., :SHAPED]), y[..., SHAPED:], by_context(y[..., :SHAPED] ** 2)]
        if basis.shape[1] > 1 and self._axes is None:
            # Counts and choices weigh all residuals alike, and a normal law by their precision.
            relative = self._relative[rows]
            parts = [by_context(y * relative), *parts, by_context(y / relative)]
            if self._is_choice:
                raw = outcomes - self.centre[rows]
                parts = [by_context(raw), by_context(raw * relative)]
                return [self._by_unit(torch.cat(parts, dim=2), y, chosen, basis)[:, :, None]]
        crossed = min(y.shape[2], 2 * SHAPED)
        first, second = torch.triu_indices(crossed, crossed, 1, device=CPU)
        parts += [y[..., SHAPED:] ** 2, y[..., first] * y[..., second]]
        if y.shape[2] > 1:  # what each column adds to those before, whose spread may follow them
            news = drawn_in(y[..., :SHAPED] @ self._apart)
            parts.append((news[..., None] * news.square()[..., None, :]).flatten(2))
        parts += [by_context((outcomes[..., j, None] == at).double()) for j, at in self._atoms]
        parts += [waves(y[..., index]) for index, waves in enumerate(self._waves)]
        return [self._by_unit(torch.cat(parts, dim=2), y, chosen, basis)[:, :, None]]

    def _by_unit(self, table: Tensor, y: Tensor, chosen: np.ndarray, basis: Tensor) -> Tensor:
        """Means, after what varies within a unit: that tells the scalars from a law."""
        if not self._units.is_panel:
            return table
        lengths = self._units.lengths[chosen]
        owners = torch.from_numpy(np.arange(len(chosen)).repeat(lengths))

        def sums(values: Tensor) -> Tensor:
            empty = values.new_zeros(len(values), len(chosen), values.shape[2])
            return empty.index_add_(1, owners, values)

        def within(values: Tensor) -> Tensor:
            return values - (sums(values) / counts)[:, owners]

        counts = table.new_tensor(lengths)[:, None]
        basis = within(basis[None, :, 1:])
        residuals = within(y[..., :SHAPED] * self._relative[self._units.rows_of(chosen), :1])
        squares = sums(residuals.square())
        products = sums((residuals[..., None] * basis[:, :, None]).flatten(2))
        return torch.cat([products, squares, (squares + 1e-3).log(), sums(table) / counts], dim=2)

    def _views(self, z: Tensor) -> Tensor:
        """The columns, or their leading components and the size of what those leave."""
        if self._axes is None:
            return z
        components = (z - self._mean) @ self._axes
        rest = (z - self._mean - components @ self._axes.T).square().mean(dim=-1, keepdim=True)
        return torch.cat([components / self._sizes, (rest + 1e-12).log()], dim=-1)


def _context_basis(units: Units) -> Tensor:
    seen, columns = units.observations, []
    given = (
        [] if seen.context is None else [*seen.context.T, *([] if seen.dt is None else [seen.dt])]
    )
    given = [one for one in given if np.ptp(one) > 1e-9 * np.abs(one).max()]
    for values in given:
        _, kinds, counts = np.unique(values, return_inverse=True, return_counts=True)
        ranks = ((counts.cumsum() - counts / 2) / len(values))[kinds]
        bends = range(2, min(BENDS // len(given) + 1, len(counts)))
        columns += [np.cos(bend * np.pi * ranks) for bend in bends]
    linear = [(one - one.mean()) / one.std() for one in given]
    return torch.from_numpy(np.column_stack([np.ones(len(seen)), *linear, *columns]))


class PathFeatures:
    """A forecaster's score, as for a batched simulator. It needs every unit in each copy."""

    def __init__(self, source: Source, sample: Sample, slopes: Tensor | None) -> None:
        """`slopes` are those of the mean paths, (axes, rows, width), from other runs."""
        self._units = source.units
        x = self._blocks(sample.outcomes[: len(sample.outcomes) // 2 * 2])
        typical = sample.outcomes.nanmedian(dim=0).values
        slopes = typical[None][:0] if slopes is None else slopes
        moved = [one[:, None] for one in self._blocks(typical + torch.cat([slopes, -slopes]))]
        self._summaries = PathSummaries(source, Pilot(x, moved, x), None)

    def __call__(self, outcomes: Tensor, chosen: np.ndarray) -> list[Tensor]:
        return self._summaries(self._blocks(outcomes))

    def _blocks(self, outcomes: Tensor) -> list[Tensor]:
        return [outcomes[:, block.rows].where(block.seen, 0) for block in self._units.blocks]
