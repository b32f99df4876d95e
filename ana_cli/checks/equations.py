"""The estimating equations of the scalars, linearised at the estimate, on fresh noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ana_cli.checks.nuisance import LAW_SIMULATIONS, beside_law
from ana_cli.moments.calibration import COARSE, FINE, Calibration, ScoreBuilder
from ana_cli.moments.scaling import NEGLIGIBLE, SAMPLE, covariance_of, whitening
from ana_cli.noise import Noise
from ana_cli.simulation.response import RESPONSE, scalar_units
from ana_cli.simulation.simulator import Simulator
from ana_cli.unknowns.state import Unknowns

REPEATS = 4  # independent batches, whose scatter measures the simulations' noise

Mean = Callable[[Tensor], Tensor]  # (points, scalars) to (points, r), on frozen noise


@dataclass(frozen=True)
class Equations:
    """gap + slopes x = 0, up to noise, where u = estimate + axes x."""

    gap: Tensor  # (r,): simulated less observed features
    axes: Tensor  # (p, p): difference steps
    slopes: Tensor  # (2, r, p): from two batches and two steps, which agree where a slope is real
    covariance: Tensor  # (r, r): of the gap, from the data, the simulations and the law
    from_law: Tensor  # the last of these parts
    mean: Mean  # a cheap one, for looks further afield
    units: Tensor  # a long move of each scalar
    is_smooth: bool

    @property
    def by_scalar(self) -> Tensor:
        return torch.linalg.solve(self.axes, self.slopes.mean(dim=0), left=False)


def central_slopes(mean: Mean, point: Tensor, axes: Tensor) -> Tensor:
    return (mean(point + axes.T) - mean(point - axes.T)).T / 2


def of_scalars(
    simulator: Simulator, point: Tensor, known: Calibration | None, limit: int | None, noise: Noise
) -> Equations:
    """The score's equations, as the fit calibrated them if it did."""
    builder = ScoreBuilder(simulator, limit)
    if known is None or len(known.free) < len(point):
        known = builder.adapted_at(point)
    score, known = builder.score(point, known, FINE)
    white, _ = whitening(score.covariance, NEGLIGIBLE * score.covariance.diagonal().max())
    score, cells = score.through(white), score.moments.cells
    fitted = builder.rule(cells, known, FINE, noise).draws
    plain = ScoreBuilder(simulator)
    full, few = (plain.rule(cells, known, effort, noise).draws for effort in (FINE, COARSE))

    def mean_with(draws: int, *keys: int | str) -> Mean:
        rule = replace(plain.rule(cells, known, FINE, noise.at(*keys)), draws=max(draws, 2))
        return lambda points: score.mean(points, rule)

    repeats = torch.cat([mean_with(fitted, "gap", index)(point[None]) for index in range(REPEATS)])
    size = max(full // REPEATS, few)
    slopes = _two_ways(lambda index: mean_with(size, "slope", index), point, known.axes)
    covariance = _covariance(simulator, score.observed, repeats, 1)
    # On long smooth data, one pair of draws a row shows the shape of a profile well enough.
    rough = few if known.jumps else min(few, 2 ** (SAMPLE // len(cells)).bit_length())
    return Equations(
        repeats.mean(dim=0) - score.observed.mean(dim=0),
        known.axes,
        slopes,
        covariance,
        torch.zeros_like(covariance),
        mean_with(rough, "afield"),
        known.units,
        is_smooth=not known.jumps,
    )


def of_scalars_beside_law(
    simulator: Simulator, unknowns: Unknowns, steps: Tensor, limit: int | None, noise: Noise
) -> Equations:
    point, count = unknowns.scalars, len(unknowns.scalars)
    layer, tilts = beside_law(simulator, unknowns, steps, noise)

    def mean_with(size: int, *keys: int | str) -> Mean:
        batch, inputs = simulator.batch(size, noise.at(*keys), unknowns.inputs)

        def at(scalars: Tensor) -> Tensor:
            return layer.simulated(Unknowns(scalars, unknowns.law).draw(inputs), batch).mean(dim=0)

        return lambda points: torch.stack([at(scalars) for scalars in points])

    size, axes, observed = LAW_SIMULATIONS // REPEATS, steps[:count].diag(), layer.observed()
    repeats = torch.cat([mean_with(size, "gap", index)(point[None]) for index in range(REPEATS)])
    from_law = tilts @ tilts.T
    return Equations(
        repeats.mean(dim=0) - observed.mean(dim=0),
        axes,
        _two_ways(lambda index: mean_with(2 * size, "slope", index), point, axes),
        _covariance(simulator, observed, repeats, size / (limit or LAW_SIMULATIONS)) + from_law,
        from_law,
        mean_with(size, "afield"),
        scalar_units(simulator, point, steps / RESPONSE),
        is_smooth=simulator.differentiable,
    )


def _two_ways(mean_for: Callable[[int], Mean], point: Tensor, axes: Tensor) -> Tensor:
    return torch.stack([n * central_slopes(mean_for(n), point, axes / n) for n in (1, 2)])


def _covariance(simulator: Simulator, observed: Tensor, repeats: Tensor, share: float) -> Tensor:
    """The data's part is their own, so it holds where the model is wrong.

    `share` is the size of one repeat over that of the fit's simulations.
    """
    from_data = simulator.design.covariance_of_mean(observed, len(simulator.problem.scalars))
    return from_data + covariance_of(repeats) * REPEATS / (REPEATS - 1) * share
