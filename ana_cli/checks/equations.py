"""The estimating equations of the scalars, linearised at the estimate, on fresh noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor

from ana_cli.checks.inversion import Scoring
from ana_cli.checks.nuisance import LAW_SIMULATIONS, beside_law
from ana_cli.moments.calibration import Calibration, ScoreBuilder
from ana_cli.moments.effort import COARSE, FINE, Effort
from ana_cli.moments.instruments import Score
from ana_cli.moments.scaling import NEGLIGIBLE, SAMPLE, covariance_of, whitening
from ana_cli.noise import Noise
from ana_cli.simulation.response import RESPONSE, scalar_units
from ana_cli.simulation.simulator import Simulator
from ana_cli.unknowns.state import Unknowns

REPEATS = 4  # independent batches, whose scatter measures the simulations' noise
CELLS_A_SCALAR = 16  # enough to see how the information changes

Mean = Callable[[Tensor], Tensor]  # (points, scalars) to (points, r), on frozen noise


@dataclass(frozen=True)
class Equations:
    """gap + slopes x = 0, up to noise, where u = estimate + axes x."""

    gap: Tensor  # (r,): simulated less observed features
    by_row: Tensor  # (rows, r): the observed features
    axes: Tensor  # (p, p): difference steps
    slopes: Tensor  # (2, r, p): from two batches and two steps, which agree where a slope is real
    slopes_along: Callable[[Tensor, int], Tensor]  # for other axes, with a multiple of the draws
    covariance: Tensor  # (r, r): of the gap, from the data, the simulations and the law
    by_model: Tensor  # the same, with the data's part as the model has it
    from_law: Tensor  # the last of these parts
    mean: Mean  # a cheap one, for looks further afield
    units: Tensor  # a long move of each scalar
    is_smooth: bool
    # Of the estimates of u, up to a factor, if the truth were at another point.
    covariance_at: Callable[[Tensor], Tensor] | None = None
    scoring_at: Scoring | None = None  # where the score is steady enough to integrate
    rounding: float = 1e-10  # of the steepest slope: a smaller one is no slope

    @property
    def by_scalar(self) -> Tensor:
        return torch.linalg.solve(self.axes, self.slopes.mean(dim=0), left=False)


def central_slopes(mean: Mean, point: Tensor, axes: Tensor) -> Tensor:
    return (mean(point + axes.T) - mean(point - axes.T)).T / 2


def of_scalars(
    simulator: Simulator,
    point: Tensor,
    solved: tuple[Score, Calibration] | None,
    limit: int | None,
    noise: Noise,
) -> Equations:
    """The score's equations, which are the fit's own if it `solved` any."""
    builder = ScoreBuilder(simulator, limit)
    score, known = solved or builder.score(point, builder.adapted_at(point), FINE)
    white, _ = whitening(score.covariance, NEGLIGIBLE * score.covariance.diagonal().max())
    score, cells = score.through(white), score.moments.cells
    fitted = builder.rule(cells, known, FINE, noise).draws
    plain = ScoreBuilder(simulator)
    full, few = (plain.rule(cells, known, effort, noise).draws for effort in (FINE, COARSE))

    def mean_with(draws: int, *keys: int | str) -> Mean:
        rule = replace(plain.rule(cells, known, FINE, noise.at(*keys)), draws=max(draws, 2))
        return lambda points: score.mean(points, rule)

    def covariance_at(other: Tensor) -> Tensor:
        there, _ = plain.score(other, known, Effort(CELLS_A_SCALAR * len(point), COARSE.total))
        inverse = torch.linalg.inv(there.slopes)
        return inverse @ there.covariance @ inverse.T

    def scoring_at(other: Tensor) -> tuple[Tensor, Tensor]:
        there, _ = plain.score(other, known, Effort(None, COARSE.total, COARSE.per_row))
        rule = plain.rule(there.moments.cells, known, COARSE, noise.at("scoring"))
        inverse = torch.linalg.inv(there.slopes)
        gap = there.observed.mean(dim=0) - there.mean(other[None], rule)[0]
        return inverse @ gap, inverse @ there.covariance @ inverse.T / len(there.observed)

    repeats = torch.cat([mean_with(fitted, "gap", index)(point[None]) for index in range(REPEATS)])
    size = max(full // REPEATS, few)
    slopes_along = partial(_two_ways, mean_with, size, point)
    from_simulations, by_row = _scatter(repeats), score.observed[cells.members.argsort()]
    # On long smooth data, one pair of draws a row shows the shape of a profile well enough.
    rough = few if known.jumps else min(few, 2 ** (SAMPLE // len(cells)).bit_length())
    return Equations(
        repeats.mean(dim=0) - score.observed.mean(dim=0),
        by_row,
        known.axes,
        slopes_along(known.axes, 1),
        slopes_along,
        _from_data(simulator, by_row) + from_simulations,
        score.covariance / simulator.design.size + from_simulations,
        torch.zeros_like(from_simulations),
        mean_with(rough, "afield"),
        known.units,
        is_smooth=not known.jumps,
        covariance_at=covariance_at,
        scoring_at=None if known.jumps else scoring_at,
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
    from_law, slopes_along = tilts @ tilts.T, partial(_two_ways, mean_with, 2 * size, point)
    from_simulations = _scatter(repeats) * size / (limit or LAW_SIMULATIONS)
    covariance = _from_data(simulator, observed) + from_simulations + from_law
    return Equations(
        repeats.mean(dim=0) - observed.mean(dim=0),
        observed,
        axes,
        slopes_along(axes, 1),
        slopes_along,
        covariance,
        covariance,
        from_law,
        mean_with(size, "afield"),
        scalar_units(simulator, point, steps / RESPONSE),
        is_smooth=simulator.differentiable,
    )


def _two_ways(
    mean_with: Callable[..., Mean], size: int, point: Tensor, axes: Tensor, effort: int
) -> Tensor:
    means = {n: mean_with(effort * size, "slope", effort, n) for n in (1, 2)}
    return torch.stack([n * central_slopes(mean, point, axes / n) for n, mean in means.items()])


def _from_data(simulator: Simulator, observed: Tensor) -> Tensor:
    """The data's own scatter, which holds where the model is wrong."""
    return simulator.design.covariance_of_mean(observed, len(simulator.problem.scalars))


def _scatter(repeats: Tensor) -> Tensor:
    return covariance_of(repeats) * REPEATS / (REPEATS - 1)
