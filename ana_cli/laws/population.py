"""The law of the units' parameters, as a few more scalars: means, spreads and correlations.

In free coordinates a draw is mean + factor @ z. The law of z has mean 0 and covariance I, and is
normal unless the data support a `shape`. Correlations are partial ones, as in a C-vine
(Lewandowski, Kurowicka and Joe, 2009), so that any values give a law.
"""

from dataclasses import replace
from itertools import combinations

import torch
from torch import Tensor

from ana_cli.laws.mixture import Mixture
from ana_cli.laws.shapes import OwnParameters, as_structure, choose_shape, independent
from ana_cli.laws.space import Space
from ana_cli.laws.state import Start, Unknowns


class Population:
    """A point holds the problem's own scalars, then the means, log-spreads and correlations."""

    def __init__(self, space: Space, units: int, components: int | None) -> None:
        problem, names = space.problem, space.problem.distributions
        self.scalars, self.size = len(problem.scalars), len(names)
        self._own, self._units, self._components = space, units, components
        is_rich = self.size * (self.size + 3) // 2 >= units and components in (None, 1)
        self._is_diagonal = self.size > 1 and (
            problem.covariance == "diagonal" or (problem.covariance is None and is_rich)
        )
        means = [f"the mean of {name}" for name in names]
        spreads = [f"the spread of {name}" for name in names]
        pairs = [] if self._is_diagonal else combinations(names, 2)
        links = [f"the correlation of {a} and {b}" for a, b in pairs]
        bounds = problem.bounds | dict.fromkeys(spreads, (0.0, None))
        bounds |= dict.fromkeys(links, (-1.0, 1.0))
        every = (*problem.scalars, *means, *spreads, *links)
        flat = replace(problem, scalars=every, distributions=(), bounds=bounds)
        self.space = Space(flat, space.device) if names else space
        self.space.integers = space.integers

    def point(self, start: Start) -> Tensor:
        links = start.centre.new_zeros(len(self.space.intervals) - self.scalars - 2 * self.size)
        if start.law is not None and len(links):
            factor = torch.linalg.cholesky(start.law.moments()[1])
            partial = factor / factor.square().flip(1).cumsum(1).flip(1).sqrt()
            links = 2 * partial[self._links(links.device)].atanh()
        return torch.cat([start.centre, start.width.log(), links])

    def start(self, point: Tensor) -> Start:
        return Start.at(point[: self.scalars + 2 * self.size], self.scalars + self.size)

    def normal_law(self, point: Tensor) -> tuple[Tensor, Tensor]:
        """The mean, and the lower triangular factor of the covariance."""
        _, mean, spreads, links = point.tensor_split(
            [self.scalars + j * self.size for j in range(3)]
        )
        partial = point.new_ones(self.size).diag()
        if len(links):
            partial[self._links(point.device)] = (links / 2).tanh()
        left = (1 - partial.square()).sqrt().cumprod(dim=1)
        factor = partial * torch.cat([torch.ones_like(left[:, :1]), left[:, :-1]], dim=1)
        return mean, spreads.exp()[:, None] * factor

    def unknowns(self, point: Tensor, shape: Mixture | None) -> Unknowns:
        if not self.size:
            return Unknowns(point)
        normal = self.normal_law(point)
        law = Mixture.normal(*normal) if shape is None else shape.mapped(*normal)
        counts = [1] * self.size if shape is None else [len(x.unique()) for x in shape.means.T]
        intervals = self._own.intervals[self.scalars :]
        families = (one.named(normals(count)) for one, count in zip(intervals, counts, strict=True))
        further = 3 * (sum(counts) - self.size)
        if not self._is_diagonal:
            further = (len(law.weights) - 1) * (self.size + 1) * (self.size + 2) // 2
        free = len(point) - self.scalars + further
        return Unknowns(point[: self.scalars], law, tuple(families), self._reason(shape), free)

    def shape_for(self, own: OwnParameters, repeats: float) -> dict[str, Tensor]:
        """As plain tensors, and empty for a normal law."""
        means, covariances, count = own.means, own.covariances, self._components
        if not self._is_diagonal:
            return as_structure(choose_shape(means, covariances, count, repeats))
        normal = Mixture.normal(means.new_zeros(1), means.new_ones(1, 1))
        parts = [slice(j, j + 1) for j in range(self.size)]
        shapes = [choose_shape(means[:, j], covariances[:, j, j], count, repeats) for j in parts]
        return as_structure(independent([shape or normal for shape in shapes]))

    def _reason(self, shape: Mixture | None) -> str:
        units = f"{self._units:,} units"
        reason = f"{units} support no more" if shape is None else f"{units} show that many"
        reason = "as solved.components says" if self._components else reason
        if not self._is_diagonal:
            return reason
        if self._own.problem.covariance:
            return f"{reason}; independent, as problem.covariance says"
        return f"{reason}; independent, as they are too few for correlations"

    def _links(self, device: torch.device) -> tuple[Tensor, Tensor]:
        column, row = torch.triu_indices(self.size, self.size, 1, device=device)
        return row, column


def normals(count: int) -> str:
    return "normal" if count == 1 else f"{count} normals"
