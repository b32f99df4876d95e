"""The global search for a start, on any scale.

Rows have a distance with slopes, and get basin hopping. A batched trajectory may be chaotic, and
costs as much for few runs as for many, so it gets an evolution strategy.
"""

import math

import torch
from torch import Tensor

from ana_cli.laws.state import Start, Unknowns
from ana_cli.noise import Noise
from ana_cli.solvers.basin_hopping import basin_hopping
from ana_cli.solvers.evolution import evolve
from ana_cli.solvers.gauss_newton import descend
from ana_cli.solvers.scans import Scans
from ana_cli.sources.response import effect_scales
from ana_cli.sources.source import Source
from ana_cli.summaries.path_distance import PAIRS, PathDistance
from ana_cli.summaries.quantile_distance import QuantileDistance
from ana_cli.summaries.rough import RoughDistance

CONFIRMATIONS = 2  # twice as many for a further start, and for a law of few dimensions
FEW = 2  # such a law costs far more to fit again than to search for
MIRRORED = 1e-6  # in cost: antithetic draws make mirror images tie exactly
NUDGE = 0.1  # off a first guess that gives 0 / 0, as a shape of zero often does
FIRST_WIDTH = 0.1  # a wide law would blur away the slope towards its centre
SHARE = 1 / 3  # of the runs that are left, at most, for one search
SURVEY, GENERATION = (1.8, 0.7), 8  # a solver's first spread, in logs and on a line; runs an input

# Of the first population: in logits, in logarithms, and on a line in asinh, which reaches any size.
BOXED, HALF_LINE, LINE = 1.5, 3.0, 2.0
NEAR_INIT = 0.1
EVOLUTIONS = 3  # at most: another begins where a scan finds a better place
PENALTY = 0.02  # for one spread squared from the middle of the bounds: far out there is no slope


def rough_distance(
    source: Source, noise: Noise, with_widths: bool, is_close: bool = False
) -> RoughDistance:
    """`is_close` is for a few points that fit about as well, which takes more runs to tell."""
    if source.units.is_trajectory and not source.is_paid:
        return PathDistance(source, noise.at("distance"), with_widths, PAIRS if is_close else 1)
    return QuantileDistance(source, noise.at("distance"), with_widths, is_close)


def find_start(source: Source, noise: Noise, again: bool = False, searches: int = 1) -> Start:
    """The best of so many searches. A first one leaves the unknowns that have an `init` there."""
    # Rough distances cannot tell a group's noise from its law, and paid draws are too few.
    distance = rough_distance(source, noise, not (source.is_paid or source.units.is_panel))
    problem, points = source.problem, []
    for number in range(searches):
        is_further = again or number > 0
        held = {} if is_further and not problem.is_stand_in else problem.init
        has_init = distance.mask([name in held for name in problem.unknowns], False)
        guess, drawn = distance.space.first_guess(bool(held)), noise.at(number)
        with source.allowing(SHARE / searches):
            if isinstance(distance, QuantileDistance):
                if not source.is_random:
                    guess = _surveyed(distance, guess, has_init, drawn)
                found = _hop(distance, guess, has_init, is_further, drawn)
            else:
                found = _evolve(distance, guess, has_init, drawn)
            points.append((float(distance.cost(found[None])) if searches > 1 else 0.0, found))
    start = distance.start_at(min(points, key=lambda pair: pair[0])[1])
    if not problem.distributions:
        return start
    # A law can shrink from a width that shows in the outcomes, but not grow from one that does not.
    with source.allowing(SHARE):
        widths = effect_scales(source, Unknowns(start.centre), noise)[len(problem.scalars) :]
    if not (source.is_paid and source.is_random):  # reweighted runs can only narrow a law
        widths = widths / 2
    return Start(start.centre, start.width.maximum(widths) if len(start.width) else widths)


def approach(source: Source, scalars: Tensor, noise: Noise) -> Tensor:
    """The nearest minimum of the rough distance, for a start that the user chose."""
    distance = QuantileDistance(source, noise.at("distance"), False)
    point = distance.point_of(Start(scalars, scalars[:0]))
    with source.allowing(SHARE):
        return distance.as_u(descend(distance, point, torch.ones_like(distance.is_log)).point)


def _hop(
    distance: QuantileDistance, guess: Tensor, has_init: Tensor, is_further: bool, noise: Noise
) -> Tensor:
    count, widths = distance.count, distance.widths
    # Between two bounds the scale is known, and what the rough distance cannot see stays wide.
    is_open = ~distance.is_boxed[count - widths : count]
    guess = torch.cat([guess, math.log(FIRST_WIDTH) * is_open.double()])
    if distance.cost(guess[None]).isinf():
        guess = guess + NUDGE * ~has_init
    confirmations = CONFIRMATIONS * (1 + (is_further or 0 < widths <= FEW))
    # A law's widths, and some of many centres, may well have no effect on this distance.
    first = count if widths <= FEW else count - widths
    watched = torch.arange(len(guess), device=guess.device) < first
    with distance.source.allowing(0.8):
        found = basin_hopping(distance, guess, ~has_init, confirmations, watched, noise)
    if distance.is_costly:
        return (
            _drawn_back(distance, found.point, guess) if distance.source.is_random else found.point
        )
    # Of two mirror images, as for a spread without bounds, users expect the positive one.
    point = found.point
    for index in ((point < 0) & ~distance.is_log & ~has_init).nonzero()[:, 0]:
        mirror = point.index_put((index,), -point[index])
        point = mirror if distance.cost(mirror[None]) < found.cost + MIRRORED else point
    return point


def _drawn_back(distance: QuantileDistance, point: Tensor, guess: Tensor) -> Tensor:
    """All, or else each logarithm in turn, return to the guess if that fits as well. A descent
    follows the noise of a few runs, along a ridge or to a bound where rounds find no slope."""
    for which in (point.isfinite(), *distance.is_log.diag()[distance.is_log]):
        trial = guess.where(which, point)
        before, after = distance.cost(torch.stack([point, trial]))
        point = trial if after < before + distance.tie else point
    return point


def _surveyed(distance: QuantileDistance, guess: Tensor, has_init: Tensor, noise: Noise) -> Tensor:
    """A solver may afford only one descent, so a few small generations choose its basin."""
    if has_init.any() or distance.source.units.sites > 1:
        return guess
    spread = torch.where(distance.is_log, *SURVEY).double()
    with distance.source.allowing(2 / 3):
        return evolve(distance.cost, guess, spread, 0.0, noise, GENERATION * len(guess))


def _evolve(distance: RoughDistance, guess: Tensor, has_init: Tensor, noise: Noise) -> Tensor:
    is_line, is_boxed = ~distance.is_log, distance.is_boxed
    spread = torch.where(is_line, LINE, torch.where(is_boxed, BOXED, HALF_LINE)).double()
    mean = torch.where(is_line, guess.asinh(), guess)
    near = NEAR_INIT * torch.where(is_line & (guess != 0), mean.abs().clamp(max=1), 1)

    def points_of(x: Tensor) -> Tensor:
        return torch.where(is_line, x.sinh(), x)

    def rough(x: Tensor) -> Tensor:
        return distance.cost(points_of(x))

    def cost(x: Tensor) -> Tensor:
        return rough(x) + PENALTY * (((x - mean) / spread).square() * (is_boxed + 0.1)).sum(dim=1)

    centre, tie = mean, distance.tie
    for attempt in range(EVOLUTIONS):
        best = evolve(cost, centre, near.where(has_init, spread), tie, noise.at(attempt))
        scans = Scans(rough, best)
        if (further := scans.better(tie, ~has_init & ~is_boxed)) is None:
            break
        centre = further
    return points_of(scans.off_plateaus(tie / 3))
