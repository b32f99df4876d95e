"""The summary of a simulator that has a density: its own score.

Near the answer that is the optimal discriminator, and the game's solution is the maximum of the
likelihood. The likelihood also judges each step, which a summary alone cannot.
"""

import math
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from ana_cli.density.edges import towards_possible
from ana_cli.density.likelihood import Likelihood
from ana_cli.density.proof import proved_likelihood
from ana_cli.density.quadrature import Proposal
from ana_cli.density.residuals import smooth_misfit
from ana_cli.density.scoring import Local, LogLikelihood
from ana_cli.density.structure import NoDensity
from ana_cli.laws.shapes import OwnParameters
from ana_cli.laws.state import Start, Unknowns
from ana_cli.noise import Noise
from ana_cli.solvers.scaling import STILL
from ana_cli.sources.response import effect_scales
from ana_cli.sources.source import NotFinite, Source
from ana_cli.summaries.calibration import along_information
from ana_cli.summaries.equations import Equations
from ana_cli.summaries.protocol import IDLE, Calibration, Linearisation, Summary
from ana_cli.units.records import Records

STEP, LONGEST_STEP = 0.01, 3e-3  # of differences: in standard errors, and in long moves
SUFFICIENT, SLACK = 0.1, 1e-3  # of the promised rise (Armijo, 1966), less the integrals' own error
RESTORATIONS, PROBE = 12, 0.25  # moves towards a possible start; their steps in effect scales
CLIMBS, CLIMBING_STEPS, CLIMBING_BUDGET = 40, 8, 2**20  # the last in simulations
WEAK = 0.01  # of the largest information along an axis, where all would be alike
AS_LIKELY = 4.0  # a fall in log-likelihood


class LikelihoodSummary(Summary):
    def __init__(self, source: Source, components: int | None, noise: Noise) -> None:
        super().__init__(source, components, noise)
        seen = source.units.observations
        self.records = Records.of(seen, source.units.is_panel, source.device)
        self._fixed = Noise((0,), noise.device).at("likelihood")
        self._proved: dict[tuple[float, ...], Likelihood] = {}
        self._function: tuple[dict[str, Tensor], LogLikelihood] | None = None

    def function(self, calibration: Calibration) -> LogLikelihood:
        """Proved anew at each start and landing: a poor start may hide a branch or a floor."""
        structure = calibration.structure
        if self._function is None or self._function[0] is not structure:
            where = structure["proved_at"]
            unknowns = partial(self.unknowns, calibration=calibration)
            if (key := tuple(where.tolist())) not in self._proved:
                self._proved[key] = proved_likelihood(self.source, unknowns(where), self.records)
            if self._proved[key].is_rough and not self.source.units.observations.needs_density:
                raise NoDensity("its integrals are too rough to climb")
            nodes = (
                Proposal(structure["centres"], structure["roots"]) if "roots" in structure else None
            )
            self._function = structure, LogLikelihood(self._proved[key], unknowns, nodes)
        return self._function[1]

    def restore(self, calibration: Calibration) -> None:
        self.function(calibration)

    def begin(self, start: Start) -> tuple[Tensor, Calibration]:
        point, count = self.population.point(start), self.population.scalars
        scales = effect_scales(self.source, Unknowns(start.centre), self._fixed)
        scales = torch.cat([scales, point.new_ones(len(point) - len(scales))])
        step, free = STEP / math.sqrt(self.records.values), list(range(len(point)))
        long_moves = self.space.long_moves(point, scales)
        axes, structure = (step * scales).diag(), {"proved_at": point.clone()}
        calibration = Calibration(False, 0, long_moves, axes, step, free, structure)
        function, steps = self.function(calibration), PROBE * scales[:count]
        for _ in range(RESTORATIONS):
            if function(point) > -math.inf:
                return point, calibration
            move = towards_possible(function.likelihood, function.at(point), steps) * steps
            if not (length := (move / long_moves[:count]).norm()) > 0:
                break
            point = point + torch.nn.functional.pad(
                move / length.clamp(min=1), (0, len(point) - count)
            )
        raise NoDensity("no parameters were found under which every observed value is possible")

    def survey(self, point: Tensor, calibration: Calibration) -> Calibration:
        structure = {"proved_at": point}
        if self.population.size:
            own = self.own_parameters(point, calibration)
            structure |= self.population.shape_for(own, self.source.units.repeats)
        if (
            self.function(calibration := replace(calibration, structure=structure))(point)
            == -math.inf
        ):
            raise NoDensity("its form changes with the parameters")
        return calibration

    def resurvey(self, point: Tensor, calibration: Calibration) -> Calibration:
        return self.survey(point, calibration)

    def holding(self, point: Tensor, calibration: Calibration, free: list[int]) -> Calibration:
        return replace(calibration, free=free, axes=calibration.axes.norm(dim=1).diag()[:, free])

    def misfit(self, point: Tensor, calibration: Calibration) -> float:
        function = self.function(calibration)
        return smooth_misfit(function.likelihood, function.at(point))

    def badness(self, point: Tensor, calibration: Calibration, misfit: float) -> float:
        return -self.function(calibration)(point)

    def fits_as_well(self, rival: Tensor, point: Tensor, calibration: Calibration) -> bool:
        function = self.function(calibration)
        return function(rival) > function(point) - AS_LIKELY

    def is_same_hill(self, other: Tensor, point: Tensor, calibration: Calibration) -> bool:
        function, shares = self.function(calibration), point.new_tensor([0, 1 / 3, 2 / 3, 1])
        values = function.roughly(other.lerp(point, shares[:, None]), function.at(point))
        return bool((values.diff() > 0).all())

    def refined(self, point: Tensor, calibration: Calibration) -> Tensor:
        function, last = self.function(calibration), self.source.simulations + CLIMBING_BUDGET
        for _ in range(CLIMBS):  # the axes and long moves follow, as in a round
            found, calibration = self.linearise(point, calibration, False)
            local, promised = function.climb(
                found.detail, calibration.scales, CLIMBING_STEPS, SLACK
            )
            point = local.point
            if promised < SLACK or self.source.simulations > last:
                break
        return point

    def own_parameters(self, point: Tensor, calibration: Calibration) -> OwnParameters:
        likelihood = self.function(calibration).likelihood
        normal = self.population.unknowns(point, None)
        return likelihood.own_parameters(likelihood.at(normal, self.function(calibration).start))

    def linearise(
        self, point: Tensor, calibration: Calibration, is_fine: bool
    ) -> tuple[Linearisation, Calibration]:
        self._function = None  # so that a resumed fit simulates as much as an undisturbed one
        function = self.function(calibration)
        local = function.local(point, calibration.axes)
        per_entry = torch.linalg.inv(local.axes[calibration.free])
        sizes, turns = torch.linalg.eigh(local.information)
        root = (turns * sizes.maximum(STILL * sizes[-1]).sqrt()).T
        slopes = root @ per_entry
        self._check_slopes(function, local, slopes.norm(dim=0), calibration.scales)
        target = torch.linalg.solve(root.T, local.gradient) * (sizes > STILL * sizes[-1])
        if local.edges is not None:
            target = slopes @ local.step(calibration.scales)[0][calibration.free]

        def mean(at: Tensor) -> Tensor:
            shift = slopes @ (at - point)[calibration.free]
            promised = float(shift @ (target - shift / 2))
            if shift.any() and not function(at) - local.value > SUFFICIENT * promised - SLACK:
                raise NotFinite("The likelihood does not rise there.")
            return shift

        found = Linearisation.of_total(point, target, slopes, mean, local, self._noise)
        nodes, now = local.evaluation.proposal, replace(calibration, axes=local.axes)
        if function.likelihood.dimension:
            now = replace(
                now, structure=now.structure | {"centres": nodes.means, "roots": nodes.factors}
            )
        information = local.information / self.records.values
        now = along_information(self.space, point, now, information, per_entry, LONGEST_STEP)
        return replace(found, is_judged=True), now

    def equations(
        self, last: Linearisation, calibration: Calibration, point: Tensor, noise: Noise
    ) -> Equations:
        function, units, records = self.function(calibration), self.source.units, self.records
        local = function.local(point, calibration.axes)
        if function.is_sum and self._leans_on_a_bound(local):
            local = function.local(point, calibration.axes, with_hessian=False)
        second = local.information
        sizes = torch.linalg.eigvalsh(second)
        if not function.is_sum and sizes[0] < WEAK * sizes[-1]:
            # What is only the error of a difference changes with its step.
            earlier: Local = function.local(point, -2 * local.axes)
            ratios = torch.linalg.solve(earlier.axes, local.axes)
            second = ratios.T @ earlier.information @ ratios
        gradient = local.gradient
        if local.edges is not None:
            gradient = local.information @ torch.linalg.solve(
                local.axes, local.step(calibration.scales)[0]
            )
        by_unit, rows = local.scores[records.of_row] if not units.is_panel else local.scores, None
        if units.is_panel:
            rows = torch.from_numpy(units.starts).to(records.rows)[:, None].repeat(1, 2)
            rows[:, 1] += torch.from_numpy(units.lengths - 1).to(rows)
        return Equations(
            -gradient,
            by_unit * len(by_unit),
            local.axes,
            torch.stack([local.information, second]),
            self._scatter(local),
            local.information,
            calibration.scales,
            rows=rows,
            rounding=STILL,
            likelihood=(function, local),
        )

    def _check_slopes(
        self, function: LogLikelihood, local: Local, effects: Tensor, scales: Tensor
    ) -> None:
        """A change point makes the likelihood a staircase, which only long steps can climb."""
        is_idle = (effects * scales < IDLE)[: self.population.scalars]
        if not is_idle.any() or self.source.units.observations.needs_density:
            return
        moves = PROBE * scales.diag()[is_idle.nonzero()[:, 0]]
        values = function.roughly(local.point + torch.cat([moves, -moves]), local.evaluation)
        if (is_idle.all() and not self.population.size) or ((values - local.value).abs() > 1).any():
            raise NoDensity("its likelihood has steps in the place of slopes")

    def _leans_on_a_bound(self, local: Local) -> bool:
        """The Hessian then holds more of the map onto the bounds than of the data."""
        per_entry, count = torch.linalg.inv(local.axes), self.population.scalars
        slopes = local.gradient @ per_entry
        bends = (per_entry.T @ local.information @ per_entry).diagonal()
        is_mapped = slopes.new_tensor([not one.is_line for one in self.space.intervals]) > 0
        return self.records.units > len(slopes) and bool(
            (is_mapped & (slopes.abs() > bends / 2))[:count].any()
        )

    def _scatter(self, local: Local) -> Tensor:
        """Of the total score, as the data show it. Rows of one group count together."""
        units, records, scores = self.source.units, self.records, local.scores
        counts, fitted = records.unit_counts, scores.shape[1]
        if units.groups is not None:
            if not units.is_panel:
                sums = scores.new_zeros(int(units.groups[-1]) + 1, fitted)
                scores = sums.index_add_(0, units.groups[records.rows], scores * counts[:, None])
            counts, fitted = torch.ones_like(scores[:, 0]), 1
        if (total := float(counts.sum())) <= fitted:  # too few to show any
            return local.information
        centred = scores - counts @ scores / total
        return centred.T * counts @ centred * total / (total - fitted)
