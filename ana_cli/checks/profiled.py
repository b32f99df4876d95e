"""Intervals for scalars whose errors an inversion has found from its own profile likelihood."""

import torch
from torch import Tensor

from ana_cli.checks.identifiability import judge_scalars
from ana_cli.checks.intervals import Errors
from ana_cli.checks.skew import Skew
from ana_cli.noise import Noise
from ana_cli.result import Result
from ana_cli.simulation.response import difference_steps
from ana_cli.simulation.simulator import Simulator
from ana_cli.unknowns.bounds import stretch
from ana_cli.unknowns.state import Unknowns

INVOLVED = 0.1  # of a flat direction's largest entry


def judge_profiled(
    result: Result,
    simulator: Simulator,
    unknowns: Unknowns,
    covariance: Tensor,
    flat: Tensor,
    noise: Noise,
) -> None:
    """`covariance` is in free coordinates, as are the directions in the columns of `flat`."""
    scalars, problem = unknowns.scalars, simulator.problem
    steps = difference_steps(simulator, unknowns, noise, only=len(scalars))
    spreads, none = covariance.diagonal().sqrt() + 1e-150, torch.zeros_like(scalars)
    stderr = stretch(simulator.intervals[: len(scalars)], scalars) * spreads
    sizes = (flat / steps[:, None]).abs()
    loose = (sizes > INVOLVED * sizes.amax(dim=0)).any(dim=1).nonzero()[:, 0].tolist()
    correlation = covariance / spreads / spreads[:, None]
    errors = Errors(stderr, stderr, none[None], none, correlation, none, [[j] for j in loose])
    curves, skews = [scalars.new_zeros(0, 2)] * len(scalars), [Skew()] * len(scalars)
    result.parameters, warnings = judge_scalars(
        simulator, scalars, steps, errors, stderr, curves, skews, simulator.design.size
    )
    # The first warnings are those on flat scalars, which would blame the simulator.
    result.warnings += warnings[len(loose) :] + [
        f"{problem.scalars[index]} trades off with the law, or the simulations do not respond to "
        "it, so its estimate is arbitrary. Fix it at a known value."
        for index in loose
    ]
    result.correlation = errors.correlation_of(result.parameters)
