"""The features of one round, made orthonormal in their order under the simulations."""

import numpy as np
import torch
from torch import Tensor

from ana_cli.sources.paid import CPU, Sample
from ana_cli.sources.source import Source
from ana_cli.summaries.matching import by_unit, covariance_of_total
from ana_cli.summaries.surface.features import WAVES, PathFeatures, RowFeatures, Waves
from ana_cli.units import Units

USUAL_SQUARE, CHANCE = 2.0, 8.0  # of an observed feature; more for a mean over few units


class UnitFeatures:
    """Under a law, each unit's own parameters as a regression predicts them come first, with
    their products and cosines (Fearnhead and Prangle, 2012)."""

    def __init__(self, source: Source, sample: Sample, path_slopes: Tensor | None) -> None:
        self._source, units, sample = source, source.units, filled(source.units, sample)
        self.features: RowFeatures | PathFeatures
        if units.is_trajectory:
            self.features = PathFeatures(source, sample, path_slopes)
        else:
            self.features = RowFeatures(units, sample)
        blocks = self.features(sample.outcomes, sample.units)
        self._first = _whitening(blocks)
        self._predictor: Tensor | None = None
        if source.problem.distributions:
            phi = self._joined(blocks) @ self._first
            self._level = phi.mean(dim=0) if units.is_panel else phi.mean(dim=(0, 1))
            u = sample.u[..., len(source.problem.scalars) :]
            x, y = ((one - one.mean(dim=0)).flatten(0, 1) for one in (phi, u))
            ridge = x.shape[1] * torch.ones_like(x[0]).diag()
            predictor = torch.linalg.solve(x.T @ x + ridge, x.T @ y)
            self._predictor = predictor / ((x @ predictor).std(dim=0) + 1e-300)
            own = self._predicted(phi).flatten(0, 1)
            self._waves = [Waves(column, WAVES // min(own.shape[1], 2)) for column in own.T]
            self._second = _whitening([self._of_law(phi)[:, :, None]])

        # Far from the data, a feature is measured in its misfit, which keeps the way straight.
        self._scales: Tensor | float = 1.0
        misfits = self.of_data(sample.units) - self(sample.outcomes, sample.units).mean(dim=0)
        self._scales = excess(misfits).rsqrt()

    def __call__(self, outcomes: Tensor, chosen: np.ndarray) -> Tensor:
        """(copies, units, features)."""
        phi = self._joined(self.features(outcomes, chosen)) @ self._first
        phi = phi if self._predictor is None else self._of_law(phi) @ self._second
        laws = len(self._source.problem.distributions)
        # Each unknown gets an equation, if only an empty one.
        missing = len(self._source.problem.scalars) + laws * (laws + 3) // 2 - phi.shape[2]
        return torch.nn.functional.pad(phi, (0, max(missing, 0))) * self._scales

    def of(self, sample: Sample) -> Tensor:
        return self(filled(self._source.units, sample).outcomes, sample.units)

    def of_data(self, chosen: np.ndarray) -> Tensor:
        """(units, features), or of every row if they are pooled."""
        seen, units = self._source.units.observed, self._source.units
        if units.is_pooled:
            return self(seen[:, None], chosen)[:, 0]
        return self(seen[None, units.rows_of(chosen)], chosen)[0]

    def _predicted(self, phi: Tensor) -> Tensor:
        assert self._predictor is not None
        return (phi - self._level) @ self._predictor

    def _of_law(self, phi: Tensor) -> Tensor:
        own = self._predicted(phi)
        first, second = torch.triu_indices(own.shape[2], own.shape[2], device=CPU)
        waves = [one(own[..., index]) for index, one in enumerate(self._waves)]
        return torch.cat([own, own[..., first] * own[..., second], *waves, phi], dim=2)

    def _joined(self, blocks: list[Tensor]) -> Tensor:
        table = torch.cat(by_unit(blocks), dim=1)[:, :, 0]
        return (
            self._source.units.in_order([table.transpose(0, 1)]).transpose(0, 1)
            if self._source.units.is_trajectory
            else table
        )


def excess(misfits: Tensor) -> Tensor:
    """By feature, at least 1: its mean square in (units, features), over what chance explains."""
    return (misfits.square().mean(dim=0) / (USUAL_SQUARE + CHANCE / len(misfits))).clamp(min=1)


def _whitening(blocks: list[Tensor]) -> Tensor:
    """Of one unit's features, with a ridge that grows as the runs get few for them."""
    units = sum(x.shape[1] for x in blocks)
    covariance = covariance_of_total(blocks) / units
    draws = sum((len(x) - 1) * x[0, ..., 0].numel() for x in blocks)
    covariance += ((len(covariance) / draws) ** 2 * covariance.diagonal()).diag()
    varies = torch.stack([(x != x[0]).flatten(0, 2).any(dim=0) for x in blocks]).any(dim=0)
    root = torch.linalg.cholesky(covariance[varies][:, varies])
    identity = torch.ones_like(covariance[0]).diag()
    return torch.linalg.solve_triangular(root, identity[varies], upper=False).T


def filled(units: Units, sample: Sample) -> Sample:
    """With another copy in the place of each that failed, so that features stay finite."""
    if sample.ok.all():
        return sample
    copies = torch.arange(len(sample.ok), device=CPU)[:, None]
    good = (~sample.ok).long().argsort(dim=0, stable=True)
    stand_in = torch.where(
        sample.ok, copies, good.gather(0, copies % sample.ok.sum(dim=0).clamp(min=1))
    )
    owners = np.arange(len(sample.units)).repeat(units.lengths[sample.units])
    outcomes = sample.outcomes[stand_in[:, owners], torch.arange(len(owners), device=CPU)]
    seen = units.observed[units.rows_of(sample.units)]
    outcomes = outcomes.where(sample.ok.any(dim=0)[owners, None], seen)
    return Sample(
        sample.units, sample.u[stand_in, torch.arange(len(sample.units))], outcomes, sample.ok
    )
