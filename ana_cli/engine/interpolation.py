"""Fit a deterministic solver through an interpolant, which is refined where the answer lies.

Each stage fits the interpolant as if it were the simulator, then runs the solver at draws from that
answer. Some of those runs test the interpolant, and all go into the next.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ana_cli.blackbox.ledger import Interrupted
from ana_cli.checks import interpolant_error
from ana_cli.checks.rivals import second_answer
from ana_cli.engine.fit import run_fit
from ana_cli.fitting.loop import Watcher
from ana_cli.fitting.search import approach, find_start
from ana_cli.laws.state import Start, Unknowns
from ana_cli.noise import Noise
from ana_cli.result import Result
from ana_cli.settings import FitSettings
from ana_cli.solvers.scaling import Scaling, thinned
from ana_cli.sources.emulator import Emulator, SolverInputs, free_coordinate
from ana_cli.sources.paid import History, PaidSource
from ana_cli.sources.probe import acting_unknowns
from ana_cli.sources.response import effect_scales
from ana_cli.vectors import whole_name
from ana_cli.vocabulary import FINISHED

RUNS_AN_INPUT, MOST_RUNS = 300, 2000  # without a budget; with any, as the kernel is dense
LEAST_RUNS_AN_INPUT = 12
FIRST_STAGE, GROWTH = 0.12, 1.5  # a share of the runs, and from stage to stage
ENOUGH = 0.1  # the interpolant's error, in the standard error of a mean of the observations
CANDIDATES = 1024  # draws of a region
FIRST_REGION = 1.0  # effect scales, for the spread of the first runs
TAIL = 0.05  # of the rows, on each side, that the first runs need not cover
NARROWING = 3.0  # of the scalars' region in one stage, at most
FURTHEST = (1.0, 30.0)  # beyond the runs, in their range, that the next may lie; on a line
HELD_OUT = 3  # one in so many of the reused runs


@dataclass(frozen=True)
class Region:
    """Draws of u from where the answer is thought to lie, and a site for each."""

    u: Tensor
    sites: np.ndarray


def farthest(places: Tensor, done: Tensor, count: int) -> list[int]:
    """Farthest-point sampling (Gonzalez, 1985): each place chosen fills the widest gap left."""
    gaps, chosen = torch.cdist(places, done).amin(dim=1), []
    for _ in range(count):
        chosen.append(int(gaps.argmax()))
        gaps = gaps.minimum((places - places[chosen[-1]]).norm(dim=1))
    return chosen


def least_runs(unknowns: int) -> int:
    return LEAST_RUNS_AN_INPUT * (unknowns + 1)


def count_inputs(source: PaidSource) -> int:
    """Of an interpolant, if every unknown acts on the solver."""
    inputs, guess = SolverInputs(source, list(range(len(source.intervals)))), source.first_guess()
    theta = source.theta(guess[None, None], 1, guess.new_zeros(1, len(source.integers)))
    first = np.zeros(1, int)
    return int(inputs(*inputs.arguments(source.requests(theta, first, first)), True).shape[1])


class Interpolation:
    def __init__(
        self, source: PaidSource, settings: FitSettings, watcher: Watcher, noise: Noise
    ) -> None:
        self._source, self._settings = source, settings
        self._watcher, self._noise = watcher, noise
        self._ledger, self._history = source.ledger, source.history
        self._inputs = SolverInputs(source, list(range(len(self._source.intervals))))
        self._count = count_inputs(source)
        wanted = MOST_RUNS if self._ledger.budget is not None else RUNS_AN_INPUT * self._count
        source.plan(min(wanted, MOST_RUNS))

    @property
    def _left(self) -> int:
        return int(self._source.runs_left)

    def fit(
        self, reused: History, acting: list[int] | None
    ) -> tuple[Result, interpolant_error.Test]:
        """`acting` is what an earlier fit found of the `reused` runs."""
        size = int(
            max(
                FIRST_STAGE * min(self._source.planned, RUNS_AN_INPUT * self._count),
                4 * self._count,
            )
        )
        waiting: History = []
        if reused and acting is not None:
            self._inputs.acting, waiting = acting, reused[::HELD_OUT]
            self._history += [run for j, run in enumerate(reused) if j % HELD_OUT]
            region = self._region_of(reused[len(reused) // 2 :])
        else:
            self._history += reused
            region = self._start(size, 0)
        self._ledger.store.note(
            "acting", [self._source.problem.unknowns[j] for j in self._inputs.acting]
        )

        emulator, stage = self._emulator(region), 0
        wanted = ENOUGH / math.sqrt(len(self._source.units.observations))
        while True:
            stage, noise = stage + 1, self._noise.at("stage", stage)
            earlier = self._fit_on(
                emulator, region, replace(self._settings, checks=False, bootstrap=0)
            )
            if earlier.status != "converged" and not reused and self._left > 4 * size:
                region = self._start(size, stage)
                emulator = self._emulator(region)
                continue
            answer, region = self._regions(earlier, region, noise)
            if waiting:
                self._history += waiting
                tests, waiting = waiting, []
            else:
                size = int(GROWTH * size)
                size = size if self._left > (1 + GROWTH / 2) * size else self._left
                tests = self._run(region, emulator, size, noise)
            before, emulator = emulator, self._emulator(region)
            test = interpolant_error.measure(
                before, emulator, tests, self._arguments(answer), noise
            )
            is_close = test.error < wanted and test.earlier_error < interpolant_error.GROSS_ERROR
            is_spent = self._left < 2
            if not (is_spent or (is_close and not test.outside and earlier.status in FINISHED)):
                continue
            # A few held-out runs miss the larger errors in a law's tails, so no less is promised.
            result = self._fit_on(emulator, region, self._settings, max(test.error, wanted))
            if result.status not in FINISHED:
                return result, test
            answer, _ = self._regions(result, region, self._noise.at("last"))
            # The tests lay at the earlier answer, which this one may have left.
            test = interpolant_error.moved(test, emulator, self._arguments(answer), noise)
            if is_spent or test.error < wanted:
                break
        interpolant_error.report(result, earlier, test, self._source)
        if self._settings.checks and not self._settings.replicate:
            found = Start.of(answer.u, len(self._source.problem.scalars))
            result.warnings += second_answer(result, self._source, found, self._noise)
        if not (is_close and test.error < wanted) and result.fit and not result.fit.adequate:
            result.warnings.append(
                "The misfit may be the interpolant's fault, not the model's: the runs ended "
                "before it was as close as these data can tell. Raise budget."
            )
        return result, test

    def _start(self, size: int, stage: int) -> Region:
        """A search on the solver itself, and `size` runs around where it ends."""
        source, noise = self._source, self._noise.at("search", stage)
        if not stage:
            moves = FIRST_REGION * noise.at("near").even_box(2, len(source.intervals))
            self._find_acting(source.first_guess() + moves, noise)
        centre = find_start(source, noise, stage > 0, self._settings.starts).centre
        if source.problem.init and not stage:
            centre = approach(source, centre, noise)
        with source.allowing(0.25):
            widths = FIRST_REGION * effect_scales(source, Unknowns(centre), noise)
        box = noise.even_box(CANDIDATES, len(centre))
        if source.idle:  # one may have been hidden at the first guess
            self._find_acting(centre + widths * box[:2], noise)
        region = Region(centre + widths * box, self._sites(noise))
        size, units = min(size, self._left // 2), source.units
        if not source.problem.distributions or units.sites > 1 or units.is_trajectory:
            self._run(region, None, size, noise.at("first"))
            return region
        around, acting = region.u, self._inputs.acting
        for half in (noise.at(0), noise.at(1)):  # the first half shows the second where rows lie
            region = replace(region, u=self._around_the_rows(around, half))
            u, done = region.u[:, acting], self._free(self._history)[:, acting]
            chosen = farthest(u / u.std(dim=0), done / u.std(dim=0), size // 2)
            source.run_at(region.u[chosen], region.sites[chosen], half)
        return region

    def _around_the_rows(self, box: Tensor, noise: Noise) -> Tensor:
        """A law's box, stretched to hold the run nearest to each row, as in nearest-neighbour ABC.

        The search fits one point to all rows, and so ends in one mode.
        """
        source, runs = self._source, [run for run in self._history if run[1] is not None]
        if not runs:
            return box
        table, rows = self._inputs.table(runs), thinned(source.units.observed, CANDIDATES)
        w = noise.at("rows").normal(len(runs), source.problem.noise_dim)
        outcomes = source.seen(table.outputs, w, table.theta, np.zeros(len(runs), int))[:, 0]
        scaling = Scaling.of(rows)
        nearest = torch.cdist(scaling(rows), scaling(outcomes)).nan_to_num(math.inf).argmin(dim=1)
        below, above = self._free(runs)[nearest].quantile(rows.new_tensor([TAIL, 1 - TAIL]), dim=0)
        low, high = box.aminmax(dim=0)
        stretched = below.minimum(low).lerp(above.maximum(high), (box - low) / (high - low))
        acts = torch.isin(torch.arange(len(low)), torch.tensor(self._inputs.acting))
        return stretched.where(acts, box)

    def _find_acting(self, points: Tensor, noise: Noise) -> None:
        source, names = self._source, self._source.problem.unknowns
        self._inputs.acting = acting = acting_unknowns(source, points, noise.at("acting"))
        wholes = [whole_name(name, source.problem.shapes) for name in names]
        source.idle = {*wholes} - {wholes[index] for index in acting}

    def _sites(self, noise: Noise) -> np.ndarray:
        count = self._source.units.sites
        return np.resize(noise.at("sites").rng().permutation(count), CANDIDATES)

    def _free(self, runs: History) -> Tensor:
        theta, _ = self._inputs.arguments([request for request, _ in runs])
        columns = zip(self._source.intervals, self._inputs.columns(theta), strict=True)
        return torch.column_stack([free_coordinate(*each) for each in columns])

    def _region_of(self, runs: History) -> Region:
        u = self._free(runs)
        return Region(u[torch.arange(CANDIDATES) % len(u)], self._sites(self._noise))

    def _arguments(self, region: Region) -> tuple[dict[str, Tensor], Tensor]:
        rounding = self._noise.normal(len(region.u), len(self._source.integers))
        theta = self._source.theta(region.u[:, None], 1, rounding)
        return self._inputs.arguments(self._source.requests(theta, region.sites, region.sites))

    def _emulator(self, region: Region) -> Emulator:
        good = sum(output is not None for _, output in self._history)
        if good < 2 * (len(self._inputs.acting) + 1):
            raise self._ledger.give_up(
                f"Only {good} of {len(self._history)} runs succeeded, too few to go on. Keep the "
                "unknowns where the simulator works, with problem.bounds or problem.init."
            )
        return Emulator.best(
            self._inputs,
            self._inputs.table(self._history[-2 * MOST_RUNS :]),
            self._arguments(region),
        )

    def _run(self, region: Region, emulator: Emulator | None, size: int, noise: Noise) -> History:
        """Returns the plain draws. With an emulator, half the runs go to its widest gaps."""
        plain = min(size if emulator is None else -(-size // 2), CANDIDATES)
        chosen = list(range(plain))
        if emulator is not None:
            table, places = emulator.table, emulator.in_lengths(*self._arguments(region))
            done = torch.cat([emulator.in_lengths(table.theta, table.sites), places[:plain]])
            chosen += farthest(places, done, size - plain)
        if chosen:
            self._source.run_at(region.u[chosen], region.sites[chosen], noise)
        return self._history[len(self._history) - len(chosen) :][:plain]

    def _near_the_runs(self, u: Tensor) -> Tensor:
        seen = self._free(self._history)
        low, high = seen.amin(dim=0), seen.amax(dim=0)
        room = (high - low) * u.new_tensor(
            [FURTHEST[one.is_line] for one in self._source.intervals]
        )
        return u.clamp(low - room, high + room)

    def _fit_on(
        self, emulator: Emulator, region: Region, settings: FitSettings, error: float = 0.0
    ) -> Result:
        """From the region's centre: away from the runs, the interpolant has optima of its own."""
        problem, centre = self._source.problem, region.u.median(dim=0).values
        values = list(self._source.values(centre).items())
        init = {values[index][0]: float(values[index][1]) for index in self._inputs.acting}
        stand_in = replace(problem, simulate=emulator, init=problem.init | init, tolerance=error)
        result = run_fit(
            stand_in, self._source.units.observations, replace(settings, starts=1), self._watcher
        )
        if result.status == "interrupted":
            raise Interrupted
        return result

    def _regions(self, result: Result, last: Region, noise: Noise) -> tuple[Region, Region]:
        """Draws from an answer, and the region in which to run next."""
        space, count = self._source, len(self._source.problem.scalars)
        draws = result.sample(CANDIDATES)
        values = (last.u.new_tensor(draws[name]) for name in space.problem.unknowns)
        u = space.free(torch.stack([*values], dim=1))
        u = u.where(u.isfinite(), last.u)
        near = self._near_the_runs(u)
        widths = last.u.std(dim=0)[:count]
        moves = (near[0, :count] - last.u[:, :count].median(dim=0).values).abs()
        widths = (widths / NARROWING).maximum(moves / 2)
        near[:, :count] += widths * noise.even_box(CANDIDATES, count)
        sites = self._sites(noise)
        return Region(u, sites), Region(near, sites)
