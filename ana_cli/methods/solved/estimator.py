"""What Fisher scoring asks of a design's equations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from torch import Tensor

from ana_cli.methods.trainer import Stop
from ana_cli.moments.calibration import Calibration
from ana_cli.noise import Noise
from ana_cli.unknowns.space import Space
from ana_cli.unknowns.state import Unknowns


@dataclass(frozen=True)
class FrozenScore:
    """A round's score, with its weights and noise held fixed."""

    observed: Tensor  # (rows, r)
    covariance: Tensor  # (r, r): of a row, under the model
    slopes: Tensor  # (r, free scalars): of its mean
    mean: Callable[[Tensor], Tensor]  # (r,): under the model at a point
    sample: Tensor  # (draws, r): under the model, about its mean


class Estimator(Protocol):
    """A point has an entry for each scalar of `space`."""

    @property
    def space(self) -> Space: ...

    def unknowns(self, point: Tensor, known: Calibration | None) -> Unknowns: ...

    def search(self, noise: Noise) -> Tensor:
        """A further start."""

    def begin(self, point: Tensor) -> tuple[Tensor, Calibration]:
        """Where the rounds begin from this start, and their first calibration."""

    def survey(self, point: Tensor, known: Calibration) -> Calibration:
        """Choose the functions for the fine rounds."""

    def resurvey(self, point: Tensor, known: Calibration) -> Calibration:
        """After a fine round has moved far from where the functions were chosen."""

    def holding(self, point: Tensor, known: Calibration, free: list[int]) -> Calibration:
        """For fine rounds in which only the `free` scalars move."""

    def misfit(self, point: Tensor, known: Calibration) -> float:
        """In all the functions, as a chi-square over its degrees of freedom."""

    def badness(self, point: Tensor, known: Calibration | None, misfit: float) -> float:
        """By which the ends of different starts are compared."""

    def score(self, point: Tensor, known: Calibration, is_fine: bool) -> tuple[Any, Calibration]:
        """The score in the estimator's own form, and the calibration for next time."""

    def frozen(
        self, score: Any, point: Tensor, known: Calibration, is_fine: bool
    ) -> FrozenScore: ...

    def stranded(self, point: Tensor, free: list[int], effects: Tensor) -> Stop | None:
        """For a large misfit: a scalar that went so far out that it has no effect any more."""
