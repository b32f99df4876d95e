"""The equations for independent rows: the optimal instruments of each row's own moments."""

import torch
from torch import Tensor

from ana_cli.methods.solved.estimator import FrozenScore
from ana_cli.methods.solved.failures import stranded
from ana_cli.methods.start import approach, find_start
from ana_cli.methods.trainer import Stop
from ana_cli.moments.calibration import Calibration, ScoreBuilder
from ana_cli.moments.effort import COARSE, FINE
from ana_cli.moments.instruments import Score
from ana_cli.noise import Noise
from ana_cli.simulation.response import PROBES
from ana_cli.simulation.simulator import Batch, Simulator
from ana_cli.unknowns.state import Unknowns


class RowEstimator:
    def __init__(self, simulator: Simulator, limit: int | None, noise: Noise) -> None:
        self.space, self._noise = simulator, noise
        self._builder = ScoreBuilder(simulator, limit)

    def unknowns(self, point: Tensor, known: Calibration | None) -> Unknowns:
        return Unknowns(point)

    def search(self, noise: Noise) -> Tensor:
        return find_start(self.space, noise, again=True).centre

    def begin(self, point: Tensor) -> tuple[Tensor, Calibration]:
        if self.space.problem.init:
            point = approach(self.space, point, self._noise)
        return point, self._builder.calibrate(point)

    def survey(self, point: Tensor, known: Calibration) -> Calibration:
        return self._builder.survey(point, known)

    def resurvey(self, point: Tensor, known: Calibration) -> Calibration:
        return known

    def holding(self, point: Tensor, known: Calibration, free: list[int]) -> Calibration:
        return self._builder.adapted_at(point, free)

    def misfit(self, point: Tensor, known: Calibration) -> float:
        return self._builder.misfit(point, known)

    def badness(self, point: Tensor, known: Calibration | None, misfit: float) -> float:
        return misfit

    def score(self, point: Tensor, known: Calibration, is_fine: bool) -> tuple[Score, Calibration]:
        return self._builder.score(point, known, FINE if is_fine else COARSE)

    def frozen(self, score: Score, point: Tensor, known: Calibration, is_fine: bool) -> FrozenScore:
        simulator, cells = self.space, score.moments.cells
        rule = self._builder.rule(
            cells, known, FINE if is_fine else COARSE, self._noise.at("means")
        )
        evenly = torch.arange(PROBES, device=simulator.device) * len(cells.members) // PROBES
        of_draw = cells.of_member[evenly]
        w = self._noise.at("sample").even_normal(PROBES, simulator.noise_dim)
        outcomes = simulator.at_each(point[None], Batch(w, cells.leaders[of_draw]))[0]
        sample = score.of_outcomes(outcomes, of_draw)

        def mean(at: Tensor) -> Tensor:
            return score.mean(at[None], rule)[0]

        return FrozenScore(
            score.observed, score.covariance, score.slopes, mean, sample - sample.mean(dim=0)
        )

    def stranded(self, point: Tensor, free: list[int], effects: Tensor) -> Stop | None:
        batch, _ = self.space.batch(PROBES, self._noise)
        return stranded(
            self.space, point, free, effects, lambda at: self.space.grid(at[:, None], batch)
        )
