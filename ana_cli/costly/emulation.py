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
from ana_cli.costly import interpolant_error
from ana_cli.costly.emulator import Emulator, Inputs, Runs, free_coordinate
from ana_cli.costly.probe import acting_unknowns
from ana_cli.costly.sampler import CPU, Sampler
from ana_cli.costly.search import WIDE, Cloud, even_box, search
from ana_cli.designs import design_of
from ana_cli.engine import Watcher, run_fit
from ana_cli.moments.quantile_distance import QuantileDistance
from ana_cli.noise import Noise
from ana_cli.result import Result
from ana_cli.settings import FitSettings
from ana_cli.simulation.simulator import Simulator
from ana_cli.solvers.gauss_newton import descend
from ana_cli.vocabulary import FINISHED

RUNS_AN_INPUT, MOST_RUNS = 300, 2000  # without a budget; with any, as the kernel is dense
LEAST_RUNS_AN_INPUT = 12
SEARCH, FIRST_STAGE, GROWTH = 0.4, 0.12, 1.5  # shares of the runs, and from stage to stage
ENOUGH = 0.1  # the interpolant's error, in the standard error of a mean of the observations
GENERATION, CANDIDATES = 8, 1024  # runs of the search for each input; draws of a region
NARROWING = 3.0  # of the scalars' region in one stage, at most
FURTHEST = (1.0, 30.0)  # beyond the runs, in their range, that the next may lie; on a line
LEGS, FAR_GAIN = 4, 1.0  # of a journey, at most; the gain in the log of a squared error that is one
HELD_OUT = 3  # one in so many of the reused runs


@dataclass(frozen=True)
class Region:
    """Draws of u from where the answer is thought to lie, and a site for each."""

    u: Tensor
    sites: np.ndarray


def least_runs(unknowns: int) -> int:
    return LEAST_RUNS_AN_INPUT * (unknowns + 1)


class Emulation:
    def __init__(
        self, sampler: Sampler, settings: FitSettings, watcher: Watcher, noise: Noise
    ) -> None:
        self._sampler, self._settings = sampler, settings
        self._watcher, self._noise = watcher, noise
        self._ledger, self._space = sampler.ledger, sampler.space
        assert sampler.history is not None
        self._history = sampler.history
        self._inputs = Inputs(sampler, list(range(len(self._space.intervals))))
        inputs = self._inputs(
            *self._arguments(Region(self._space.first_guess()[None], np.zeros(1, int))), True
        )
        wanted = MOST_RUNS if self._ledger.budget is not None else RUNS_AN_INPUT * inputs.shape[1]
        self._total = int(min(self._ledger.left, wanted, MOST_RUNS))
        self._last, self._count = self._ledger.used + self._total, inputs.shape[1]
        self._ledger.expect(self._total)

    @property
    def _left(self) -> int:
        return int(min(self._last - self._ledger.used, self._ledger.left))

    def fit(self, reused: Runs, acting: list[int] | None) -> tuple[Result, interpolant_error.Test]:
        """`acting` is what an earlier fit found of the `reused` runs."""
        size = int(
            max(FIRST_STAGE * min(self._total, RUNS_AN_INPUT * self._count), 4 * self._count)
        )
        waiting: Runs = []
        if reused and acting is not None:
            self._inputs.acting, waiting = acting, reused[::HELD_OUT]
            self._history += [run for j, run in enumerate(reused) if j % HELD_OUT]
            region = self._region_of(reused[len(reused) // 2 :])
        else:
            self._history += reused
            region = self._start()
            self._run(region, None, min(size, self._left // 2), self._noise.at("first"))
            region = self._travel(region, size // 2)
        self._ledger.store.note(
            "acting", [self._space.problem.unknowns[j] for j in self._inputs.acting]
        )

        emulator, stage = self._emulator(region), 0
        wanted = ENOUGH / math.sqrt(len(self._sampler.layout.observations))
        while True:
            stage, noise = stage + 1, self._noise.at("stage", stage)
            earlier = self._fit_on(
                emulator, region, replace(self._settings, checks=False, bootstrap=0)
            )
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
            if (is_close and not test.outside and earlier.status in FINISHED) or self._left < 2:
                break
        # A few held-out runs miss the larger errors in a law's tails, so no less is promised.
        result = self._fit_on(emulator, region, self._settings, max(test.error, wanted))
        if result.status in FINISHED:
            answer, _ = self._regions(result, region, self._noise.at("last"))
            test = replace(
                test, outside=interpolant_error.share_outside(emulator, self._arguments(answer))
            )
            interpolant_error.report(result, earlier, test, self._space)
            if not is_close and result.fit and not result.fit.adequate:
                result.warnings.append(
                    "The misfit may be the interpolant's fault, not the model's: the runs ended "
                    "before it was as close as these data can tell. Raise budget."
                )
        return result, test

    def _start(self) -> Region:
        sampler, noise = self._sampler, self._noise.at("search")
        cloud = search(
            sampler,
            Cloud.first(self._space, WIDE),
            min(GENERATION * self._count, self._total // 10),
            SEARCH * self._total,
            False,
            noise,
        )
        u = cloud.points(noise, CANDIDATES)
        self._inputs.acting = acting_unknowns(sampler, u[:2], noise.at("acting"))
        return Region(u, self._sites(noise))

    def _sites(self, noise: Noise) -> np.ndarray:
        count = self._sampler.layout.site_count
        return np.resize(noise.at("sites").rng().permutation(count), CANDIDATES)

    def _region_of(self, runs: Runs) -> Region:
        theta, _ = self._inputs.arguments([request for request, _ in runs])
        columns = zip(self._space.intervals, self._inputs.columns(theta), strict=True)
        u = torch.column_stack([free_coordinate(*each) for each in columns])
        return Region(u[torch.arange(CANDIDATES) % len(u)], self._sites(self._noise))

    def _arguments(self, region: Region) -> tuple[dict[str, Tensor], Tensor]:
        rounding = self._noise.normal(len(region.u), len(self._space.integers))
        theta = self._space.theta(region.u[:, None], 1, rounding)
        return self._inputs.arguments(self._sampler.requests(theta, region.sites, region.sites))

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

    def _run(self, region: Region, emulator: Emulator | None, size: int, noise: Noise) -> Runs:
        """Returns the plain draws. With an emulator, half the runs go to its widest gaps."""
        plain = min(size if emulator is None else -(-size // 2), CANDIDATES)
        chosen = list(range(plain))
        if emulator is not None:
            table, places = emulator.table, emulator.in_lengths(*self._arguments(region))
            done = torch.cat([emulator.in_lengths(table.theta, table.sites), places[:plain]])
            gaps = torch.cdist(places, done).amin(dim=1)
            for _ in range(size - plain):
                chosen.append(int(gaps.argmax()))
                gaps = gaps.minimum((places - places[chosen[-1]]).norm(dim=1))
        if chosen:
            self._sampler.run_at(region.u[chosen], region.sites[chosen], noise)
        return self._history[len(self._history) - len(chosen) :][:plain]

    def _travel(self, region: Region, size: int) -> Region:
        """Follow the interpolant towards data that lie far beyond the runs. No full fit could."""
        for leg in range(0 if self._sampler.layout.is_trajectory else LEGS):
            centre, gain = self._descend(self._emulator(region), region)
            near = self._within_reach(centre[None])[0]
            seen = self._region_of(self._history).u
            is_out = ((near < seen.amin(dim=0)) | (near > seen.amax(dim=0)))[self._inputs.acting]
            if gain < FAR_GAIN or not is_out.any() or self._left < 3 * size:
                break
            noise = self._noise.at("travel", leg)
            widths = region.u.std(dim=0).maximum((near - region.u.mean(dim=0)).abs() / NARROWING)
            region = Region(near + widths * even_box(noise, *region.u.shape), self._sites(noise))
            self._run(region, None, size, noise)
        return region

    def _descend(self, emulator: Emulator, region: Region) -> tuple[Tensor, float]:
        """With every unknown a scalar, on the rough distance. Also the fall in its logarithm."""
        problem, centre = self._space.problem, region.u.median(dim=0).values
        pooled = replace(problem, simulate=emulator, scalars=problem.unknowns, distributions=())
        with torch.no_grad():
            simulator = Simulator(pooled, design_of(self._sampler.layout.observations, CPU))
            landscape = QuantileDistance(simulator, self._noise.at("distance"))
            found = descend(landscape, centre, torch.ones_like(landscape.is_log))
            return found.point, (
                float(landscape.cost(centre[None])) - found.cost
            ) / landscape.evidence

    def _within_reach(self, u: Tensor) -> Tensor:
        seen = self._region_of(self._history).u
        low, high = seen.amin(dim=0), seen.amax(dim=0)
        room = (high - low) * u.new_tensor([FURTHEST[one.is_line] for one in self._space.intervals])
        return u.clamp(low - room, high + room)

    def _fit_on(
        self, emulator: Emulator, region: Region, settings: FitSettings, error: float | None = None
    ) -> Result:
        """From the region's centre: away from the runs, the interpolant has optima of its own."""
        problem, layout = self._space.problem, self._sampler.layout
        centre = region.u.median(dim=0).values
        if layout.is_panel and not layout.is_trajectory:  # whose start takes an `init` as it is
            centre = self._descend(emulator, region)[0]
        values = list(self._space.values(centre).items())
        init = {values[index][0]: float(values[index][1]) for index in self._inputs.acting}
        stand_in = replace(problem, simulate=emulator, init=problem.init | init, tolerance=error)
        result = run_fit(stand_in, self._sampler.layout.observations, settings, self._watcher)
        if result.status == "interrupted":
            raise Interrupted
        return result

    def _regions(self, result: Result, last: Region, noise: Noise) -> tuple[Region, Region]:
        """Draws from an answer, and the region in which to run next."""
        space, count = self._space, len(self._space.problem.scalars)
        draws = result.sample(CANDIDATES)
        values = (last.u.new_tensor(draws[name]) for name in space.problem.unknowns)
        u = torch.stack([one.free(x) for one, x in zip(space.intervals, values, strict=True)], 1)
        u = u.where(u.isfinite(), last.u)
        near = self._within_reach(u)
        widths = last.u.std(dim=0)[:count]
        moves = (near[0, :count] - last.u[:, :count].median(dim=0).values).abs()
        widths = (widths / NARROWING).maximum(moves / 2)
        near[:, :count] += widths * even_box(noise, CANDIDATES, count)
        sites = self._sites(noise)
        return Region(u, sites), Region(near, sites)
