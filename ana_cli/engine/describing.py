"""Turn what a fit holds in tensors into the plain data of its result."""

import platform
from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from ana_cli import __version__
from ana_cli.bands import BOOTSTRAP_LEVELS, band
from ana_cli.fitting.loop import Training
from ana_cli.laws.bounds import Interval
from ana_cli.laws.population import normals
from ana_cli.laws.records import law_record
from ana_cli.laws.space import Space
from ana_cli.laws.state import Unknowns
from ana_cli.noise import Noise
from ana_cli.problem import Problem
from ana_cli.result import Distribution, Estimate, Result
from ana_cli.settings import FitSettings
from ana_cli.sources.calls import to_numpy

SAMPLES = 10_000
LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)


def draw_samples(unknowns: Unknowns, noise: Noise) -> Tensor:
    """Stratified, so that their quantiles are the law's, and shuffled for those who take a few."""
    inputs = noise.at("samples").even_normal(SAMPLES, unknowns.inputs)
    return unknowns.draw(noise.at("shuffle").shuffled(inputs))


def describe_training(result: Result, training: Training) -> None:
    source = training.source
    result.metrics = {name: np.array(column) for name, column in training.metrics.items()}
    result.metrics["iteration"] = result.metrics["iteration"].astype(np.int64)
    result.iterations, result.simulations = training.iterations, source.simulations
    result.warnings += training.notes
    result.seconds, result._versions = training.last_row()["seconds"], versions()
    if training.snapshots:
        values = source.values(torch.stack(list(training.snapshots.values())))
        names = source.problem.distributions
        result._diagnostics.snapshots = {name: to_numpy(values[name]) for name in names}
        result._diagnostics.snapshot_iterations = np.array(list(training.snapshots))


def describe_unknowns(
    result: Result, unknowns: Unknowns, source: Space, samples: Tensor, settings: FitSettings
) -> None:
    problem = source.problem
    for name, value in source.estimates(unknowns.scalars).items():
        result.parameters[name] = Estimate(value)
    if unknowns.law is None:
        return
    intervals = source.intervals[len(problem.scalars) :]
    result._law = law_record(unknowns.law, problem.distributions, intervals)
    values = source.values(samples)
    families, reason = _choice(unknowns, intervals, settings)
    for name, family in zip(problem.distributions, families, strict=True):
        draws = result.samples[name] = to_numpy(values[name])
        quantiles = dict(zip(map(str, LEVELS), np.quantile(draws, LEVELS).tolist(), strict=True))
        result.distributions[name] = Distribution(
            float(draws.mean()), float(draws.std()), quantiles, family=family, family_reason=reason
        )


def _choice(
    unknowns: Unknowns, intervals: Sequence[Interval], settings: FitSettings
) -> tuple[Sequence[str], str]:
    if unknowns.families:
        return unknowns.families, unknowns.reason
    if settings.method == "alternating":
        return ["network"] * len(intervals), "as method=alternating says"
    if settings.solved.components:
        family = normals(settings.solved.components)
        return [one.named(family) for one in intervals], "as solved.components says"
    reason = "the widest that fits" if settings.entropy else "no simpler law was found to fit"
    return ["flexible mixture"] * len(intervals), reason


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
