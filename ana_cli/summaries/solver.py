"""The score of a solver's likelihood, for rounds that begin where its own search has ended."""

import math
from collections.abc import Iterator
from dataclasses import replace

import torch
from torch import Tensor

from ana_cli.laws.state import Start
from ana_cli.noise import Noise
from ana_cli.sources.calls import to_numpy
from ana_cli.sources.solver import SolverSource
from ana_cli.summaries.calibration import along_information
from ana_cli.summaries.equations import Equations
from ana_cli.summaries.likelihood import AS_LIKELY, LONGEST_STEP, STEP, LikelihoodSummary
from ana_cli.summaries.protocol import Calibration, Linearisation


class SolverSummary(LikelihoodSummary):
    source: SolverSource

    def __init__(
        self,
        source: SolverSource,
        best: Tensor,
        information: Tensor,
        ends: list[Tensor],
        noise: Noise,
    ) -> None:
        super().__init__(source, None, noise)
        self._best, self._information, self._ends = best, information, ends

    def given_start(self) -> Start:
        return Start(self._best, self._best[:0])

    def begin(self, start: Start) -> tuple[Tensor, Calibration]:
        point, step = start.centre, STEP / math.sqrt(self.records.values)
        each, free = self._information / self.records.values, list(range(len(point)))
        effects = each.diagonal().rsqrt().where(each.diagonal() > 0, point.abs().clamp(min=1))
        scales, own = self.space.long_moves(point, effects), torch.ones_like(point).diag()
        first = Calibration(
            False, 0, scales, step * scales.diag(), step, free, {"proved_at": point}
        )
        return point, along_information(self.space, point, first, each, own, LONGEST_STEP)

    def linearise(
        self, point: Tensor, calibration: Calibration, is_fine: bool
    ) -> tuple[Linearisation, Calibration]:
        """The search holds any further noise at zero, and may have been cut short."""
        found, calibration = super().linearise(point, calibration, is_fine)
        is_top = not self.function(calibration).is_sum and any(map(self._best.allclose, self._ends))
        return replace(found, is_top=is_top and found.detail.edges is None), calibration

    def refined(self, point: Tensor, calibration: Calibration) -> Tensor:
        """The search has climbed as far as its runs allowed."""
        return point

    def _check_slopes(self, *_: object) -> None:
        """The search has drawn anew what has no slope."""

    def equations(
        self, last: Linearisation, calibration: Calibration, point: Tensor, noise: Noise
    ) -> Equations:
        # The fit check needs the answer's outputs, when the profiles may have spent the budget.
        self.source.runs.pinned = self.source.runs.key(to_numpy(point))
        return super().equations(last, calibration, point, noise)

    def rivals(self, point: Tensor, calibration: Calibration) -> Iterator[Tensor]:
        """Mirror images and other ends that are as likely, with a valley between."""
        function, source = self.function(calibration), self.source
        flips = 1 - 2 * torch.ones_like(point).diag()[source.signed]
        top = function(point)
        for other in [*source.free(source.stacked(point) * flips), *self._ends]:
            if function(other) > top - AS_LIKELY > function((point + other) / 2):
                yield other
