"""The summary of independent rows: the optimal instruments of each row's own moments."""

from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from ana_cli.laws.state import Start
from ana_cli.noise import Noise
from ana_cli.solvers.scaling import NEGLIGIBLE, SAMPLE, whitening
from ana_cli.sources.response import PROBES
from ana_cli.sources.source import Batch, Source
from ana_cli.summaries.calibration import ScoreBuilder
from ana_cli.summaries.effort import COARSE, FINE, Effort
from ana_cli.summaries.equations import REPEATS, Equations, Mean, scatter_of, slopes_twice
from ana_cli.summaries.instruments import Score
from ana_cli.summaries.protocol import Calibration, Linearisation, Summary

REFINEMENTS = 4  # coarse steps of plain Fisher scoring
CELLS_A_SCALAR = 16  # enough to see how the information changes


class RowSummary(Summary):
    def __init__(self, source: Source, limit: int | None, noise: Noise) -> None:
        super().__init__(source, None, noise)
        self._builder = ScoreBuilder(source, limit)

    def begin(self, start: Start) -> tuple[Tensor, Calibration]:
        return start.centre, self._builder.calibrate(start.centre)

    def survey(self, point: Tensor, calibration: Calibration) -> Calibration:
        return self._builder.survey(point, calibration)

    def holding(
        self, point: Tensor, calibration: Calibration | None, free: list[int]
    ) -> Calibration:
        return self._builder.adapted_at(point, free)

    def misfit(self, point: Tensor, calibration: Calibration) -> float:
        return self._builder.misfit(point, calibration)

    def refined(self, point: Tensor, calibration: Calibration) -> Tensor:
        calibration = self._builder.calibrate(point)
        for _ in range(REFINEMENTS):
            score, calibration = self._builder.score(point, calibration, COARSE)
            step = torch.linalg.solve(score.slopes, score.observed.mean(dim=0))
            point = point + step / (step / calibration.scales).norm().clamp(min=1)
        return point

    def linearise(
        self, point: Tensor, calibration: Calibration, is_fine: bool
    ) -> tuple[Linearisation, Calibration]:
        source, effort = self.source, FINE if is_fine else COARSE
        score, calibration = self._builder.score(point, calibration, effort)
        cells = score.moments.cells
        rule = self._builder.rule(cells, calibration, effort, self._noise.at("means"))
        evenly = torch.arange(PROBES, device=source.device) * len(cells.members) // PROBES
        of_draw = cells.of_member[evenly]
        w = self._noise.at("sample").even_normal(PROBES, source.noise_dim)
        outcomes = source.at_each(point[None], Batch(w, cells.leaders[of_draw]))[0]
        sample = score.of_outcomes(outcomes, of_draw)

        def mean(at: Tensor) -> Tensor:
            return score.mean(at[None], rule)[0]

        parts = score.observed, score.covariance, score.slopes, mean, sample - sample.mean(dim=0)
        return Linearisation(point, *parts, score), calibration

    def equations(
        self, last: Linearisation, calibration: Calibration, point: Tensor, noise: Noise
    ) -> Equations:
        source, plain = self.source, ScoreBuilder(self.source)
        white, _ = whitening(last.covariance, NEGLIGIBLE * last.covariance.diagonal().max())
        score: Score = last.detail.through(white)
        cells = score.moments.cells
        fitted = self._builder.rule(cells, calibration, FINE, noise).draws
        full, few = (plain.rule(cells, calibration, one, noise).draws for one in (FINE, COARSE))

        def mean_with(draws: int, *keys: int | str) -> Mean:
            rule = plain.rule(cells, calibration, FINE, noise.at(*keys))
            return partial(score.mean, rule=replace(rule, draws=max(draws, 2)))

        def covariance_at(other: Tensor) -> Tensor:
            effort = Effort(CELLS_A_SCALAR * len(point), COARSE.total // 4)
            there, _ = plain.score(other, calibration, effort)
            inverse = torch.linalg.inv(there.slopes)
            return inverse @ there.covariance @ inverse.T

        each = min(max(fitted // REPEATS, few), fitted)  # their noise is scaled to the fit's
        repeats = torch.cat([mean_with(each, "gap", n)(point[None]) for n in range(REPEATS)])
        slopes_along = partial(slopes_twice, mean_with, max(full // REPEATS, few), point)
        from_simulations = scatter_of(repeats) * each / fitted
        by_row = score.observed[cells.members.argsort()]
        # On long smooth data, one pair of draws a row shows the shape of a profile well enough.
        rough = few if calibration.jumps else min(few, 2 ** (SAMPLE // len(cells)).bit_length())
        return Equations(
            repeats.mean(dim=0) - score.observed.mean(dim=0),
            by_row,
            calibration.axes,
            slopes_along(calibration.axes, 1),
            source.units.covariance_of_mean(by_row, len(point)) + from_simulations,
            score.covariance / source.units.size + from_simulations,
            calibration.scales,
            slopes_along=slopes_along,
            mean=mean_with(rough, "afield"),
            covariance_at=covariance_at,
        )
