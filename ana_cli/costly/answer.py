"""The answer from the last experiment, and from the earlier ones that lie near it."""

import math
from dataclasses import dataclass

from torch import Tensor

from ana_cli.costly.discriminator import Discriminator
from ana_cli.costly.experiment import Design, Experiment
from ana_cli.costly.sampler import Sample, Sampler
from ana_cli.costly.solving import RADIUS, held_back, instruments, solve, variance_of_gap
from ana_cli.costly.surface import Point, Surface

FAR = 4.0  # times the squared distance of `is_near`, from which a fit has not settled


@dataclass(frozen=True)
class Answer:
    point: Point
    surface: Surface  # of the weighted features
    discriminator: Discriminator
    centre: Sample  # the last runs, at or near the point
    designs: list[Design]  # of all the runs behind it
    is_borrowed: bool = False  # they were all made for other data

    @classmethod
    def of(cls, sampler: Sampler, experiments: list[Experiment], is_mapped: Tensor) -> "Answer":
        """The features are chosen on runs that give no means."""
        early = [one for one in experiments if not one.design.is_last]
        last = [one for one in experiments if one.design.is_last]
        slopes = early[-2].path_slopes(sampler.layout) if len(early) > 1 else None
        discriminator = Discriminator(sampler, early[-1].centre, slopes)
        early = early if slopes is None else early[-1:]  # pairs that shaped a feature flatter it

        def solved(last: list[Experiment], further: list[Experiment]) -> Answer:
            surface = Surface(last, discriminator, further).whitened()
            folds = (instruments(surface.of_fold(fold), surface.origin) for fold in (0, 1))
            surface = surface.cross_fitted(*folds)
            point = held_back(surface, solve(surface, surface.origin, None, RADIUS), is_mapped)
            centre = Sample.joined([one.centre for one in last])
            return cls(point, surface, discriminator, centre, [one.design for one in experiments])

        first = solved(last, early)
        kept, further = (
            [one for one in some if first.is_near(Point(one.design.scalars, first.point.law))]
            for some in (last[:-1], early)
        )
        if len(kept) + len(further) == len(last) + len(early) - 1:
            return first
        return solved([*kept, last[-1]], further)

    @property
    def has_settled(self) -> bool:
        gaps = self.surface.gap(self.surface.origin), self.surface.gap(self.point)
        return self._squared(gaps[0] - gaps[1]) + self._squared(gaps[1]) <= FAR * self._linear

    def is_near(self, other: Point) -> bool:
        return self._squared(self.surface.gap(other) - self.surface.gap(self.point)) <= self._linear

    @property
    def _linear(self) -> float:
        """The squared errors that noise may reach, plus those at which a bend costs about one."""
        return 2 * self.surface.observed.shape[1] + 1 / math.sqrt(variance_of_gap(self.surface)) / 2

    def _squared(self, gap: Tensor) -> float:
        return float(gap.square().sum()) / variance_of_gap(self.surface)
