"""Fit a simulator with its own randomness: simulated moments on a local response surface.

Rounds of growing size walk to the answer. The last runs, with the features frozen, give the means
and slopes from which the answer and its errors follow.
"""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from ana_cli.costly.answer import Answer
from ana_cli.costly.discriminator import Discriminator
from ana_cli.costly.experiment import Design, Experiment
from ana_cli.costly.round import LAST_REACH, REACH, Round, least_reach
from ana_cli.costly.sampler import Sampler
from ana_cli.costly.solving import RADIUS, held_back, instruments, solve, with_births
from ana_cli.costly.start import find_start
from ana_cli.costly.surface import Point, Surface
from ana_cli.noise import Noise

# Without a budget: runs for each of the data's, and the least. A budget may buy more.
USUAL_COPIES, USUAL_LEAST, MOST_OVER_USUAL = 100, 4000, 5
# The least budget: after the start and one round, it leaves the last runs over a quarter.
LEAST_RUNS_AN_UNKNOWN, LEAST_COPIES = 100, (20, 40)  # of rows with a context, and of a panel
# Shares of the runs: a small round, and the last runs; then of those, a first part.
ROUND, LAST, FIRST_LAST = 0.0125, 0.5, 0.3
PAIRED, PAIRED_LAST = 0.65, 0.5  # of a round's runs
ROUND_RUNS_AN_UNKNOWN, ROUND_COPIES = (32, 16), 8  # at least, of rows and of paths; of a panel
LEAST_ROUND_COPIES = 5  # of those rows that take part
GOOD_GAIN, GROWTH = 0.5, 1.8  # below that gain, a round is so much larger than the last
STRETCH = 4.0  # of a move along a steady way, at most


def least_runs(sampler: Sampler) -> int:
    layout, problem = sampler.layout, sampler.problem
    laws = len(problem.distributions)
    count = len(problem.scalars) + laws * (laws + 3) // 2
    return max(
        LEAST_RUNS_AN_UNKNOWN * (count + 2), LEAST_COPIES[layout.is_panel] * layout.site_count
    )


def usual_runs(sampler: Sampler) -> int:
    layout = sampler.layout
    sites = len(layout.lengths) if layout.is_pooled else layout.site_count
    return max(USUAL_COPIES * sites, USUAL_LEAST, 2 * least_runs(sampler))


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
        mapped = [not one.is_line for one in sampler.space.intervals[: self._count]]
        self._is_mapped = sampler.observed.new_tensor(mapped) > 0
        self._kept = LAST  # half of it, while the answer is still far away
        self._path_slopes: Tensor | None = None
        self._wanted = usual_runs(sampler)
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
        self._last = self._ledger.used + self._total
        self._ledger.expect(self._total)

    @property
    def _left(self) -> int:
        return int(min(self._last - self._ledger.used, self._ledger.left))

    def _from(self, point: Point, axes: Tensor) -> Answer:
        """A trust region on random models, whose rounds grow when their moves gain little."""
        least = ROUND_RUNS_AN_UNKNOWN[self._layout.is_trajectory] * (
            len(self._sampler.problem.unknowns) + 2
        )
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
            if is_late:
                point = with_births(last.surface, point, self._components)
                point = held_back(last.surface, point, self._is_mapped)
            done = [*done, experiment] if is_late else [experiment]
            shrinking = last.surface.axes.inverse() @ self._axes(last, REACH)
            has_shrunk = (torch.linalg.svdvals(shrinking) < 1 / 2).any()
            is_lost = gain < GOOD_GAIN and stretch == 1
            size = GROWTH * size if (last.is_near or is_lost) and not has_shrunk else size
            self._kept = LAST if last.is_near else LAST / 2
            axes = self._axes(last, LAST_REACH if is_late and last.is_near else REACH)
        assert last is not None
        return self._finish(point, self._axes(last, LAST_REACH), done)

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
            if not (is_there := answer.is_near(surface.origin)):
                experiment = replace(experiment, design=replace(experiment.design, is_last=False))
            done, identity = [*done, experiment], torch.ones_like(surface.covariance[0]).diag()
            axes = self._axes(Round(answer.discriminator, surface, identity), LAST_REACH)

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
            raise self._ledger.give_up("The runs ran out before the answer was reached.")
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
        outward = surface.origin.scalars - self._sampler.space.first_guess()[: self._count]
        point = solve(surface, surface.origin, last.weights, radius, outward * self._is_mapped)
        scalars = torch.lerp(surface.origin.scalars, point.scalars, stretch)
        point = held_back(surface, replace(point, scalars=scalars), self._is_mapped)
        self._on_round(point, last.gap)
        return point

    def _axes(self, last: Round, reach: float) -> Tensor:
        least = least_reach(len(self._layout.lengths), self._total)
        return last.axes(max(reach, least), self._is_mapped)

    def _answer(self, experiments: list[Experiment]) -> Answer:
        answer = Answer.of(self._sampler, experiments, self._is_mapped)
        self._on_round(
            answer.point, float(answer.surface.gap(answer.surface.origin).square().sum())
        )
        return answer
