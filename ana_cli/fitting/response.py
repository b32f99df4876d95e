"""How the outcomes respond to each unknown, which gives a fit its units."""

import torch
from torch import Tensor

from ana_cli.fitting.generators import Unknowns
from ana_cli.fitting.noise import Noise
from ana_cli.fitting.simulator import Batch, Simulator

RESPONSE = 0.04  # spreads of the outcome, for one step
LONGEST_MAPPED_STEP = 0.05  # exp and sigmoid bend over longer ones
_PROBES = 1024
_STILL = 1e-13  # a relative spread below this is rounding


def difference_steps(
    simulator: Simulator, unknowns: Unknowns, noise: Noise, guess: Tensor | None = None
) -> Tensor:
    """For each unknown, the change in u that moves the most responsive column by RESPONSE.

    Steps this long see through rounding, and through jumps in a simulator that is not smooth.
    """
    batch, inputs = simulator.batch(_PROBES, noise, unknowns.inputs)
    u = unknowns.draw(inputs)
    outcomes = simulator(u, batch)
    spread = outcome_spread(simulator, unknowns, batch, outcomes, noise)
    steps = []
    for index, interval in enumerate(simulator.intervals):
        longest = 1e15 if interval.is_line else LONGEST_MAPPED_STEP
        step = min(1e-3 if guess is None else float(guess[index]), longest)
        for _ in range(12):
            moved = simulator.unchecked(shifted(u, index, step), batch)
            change = ((moved - outcomes) / spread).abs().clamp(max=3).mean(dim=0)
            response = float(change.max())  # NaN if the step left the simulator's domain
            ratio = min(RESPONSE / max(response, 1e-300), 30.0) if response < 1 else 0.02
            step = min(step * ratio, longest)
            if 0.5 < ratio < 2 or step == longest:
                break
        else:  # it never responded, or never in proportion
            step = min(step, 1e-2 * max(float(u[:, index].abs().median()), 1.0))
        steps.append(max(step, 1e-13 * float(u[:, index].abs().median()), 1e-300))
    return u.new_tensor(steps)


def scalar_units(simulator: Simulator, scalars: Tensor, steps: Tensor) -> Tensor:
    """A long move for each scalar: a factor e, or else its own size or a spread's worth."""
    on_line = scalars.new_tensor([one.is_line for one in simulator.intervals[: len(scalars)]])
    sizes = torch.maximum(steps[: len(scalars)] / RESPONSE, scalars.abs())
    return torch.where(on_line > 0, sizes, 1.0)


def outcome_spread(
    simulator: Simulator, unknowns: Unknowns, batch: Batch, outcomes: Tensor, noise: Noise
) -> Tensor:
    """By column, the usual distance between two simulations of one row."""
    draws = noise.at("twin").normal(len(batch), unknowns.inputs + batch.w.shape[1])
    inputs, w = draws[:, : unknowns.inputs], draws[:, unknowns.inputs :]
    twins = simulator(unknowns.draw(inputs), Batch(w, batch.rows))
    misfit = typical_size(simulator.observed[batch.rows] - outcomes)
    return usable_spread(typical_size(twins - outcomes), misfit, typical_size(outcomes))


def usable_spread(spread: Tensor, misfit: Tensor, level: Tensor) -> Tensor:
    """A positive spread, also for a column that is constant or far from the observations."""
    floor = torch.where(spread <= _STILL * level, 1e-5 * level, 0.0)
    spread = torch.maximum(torch.maximum(spread, 0.2 * misfit), floor)
    return torch.where(spread > 0, spread, 1.0)


def typical_size(values: Tensor) -> Tensor:
    """By column, a size that heeds neither outliers nor a majority of zeros."""
    sizes = values[:: max(len(values) // 1024, 1)].abs()
    usual = sizes.kthvalue(max(int(0.7 * len(sizes)), 1), dim=0).values
    mean = sizes.mean(dim=0)
    return torch.where(usual > 1e-6 * mean, usual, mean)


def shifted(u: Tensor, index: int, step: float | Tensor) -> Tensor:
    u = u.clone()
    u[:, index] += step
    return u
