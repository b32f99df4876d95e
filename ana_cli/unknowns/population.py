"""The law of the groups' parameters, as a few more scalars: means, spreads and correlations.

In free coordinates a draw is mean + factor @ z. The law of z has mean 0 and covariance I, and is
normal unless the data support a `shape`. Correlations are partial ones, as in a C-vine
(Lewandowski, Kurowicka and Joe, 2009), so that any values give a law.
"""

from dataclasses import replace
from itertools import combinations

import torch
from torch import Tensor

from ana_cli.unknowns.mixture import Mixture
from ana_cli.unknowns.space import Space
from ana_cli.unknowns.state import Unknowns


class Population:
    """A point holds the problem's own scalars, then the means, log-spreads and correlations."""

    def __init__(self, space: Space) -> None:
        problem, names = space.problem, space.problem.distributions
        self.scalars, self.size = len(problem.scalars), len(names)
        spreads = [f"the spread of {name}" for name in names]
        links = [f"the correlation of {a} and {b}" for a, b in combinations(names, 2)]
        bounds = problem.bounds | dict.fromkeys(spreads, (0.0, None))
        every = (*problem.scalars, *(f"the mean of {name}" for name in names), *spreads, *links)
        bounds |= dict.fromkeys(links, (-1.0, 1.0))
        flat = replace(problem, scalars=every, distributions=(), bounds=bounds)
        self.space = Space(flat, space.device)

    def point(self, centre: Tensor, width: Tensor) -> Tensor:
        return torch.cat([centre, width.log(), width.new_zeros(self.size * (self.size - 1) // 2)])

    def normal_law(self, point: Tensor) -> tuple[Tensor, Tensor]:
        """The mean, and the lower triangular factor of the covariance."""
        _, mean, spreads, links = point.tensor_split(
            [self.scalars + j * self.size for j in range(3)]
        )
        partial = point.new_ones(self.size).diag()
        column, row = torch.triu_indices(self.size, self.size, 1, device=point.device)
        partial[row, column] = (links / 2).tanh()
        left = (1 - partial.square()).sqrt().cumprod(dim=1)
        factor = partial * torch.cat([torch.ones_like(left[:, :1]), left[:, :-1]], dim=1)
        return mean, spreads.exp()[:, None] * factor

    def unknowns(self, point: Tensor, shape: Mixture | None) -> Unknowns:
        if not self.size:
            return Unknowns(point)
        mean, factor = self.normal_law(point)
        if shape is None:
            law = Mixture(point.new_ones(1), mean[None], factor[None])
        else:
            law = Mixture(shape.weights, mean + shape.means @ factor.T, factor @ shape.factors)
        return Unknowns(point[: self.scalars], law)
