"""Estimating equations, linearised at the estimate: all that the intervals need."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.density.scoring import Local, LogLikelihood
from ana_cli.solvers.scaling import covariance_of

REPEATS = 4  # independent batches, whose scatter measures the simulations' noise

Mean = Callable[[Tensor], Tensor]  # (points, entries) to (points, r), on frozen noise


@dataclass(frozen=True)
class Equations:
    """gap + slopes x = 0, up to noise, where u = estimate + axes x."""

    gap: Tensor  # (r,): simulated less observed
    by_unit: Tensor  # (units, r): the observed summaries, whose mean counts
    axes: Tensor  # (p, p): difference steps
    slopes: Tensor  # (2, r, p): two estimates, which agree where a slope is real
    covariance: Tensor  # (r, r): of the gap, from the data, the simulations and the law
    by_model: Tensor  # the same, with the data's part as the model has it
    scales: Tensor  # a long move of each entry
    from_law: Tensor | None = None  # the part that is due to a law beside them
    rows: Tensor | None = None  # (units, 2): the first and last row of each, unless it is one row
    rounding: float = 1e-10  # of the steepest slope: a smaller one is no slope

    # The rest need further simulations.
    slopes_along: Callable[[Tensor, int], Tensor] | None = None  # other axes, and times the draws
    mean: Mean | None = None  # a cheap one, for looks further afield
    # Of the estimates of u, up to a factor, if the truth were at another point.
    covariance_at: Callable[[Tensor], Tensor] | None = None
    likelihood: tuple[LogLikelihood, Local] | None = None  # whose score they are, and its top

    @property
    def by_scalar(self) -> Tensor:
        return torch.linalg.solve(self.axes, self.slopes.mean(dim=0), left=False)


def central_slopes(mean: Mean, point: Tensor, axes: Tensor) -> Tensor:
    ahead, behind = mean(point + torch.cat([axes.T, -axes.T])).chunk(2)
    return (ahead - behind).T / 2


def slopes_twice(
    mean_with: Callable[..., Mean], size: int, point: Tensor, axes: Tensor, effort: int
) -> Tensor:
    """From two batches and two lengths of step."""
    means = {n: mean_with(effort * size, "slope", effort, n) for n in (1, 2)}
    return torch.stack([n * central_slopes(mean, point, axes / n) for n, mean in means.items()])


def scatter_of(repeats: Tensor) -> Tensor:
    return covariance_of(repeats) * len(repeats) / (len(repeats) - 1)
