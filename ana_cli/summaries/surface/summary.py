"""The summary of a simulator with its own randomness, whose slopes come by regression.

Each round makes one experiment. Its features are chosen on the experiment before, and its means
and slopes are pooled with those of earlier ones that lie near.
"""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ana_cli.laws.mixture import Mixture
from ana_cli.laws.shapes import OwnParameters
from ana_cli.laws.state import Start, Unknowns, tensors_of
from ana_cli.noise import Noise
from ana_cli.solvers.scaling import NEGLIGIBLE, whitening
from ana_cli.solvers.secant import sized_steps
from ana_cli.sources.paid import PaidSource, Sample
from ana_cli.sources.response import Response
from ana_cli.sources.source import OutOfRuns
from ana_cli.summaries.equations import Equations
from ana_cli.summaries.protocol import Calibration, Linearisation, Summary
from ana_cli.summaries.surface import schedule
from ana_cli.summaries.surface.discriminator import UnitFeatures
from ana_cli.summaries.surface.errors import equations_of, own_parameters_of
from ana_cli.summaries.surface.experiment import Experiment, Plan
from ana_cli.summaries.surface.regression import NEAR, Surface

# An axis has this length in Fisher's metric for one unit, or two standard errors if that is more.
# Near the answer it is shorter: a skewed law bends the slopes by a third at 0.2.
COARSE_AXIS, FINE_AXIS = 0.3, 0.15
FEW_RUNS = 15.0  # over the root of the runs: the length that stands out from their noise
RESIZING = 0.25, 2.0  # of an axis, in one round
WIDEST_MAPPED = 0.8  # of an axis, in a logarithm or a logit
INSIDE = 0.7  # axes from a bound, for the runs: nearer, they show no slope
PAIRED = 0.65, 0.5  # of the runs of a coarse and of a fine round
DAMPING = 0.25, 0.025  # likewise, on a chi-square scale: noise can pass for a slope
LEAST_COPIES = 5  # of those rows that take part in a coarse round
KEPT = 5  # experiments
_STEP = 1e-5


@dataclass(frozen=True)
class _Pooled:
    discriminator: UnitFeatures
    whole: Surface  # of all the features
    surface: Surface  # of their best combinations
    centre: Sample


class ResponseSurface(Summary):
    """Its calibration's axes are in the scalars' own units."""

    source: PaidSource

    def __init__(
        self, source: PaidSource, components: int | None, plans: list[Plan], noise: Noise
    ) -> None:
        """`plans` are those behind the answer of an earlier fit, whose runs are reused."""
        super().__init__(source, components, noise)
        self.experiments = [Experiment.run(source, plan) for plan in plans]
        self.is_borrowed = bool(plans)  # they were all made for other data
        self._fine: list[float] = []  # the sizes of the fine rounds
        self._pooled: _Pooled | None = None
        self._rounds, self._count = 0, len(source.problem.scalars)

    @property
    def pooled(self) -> _Pooled:
        assert self._pooled is not None
        return self._pooled

    def given_start(self) -> Start | None:
        if not self.experiments:
            return None
        plan = self.experiments[-1].plan
        if plan.law is None:
            return Start(plan.scalars, plan.scalars[:0])
        mean, covariance = plan.law.moments()
        return Start(torch.cat([plan.scalars, mean]), covariance.diagonal().sqrt(), plan.law)

    def begin(self, start: Start) -> tuple[Tensor, Calibration]:
        point, structure = self.population.point(start), {}
        if start.law is not None and len(start.law.weights) > 1:
            structure = tensors_of(start.law.standardised())
        if self.is_borrowed:
            axes = self._in_values(self.experiments[-1].plan.axes)
            self._margins = 0 * axes.norm(dim=1)
        else:
            scales, is_idle = self._effect_scales(start)
            axes = (COARSE_AXIS * scales).diag()
            self._margins = INSIDE * COARSE_AXIS * scales * ~is_idle
        free = list(range(len(point)))
        return point, Calibration(
            True, 0, torch.ones_like(point), axes, COARSE_AXIS, free, structure
        )

    def linearise(
        self, point: Tensor, calibration: Calibration, is_fine: bool
    ) -> tuple[Linearisation, Calibration]:
        source, size = self.source, self._size(point, is_fine)
        if size:
            point, calibration = self._inside(point, calibration), self._shaped(point, calibration)
            self._experiment(self.unknowns(point, calibration), calibration.axes, size, is_fine)
            self._fine += [size] * is_fine
        if size or self._pooled is None:
            self._pooled = self._pool(
                point, calibration, self.is_borrowed or (is_fine and self._is_spent())
            )
        pooled, here = self.pooled, self.unknowns(point, calibration)
        surface, covariance = pooled.surface, pooled.surface.covariance
        white = whitening(covariance, NEGLIGIBLE * covariance.diagonal().max())[0]
        white = white / math.sqrt(surface.variance(here.law))

        def mean(at: Tensor) -> Tensor:
            there = self.unknowns(at, calibration)
            return -(surface.gap(there) if surface.is_near(there) else self._gap_at(there)) @ white

        slopes = white.T @ self._jacobian(surface, point, calibration)[0] @ self._per_move(point)
        if size:
            calibration = replace(calibration, axes=self._resized(surface))
        calibration = replace(calibration, scales=self._long_moves(point, calibration))
        slopes = slopes[:, calibration.free]
        found = Linearisation.of_total(point, 0 * white[0], slopes, mean, None, self._noise)
        is_spent = not self._size(point, is_fine)
        is_last = not is_fine and (is_spent or source.runs_left < source.planned / 2)
        found = replace(found, damping=DAMPING[is_fine], is_enough=is_spent or not is_fine)
        return replace(found, is_last=is_last), calibration

    def equations(
        self, last: Linearisation, calibration: Calibration, point: Tensor, noise: Noise
    ) -> Equations:
        surface, here = self.pooled.surface, self.unknowns(point, calibration)
        slopes = self._jacobian(surface, point, calibration)
        axes = torch.linalg.inv(self._per_move(point))
        return equations_of(self.source.units, surface, here, slopes, axes, calibration.scales)

    def misfit(self, point: Tensor, calibration: Calibration) -> float:
        """Its root: features that were chosen on few runs have long tails."""
        whole, here = self.pooled.whole, self.unknowns(point, calibration)
        return math.sqrt(float(whole.gap(here).square().mean()) / whole.variance(here.law))

    def holding(self, point: Tensor, calibration: Calibration, free: list[int]) -> Calibration:
        return replace(calibration, free=free)

    def own_parameters(self, point: Tensor, calibration: Calibration) -> OwnParameters | None:
        """From the last runs under a normal law, as regression then gives a normal posterior."""
        laws = [(one, one.plan.law) for one in self.experiments]
        normal = [one for one, law in laws if law is not None and len(law.weights) == 1]
        whole = [one for one in normal if self._is_whole(one)]
        return own_parameters_of(self.source, whole[-1]) if whole else None

    def _size(self, point: Tensor, is_fine: bool) -> float:
        """The runs for a further experiment. None are left if it is 0."""
        source, size = self.source, schedule.coarse_size(self.source)
        # Borrowed runs are tried first, and a few further ones would only spoil them.
        if self.is_borrowed and (
            not self._pooled or source.runs_left < schedule.least_runs(source)
        ):
            return 0
        if is_fine:
            is_near = not self.experiments or self._is_near(self.experiments[-1], point, 1)
            size = schedule.fine_size(source, self._fine[-1] if self._fine else None, is_near)
        least = max(schedule.coarse_size(source) / 2, 4 * source.units.sites * is_fine)
        return size if least <= size <= source.runs_left or not self.experiments else 0

    def _is_late(self) -> bool:
        """At most two more rounds will follow, and they give the means."""
        return bool(self._fine) and self.source.runs_left < 7 * self._fine[-1]

    def _is_spent(self) -> bool:
        return self.source.runs_left < schedule.coarse_size(self.source)

    def _is_whole(self, experiment: Experiment) -> bool:
        return len(experiment.plan.units) == len(self.source.units.spread_units(math.inf))

    def _is_near(self, experiment: Experiment, point: Tensor, near: float = NEAR / 2) -> bool:
        plan = experiment.plan
        return bool(
            torch.linalg.solve(plan.axes, point[: self._count] - plan.scalars).norm() <= near
        )

    def _experiment(self, at: Unknowns, axes: Tensor, size: float, is_fine: bool) -> None:
        source, units = self.source, self.source.units
        chosen = units.spread_units(math.inf if is_fine or units.is_panel else size / LEAST_COPIES)
        each = len(chosen) if units.is_trajectory else len(units.rows_of(chosen))
        copies = int(min(size, source.runs_left) // each)
        share = PAIRED[is_fine] * (self._count / len(self.space.intervals)) ** 0.5
        pairs = max(int(share * copies / 2), 1) if self._count else 0
        if copies - 2 * pairs < 2:
            raise source.ledger.give_up("The runs ran out before the answer was reached.")
        axes = (
            axes
            / source.stretch((self.experiments[-1].plan if self.experiments else at).scalars)[
                :, None
            ]
        )
        is_mapped = [not one.is_line for one in source.intervals[: self._count]]
        axes = axes / (axes[is_mapped].norm(dim=0) / WIDEST_MAPPED).clamp(min=1)
        self._rounds += 1
        keys = self._noise.at("round", self._rounds, len(source.ledger.reused)).keys
        assert at.law is None or isinstance(at.law, Mixture)
        plan = Plan(at.scalars, at.law, axes, chosen, copies - 2 * pairs, pairs, keys)
        made = Experiment.run(source, plan)
        if made.centre.ok.sum(dim=0).max() < 2 or made.paired.sum() < self._count:
            raise source.ledger.give_up(
                f"Nearly all runs near {source.describe(made.centre.u[0, 0])} failed. Keep the "
                "unknowns where the simulator works, with problem.bounds."
            )
        self.experiments, self.is_borrowed = [*self.experiments[1 - KEPT :], made], False

    def _pool(self, point: Tensor, calibration: Calibration, is_final: bool) -> _Pooled:
        """Slopes that their own weights flatter make for cautious steps, but not for errors."""
        source, (*earlier, last) = self.source, self.experiments
        laws = self._laws(point, calibration)
        room = (source.ends(self._count) - source.stacked(last.plan.scalars)).abs().amin(dim=0)
        at_bound = room < 2 * self._margin(calibration)
        if not (is_final and earlier):
            slopes = earlier[-1].path_slopes(source) if earlier else None
            discriminator = UnitFeatures(source, last.centre, slopes)
            further = earlier[-1:] if slopes is None else []
            whole = Surface(source, [last], discriminator, at_bound, further)
            weights = torch.linalg.qr(whole.instruments(laws, _STEP)).Q
            return _Pooled(discriminator, whole, whole.through(weights), last.centre)
        means, where = [last], last.plan.scalars
        if len(earlier) > 1 and self._is_whole(earlier[-1]) and self._is_near(earlier[-1], where):
            means.insert(0, earlier.pop())
        slopes = earlier[-2].path_slopes(source) if len(earlier) > 1 else None
        discriminator = UnitFeatures(source, earlier[-1].centre, slopes)
        earlier = earlier if slopes is None else earlier[-1:]  # pairs flatter what they shaped
        whole = Surface(source, means, discriminator, at_bound, earlier).whitened()
        folds = (whole.of_fold(fold).instruments(laws, _STEP) for fold in (0, 1))
        centre = Sample.joined([one.centre for one in means])
        return _Pooled(discriminator, whole, whole.cross_fitted(*folds), centre)

    def _gap_at(self, at: Unknowns) -> Tensor:
        """Beyond the surface, by a few runs on the last experiment's seeds."""
        source, pooled, plan = self.source, self.pooled, self.experiments[-1].plan
        units = source.units
        each = len(plan.units) if units.is_trajectory else len(units.rows_of(plan.units))
        copies = min(plan.copies, max(int(schedule.coarse_size(source) / 3 / each), 2))
        if source.runs_left - copies * each < source.planned / 3 or not source.planned:
            raise OutOfRuns("The runs are spent.")
        assert at.law is None or isinstance(at.law, Mixture)
        plan = replace(plan, scalars=at.scalars, law=at.law, copies=copies, pairs=0)
        if not (made := Experiment.run(source, plan)).centre.ok.any():
            raise OutOfRuns("Its runs failed.")
        seen = Surface(
            source, [made], pooled.discriminator, torch.zeros_like(at.scalars).bool()
        ).observed
        return seen.mean(dim=0) @ pooled.surface.readout

    def _laws(self, point: Tensor, calibration: Calibration) -> list[Mixture]:
        """At the point, and a small step further in each of the law's entries."""
        if not self.population.size:
            return []
        moves = (_STEP * self._law_scales(point)).diag()
        points = point + torch.nn.functional.pad(moves, (self._count, 0, 1, 0))
        laws = [self.unknowns(at, calibration).law for at in points]
        return [law for law in laws if isinstance(law, Mixture)]

    def _law_scales(self, point: Tensor) -> Tensor:
        scales, size = torch.ones_like(point[self._count :]), self.population.size
        scales[:size] = point[self._count + size :][:size].exp()
        return scales

    def _jacobian(
        self, surface: Surface, point: Tensor, calibration: Calibration
    ) -> tuple[Tensor, Tensor]:
        return surface.jacobian(self._laws(point, calibration), _STEP)

    def _per_move(self, point: Tensor) -> Tensor:
        """From a move of the point to the moves of the Jacobian."""
        of_scalars = self.pooled.surface.per_move(point[: self._count])
        return torch.block_diag(of_scalars, (1 / self._law_scales(point)).diag())

    def _long_moves(self, point: Tensor, calibration: Calibration) -> Tensor:
        scales = calibration.axes.norm(dim=1) / COARSE_AXIS
        scales = scales / self.source.stretch(point[: self._count])
        # Half the usual: an exponential bends, and at a far higher rate a run may never end.
        return self.space.long_moves(point, torch.cat([scales, self._law_scales(point)])) / 2

    def _effect_scales(self, start: Start) -> tuple[Tensor, Tensor]:
        """In the scalars' own units, by moves away from the nearer bound, and which have none."""
        source, count = self.source, self._count
        values = source.stacked(start.centre[:count])
        below, above = (source.ends(count) - values).abs()
        sides, longest = torch.where(below <= above, 1, -1), below.maximum(above) / 2
        first = values.abs().minimum(below.minimum(above).clamp(min=1e-3 * values.abs()))
        first = first.where(first > 0, 1.0).minimum(longest)

        def effects(steps: Tensor, todo: Tensor) -> Tensor:
            moved = response.u.repeat(int(todo.sum()), 1, 1)
            moved[..., :count] = source.free(values + (sides * steps).diag()[todo])[:, None]
            return response(moved)

        if not count:
            return values, values > 0
        with source.allowing(0.2):
            response = Response(source, start.unknowns, self._noise.at("scales"))
            steps, is_idle = sized_steps(effects, first, longest, first > 0, response.growth)
        return steps, is_idle

    def _resized(self, surface: Surface) -> Tensor:
        """Axes along the eigenvectors of the information."""
        source, units = self.source, self.source.units
        if not self._count:
            return self.experiments[-1].plan.axes
        few = min(FEW_RUNS / math.sqrt(max(source.planned, 1)), 2 * COARSE_AXIS)
        wanted = max(FINE_AXIS if self._is_late() else COARSE_AXIS, 2 / math.sqrt(units.count), few)
        _, sizes, turns = torch.linalg.svd(surface.slopes, full_matrices=False)
        # Noise that passed for a slope would shorten the axes, and so make more of itself.
        noise = turns.square() @ surface.slope_noise.sum(dim=0)
        sizes = (sizes.square() - noise).maximum(sizes.square() / 4).sqrt()
        return (
            self._in_values(self.experiments[-1].plan.axes)
            @ turns.T
            * (wanted / sizes).clamp(*RESIZING)
        )

    def _in_values(self, axes: Tensor) -> Tensor:
        return axes * self.source.stretch(self.experiments[-1].plan.scalars)[:, None]

    def _margin(self, calibration: Calibration) -> Tensor:
        """No more than at the start: a scalar whose effect levels off would be pushed for ever."""
        return (INSIDE * calibration.axes.norm(dim=1)).minimum(self._margins)

    def _inside(self, point: Tensor, calibration: Calibration) -> Tensor:
        source, (low, high) = self.source, self.source.ends(self._count)
        margin = self._margin(calibration)
        values = source.stacked(point[: self._count])
        inside = values.clamp(low + margin, high - margin)
        scalars = point[: self._count].where(inside == values, source.free(inside))
        return torch.cat([scalars, point[self._count :]])

    def _shaped(self, point: Tensor, calibration: Calibration) -> Calibration:
        """The law's shape is chosen once, for the rounds that give the means."""
        if not (self.population.size and self._is_late()) or calibration.structure:
            return calibration
        own = self.own_parameters(point, calibration)
        return replace(calibration, structure=self.population.shape_for(own, 1) if own else {})
