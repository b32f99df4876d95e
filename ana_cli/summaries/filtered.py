"""The summary of a simulator that is one step: the score of a particle filter's likelihood.

That likelihood is noisy and has no slope, so a quadratic is fitted through its values at a central
composite design (Box and Wilson, 1951), all in one pass of the filter and on common noise. The
design is as small as the filter's noise allows.
"""

import math
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import torch
from torch import Tensor

from ana_cli.density.structure import NoDensity
from ana_cli.filtering.particles import (
    COLLAPSED,
    Collapse,
    Filter,
    power_of_two,
    where_it_collapses,
)
from ana_cli.filtering.pivots import find_pivots
from ana_cli.filtering.shortcuts import STRAIGHT
from ana_cli.laws.state import Start, Unknowns
from ana_cli.noise import Noise
from ana_cli.solvers.evolution import evolve
from ana_cli.solvers.scaling import STILL
from ana_cli.sources.calls import to_numpy
from ana_cli.sources.response import effect_scales
from ana_cli.sources.source import NotFinite, Source, where_defined
from ana_cli.summaries.calibration import along_information
from ana_cli.summaries.equations import Equations
from ana_cli.summaries.likelihood import AS_LIKELY
from ana_cli.summaries.protocol import Calibration, Linearisation, Summary

BUDGET, PARTICLES = 2**23, (256, 2048)  # steps of particles in a round; the least and the most
COPIES = 5  # filters that measure the noise
# Noise in the log-likelihood: that which is worth more particles within the budget; that beyond
# which whole paths serve better; and the same in a round, where it is measured many times.
QUIET, NOISY, NOISIEST = 0.04, 0.5, 1.0
OVERDRAFT = 4  # times the budget, for a noisy filter
RADII = 0.1, 1.5  # of the design, in standard errors: without noise, and at most
OVER_NOISE = 12.0  # the fall along an axis, doubled, for each root of the number of unknowns
TRIED_STEPS, SEARCHED_STEPS, SEARCH_PARTICLES, POPULATION = 24, 300, 16, 96
SLOPED = 2.0  # in a logit: a search that begins further out finds a plateau
PATIENCE = 5  # generations without a gain
NEAR = 2.0  # log-likelihood units within a population, from where the rounds take over
SHORTENINGS, TOO_BENT = 5, 50.0  # of an axis whose curvature is so many times the aim
LEAPS = (0.5, 1, 2, 4, 8, 16, 32)  # lengths that a line search tries, in those of the design


@dataclass(frozen=True)
class Quadratic:
    """For a move to point + axes x."""

    axes: Tensor
    scores: Tensor  # (rows, entries)
    information: Tensor
    noise: float  # of the log-likelihood


class FilterSummary(Summary):
    least_effect = 2.0  # it has no misfit to show a false maximum, such as a regime that is idle

    def __init__(self, source: Source, noise: Noise) -> None:
        super().__init__(source, None, noise)
        self._filters: dict[tuple[float, ...], Filter] = {}
        self._design = _composite(len(source.intervals), source.device)

    def begin(self, start: Start) -> tuple[Tensor, Calibration]:
        source, point = self.source, start.centre
        effects = effect_scales(source, Unknowns(point), self._noise.at("scales"))
        point = self._searched(point, effects)
        found = self._filter(point)
        count, noise = (1, 0.0) if self._is_exact(found, point) else self._particles(found, point)
        step, scales = self._step_for(noise), source.long_moves(point, effects)
        axes = (step * effects).diag()
        free = list(range(len(point)))
        structure = {"proved_at": point}
        return point, Calibration(False, 0, scales, axes, step, free, structure, count)

    def _particles(self, found: Filter, point: Tensor) -> tuple[int, float]:
        """Their number, doubled until the filter is quiet enough, and the noise that is left."""
        units, count = self.source.units, PARTICLES[0]
        affordable = BUDGET / (len(self._design) * units.size * found.cost)
        ample = power_of_two(affordable, *PARTICLES)
        most = power_of_two(OVERDRAFT * affordable, PARTICLES[0], OVERDRAFT * PARTICLES[1])
        while True:
            noise = _noise_of(logs := self._run(found, point[None], count, COPIES))
            if noise < (QUIET if count < ample else NOISY):
                return count, noise
            if (count := 2 * count) > most:
                raise Collapse(where_it_collapses(to_numpy(logs), units))

    def _step_for(self, noise: float) -> float:
        """The radius of the design, in Fisher's metric for one value."""
        radius = math.sqrt(OVER_NOISE * math.sqrt(self._design.shape[1]) * noise)
        return min(max(radius, RADII[0]), RADII[1]) / math.sqrt(self.source.units.values)

    def linearise(
        self, point: Tensor, calibration: Calibration, is_fine: bool
    ) -> tuple[Linearisation, Calibration]:
        quadratic = self._quadratic(point, calibration)
        per_entry = torch.linalg.inv(quadratic.axes)
        sizes, turns = torch.linalg.eigh(quadratic.information)
        slopes = (turns * sizes.maximum(STILL * sizes[-1]).sqrt()).T @ per_entry
        target = slopes @ self._best_move(point, quadratic, calibration)
        found = Linearisation.of_total(
            point, target, slopes, lambda at: slopes @ (at - point), quadratic, self._noise
        )
        now = replace(calibration, axes=quadratic.axes, step=self._step_for(quadratic.noise))
        each = 1 / self.source.units.values
        now = along_information(self.space, point, now, each * quadratic.information, per_entry, 1)
        # The errors come from the last design, which must have had the right shape.
        return replace(
            found, is_judged=True, is_enough=not is_fine or now.axes is quadratic.axes
        ), now

    def equations(
        self, last: Linearisation, calibration: Calibration, point: Tensor, noise: Noise
    ) -> Equations:
        quadratic, information = last.detail, last.detail.information
        centred = quadratic.scores - quadratic.scores.mean(dim=0)  # a martingale's differences
        blur = quadratic.noise / 2 * torch.ones_like(point).diag()
        return Equations(
            0 * point,
            quadratic.scores * len(centred),
            quadratic.axes,
            torch.stack([information + blur / 2, information - blur / 2]),
            centred.T @ centred,
            information,
            calibration.scales,
            rounding=STILL**0.5,
        )

    def misfit(self, point: Tensor, calibration: Calibration) -> float:
        """A likelihood has no level to expect."""
        return 0.0

    def holding(self, point: Tensor, calibration: Calibration, free: list[int]) -> Calibration:
        raise NoDensity("a filter cannot round its unknowns")

    def badness(self, point: Tensor, calibration: Calibration, misfit: float) -> float:
        return -float(self._by_row(point[None], calibration).sum())

    def fits_as_well(self, rival: Tensor, point: Tensor, calibration: Calibration) -> bool:
        there, here = self._by_row(torch.stack([rival, point]), calibration).sum(dim=1)
        return bool(there > here - AS_LIKELY)

    def _filter(self, point: Tensor) -> Filter:
        if (key := tuple(point.tolist())) not in self._filters:
            self._filters[key] = Filter(self.source, find_pivots(self.source, Unknowns(point)))
        if (pivots := self._filters[key].pivots).structure is None:
            raise NoDensity(pivots.why_none)
        return self._filters[key]

    def _run(self, found: Filter, points: Tensor, count: int, copies: int = 0) -> Tensor:
        """By row: the points on common noise, and then `copies` of the first, each on its own."""

        def by_row(some: Tensor) -> Tensor:
            self.source.simulations += len(some) * count * found.source.units.count
            sets = to_numpy(some[:, -1].long())
            return some.new_tensor(
                found.by_row(some[:, :-1], count, self._noise.at("filter"), sets)
            )

        sets = points.new_tensor([0] * len(points) + list(range(1, copies + 1)))
        every = torch.column_stack([torch.cat([points, points[:1].expand(copies, -1)]), sets])
        return where_defined(
            by_row, every, points.new_full((1, found.source.units.size), COLLAPSED)
        )

    def _by_row(self, points: Tensor, calibration: Calibration, copies: int = 0) -> Tensor:
        found = self._filter(calibration.structure["proved_at"])
        return self._run(found, points, calibration.draws, copies)

    def _first_steps(self, found: Filter, steps: int) -> Filter:
        units = self.source.units
        some = units.sample(max(steps * units.count // units.size, 1), steps)
        return Filter(Source(self.source.problem, some), found.pivots)

    def _is_exact(self, found: Filter, point: Tensor) -> bool:
        """The data fix the state, as in GARCH, so that one particle gives what any other does."""
        if self.source.units.observed.isnan().any():
            return False
        logs = self._run(self._first_steps(found, TRIED_STEPS), point[None], 1, COPIES)
        return bool((logs - logs[0]).abs().max() < 100 * STRAIGHT)

    def _searched(self, point: Tensor, scales: Tensor) -> Tensor:
        """Paths that look like the data can still be far from likely, as with regimes."""
        found = self._first_steps(self._filter(point), SEARCHED_STEPS)
        count = 1 if self._is_exact(found, point) else SEARCH_PARTICLES

        def cost(points: Tensor) -> Tensor:
            return -self._run(found, points, count).sum(dim=1)

        has_init = point.new_tensor([name in found.problem.init for name in found.problem.unknowns])
        spread, noise = scales * (1 - 0.9 * has_init), self._noise.at("search")
        is_boxed = (
            point.new_tensor([one.without_far_ends().is_finite for one in self.source.intervals])
            > has_init
        )
        point = point.where(~is_boxed, point.clamp(-SLOPED, SLOPED))
        return evolve(cost, point, spread, NEAR, noise, POPULATION, PATIENCE)

    def _quadratic(self, point: Tensor, calibration: Calibration) -> Quadratic:
        design, axes, count = self._design, calibration.axes, len(point)
        aim = calibration.step**2 * self.source.units.values
        for _ in range(SHORTENINGS):
            logs = self._by_row(point + design @ axes.T, calibration, COPIES)
            logs, copies = logs[:-COPIES], logs[-COPIES:]
            if (noise := _noise_of(copies)) > NOISIEST:
                raise Collapse(where_it_collapses(to_numpy(copies), self.source.units))
            rises = (logs - logs[0]).sum(dim=1)
            bends = -(rises[1 : count + 1] + rises[count + 1 : 2 * count + 1])
            if (logs > COLLAPSED).all() and (bends.abs() < TOO_BENT * aim).all():
                break
            axes = axes / (bends.abs() / aim).sqrt().clamp(2, 16)
        else:
            raise Collapse(where_it_collapses(to_numpy(logs), self.source.units))
        row, column = torch.triu_indices(count, count, device=point.device)
        squares = torch.column_stack([torch.ones_like(rises), design[:, row] * design[:, column]])
        bent = point.new_zeros(count, count)
        bent[row, column] = torch.linalg.lstsq(squares, rises[:, None]).solution[1:, 0]
        sizes, turns = torch.linalg.eigh(-(bent + bent.T))
        scores = torch.linalg.lstsq(design, logs - logs[0]).solution.T
        # Where it bends upwards, a step still leads uphill.
        return Quadratic(axes, scores, turns * sizes.abs() @ turns.T, noise)

    def _best_move(self, point: Tensor, quadratic: Quadratic, calibration: Calibration) -> Tensor:
        """Newton's within the design. Beyond it, the best of several on Levenberg's path."""
        sizes, turns = torch.linalg.eigh(quadratic.information)
        gradient = quadratic.scores.sum(dim=0) @ turns
        dampings = sizes[-1] * 2.0 ** torch.arange(-30, 30, 0.25).to(sizes)
        path = (gradient / (sizes + dampings[:, None] + 1e-300)) @ turns.T
        moves = path @ quadratic.axes.T
        is_short = (moves / calibration.scales).norm(dim=1) <= 2
        path, moves = path[is_short], moves[is_short]
        if not len(path):
            raise NotFinite("The filter's likelihood has no usable slope.")
        if path[0] @ quadratic.information @ path[0] < 1 and path[0].norm() < 2:
            return moves[0]
        misses = (path.norm(dim=1) / path.new_tensor(LEAPS)[:, None]).log().abs()
        tried = torch.cat([0 * moves[:1], moves[:1], moves[misses.argmin(dim=1).unique()]])
        return tried[self._by_row(point + tried, calibration).sum(dim=1).argmax()]


def _noise_of(logs: Tensor) -> float:
    return (
        float(logs.sum(dim=1).std(correction=int(len(logs) > 1)))
        if (logs > COLLAPSED).all()
        else math.inf
    )


def _composite(count: int, device: torch.device) -> Tensor:
    """The centre, each axis both ways, and then each diagonal between two axes both ways."""
    axes = np.eye(count)
    pairs = [axes[i] + axes[j] for i, j in combinations(range(count), 2)]
    points = [np.zeros(count), *axes, *-axes, *pairs, *(-one for one in pairs)]
    return torch.tensor(np.array(points), device=device)
