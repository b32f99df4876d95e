"""The summary of trajectories and groups: indirect inference on an auxiliary model's scores."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ana_cli.laws.shapes import OwnParameters
from ana_cli.laws.state import Start, Unknowns
from ana_cli.noise import Noise
from ana_cli.settings import SolvedSettings
from ana_cli.solvers.spiked import spikes
from ana_cli.sources.response import effect_scales, has_jumps, has_memory
from ana_cli.sources.source import NotFinite, Source, Spacing
from ana_cli.summaries.calibration import along_information, capped
from ana_cli.summaries.equations import Equations
from ana_cli.summaries.group_summaries import GroupSummaries
from ana_cli.summaries.matching import Match, covariance_of_total, scatter, total, whitening_of
from ana_cli.summaries.panel_effort import PanelEffort
from ana_cli.summaries.path_distance import PAIRS, PathDistance
from ana_cli.summaries.path_summaries import PathSummaries, Pilot
from ana_cli.summaries.protocol import Calibration, Linearisation, Summary

LONG_STEP, SHORT_STEP = 1.0, 0.05  # in standard errors: central where it may be rough, or forward
JUMP_SHARE, SMOOTH_SHARE = 0.2, 1e-4  # of an effect scale, for a step of the working model
HALVINGS = 4  # of steps that leave the simulator's domain
SINGLE_PRECISION = 1e-4  # what it leaves in the slopes of a trajectory's summaries

Scores = PathSummaries | GroupSummaries


@dataclass(frozen=True)
class _Matched:
    scores: Scores
    weights: Tensor  # (scores, r): the combinations have covariance I under the model
    observed: list[Tensor]


class PanelSummary(Summary):
    """Weights come from the same noise for every seed. Any would be unbiased."""

    def __init__(self, source: Source, settings: SolvedSettings, noise: Noise) -> None:
        super().__init__(source, settings.components, noise)
        self._effort, units = PanelEffort(source, settings.simulations), source.units
        self._fixed = Noise((0,), noise.device).at("weights")
        # Independent pieces of evidence, which turn a standard error into a long move.
        self._evidence = units.count if self.population.size else units.size
        self._surveyed: tuple[Tensor, list[Tensor], Scores] | None = None

    def begin(self, start: Start) -> tuple[Tensor, Calibration]:
        source, centre, point = self.source, start.centre, self.population.point(start)
        scales, structure = effect_scales(source, Unknowns(centre), self._fixed), {}
        jumps = has_jumps(source, centre, (JUMP_SHARE / 4 * scales).diag(), self._fixed)
        if self.population.size:
            memory = has_memory(source, centre, self._fixed)
            structure = {"jumps": point.new_tensor(jumps), "memory": point.new_tensor(memory)}
            scales = torch.cat([scales, point.new_ones(len(point) - len(scales))])
        step = (LONG_STEP if jumps else SHORT_STEP) / math.sqrt(self._evidence)
        long_moves, free = self.space.long_moves(point, scales), list(range(len(point)))
        return point, Calibration(
            jumps, 0, long_moves, (step * scales).diag(), step, free, structure
        )

    def survey(self, point: Tensor, calibration: Calibration) -> Calibration:
        if self.population.size:
            own = self.own_parameters(point, calibration)
            shape = self.population.shape_for(own, self.source.units.repeats)
            kept = {key: calibration.structure[key] for key in ("jumps", "memory")}
            return replace(calibration, structure=kept | shape)
        longer = LONG_STEP / SHORT_STEP
        axes, step = longer * calibration.axes, longer * calibration.step
        # Chaos and rare jumps may not have shown where the fit began.
        if not calibration.jumps and has_jumps(self.source, point, axes, self._fixed):
            calibration = replace(calibration, jumps=True, axes=axes, step=step)
        sample = self._copies(point, calibration, self._effort.for_covariance(False), self._fixed)
        anew = self._scores(point, replace(calibration, structure={}), sample)
        self._surveyed = point, sample, anew
        return replace(calibration, structure=anew.structure)

    def resurvey(self, point: Tensor, calibration: Calibration) -> Calibration:
        calibration, self._surveyed = self.survey(point, calibration), None
        return calibration

    def holding(self, point: Tensor, calibration: Calibration, free: list[int]) -> Calibration:
        return replace(calibration, free=free, axes=calibration.axes.norm(dim=1).diag()[:, free])

    def misfit(self, point: Tensor, calibration: Calibration) -> float:
        if self._surveyed and self._surveyed[0] is point:
            _, sample, scores = self._surveyed
        else:
            count = self._effort.for_covariance(False)
            sample = self._copies(point, calibration, count, self._fixed)
            scores = self._scores(point, calibration, sample)
        self._surveyed, simulated = None, scores(sample)
        gap = total(scores(self.source.units.as_blocks)) - total(simulated)
        return float((gap @ whitening_of(simulated)).square().mean())

    def badness(self, point: Tensor, calibration: Calibration, misfit: float) -> float:
        """A misfit is in the model's own spreads, so alone it would favour a wild model."""
        distance = PathDistance(self.source, self._fixed.at("ends"), False, PAIRS)
        rough = float(distance.of_unknowns([self.unknowns(point, calibration)]))
        return rough + math.log1p(misfit) / 2

    def own_parameters(self, point: Tensor, calibration: Calibration) -> OwnParameters:
        scores, units = self._scores(point, calibration), self.source.units
        assert isinstance(scores, GroupSummaries)
        fits = [scores.fits(block, block.observed[None]) for block in units.blocks]
        return OwnParameters(
            scores.centre,
            scores.factor,
            units.in_order([one.means for one in fits]),
            units.in_order([one.covariances for one in fits]),
            units.by_row([one.fitted for one in fits]),
        )

    def linearise(
        self, point: Tensor, calibration: Calibration, is_fine: bool
    ) -> tuple[Linearisation, Calibration]:
        effort, noise = self._effort, self._fixed
        sample = self._copies(point, calibration, effort.for_covariance(is_fine), noise)
        now = replace(calibration, axes=capped(calibration.axes, calibration))
        count = effort.for_slopes(is_fine, now.draws)
        for halving in range(HALVINGS + 1):
            try:
                scores = self._scores(point, now, sample, with_slopes=True)
                changes = self._changes(scores, point, now, now.axes, count, noise.at("slopes"))
                break
            except NotFinite:
                if halving == HALVINGS:
                    raise
                now = replace(now, axes=now.axes / 4)
        simulated, observed = scores(sample), scores(self.source.units.as_blocks)
        gap = total(observed) - total(simulated)
        match = Match.of(whitening_of(simulated), changes, gap, scores.of_shape)
        if not match.slopes.isfinite().all():
            raise NotFinite(f"The simulations overflow near {self.space.describe(point)}.")
        per_entry = torch.linalg.inv(now.axes[now.free])
        information = match.slopes.T @ match.slopes / self._evidence
        draws = effort.enough_slopes(count, match.noise_share)
        now = replace(now, structure=now.structure | scores.structure, draws=draws)

        def mean(at: Tensor) -> Tensor:
            runs = self._simulate(at[None], now, effort.for_means(is_fine), self._noise.at("means"))
            return total(scores([x[0] for x in runs])) @ match.weights

        target, slopes = total(observed) @ match.weights, match.slopes @ per_entry
        detail = _Matched(scores, match.weights, observed)
        found = Linearisation.of_total(point, target, slopes, mean, detail, self._noise)
        return found, along_information(self.space, point, now, information, per_entry)

    def equations(
        self, last: Linearisation, calibration: Calibration, point: Tensor, noise: Noise
    ) -> Equations:
        effort, scores, weights = self._effort, last.detail.scores, last.detail.weights
        copies = self._copies(point, calibration, effort.for_covariance(True), noise.at("copies"))
        simulated = [x @ weights for x in scores(copies)]
        observed = [x @ weights for x in last.detail.observed]
        by_model = covariance_of_total(simulated)
        pairs = zip(observed, simulated, strict=True)
        pieces = torch.cat([(x - y.mean(dim=0)).flatten(0, 2) for x, y in pairs])
        count = max(effort.for_slopes(True, calibration.draws) // 2, 1)

        def slopes_along(axes: Tensor, multiple: int) -> Tensor:
            def slopes(n: int) -> Tensor:
                draws, keys = multiple * count, noise.at("slope", multiple, n)
                return n * total(self._changes(scores, point, calibration, axes / n, draws, keys))

            return (torch.stack([slopes(1), slopes(2)]) @ weights).mT

        def mean(points: Tensor) -> Tensor:
            few = max(effort.for_slopes(True, 0) // 2, 1)
            runs = self._simulate(points, calibration, few, noise.at("afield"))
            found = scores([x.flatten(0, 1) for x in runs])
            return total([x.unflatten(0, (len(points), few)) for x in found]) @ weights

        from_simulations = by_model / effort.for_means(True)
        return Equations(
            total(simulated) - total(observed),
            pieces * len(pieces),
            calibration.axes,
            slopes_along(calibration.axes, 1),
            _from_data(by_model, scatter(simulated), pieces) + from_simulations,
            by_model + from_simulations,
            calibration.scales,
            rows=scores.rows_of_pieces(),
            rounding=SINGLE_PRECISION,
            slopes_along=slopes_along,
            mean=mean,
        )

    def _copies(
        self, point: Tensor, calibration: Calibration, count: int, noise: Noise
    ) -> list[Tensor]:
        """By block, (count, units, length, width): independent of each other."""
        return [x[0] for x in self._simulate(point[None], calibration, count, noise, "independent")]

    def _simulate(
        self,
        points: Tensor,
        calibration: Calibration,
        count: int,
        noise: Noise,
        spacing: Spacing = "even",
    ) -> list[Tensor]:
        """By block, (points, count, units, length, width)."""
        unknowns = [self.unknowns(point, calibration) for point in points]
        runs = self.source.replicate(unknowns, count, noise, spacing=spacing)
        return self.source.finite(runs, unknowns)

    def _changes(
        self,
        scores: Scores,
        point: Tensor,
        calibration: Calibration,
        axes: Tensor,
        count: int,
        noise: Noise,
    ) -> list[Tensor]:
        """By block, (axes, count, units, 1, scores): for a step along each, on common noise."""
        points = point + torch.cat([axes.T, -axes.T if calibration.jumps else 0 * point[None]])
        runs = self._simulate(points, calibration, count, noise)
        found = [
            x.sum(dim=2, keepdim=True).unflatten(0, (len(points), count))
            for x in scores([x.flatten(0, 1) for x in runs])
        ]
        size = axes.shape[1]
        return [(x[:size] - x[size:]) / (1 + calibration.jumps) for x in found]

    def _scores(
        self,
        point: Tensor,
        calibration: Calibration,
        sample: list[Tensor] | None = None,
        with_slopes: bool = False,
    ) -> Scores:
        """Those that suit the model at this point. A forecaster is fitted to the `sample`."""
        population, structure = self.population, calibration.structure
        if population.size:
            count = population.scalars
            longest = calibration.scales[:count]
            steps = (calibration.axes[:count].norm(dim=1) / calibration.step).minimum(longest)
            share = JUMP_SHARE if calibration.jumps else SMOOTH_SHARE
            structure = structure | {"steps": share * steps.where(steps > 0, longest)}
            law = population.normal_law(point)
            return GroupSummaries(self.source, point[:count], law, structure)
        assert sample is not None
        axes = calibration.axes.T[: None if with_slopes else 0]
        points, count = point + torch.cat([0 * point[None], axes, -axes]), self._effort.for_pilot()
        runs = self._simulate(points, calibration, count, self._fixed.at("pilot"), "antithetic")
        pilot = Pilot([x[0] for x in runs], [x[1:] for x in runs], sample)
        return PathSummaries(self.source, pilot, structure or None)


def _from_data(by_model: Tensor, of_pieces: Tensor, pieces: Tensor) -> Tensor:
    """Larger in the directions where the observed pieces plainly scatter more than the model's."""
    ridge = (1e-9 * of_pieces.diagonal() + 1e-200).diag()
    root = torch.linalg.cholesky(of_pieces + ridge)
    white = torch.linalg.solve_triangular(root, (pieces - pieces.mean(dim=0)).T, upper=False)
    return by_model + root @ spikes(white @ white.T, len(pieces), least=1) @ root.T - of_pieces
