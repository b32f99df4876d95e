"""Find a starting point on any scale: basin hopping on a rough distance from the data."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.moments.quantile_distance import QuantileDistance
from ana_cli.noise import Noise
from ana_cli.simulation.simulator import Simulator
from ana_cli.solvers.basin_hopping import basin_hopping
from ana_cli.solvers.gauss_newton import descend

STARTS = 4  # of one fit, at most
CONFIRMATIONS = 2  # twice as many for a further start, and for a law of few dimensions
PATIENCE = 4  # times as many hops, while a scalar has no effect at the best minimum
FEW = 2  # such a law costs far more to fit again than to search for
NUDGE = 0.1  # off a first guess that gives 0 / 0, as a shape of zero often does
FIRST_WIDTH = 0.1  # a wide law would blur away the slope towards its centre


@dataclass(frozen=True)
class Start:
    centre: Tensor  # u of every unknown
    width: Tensor  # of each distribution, in u


def find_start(simulator: Simulator, noise: Noise, again: bool = False) -> Start:
    """Search over the centres that have no `init`, and the log-widths of the distributions."""
    problem, landscape = simulator.problem, QuantileDistance(simulator, noise.at("distance"))
    count, widths = len(problem.unknowns), len(problem.distributions)
    guess = simulator.first_guess()
    # Between two bounds the scale is known, and what the rough distance cannot see stays wide.
    first = [0.0 if one.is_finite else math.log(FIRST_WIDTH) for one in simulator.intervals]
    guess = torch.cat([guess, guess.new_tensor(first[count - widths :])])
    free = guess.new_tensor([name not in problem.init for name in problem.unknowns] + [1] * widths)
    boxed = guess.new_tensor([one.is_finite for one in simulator.intervals] + [0] * widths)
    if landscape.cost(guess[None]).isinf():
        guess = guess + NUDGE * free
    confirmations = CONFIRMATIONS * (1 + (again or 0 < widths <= FEW))
    # Some of a law's coordinates may well have no effect on this distance.
    patience = 1 if widths else PATIENCE
    point = basin_hopping(
        landscape, guess, free > 0, boxed > 0, confirmations, patience, noise
    ).point
    return Start(point[:count], point[count:].exp())


def approach(simulator: Simulator, scalars: Tensor, noise: Noise) -> Tensor:
    """The nearest minimum of the rough distance, for a start that the user chose."""
    landscape = QuantileDistance(simulator, noise.at("distance"))
    return descend(landscape, scalars, torch.ones_like(landscape.is_log)).point
