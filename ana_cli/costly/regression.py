"""Fit a simulator with its own randomness: simulated moments on a local response surface.

Small rounds walk to the answer. A larger one chooses the weights of the features. The last runs,
with those weights frozen, give the means and slopes from which the answer and its errors follow.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ana_cli.costly.discriminator import Discriminator
from ana_cli.costly.experiment import Design, Experiment
from ana_cli.costly.sampler import Sample, Sampler
from ana_cli.costly.solving import LONGEST_MAPPED, instruments, solve, variance_of_gap, with_births
from ana_cli.costly.start import find_start
from ana_cli.costly.surface import Point, Surface
from ana_cli.noise import Noise

# Without a budget: runs for each of the data's, and the least. A budget may buy more.
USUAL_COPIES, USUAL_LEAST, MOST_OVER_USUAL = 100, 4000, 5
LEAST_RUNS_AN_UNKNOWN, LEAST_COPIES = 40, (12, 40)  # of rows with a context, and of a panel
# Shares of the runs: a small round, and the last runs; then of those, a first part.
ROUND, LAST, FIRST_LAST = 0.0125, 0.5, 0.3
PAIRED, PAIRED_LAST = 0.65, 0.5  # of a round's runs
ROUND_RUNS_AN_UNKNOWN, ROUND_COPIES = (32, 16), 8  # at least, of rows and of paths; of a panel
LEAST_ROUND_COPIES = 5  # of those rows that take part
# An axis has this length in Fisher's metric for one unit, or so many errors if that is more.
# Near the answer it is shorter: a skewed law bends the slopes by a third at 0.2.
REACH, LAST_REACH, ERRORS = 0.3, 0.15, 2.0
FEW_RUNS = 15.0  # over the root of the runs: the length that stands out from their noise
FAR = 4.0  # times the squared distance over which runs are pooled, from which a fit has not settled
WIDEST_MAPPED, RESIZING = 0.8, (0.25, 2.0)
NOISE = 3.0  # times its usual square, up to which a gap may be noise
GOOD_GAIN, GROWTH = 0.5, 1.8
STEADY, STRETCH = 0.8, 4.0  # the cosine between two moves; the most that one is then stretched
RADIUS = 3.0  # of a move, in axes, at first


def least_runs(sampler: Sampler) -> int:
    layout, problem = sampler.layout, sampler.problem
    laws = len(problem.distributions)
    count = len(problem.scalars) + laws * (laws + 3) // 2
    return max(
        LEAST_RUNS_AN_UNKNOWN * (count + 2), LEAST_COPIES[layout.is_panel] * layout.site_count
    )


@dataclass(frozen=True)
class Round:
    discriminator: Discriminator
    surface: Surface
    weights: Tensor

    @property
    def gap(self) -> float:
        return float((self.weights.T @ self.surface.gap(self.surface.origin)).square().sum())

    @property
    def is_near(self) -> bool:
        """Its gap is noise, or lies among its pairs."""
        return self.gap <= max(
            NOISE * self.weights.shape[1] * variance_of_gap(self.surface), REACH**2 / 2
        )

    def follows(self, earlier: "Round") -> bool:
        """Whether its move is long, and goes on in the direction of the earlier one."""
        surface = self.surface
        ahead = surface.offset(solve(surface, surface.origin, self.weights))
        behind = -surface.offset(earlier.surface.origin)
        return bool(ahead.norm() > 1 and torch.cosine_similarity(ahead, behind, dim=0) > STEADY)

    def gain(self, later: Experiment) -> float:
        """The share of its weighted gap that is gone at a later point, noise aside."""
        there = Surface([replace(later, design=replace(later.design, pairs=0))], self.discriminator)
        before, after = (
            float((self.weights.T @ one.gap(one.origin)).square().sum())
            for one in (self.surface, there)
        )
        spread = float((self.weights.T @ there.covariance @ self.weights).trace())
        noise = spread * (variance_of_gap(there) + variance_of_gap(self.surface))
        return 1 - (after - noise) / (before + 1e-300)


@dataclass(frozen=True)
class Answer:
    point: Point
    surface: Surface  # of the weighted features
    discriminator: Discriminator
    centre: Sample  # the last runs, at or near the point
    designs: list[Design]  # of all the runs behind it
    has_settled: bool
    is_borrowed: bool = False  # all its runs were made for other data


class Regression:
    def __init__(
        self,
        sampler: Sampler,
        components: int | None,
        most_rounds: int,
        on_round: Callable[[Point, float], None],
        noise: Noise,
    ) -> None:
        self._sampler, self._layout, self._ledger = sampler, sampler.layout, sampler.ledger
        self._components, self._on_round, self._noise = components, on_round, noise
        self._count, self._rounds, self._most_rounds = len(sampler.problem.scalars), 0, most_rounds
        self._is_line = (
            sampler.observed.new_tensor([one.is_line for one in sampler.space.intervals]) > 0
        )
        self._kept = LAST  # half of it, while the answer is still far away
        self._path_slopes: Tensor | None = None
        sites = len(self._layout.lengths) if self._layout.is_pooled else self._layout.site_count
        self._wanted = max(USUAL_COPIES * sites, USUAL_LEAST, 2 * least_runs(sampler))
        if self._ledger.budget is not None:
            self._wanted *= MOST_OVER_USUAL

    def fit(self, reused: list[Design]) -> Answer:
        """`reused` are the designs behind an earlier fit's answer."""
        if not reused:
            self._plan(self._wanted)
            return self._from(*find_start(self._sampler, self._total, self._noise.at("start")))
        experiments = [Experiment.run(self._sampler, design) for design in reused]
        answer = replace(self._answer(experiments), is_borrowed=True)
        self._plan(self._wanted - len(self._ledger.reused) * answer.has_settled)
        if self._left < least_runs(self._sampler):
            return answer
        if answer.has_settled:
            return self._finish(answer.point, reused[-1].axes, experiments)
        return self._from(answer.point, reused[-1].axes)

    def _plan(self, wanted: int) -> None:
        self._total = max(int(min(self._ledger.left, wanted)), 0)
        self._last = self._ledger.spent + self._total
        self._ledger.expect(self._total)

    @property
    def _left(self) -> int:
        return int(min(self._last - self._ledger.spent, self._ledger.left))

    def _from(self, point: Point, axes: Tensor) -> Answer:
        """A trust region on random models, whose rounds grow when their moves gain little."""
        least = ROUND_RUNS_AN_UNKNOWN[self._layout.is_trajectory] * (len(self._is_line) + 2)
        copies = ROUND_COPIES * self._layout.site_count * self._layout.is_panel
        size = small = max(ROUND * self._total, least, copies)
        done: list[Experiment] = []
        radius, stretch, last, is_retry = RADIUS, 1.0, None, False
        while not done or (self._spare >= size / 2 and self._rounds < self._most_rounds):
            experiment = self._experiment(point, axes, self._within_spare(size, small), PAIRED)
            gain = 1.0
            if last is not None:
                gain, reach = last.gain(experiment), float(last.surface.offset(point).norm())
                # A second failure is more likely the model's fault than the move's.
                if is_retry := gain < 0 and not is_retry and self._spare >= size / 2:
                    radius, stretch = reach / 3, 1.0
                    point = self._moved(last, radius, stretch)
                    continue
                radius = max(2 * reach, radius) if gain > GOOD_GAIN else radius
            is_late = size > GROWTH * small or self._spare < size / 2
            last, before = self._round(experiment, done[-1:] if is_late else []), last
            # Scoring shrinks a spread that is far too large only slowly.
            stretch = min(2 * stretch, STRETCH) if before and last.follows(before) else 1.0
            point = self._moved(last, max(radius, 1), stretch)
            point = self._with_births(last, point) if is_late else point
            done = [*done, experiment] if is_late else [experiment]
            shrinking = last.surface.axes.inverse() @ self._adapted(last, REACH)
            has_shrunk = (torch.linalg.svdvals(shrinking) < 1 / 2).any()
            is_near = last.is_near
            is_lost = gain < GOOD_GAIN and stretch == 1
            size = GROWTH * size if (is_near or is_lost) and not has_shrunk else size
            self._kept = LAST if is_near else LAST / 2
            axes = self._adapted(last, LAST_REACH if size > GROWTH * small else REACH)
        assert last is not None
        return self._finish(point, self._adapted(last, LAST_REACH), done)

    def _within_spare(self, size: float, least: float) -> float:
        """The last round takes all that is left over."""
        return max(self._spare, least) if self._spare < (1 + GROWTH) * size else size

    @property
    def _spare(self) -> float:
        """Runs that the last ones do not need."""
        return self._left - self._kept * self._total

    def _finish(self, point: Point, axes: Tensor, done: list[Experiment]) -> Answer:
        """A small part first, so that most runs are made at the answer. If that lies far from it,
        the part only chooses the features anew, and another follows."""
        least, is_there = ROUND_COPIES * max(self._layout.site_count, 4), False
        while True:
            is_final = (
                is_there or FIRST_LAST * self._left < least or self._left < LAST * self._total / 3
            )
            size = self._left if is_final else FIRST_LAST * self._left
            experiment = self._experiment(point, axes, size, PAIRED_LAST, is_last=True)
            answer = self._answer([*done, experiment])
            if is_final:
                return answer
            point, surface = answer.point, answer.surface
            if not (
                is_there := self._distance(surface, point, surface.origin) <= self._linear(surface)
            ):
                experiment = replace(experiment, design=replace(experiment.design, is_last=False))
            done, identity = [*done, experiment], torch.ones_like(surface.covariance[0]).diag()
            axes = self._adapted(Round(answer.discriminator, surface, identity), LAST_REACH)

    def _experiment(
        self,
        point: Point,
        axes: Tensor,
        size: float,
        paired: float,
        is_last: bool = False,
    ) -> Experiment:
        layout, size = self._layout, min(size, self._left)
        is_whole = is_last or layout.is_panel
        units = layout.units if is_whole else layout.spread_units(size / LEAST_ROUND_COPIES)
        copies = int(size // len(layout.sites(units)[0]))
        pairs = max(int(paired * copies / 2), 1) if self._count else 0
        if copies - 2 * pairs < 2:
            raise self._ledger.give_up("So many runs failed that the budget is spent.")
        self._rounds += 1
        keys = self._noise.at("round", self._rounds, len(self._ledger.reused)).keys
        design = Design(
            point.scalars, point.law, axes, units, copies - 2 * pairs, pairs, keys, is_last
        )
        experiment = Experiment.run(self._sampler, design)
        if experiment.centre.ok.sum(dim=0).max() < 2 or experiment.paired.sum() < self._count:
            raise self._ledger.give_up(
                f"Nearly all runs near {self._sampler.space.describe(experiment.centre.u[0, 0])} "
                "failed. Keep the unknowns where the simulator works, with problem.bounds."
            )
        return experiment

    def _round(self, experiment: Experiment, further: list[Experiment]) -> Round:
        discriminator = Discriminator(self._sampler, experiment.centre, self._path_slopes)
        surface = Surface([experiment], discriminator, further)
        weights = torch.linalg.qr(instruments(surface, surface.origin)).Q
        self._path_slopes = experiment.path_slopes(self._layout)
        return Round(discriminator, surface, weights)

    def _moved(self, last: Round, radius: float, stretch: float) -> Point:
        surface = last.surface
        point = solve(surface, surface.origin, last.weights, radius)
        scalars = torch.lerp(surface.origin.scalars, point.scalars, stretch)
        point = self._held_back(surface, replace(point, scalars=scalars))
        self._on_round(point, last.gap)
        return point

    def _with_births(self, last: Round, point: Point) -> Point:
        return self._held_back(last.surface, with_births(last.surface, point, self._components))

    def _answer(self, experiments: list[Experiment]) -> Answer:
        """From the last experiment, and the earlier ones that lie near its answer.

        The features are chosen on runs that give no means.
        """
        early = [one for one in experiments if not one.design.is_last]
        slopes = early[-2].path_slopes(self._layout) if len(early) > 1 else None
        discriminator = Discriminator(self._sampler, early[-1].centre, slopes)
        early = early[-1:] if slopes is not None else early

        def solved(last: list[Experiment], further: list[Experiment]) -> tuple[Surface, Point]:
            surface = Surface(last, discriminator, further).whitened()
            folds = (instruments(surface.of_fold(fold), surface.origin) for fold in (0, 1))
            surface = surface.cross_fitted(*folds)
            return surface, self._held_back(surface, solve(surface, surface.origin, None, RADIUS))

        def near(some: list[Experiment]) -> list[Experiment]:
            others = (Point(one.design.scalars, point.law) for one in some)
            distances = [self._distance(surface, point, other) for other in others]
            return [
                one for one, d in zip(some, distances, strict=True) if d <= self._linear(surface)
            ]

        last = [one for one in experiments if one.design.is_last]
        surface, point = solved(last, early)
        kept, further = [*near(last[:-1]), last[-1]], near(early)
        if len(kept) + len(further) < len(last) + len(early):
            surface, point = solved(kept, further)
        left = float(surface.gap(point).square().sum()) / variance_of_gap(surface)
        has_settled = self._distance(surface, point, surface.origin) + left <= FAR * self._linear(
            surface
        )
        self._on_round(point, float(surface.gap(surface.origin).square().sum()))
        designs = [one.design for one in experiments]
        centre = Sample.joined([one.centre for one in kept])
        return Answer(point, surface, discriminator, centre, designs, has_settled)

    def _distance(self, surface: Surface, point: Point, other: Point) -> float:
        """Squared, in errors."""
        return float((surface.gap(point) - surface.gap(other)).square().sum()) / variance_of_gap(
            surface
        )

    def _linear(self, surface: Surface) -> float:
        """The squared distance that noise may reach, plus that at which a bend costs one error."""
        return 2 * surface.observed.shape[1] + 1 / math.sqrt(variance_of_gap(surface)) / 2

    def _held_back(self, surface: Surface, point: Point) -> Point:
        move = point.scalars - surface.origin.scalars
        longest = move[~self._is_line[: self._count]].norm()
        return replace(
            point, scalars=surface.origin.scalars + move / max(float(longest) / LONGEST_MAPPED, 1)
        )

    def _adapted(self, last: Round, reach: float) -> Tensor:
        """Axes along the eigenvectors of the information, resized towards their aim."""
        surface = last.surface
        if not self._count:
            return surface.axes
        _, sizes, turns = torch.linalg.svd(last.weights.T @ surface.slopes, full_matrices=False)
        # Noise that passed for a slope would shorten the axes, and so make more of itself.
        noise = turns.square() @ (last.weights.square().T @ surface.slope_noise).sum(dim=0)
        sizes = (sizes.square() - noise).maximum(sizes.square() / 4).sqrt()
        for_few_runs = min(FEW_RUNS / math.sqrt(max(self._total, 1)), 2 * REACH)
        aim = max(reach, ERRORS / math.sqrt(len(self._layout.lengths)), for_few_runs)
        return self._capped(surface.axes @ turns.T * (aim / sizes).clamp(*RESIZING))

    def _capped(self, axes: Tensor) -> Tensor:
        mapped = axes[~self._is_line[: self._count]]
        return axes / (mapped.norm(dim=0) / WIDEST_MAPPED).clamp(min=1)
