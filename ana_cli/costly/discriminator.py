"""The features of one round, made orthonormal in their order under the simulations."""

import numpy as np
import torch
from torch import Tensor

from ana_cli.costly.features import WAVES, PathFeatures, RowFeatures, Waves
from ana_cli.costly.sampler import CPU, Sample, Sampler
from ana_cli.moments.matching import by_unit, covariance_of_total

USUAL_SQUARE, CHANCE = 2.0, 8.0  # of an observed feature; more for a mean over few units


class Discriminator:
    """Under a law, each unit's own parameters as a regression predicts them come first, with
    their products and cosines (Fearnhead and Prangle, 2012)."""

    def __init__(self, sampler: Sampler, sample: Sample, path_slopes: Tensor | None) -> None:
        self._sampler, layout, sample = sampler, sampler.layout, filled(sampler, sample)
        self.features: RowFeatures | PathFeatures
        if layout.is_trajectory:
            self.features = PathFeatures(sampler, sample, path_slopes)
        else:
            self.features = RowFeatures(layout, sampler.observed, sample)
        blocks = self.features(sample.outcomes, sample.units)
        self._first = _whitening(blocks)
        self._predictor: Tensor | None = None
        if sampler.problem.distributions:
            phi = self._joined(blocks) @ self._first
            self._level = phi.mean(dim=0) if layout.is_panel else phi.mean(dim=(0, 1))
            u = sample.u[..., len(sampler.problem.scalars) :]
            x, y = ((one - one.mean(dim=0)).flatten(0, 1) for one in (phi, u))
            ridge = x.shape[1] * torch.ones_like(x[0]).diag()
            predictor = torch.linalg.solve(x.T @ x + ridge, x.T @ y)
            self._predictor = predictor / ((x @ predictor).std(dim=0) + 1e-300)
            own = self.own_parameters(sample.outcomes, sample.units).flatten(0, 1)
            self._waves = [Waves(column, WAVES // min(own.shape[1], 2)) for column in own.T]
            self._second = _whitening([self._of_law(phi)[:, :, None]])

        # Far from the data, a feature is measured in its misfit, which keeps the way straight.
        self._scales: Tensor | float = 1.0
        misfits = self.of_data(sample.units) - self(sample.outcomes, sample.units).mean(dim=0)
        self._scales = excess(misfits).rsqrt()

    def __call__(self, outcomes: Tensor, units: np.ndarray) -> Tensor:
        """(copies, units, features)."""
        phi = self._joined(self.features(outcomes, units)) @ self._first
        phi = phi if self._predictor is None else self._of_law(phi) @ self._second
        laws = len(self._sampler.problem.distributions)
        # Each unknown gets an equation, if only an empty one.
        missing = len(self._sampler.problem.scalars) + laws * (laws + 3) // 2 - phi.shape[2]
        return torch.nn.functional.pad(phi, (0, max(missing, 0))) * self._scales

    def of(self, sample: Sample) -> Tensor:
        return self(filled(self._sampler, sample).outcomes, sample.units)

    def of_data(self, units: np.ndarray) -> Tensor:
        """(units, features), or of every row if they are pooled."""
        seen, layout = self._sampler.observed, self._sampler.layout
        if layout.is_pooled:
            return self(seen[:, None], units)[:, 0]
        return self(seen[None, layout.rows(units)], units)[0]

    def own_parameters(self, outcomes: Tensor, units: np.ndarray) -> Tensor:
        """Up to a shift and a scale."""
        phi = self._joined(self.features(outcomes, units)) @ self._first
        return self._predicted(phi)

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
        return table[:, self.features.order] if isinstance(self.features, PathFeatures) else table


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


def filled(sampler: Sampler, sample: Sample) -> Sample:
    """With another copy in the place of each that failed, so that features stay finite."""
    if sample.ok.all():
        return sample
    layout, copies = sampler.layout, torch.arange(len(sample.ok), device=CPU)[:, None]
    good = (~sample.ok).long().argsort(dim=0, stable=True)
    source = torch.where(
        sample.ok, copies, good.gather(0, copies % sample.ok.sum(dim=0).clamp(min=1))
    )
    owners = np.arange(len(sample.units)).repeat(layout.lengths[sample.units])
    outcomes = sample.outcomes[source[:, owners], torch.arange(len(owners), device=CPU)]
    seen = sampler.observed[layout.rows(sample.units)]
    outcomes = outcomes.where(sample.ok.any(dim=0)[owners, None], seen)
    return Sample(
        sample.units, sample.u[source, torch.arange(len(sample.units))], outcomes, sample.ok
    )
