"""Scalars beside the law: Newton's method on the working likelihood, with the law profiled out."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import torch
from torch import Tensor

from ana_cli.fitting.inversion.normal_law import Posteriors

DROP = 50.0  # twice the fall in log-likelihood over one difference step, far above its roughness
LEAST_OWN = 0.02  # of the curvature, that the law must leave if the scalars are to be told from it

# From scalars to the posteriors under their best law, and what refitting the law gained.
Refit = Callable[[Tensor], tuple[Posteriors, float]]


@dataclass(frozen=True)
class Profile:
    """A parabola in the scalars. Moves are in `steps`."""

    steps: Tensor
    scores: Tensor  # (rows, scalars), and then the prior's
    curvature: Tensor
    at_fixed_law: Tensor  # the diagonal of the curvature, if the law stayed
    sides: list[tuple[Posteriors, Posteriors]]

    @classmethod
    def of(cls, refit: Refit, scalars: Tensor, steps: Tensor) -> "Profile":
        moves, (here, gain) = steps.diag(), refit(scalars)
        found = [(refit(scalars + move), refit(scalars - move)) for move in moves]
        sides = [(ahead, behind) for (ahead, _), (behind, _) in found]
        fits = steps.new_tensor([[one.fit - here.fit for one in pair] for pair in sides])
        curvature = -fits.sum(dim=1).diag()
        for i, j in combinations(range(len(steps)), 2):
            both = refit(scalars + moves[i] + moves[j])[0].fit - here.fit
            curvature[i, j] = curvature[j, i] = fits[i, 0] + fits[j, 0] - both
        gains = steps.new_tensor([ahead + behind - 2 * gain for (_, ahead), (_, behind) in found])
        scores = torch.stack([(a.likelihoods - b.likelihoods) / 2 for a, b in sides], dim=1)
        scores = torch.cat([scores, -fits.diff(dim=1).T / 2 - scores.sum(dim=0)])
        return cls(steps, scores, curvature, curvature.diagonal().abs() + gains.clamp(min=0), sides)

    def _axes(self) -> tuple[Tensor, Tensor]:
        """Directions of unit curvature at a fixed law, and the share that the law leaves."""
        scale = (self.at_fixed_law + 1e-9).rsqrt()
        shares, axes = torch.linalg.eigh(self.curvature * scale * scale[:, None])
        return scale[:, None] * axes, shares

    def inverse(self) -> Tensor:
        axes, shares = self._axes()
        return (axes / shares.abs()).nan_to_num(0, 0, 0) * (shares.abs() > LEAST_OWN) @ axes.T

    def flat(self) -> Tensor:
        """(scalars, directions), in u."""
        axes, shares = self._axes()
        return self.steps[:, None] * axes[:, shares.abs() <= LEAST_OWN]

    def move(self, scales: Tensor) -> tuple[Tensor, float]:
        """Newton's step in u, of at most one of the `scales`, and its length in errors, squared."""
        slope = self.scores.sum(dim=0)
        step = self.inverse() @ slope
        move = self.steps * step
        return move / (move / scales).norm().clamp(min=1), float(step @ slope)

    def covariance(self) -> Tensor:
        """In u: the sandwich, but no less than the model's own, and the step that is left."""
        inverse = self.inverse()
        shifts = self.scores[:-1] @ inverse
        left, shifts = self.scores.sum(dim=0) @ inverse, shifts - shifts.mean(dim=0)
        found = shifts.T @ shifts
        found += (inverse.diagonal() - found.diagonal()).clamp(min=0).diag() + left.outer(left)
        return found * self.steps * self.steps[:, None]

    def next_steps(self, longest: Tensor) -> Tensor:
        return (self.steps * (DROP / (self.at_fixed_law + 1e-9)).sqrt()).minimum(longest)
