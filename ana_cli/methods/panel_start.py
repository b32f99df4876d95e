"""A start for trajectories and groups: try the simulator, then fit all units as if alike."""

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
from ana_cli.solvers.scans import Scans

# Of the first population: in logits, in logarithms, and on a line in asinh, which reaches any size.
BOXED, HALF_LINE, LINE = 1.5, 3.0, 2.0
NEAR_INIT = 0.1
TOLERANCE = 0.15  # of the rough distance, which is a logarithm
EVOLUTIONS = 3  # at most: another begins where a scan finds a better place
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

    def rough(x: Tensor) -> Tensor:
        return distance(points_of(x))

    def cost(x: Tensor) -> Tensor:
        return rough(x) + PULL * (((x - mean) / spread).square() * (is_boxed + 0.1)).sum(dim=1)

    centre = mean
    for attempt in range(EVOLUTIONS):
        best = evolve(cost, centre, near.where(has_init, spread), TOLERANCE, noise.at(attempt))
        scans = Scans(rough, best)
        if (further := scans.better(TOLERANCE, ~has_init & ~is_boxed)) is None:
            break
        centre = further
    return points_of(scans.off_plateaus(TOLERANCE / 3))
