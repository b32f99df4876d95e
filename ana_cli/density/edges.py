"""Where an unknown sets the end of the outcomes' range, each row must stay inside it.

The likelihood then rises up to a cliff, and its maximum has no zero slope. The ends are the
outcomes at the furthest noise, so they enter a step as linearised constraints.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.density.likelihood import Evaluation, Likelihood
from ana_cli.laws.state import Unknowns
from ana_cli.solvers.roots import NEAR
from ana_cli.sources.source import Batch

LEVELLED = 1e-4  # the last unit of z adds less than this share of the range: it has an end
MOVING = 0.1  # an end that moves less, over a row next to it, is fixed: a log-normal law's zero
CLEARANCE = 0.05  # of the spacing between rows, which the nearest keeps from the end
INSIDE = 2.0  # in z: a row that was impossible is brought this far in
NEAREST = 32  # rows that count


@dataclass(frozen=True)
class Edges:
    """A move x along the axes is allowed if room + slopes x >= 0.

    A row's information grows without limit as the end nears it, though the likelihood does not
    bend there. With its weight, it counts as if it were at least one spacing away.
    """

    room: Tensor
    slopes: Tensor  # (constraints, axes)
    weights: Tensor  # (records, width)
    gaps: Tensor  # to the ends themselves: the room and the clearance

    def cliff(self, x: Tensor) -> float:
        """The multiple of the move x at which a row becomes impossible."""
        rates = self.slopes @ x
        return float((self.gaps / -rates).where(rates < 0, math.inf).min())


def edges_at(likelihood: Likelihood, here: Evaluation, moved: Tensor) -> Edges | None:
    """`moved` has the scalars after a step along each axis."""
    roots, records, scalars = here.branches.roots, likelihood.records, here.unknowns.scalars
    if len(roots.low) > len(records.rows) or len(likelihood.structure.stages) > 1:
        return None
    is_point = ~roots.as_seen(records.censored).is_atom
    rows = roots.low.abs().where(is_point, 0).amax(dim=1).topk(min(NEAREST, len(is_point))).indices
    if not is_point[rows].any():
        return None
    sides, y = roots.low[rows].sign(), records.observed[rows]
    outwards = sides * roots.signs[rows]
    last = -torch.special.ndtri(y.new_tensor(CLEARANCE / max(records.values, 1)))
    middle, clear, nearly, end = (
        _outcomes(likelihood, scalars[None], rows, z * outwards)[0]
        for z in (0, last, NEAR - 1, NEAR)
    )
    has_end = is_point[rows] & ((end - nearly).abs() < LEVELLED * (end - middle).abs())
    if not has_end.any():
        return None
    shifts, slopes = (
        _outcomes(likelihood, moved, rows, z * outwards) - x
        for z, x in ((last, clear), (NEAR, end))
    )
    has_end &= slopes.norm(dim=0) > MOVING * shifts.norm(dim=0)
    if not has_end.any():
        return None
    spacings = records.values * torch.special.ndtr(-roots.low[rows].abs())
    weights = torch.ones_like(roots.low).index_put((rows,), spacings.clamp(max=1).where(has_end, 1))
    room, gaps = ((sides * (x - y))[has_end] for x in (clear, end))
    return Edges(room, (sides * slopes)[:, has_end].T, weights, gaps)


def towards_possible(likelihood: Likelihood, here: Evaluation, steps: Tensor) -> Tensor:
    """The shortest move of the scalars, in these `steps`, that would bring the furthest impossible
    rows inside if all were linear (Motzkin and Schoenberg, 1954)."""
    records, scalars = likelihood.records, here.unknowns.scalars
    rows = here.by_unit[records.owners].isinf().nonzero()[:, 0]
    rows = rows[:: -(-len(rows) // NEAREST**2)]
    centre = Unknowns(scalars, here.unknowns.law)
    law = centre.draw(scalars.new_zeros(1, centre.inputs))[:, len(scalars) :]
    points = scalars + torch.cat([0 * steps[None], steps.diag()])
    points, y = torch.cat([points, law.expand(len(points), -1)], dim=1), records.observed[rows]
    # Of the branches that the other noise may pick, the one with the widest range is moved.
    low, high = max(
        (
            torch.stack(
                [
                    _outcomes(likelihood, points, rows, torch.full_like(y, z), other)
                    for z in (-INSIDE, INSIDE)
                ]
            ).aminmax(dim=0)
            for other in (0.0, -INSIDE, INSIDE)
        ),
        key=lambda ends: float((ends.max - ends.min).nansum()),
    )
    gaps = ((y - y.clamp(low, high)) / (high - low)[0].nanmean(dim=0)).nan_to_num(0, 0, 0)
    own, slopes = gaps[0].flatten(), (gaps[0] - gaps[1:]).flatten(1).T
    worst = torch.stack([own.argmin(), own.argmax()]).unique()
    return torch.linalg.pinv(slopes[worst]) @ own[worst]


def _outcomes(
    likelihood: Likelihood, points: Tensor, rows: Tensor, pivots: Tensor, other: float = 0.0
) -> Tensor:
    """(points, rows, width), for (rows, width) pivots and any `other` noise."""
    owners = likelihood.structure.owners
    w = pivots.to(points)[:, owners].where(owners >= 0, other)
    return likelihood.source.grid(points[:, None], Batch(w, likelihood.records.rows[rows]))
