"""Sandwich standard errors, and the directions in which the data say nothing."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.checks.equations import Equations
from ana_cli.simulation.simulator import Simulator
from ana_cli.unknowns.bounds import stretch

_ROUNDING = 1e-6  # of the steepest slope
_DOUBT = 3.0  # a slope is real if it is this many times the difference of its two estimates
_INVOLVED = 0.1  # of a flat direction's length


@dataclass(frozen=True)
class Errors:
    """By scalar, in the user's own units."""

    stderr: Tensor  # of no meaning for a scalar in `flat`
    shortfall: Tensor  # how far the estimate is from the equations' root, in sampling errors
    correlation: Tensor
    law_share: Tensor  # of the variance, from not knowing the law
    flat: list[list[int]]  # groups of scalars that can change together unseen


def sandwich(simulator: Simulator, scalars: Tensor, equations: Equations) -> Errors:
    """G^-1 C G^-T, plus the square of the step that would still solve the equations.

    That step is the excess error of a fit that stopped short or used a blunter loss.
    """
    first, second = equations.slopes
    left, sizes, turns = torch.linalg.svd((first + second) / 2)
    sizes = torch.cat([sizes, sizes.new_zeros(len(scalars) - len(sizes))])
    doubt = ((first - second) @ turns.T).square().mean(dim=0).sqrt()
    real = sizes > _ROUNDING * sizes[0] + _DOUBT * doubt
    kept, directions = real.nonzero()[:, 0], equations.axes @ turns.T
    inverse = (directions[:, kept] / sizes[kept]) @ left[:, kept].T
    # A scalar takes part in a flat direction by its own effect, or if it has none, by its move.
    effects = equations.by_scalar.norm(dim=0).maximum(_INVOLVED**2 / equations.units)
    flat = torch.linalg.qr(effects[:, None] * directions[:, ~real]).Q

    intervals = simulator.intervals[: len(scalars)]
    inverse = stretch(intervals, scalars)[:, None] * inverse
    variance = ((inverse @ equations.covariance) * inverse).sum(dim=1).clamp(min=0)
    from_law = ((inverse @ equations.from_law) * inverse).sum(dim=1)

    values = torch.stack(list(simulator.values(scalars).values()))
    low, high = scalars.new_tensor([one.ends for one in intervals]).T
    step = -inverse @ equations.gap
    room = torch.where(step < 0, values - low, high - values)
    allowed = room / step.abs()
    step *= allowed.nan_to_num(1.0).clamp(max=1).min()  # it ends at the first bound in its way
    spread = variance.sqrt() + 1e-300
    return Errors(
        stderr=(variance + step.square()).sqrt(),
        shortfall=step.abs() / spread,
        correlation=inverse @ equations.covariance @ inverse.T / spread / spread[:, None],
        law_share=from_law / (variance + 1e-300),
        flat=_groups(flat.T),
    )


def _groups(directions: Tensor) -> list[list[int]]:
    """Scalars that the flat directions tie together, whichever basis they come in."""
    linked = (directions.T @ directions).abs() > _INVOLVED**2
    groups: list[set[int]] = []
    for index in linked.diagonal().nonzero()[:, 0].tolist():
        group = set(linked[index].logical_and(linked.diagonal()).nonzero()[:, 0].tolist())
        touching = [other for other in groups if other & group]
        groups = [other for other in groups if not other & group] + [group.union(*touching)]
    return [sorted(group) for group in groups]
