"""What the rounds and the checks ask of a summary of the data.

A summary s has one entry for each unknown, and the estimate solves s(data) = E s(simulations).
Given a point and an effort, it returns its linearisation there.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from ana_cli.laws.population import Population
from ana_cli.laws.shapes import OwnParameters, shape_of
from ana_cli.laws.state import Start, Unknowns
from ana_cli.noise import Noise
from ana_cli.sources.source import Source
from ana_cli.summaries.equations import Equations

AS_WELL = 1.0  # a rise in misfit
IDLE = 0.01  # standard errors, over a long move
GAME_ROWS = 256  # of the sample that stands for one normal draw


@dataclass(frozen=True)
class Calibration:
    """What a summary has learnt of the simulator, from one round to the next."""

    jumps: bool
    richness: int
    scales: Tensor  # a long move of each entry of the point
    axes: Tensor  # (entries, free): difference steps, along the eigenvectors of the information
    step: float  # their length in Fisher's metric
    free: list[int]  # the entries that move
    # For trajectories and groups: the auxiliary model's form, and the runs that a slope needs.
    structure: dict[str, Tensor] = field(default_factory=dict)
    draws: int = 0


@dataclass(frozen=True)
class Linearisation:
    """A round's summary, with its weights and noise held fixed."""

    point: Tensor
    observed: Tensor  # (rows, r)
    covariance: Tensor  # (r, r): of a row, under the model
    slopes: Tensor  # (r, free entries): of its mean
    mean: Callable[[Tensor], Tensor]  # (r,): under the model at a point
    sample: Tensor  # (draws, r): under the model, about its mean
    detail: Any  # from which the summary makes its equations
    damping: float = 1e-4  # on a chi-square scale, for a long move
    is_enough: bool = True  # or else the fine rounds have runs left to spend
    is_last: bool = False  # the rounds of this kind can afford no other
    is_judged: bool = False  # `mean` refuses a poor step, so none may be stretched untried
    is_top: bool = False  # a search has settled here, so one round of each kind will do

    @classmethod
    def of_total(
        cls,
        point: Tensor,
        observed: Tensor,
        slopes: Tensor,
        mean: Callable[[Tensor], Tensor],
        detail: Any,
        noise: Noise,
    ) -> "Linearisation":
        """All the data give one draw, with covariance I. The loss sees it as a sample's mean."""
        sample = math.sqrt(GAME_ROWS) * noise.at("sample").balanced_normal(GAME_ROWS, len(observed))
        covariance = GAME_ROWS * torch.ones_like(observed).diag()
        return cls(point, observed + sample, covariance, slopes, mean, sample, detail)


class Summary(ABC):
    """A point holds the scalars, and then the means, spreads and correlations of any law."""

    least_effect = IDLE  # a direction with less lies on a plateau

    def __init__(self, source: Source, components: int | None, noise: Noise) -> None:
        self.source, self._noise = source, noise
        self.population = Population(source, source.units.count, components)
        self.space = self.population.space

    def unknowns(self, point: Tensor, calibration: Calibration) -> Unknowns:
        return self.population.unknowns(point, shape_of(calibration.structure))

    @abstractmethod
    def begin(self, start: Start) -> tuple[Tensor, Calibration]:
        """The first point, and its calibration."""

    @abstractmethod
    def linearise(
        self, point: Tensor, calibration: Calibration, is_fine: bool
    ) -> tuple[Linearisation, Calibration]:
        """Also the calibration for next time."""

    @abstractmethod
    def equations(
        self, last: Linearisation, calibration: Calibration, point: Tensor, noise: Noise
    ) -> Equations:
        """Those of the `last` round, at the estimate, and where runs are cheap on fresh noise."""

    @abstractmethod
    def misfit(self, point: Tensor, calibration: Calibration) -> float:
        """In all the functions, as a chi-square over its degrees of freedom."""

    @abstractmethod
    def holding(self, point: Tensor, calibration: Calibration, free: list[int]) -> Calibration:
        """For fine rounds in which only the `free` entries move."""

    def restore(self, calibration: Calibration) -> None:  # noqa: B027
        """Make again what it had made for a calibration that comes from a checkpoint."""

    def given_start(self) -> Start | None:
        """Where its runs lie, if it has some already."""
        return None

    def survey(self, point: Tensor, calibration: Calibration) -> Calibration:
        """Choose the functions for the fine rounds."""
        return calibration

    def resurvey(self, point: Tensor, calibration: Calibration) -> Calibration:
        """After a fine round has moved far from where the functions were chosen."""
        return calibration

    def badness(self, point: Tensor, calibration: Calibration, misfit: float) -> float:
        """By which the ends of different starts are compared."""
        return misfit

    def fits_as_well(self, rival: Tensor, point: Tensor, calibration: Calibration) -> bool:
        return self.misfit(rival, calibration) < self.misfit(point, calibration) + AS_WELL

    def refined(self, point: Tensor, calibration: Calibration) -> Tensor:
        """Nearer to the solution of its equations, where that comes cheaply."""
        return point

    def is_same_hill(self, other: Tensor, point: Tensor, calibration: Calibration) -> bool:
        """Whether refining the `other` would surely lead back to the point."""
        return False

    def own_parameters(self, point: Tensor, calibration: Calibration) -> OwnParameters | None:
        """What each unit shows of its own draw, under a law."""
        return None
