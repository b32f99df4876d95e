"""What the rough distances share: the coordinates of a search.

A point is every unknown, then the log-width of each distribution unless all are taken as scalars.
Its coordinates are free ones, but for bounds so far out that they say nothing of the scale.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

import torch
from torch import Tensor

from ana_cli.laws.space import Space
from ana_cli.laws.state import Start
from ana_cli.sources.source import Source


class RoughDistance(ABC):
    tie: float  # a difference in cost that is noise

    def __init__(self, source: Source, with_widths: bool) -> None:
        problem = source.problem
        self.source, self.count = source, len(source.intervals)
        self.widths = len(problem.distributions) * with_widths
        near = [one.without_far_ends() for one in source.intervals]
        bounds = dict(zip(problem.unknowns, ((one.low, one.high) for one in near), strict=True))
        self.space = Space(replace(problem, bounds=bounds), source.device)
        self.is_log = self.mask([not one.is_line for one in near], True)
        self.is_boxed = self.mask([one.is_finite for one in near], False)

    @abstractmethod
    def cost(self, points: Tensor) -> Tensor:
        """Infinite where the simulator fails."""

    def mask(self, of_unknowns: list[bool], of_widths: bool) -> Tensor:
        return torch.tensor(of_unknowns + [of_widths] * self.widths, device=self.source.device)

    def start_at(self, point: Tensor) -> Start:
        return _converted(Start.at(point, self.count), self.space, self.source)

    def point_of(self, start: Start) -> Tensor:
        start = _converted(start, self.source, self.space)
        return torch.cat([start.centre, start.width[: self.widths].log()])

    def as_u(self, x: Tensor) -> Tensor:
        return _between(x, self.space, self.source)


def _between(x: Tensor, was: Space, now: Space) -> Tensor:
    return x if was.intervals == now.intervals else now.free(was.stacked(x))


def _converted(start: Start, was: Space, now: Space) -> Start:
    if was.intervals == now.intervals:
        return start
    first = len(start.centre) - len(start.width)
    moves = torch.cat([0 * start.centre[:first], start.width])
    low, centre, high = _between(start.centre + torch.stack([-moves, 0 * moves, moves]), was, now)
    return Start(centre, (high - low)[first:] / 2)
