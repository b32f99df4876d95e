"""A fit's summaries in the place of the data, as a synthetic likelihood (Wood, 2010).

They are normal, with a mean that is linear in the unknowns near the estimate. Any law's own
parameters are integrated out.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ana_cli.checks.flatness import real_directions
from ana_cli.checks.scalars import Judgement
from ana_cli.laws.space import Space
from ana_cli.noise import Noise
from ana_cli.solvers.scaling import NEGLIGIBLE, whitening
from ana_cli.sources.calls import to_numpy

ROOM = 2.0  # errors to a bound, within which the user's own units are straighter than u


@dataclass(frozen=True)
class Linearised:
    """-|gap + slopes (x - centre)|^2 / 2, and 0 at the estimate."""

    space: Space
    in_units: Tensor  # by scalar, x is its value and not u
    centre: Tensor
    slopes: Tensor
    gap: Tensor
    route, blocks, cost = "summaries", 1, 1

    @classmethod
    def of(cls, judged: Judgement, count: int) -> "Linearised":
        """The first `count` entries of the point are the scalars."""
        space = judged.space
        point = judged.point
        equations = judged.equations
        errors = judged.errors
        left, sizes, turns, real = real_directions(equations)
        kept = real.nonzero()[:, 0]
        slopes = torch.linalg.solve(
            equations.axes, left[:, kept] * sizes[kept] @ turns[kept], left=False
        )
        white, _ = whitening(equations.by_model, NEGLIGIBLE * equations.by_model.diagonal())
        both = white.T @ torch.column_stack([slopes, equations.gap])
        of_law = both[:, count:-1]
        both = both - of_law @ torch.linalg.pinv(of_law) @ both
        values, (low, high) = space.stacked(point)[:count], space.ends(count)
        in_units = torch.minimum(values - low, high - values) < ROOM * errors.stderr[:count]
        stretch = space.stretch(point)[:count].where(in_units, 1)
        return cls(
            space,
            in_units,
            values.where(in_units, point[:count]),
            both[:, :count] / stretch,
            both[:, -1],
        )

    def __call__(self, theta: np.ndarray, block: int, noise: Noise) -> np.ndarray:
        values = torch.from_numpy(theta)
        moves = values.where(self.in_units, self.space.free(values)) - self.centre
        return (
            to_numpy(self.gap @ self.gap - (self.gap + moves @ self.slopes.T).square().sum(dim=1))
            / 2
        )
