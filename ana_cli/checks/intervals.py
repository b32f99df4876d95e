"""Sandwich standard errors (Huber, 1967; White, 1982)."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.checks.flatness import flat_groups, real_directions
from ana_cli.laws.space import Space
from ana_cli.result import Estimate
from ana_cli.summaries.equations import Equations


@dataclass(frozen=True)
class Errors:
    """By scalar, in the user's own units."""

    stderr: Tensor  # of no meaning for a scalar in `flat`
    by_model: Tensor  # the same as the model, or else the median row, would have it
    influence: Tensor  # (units, scalars): the shift due to each unit, in those errors
    shortfall: Tensor  # how far the estimate is from the equations' root, in sampling errors
    is_beyond: Tensor  # that root lies beyond a bound
    correlation: Tensor
    law_share: Tensor  # of the variance, from not knowing the law
    flat: list[list[int]]  # groups of scalars that can change together unseen

    def correlation_of(self, estimates: dict[str, Estimate]) -> dict[str, dict[str, float]]:
        """By name and name, among those of the leading scalars that have an error."""
        names, rows = list(estimates), self.correlation.tolist()
        bounded = [j for j, one in enumerate(estimates.values()) if one.stderr is not None]
        table = {names[i]: {names[j]: rows[i][j] for j in bounded} for i in bounded}
        return table if len(names) > 1 else {}


def sandwich(space: Space, scalars: Tensor, equations: Equations) -> Errors:
    """G^-1 C G^-T, plus the square of the step that would still solve the equations.

    That step is the excess error of a fit that stopped short or used a blunter loss. C is the
    data's or the model's, whichever gives more: a few rows understate a score with a long tail.
    """
    left, sizes, turns, real = real_directions(equations)
    kept, directions = real.nonzero()[:, 0], equations.axes @ turns.T
    inverse = (directions[:, kept] / sizes[kept]) @ left[:, kept].T
    inverse = space.stretch(scalars)[:, None] * inverse
    of_law = 0 * equations.covariance if equations.from_law is None else equations.from_law
    observed, by_model, from_law = (
        ((inverse @ covariance) * inverse).sum(dim=1).clamp(min=0)
        for covariance in (equations.covariance, equations.by_model, of_law)
    )
    variance = observed.maximum(by_model)

    values, (low, high) = space.stacked(scalars), space.ends(len(scalars))
    step = -inverse @ equations.gap
    room = torch.where(step < 0, values - low, high - values)
    allowed = room / step.abs()
    step *= allowed.nan_to_num(1.0).clamp(max=1).min()  # it ends at the first bound in its way
    spread = observed.sqrt() + 1e-150
    shifts = equations.by_unit @ inverse.T / len(equations.by_unit)
    shifts -= shifts.median(dim=0).values
    # A model with far too little noise would have every row dominate.
    usual = by_model.sqrt().maximum(shifts.abs().median(dim=0).values * len(shifts) ** 0.5)
    return Errors(
        stderr=(variance + step.square()).sqrt(),
        by_model=usual,
        influence=shifts / (usual + 1e-300),
        shortfall=step.abs() / (variance.sqrt() + 1e-300),
        is_beyond=(allowed < 1) & (room < variance.sqrt()),
        correlation=inverse @ equations.covariance @ inverse.T / spread / spread[:, None],
        law_share=from_law / (variance + 1e-300),
        flat=flat_groups(equations, directions[:, ~real]),
    )
