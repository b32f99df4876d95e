"""The equations for trajectories and groups: indirect inference on an auxiliary model's scores."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ana_cli.methods import panel_start
from ana_cli.methods.solved.estimator import FrozenScore
from ana_cli.methods.solved.failures import stranded
from ana_cli.methods.trainer import Stop
from ana_cli.moments.calibration import Calibration, along_information, capped
from ana_cli.moments.group_summaries import GroupSummaries
from ana_cli.moments.matching import Match, total, whitening_of
from ana_cli.moments.panel_effort import PanelEffort
from ana_cli.moments.path_distance import PathDistance
from ana_cli.moments.path_summaries import PathSummaries, Pilot
from ana_cli.noise import Noise
from ana_cli.settings import SolvedSettings
from ana_cli.simulation import panel_trial
from ana_cli.simulation.panel import PanelSimulator, Spacing
from ana_cli.simulation.response import scalar_units
from ana_cli.simulation.simulator import NotFinite
from ana_cli.unknowns.population import Population
from ana_cli.unknowns.shapes import choose_shape, shape_of
from ana_cli.unknowns.state import Unknowns

LONG_STEP, SHORT_STEP = 1.0, 0.05  # in standard errors: central where it may be rough, or forward
JUMP_SHARE, SMOOTH_SHARE = 0.2, 1e-4  # of a scalar's reach, for a step of the working model
HALVINGS = 4  # of steps that leave the simulator's domain
GAME_ROWS, RANKING_PAIRS = 256, 16

Summaries = PathSummaries | GroupSummaries


@dataclass(frozen=True)
class PanelScore:
    summaries: Summaries
    weights: Tensor  # (summaries, r): the combinations have covariance I under the model
    slopes: Tensor  # (r, free scalars)
    observed: list[Tensor]


class PanelEstimator:
    """Weights come from the same noise for every seed. Any would be unbiased."""

    def __init__(self, simulator: PanelSimulator, settings: SolvedSettings, noise: Noise) -> None:
        self.simulator, self.population = simulator, Population(simulator)
        self.space, self.effort = (
            self.population.space,
            PanelEffort(simulator, settings.simulations),
        )
        self._noise, self._fixed = noise, Noise((0,), noise.device).at("weights")
        self._components, panel = settings.components, simulator.panel
        # Independent pieces of evidence, which turn a standard error into a long move.
        self._evidence = panel.units if self.population.size else panel.rows
        self._surveyed: tuple[Tensor, list[Tensor], Summaries] | None = None

    def unknowns(self, point: Tensor, known: Calibration | None) -> Unknowns:
        return self.population.unknowns(point, shape_of(known.structure) if known else None)

    def search(self, noise: Noise) -> Tensor:
        start = panel_start.search(self.simulator, noise)
        return self.population.point(start.centre, start.width)

    def begin(self, point: Tensor) -> tuple[Tensor, Calibration]:
        simulator, population, noise = self.simulator, self.population, self._fixed
        centre, structure = point[: len(simulator.intervals)], {}
        reach = panel_trial.reach(simulator, centre, noise)
        is_rough = panel_trial.has_jumps(simulator, centre, JUMP_SHARE * reach / 4, noise)
        if population.size:
            memory = simulator.panel.is_trajectory and panel_trial.has_memory(
                simulator, centre, noise
            )
            structure = {"jumps": point.new_tensor(is_rough), "memory": point.new_tensor(memory)}
            reach = torch.cat([reach, point.new_ones(len(point) - len(reach))])
        step = (LONG_STEP if is_rough else SHORT_STEP) / math.sqrt(self._evidence)
        units, free = scalar_units(self.space, point, reach), list(range(len(point)))
        return point, Calibration(is_rough, 0, units, (step * reach).diag(), step, free, structure)

    def survey(self, point: Tensor, known: Calibration) -> Calibration:
        if not self.population.size:
            ahead = known.axes.sum(dim=1) * LONG_STEP / SHORT_STEP
            # Chaos and rare jumps may not have shown where the fit began.
            if not known.jumps and panel_trial.has_jumps(self.simulator, point, ahead, self._fixed):
                longer = LONG_STEP / SHORT_STEP
                known = replace(
                    known, jumps=True, axes=longer * known.axes, step=longer * known.step
                )
            sample = self.copies(point, known, self.effort.for_covariance(False), self._fixed)
            anew = self.summaries(point, replace(known, structure={}), sample)
            self._surveyed = point, sample, anew
            return replace(known, structure=anew.structure)
        summaries, panel = self.summaries(point, known), self.simulator.panel
        assert isinstance(summaries, GroupSummaries)
        fits = [summaries.fits(block, block.observed[None]) for block in panel.blocks]
        means, covariances = (
            torch.cat([getattr(one, key) for one in fits]) for key in ("means", "covariances")
        )
        counts = Counter(panel.observations.group_labels).values()
        repeats = sum(count**2 for count in counts) / panel.units
        shape = choose_shape(means, covariances, self._components, repeats)
        return replace(known, structure=known.structure | shape)

    def resurvey(self, point: Tensor, known: Calibration) -> Calibration:
        known, self._surveyed = self.survey(point, known), None
        return known

    def holding(self, point: Tensor, known: Calibration, free: list[int]) -> Calibration:
        steps = known.axes.square().sum(dim=1).sqrt().diag()[:, free]
        return replace(known, free=free, axes=steps)

    def misfit(self, point: Tensor, known: Calibration) -> float:
        if self._surveyed and self._surveyed[0] is point:
            _, sample, summaries = self._surveyed
        else:
            sample = self.copies(point, known, self.effort.for_covariance(False), self._fixed)
            summaries = self.summaries(point, known, sample)
        self._surveyed = None
        simulated = summaries(sample)
        gap = (total(summaries(self.simulator.panel.observed)) - total(simulated)) @ whitening_of(
            simulated
        )
        return float(gap.square().mean())

    def badness(self, point: Tensor, known: Calibration | None, misfit: float) -> float:
        """A misfit is in the model's own spreads, so alone it would favour a wild model."""
        distance = PathDistance(self.simulator, self._fixed.at("ends"), RANKING_PAIRS)
        rough = float(distance.of_unknowns([self.unknowns(point, known)]).nan_to_num(math.inf))
        return rough + math.log1p(misfit) / 2

    def score(
        self, point: Tensor, known: Calibration, is_fine: bool
    ) -> tuple[PanelScore, Calibration]:
        sample = self.copies(point, known, self.effort.for_covariance(is_fine), self._fixed)
        known, count = (
            replace(known, axes=capped(known.axes, known)),
            self.effort.for_slopes(is_fine, known.draws),
        )
        for halving in range(HALVINGS + 1):
            try:
                summaries = self.summaries(point, known, sample, with_slopes=True)
                changes = self.changes(
                    summaries, point, known, known.axes, count, self._fixed.at("slopes")
                )
                break
            except NotFinite:
                if halving == HALVINGS:
                    raise
                known = replace(known, axes=known.axes / 4)
        simulated, observed = (
            summaries(sample),
            summaries(self.simulator.panel.observed),
        )
        gap = total(observed) - total(simulated)
        match = Match.of(whitening_of(simulated), changes, gap, summaries.of_shape)
        if not match.slopes.isfinite().all():
            raise NotFinite(f"The simulations overflow near {self.space.describe(point)}.")
        per_scalar = torch.linalg.inv(known.axes[known.free])
        information = match.slopes.T @ match.slopes / self._evidence
        draws = self.effort.enough_slopes(count, match.noise_share)
        known = replace(known, structure=known.structure | summaries.structure, draws=draws)
        score = PanelScore(summaries, match.weights, match.slopes @ per_scalar, observed)
        return score, along_information(self.space, point, known, information, per_scalar)

    def frozen(
        self, score: PanelScore, point: Tensor, known: Calibration, is_fine: bool
    ) -> FrozenScore:
        """All the data give one normal draw of the score. The loss sees it as a sample's mean."""
        count, size = self.effort.for_means(is_fine), score.weights.shape[1]
        sample = math.sqrt(GAME_ROWS) * self._noise.at("sample").balanced_normal(GAME_ROWS, size)

        def mean(at: Tensor) -> Tensor:
            runs = self.simulate(at[None], known, count, self._noise.at("means"))
            return total(score.summaries([x[0] for x in runs])) @ score.weights

        observed, identity = (
            total(score.observed) @ score.weights,
            torch.ones_like(sample[0]).diag(),
        )
        return FrozenScore(observed + sample, GAME_ROWS * identity, score.slopes, mean, sample)

    def stranded(self, point: Tensor, free: list[int], effects: Tensor) -> Stop | None:
        def outcomes(points: Tensor) -> Tensor:
            unknowns = [self.unknowns(at, None) for at in points]
            return self.simulator.replicate(unknowns, 2, self._fixed)[-1]

        own = [index for index in free if index < len(self.simulator.intervals)]
        return stranded(self.space, point, own, effects[: len(own)], outcomes)

    def copies(self, point: Tensor, known: Calibration, count: int, noise: Noise) -> list[Tensor]:
        """By block, (count, units, length, width): independent of each other."""
        return [x[0] for x in self.simulate(point[None], known, count, noise, "independent")]

    def simulate(
        self,
        points: Tensor,
        known: Calibration,
        count: int,
        noise: Noise,
        spacing: Spacing = "even",
    ) -> list[Tensor]:
        """By block, (points, count, units, length, width)."""
        unknowns = [self.unknowns(point, known) for point in points]
        runs = self.simulator.replicate(unknowns, count, noise, spacing=spacing)
        return self.simulator.finite(runs, unknowns)

    def changes(
        self,
        summaries: Summaries,
        point: Tensor,
        known: Calibration,
        axes: Tensor,
        count: int,
        noise: Noise,
    ) -> list[Tensor]:
        """By block, (axes, count, units, 1, summaries): for a step along each, on common noise."""
        points = point + torch.cat([axes.T, -axes.T if known.jumps else 0 * point[None]])
        runs = self.simulate(points, known, count, noise)
        found = [
            x.sum(dim=2, keepdim=True).unflatten(0, (len(points), count))
            for x in summaries([x.flatten(0, 1) for x in runs])
        ]
        size = axes.shape[1]
        return [(x[:size] - x[size:]) / (1 + known.jumps) for x in found]

    def summaries(
        self,
        point: Tensor,
        known: Calibration,
        sample: list[Tensor] | None = None,
        with_slopes: bool = False,
    ) -> Summaries:
        """Those that suit the model at this point. A forecaster is fitted to the `sample`."""
        population = self.population
        if population.size:
            count = population.scalars
            steps = (known.axes[:count].norm(dim=1) / known.step).minimum(known.units[:count])
            steps = steps.where(steps > 0, known.units[:count]) * (
                JUMP_SHARE if known.jumps else SMOOTH_SHARE
            )
            structure = known.structure | {"steps": steps}
            return GroupSummaries(
                self.simulator, point[:count], population.normal_law(point), structure
            )
        assert sample is not None
        axes = known.axes.T if with_slopes else known.axes.T[:0]
        noise, count = self._fixed.at("pilot"), self.effort.for_pilot()
        runs = self.simulate(
            point + torch.cat([0 * point[None], axes, -axes]), known, count, noise, "antithetic"
        )
        pilot = Pilot([x[0] for x in runs], [x[1:] for x in runs], sample)
        return PathSummaries(self.simulator, pilot, known.structure or None)
