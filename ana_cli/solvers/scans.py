"""Scans along each coordinate, for what a population misses: a distant valley, and plateaus."""

from collections.abc import Callable

import torch
from torch import Tensor

FURTHEST = 18  # unit steps to either side: in a logarithm, eight powers of ten
EDGE_STEPS = 16
NUDGE = 1e-3  # relative: too small to change a smooth cost, and enough to change a chaotic one
ROUGH = 4.0  # standard deviations of the cost under such nudges, within which it counts as level


class Scans:
    def __init__(self, cost: Callable[[Tensor], Tensor], centre: Tensor) -> None:
        self._cost, self._centre = cost, centre
        steps = torch.arange(-FURTHEST, FURTHEST + 1).to(centre)
        self._points = centre + steps[:, None] * torch.ones_like(centre).diag()[:, None]
        costs = cost(self._points.flatten(0, 1)).nan_to_num(torch.inf).view(len(centre), -1)
        self._changes = (costs - costs[:, FURTHEST, None]).nan_to_num(torch.inf)

    def better(self, gain: float, among: Tensor) -> Tensor | None:
        """The best point along the coordinates in the mask, if it gains so much."""
        changes = self._changes.where(among[:, None], 0).flatten()
        return self._points.flatten(0, 1)[changes.argmin()] if changes.min() < -gain else None

    def off_plateaus(self, flat: float) -> Tensor:
        """Where the cost is level all the way to one side, go to the plateau's edge on the other.

        A rate or a spread of nearly zero may fit well, but leaves later steps no slope to follow.
        """
        point = self._centre
        shares = torch.linspace(0, 1, EDGE_STEPS).to(point)
        nudged = self._cost(point * (1 + NUDGE * shares[:, None]))
        changes = (nudged - nudged[0])[nudged.isfinite()]
        level = 0.0
        if len(changes) > 1 and ROUGH * changes.std() > flat:
            # The centre was chosen for a lucky dip, so its neighbours set the level.
            flat, level = ROUGH * float(changes.std()), float(changes.median())
        for index, is_level in enumerate((self._changes - level).abs() < flat):
            down, up = _leading(is_level[:FURTHEST].flip(0)), _leading(is_level[FURTHEST + 1 :])
            if (down == FURTHEST) != (up == FURTHEST):
                points = point.repeat(EDGE_STEPS, 1)
                points[:, index] += shares * (up + 1 if down == FURTHEST else -down - 1)
                costs = self._cost(points)
                point = points[max(_leading(costs < costs[0] + flat) - 1, 0)]
        return point


def _leading(flags: Tensor) -> int:
    return int(flags.cumprod(dim=0).sum())
