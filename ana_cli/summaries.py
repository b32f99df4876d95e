"""Turn what a fit holds in tensors into the plain data of its result."""

import platform
from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from ana_cli import __version__
from ana_cli.bands import BOOTSTRAP_LEVELS, band
from ana_cli.methods.loop import Training
from ana_cli.noise import Noise
from ana_cli.problem import Problem
from ana_cli.result import Distribution, Estimate, Result
from ana_cli.simulation.calls import to_numpy
from ana_cli.unknowns.bounds import Interval
from ana_cli.unknowns.records import law_record
from ana_cli.unknowns.space import Space
from ana_cli.unknowns.state import Unknowns

SAMPLES = 10_000
LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)


def draw_samples(unknowns: Unknowns, noise: Noise) -> Tensor:
    """Stratified, so that their quantiles are the law's, and shuffled for those who take a few."""
    inputs = noise.at("samples").even_normal(SAMPLES, unknowns.inputs)
    return unknowns.draw(inputs[noise.tensor(noise.at("shuffle").rng().permutation(SAMPLES))])


def describe_training(result: Result, training: Training) -> None:
    simulator = training.simulator
    result.metrics = {name: np.array(column) for name, column in training.metrics.items()}
    result.metrics["iteration"] = result.metrics["iteration"].astype(np.int64)
    result.iterations, result.simulations = training.iterations, simulator.simulations
    result.warnings += training.notes
    result.seconds = training.last_row()["seconds"]
    if training.snapshots:
        values = simulator.values(torch.stack(list(training.snapshots.values())))
        names = simulator.problem.distributions
        result._diagnostics.snapshots = {name: to_numpy(values[name]) for name in names}
        result._diagnostics.snapshot_iterations = np.array(list(training.snapshots))


def describe_unknowns(
    result: Result, unknowns: Unknowns, simulator: Space, samples: Tensor
) -> None:
    problem = simulator.problem
    for name, value in simulator.estimates(unknowns.scalars).items():
        result.parameters[name] = Estimate(value)
    if unknowns.law is None:
        return
    intervals = simulator.intervals[len(problem.scalars) :]
    result._law = law_record(unknowns.law, problem.distributions, intervals)
    values = simulator.values(samples)
    for name in problem.distributions:
        draws = result.samples[name] = to_numpy(values[name])
        quantiles = dict(zip(map(str, LEVELS), np.quantile(draws, LEVELS).tolist(), strict=True))
        result.distributions[name] = Distribution(
            float(draws.mean()), float(draws.std()), quantiles
        )


def versions() -> dict[str, str]:
    libraries = {"torch": str(torch.__version__), "numpy": np.__version__}
    return {"ana": __version__, "python": platform.python_version(), **libraries}


def describe_replicates(
    result: Result, problem: Problem, replicates: Sequence[Mapping[str, Tensor]]
) -> None:
    for name, summary in result.distributions.items():
        values = np.stack([to_numpy(draws[name]) for draws in replicates])
        every = np.quantile(values, BOOTSTRAP_LEVELS, axis=1).T
        result._diagnostics.bootstrap_quantiles[name] = every
        ends = Interval(*problem.bounds.get(name, ())).ends
        bands = band(np.quantile(values, LEVELS, axis=1).T).clip(*ends).T.tolist()
        summary.quantiles_ci95 = {
            str(level): (low, high) for level, (low, high) in zip(LEVELS, bands, strict=True)
        }
