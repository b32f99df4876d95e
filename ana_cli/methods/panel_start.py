"""A start for trajectories and groups: try the simulator, then fit all units as if alike."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from ana_cli.designs import design_of
from ana_cli.designs.panel import Panel
from ana_cli.methods.start import Start, find_start
from ana_cli.moments.path_distance import PathDistance
from ana_cli.noise import Noise
from ana_cli.simulation import panel_trial
from ana_cli.simulation.panel import PanelSimulator
from ana_cli.simulation.simulator import Simulator
from ana_cli.solvers.evolution import evolve

# Of the first population: in logits, in logarithms, and on a line in asinh, which reaches any size.
BOXED, HALF_LINE, LINE = 1.5, 3.0, 2.0
NEAR_INIT = 0.1
TOLERANCE = 0.15  # of the rough distance, which is a logarithm
FLAT, RETREATS = TOLERANCE / 3, 32
PULL = 0.02  # towards the middle of the bounds, for one spread squared: far out there is no slope
FIRST_WIDTH = 0.5  # of a distribution, in its reach


def prepare(simulator: PanelSimulator, saved: Start | None, noise: Noise) -> Start:
    if saved is None:
        panel_trial.check_length(simulator)
        panel_trial.check_runs(simulator, noise)
    panel, guess = simulator.panel, simulator.first_guess()
    if panel.is_trajectory and panel_trial.looks_ahead(simulator, guess, noise):
        simulator.panel = Panel(panel.observations, panel.device, padding=False)
    if saved is not None:
        return saved
    start = search(simulator, noise.at("start"))
    panel_trial.examine(simulator, start.centre, noise)
    panel_trial.check_noise_is_apart(simulator, start.centre)
    return start


def search(simulator: PanelSimulator, noise: Noise) -> Start:
    centre = (_of_paths if simulator.panel.is_trajectory else _of_pooled_rows)(simulator, noise)
    count = len(simulator.problem.scalars)
    if count == len(centre):
        return Start(centre, centre[:0])
    return Start(centre, FIRST_WIDTH * panel_trial.reach(simulator, centre, noise)[count:])


def _of_pooled_rows(simulator: PanelSimulator, noise: Noise) -> Tensor:
    problem, panel = simulator.problem, simulator.panel
    pooled = replace(problem, scalars=problem.unknowns, distributions=())
    rows = Simulator(pooled, design_of(panel.observations, panel.device))
    centre = find_start(rows, noise).centre
    simulator.simulations += rows.simulations
    return centre


def _of_paths(simulator: PanelSimulator, noise: Noise) -> Tensor:
    distance, guess = PathDistance(simulator, noise.at("distance")), simulator.first_guess()
    is_line = guess.new_tensor([one.is_line for one in simulator.intervals]) > 0
    spread = guess.new_tensor(
        [
            LINE if one.is_line else BOXED if one.is_finite else HALF_LINE
            for one in simulator.intervals
        ]
    )
    has_init = (
        guess.new_tensor([name in simulator.problem.init for name in simulator.problem.unknowns])
        > 0
    )
    mean = torch.where(is_line, guess.asinh(), guess)
    near = NEAR_INIT * torch.where(is_line & (guess != 0), mean.abs().clamp(max=1), 1)
    is_boxed = spread == BOXED

    def points_of(x: Tensor) -> Tensor:
        return torch.where(is_line, x.sinh(), x)

    def cost(x: Tensor) -> Tensor:
        return distance(points_of(x)) + PULL * (
            ((x - mean) / spread).square() * (is_boxed + 0.1)
        ).sum(dim=1)

    best = evolve(cost, mean, torch.where(has_init, near, spread), TOLERANCE, noise)
    return points_of(_off_plateaus(cost, best, mean))


def _off_plateaus(cost: Callable[[Tensor], Tensor], best: Tensor, home: Tensor) -> Tensor:
    """A coordinate that could as well be twice as far from home goes back to its plateau's edge.

    The rough distance may favour a rate or a spread of zero, where rounds have no slope to follow.
    """
    costs = cost(torch.cat([best[None], best + (best - home).diag()]))
    shares = torch.linspace(1, 0, RETREATS, dtype=best.dtype, device=best.device)
    for index in ((costs[1:] - costs[0]).abs() < FLAT).nonzero()[:, 0]:
        points = best.repeat(RETREATS, 1)
        points[:, index] = home[index] + shares * (best - home)[index]
        along = cost(points)
        best = points[max(int((along < along[0] + FLAT).cumprod(dim=0).sum()) - 1, 0)]
    return best
