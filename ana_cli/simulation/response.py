"""How the outcomes respond to each unknown, which gives a fit its units."""

import torch
from torch import Tensor

from ana_cli.noise import Noise
from ana_cli.simulation.simulator import Batch, Simulator
from ana_cli.unknowns.space import Space
from ana_cli.unknowns.state import Unknowns

RESPONSE = 0.04  # spreads of the outcome, for one step
LONGEST_MAPPED_STEP = 0.05  # exp and sigmoid bend over longer ones
PROBES = 1024
_GROWTH, _RESIZINGS = 30.0, 12
_STILL = 1e-13  # a relative change below this is rounding
_PIECES, _SUDDEN = 4, 0.9  # a row jumps if one piece of its path holds this share of the change


def difference_steps(
    simulator: Simulator,
    unknowns: Unknowns,
    noise: Noise,
    guess: Tensor | None = None,
    only: int | None = None,
) -> Tensor:
    """For each unknown, the change in u that moves the most responsive column by RESPONSE.

    Steps this long see through rounding, and through jumps in a simulator that is not smooth.
    With `only`, they are for so many of the first unknowns.
    """
    batch, inputs = simulator.batch(PROBES, noise, unknowns.inputs)
    u = unknowns.draw(inputs)
    outcomes = simulator(u, batch)
    spread = outcome_spread(simulator, unknowns, batch, outcomes, noise)
    steps = []
    for index, interval in enumerate(simulator.intervals[:only]):
        longest = 1e15 if interval.is_line else LONGEST_MAPPED_STEP
        size = float(u[:, index].abs().median())
        step = min(1e-3 if guess is None else float(guess[index]), longest)
        for _ in range(_RESIZINGS):
            moved = simulator.unchecked(shifted(u, index, step), batch)
            response = float(((moved - outcomes) / spread).abs().clamp(max=3).mean(dim=0).max())
            # NaN, where the step left the simulator's domain, counts as too long.
            ratio = RESPONSE / max(response, RESPONSE / _GROWTH) if response < 1 else RESPONSE / 2
            step = min(step * ratio, longest)
            if 1 / 2 < ratio < 2 or step == longest:
                break
        else:  # it never responded, or never in proportion
            step = min(step, RESPONSE / 4 * max(size, 1.0))
        steps.append(max(step, _STILL * size, torch.finfo(u.dtype).tiny))
    return u.new_tensor(steps)


def has_jumps(simulator: Simulator, scalars: Tensor, axes: Tensor, noise: Noise) -> bool:
    """Whether outcomes jump as the scalars move, or come to rest at a limit as if censored.

    Each of many rows follows a short path of its own among the `axes`, on which
    a smooth outcome changes evenly.
    """
    batch, path = simulator.batch(2 * PROBES, noise, axes.shape[1])
    pieces = torch.arange(_PIECES + 1, dtype=axes.dtype, device=axes.device)
    outcomes = simulator.grid(scalars + pieces[:, None, None] * (path @ axes.T), batch)
    changes = outcomes.diff(dim=0).abs()
    total = changes.sum(dim=0)
    visible = total > RESPONSE * total.nan_to_num(0, 0).mean(dim=0) + _STILL * outcomes[0].abs()
    return bool((visible & (changes.amax(dim=0) > _SUDDEN * total)).any())


def scalar_units(space: Space, scalars: Tensor, reach: Tensor) -> Tensor:
    """A long move for each scalar: a factor e, or else its own size or its `reach`."""
    on_line = scalars.new_tensor([one.is_line for one in space.intervals[: len(scalars)]])
    return torch.where(on_line > 0, torch.maximum(reach[: len(scalars)], scalars.abs()), 1.0)


def outcome_spread(
    simulator: Simulator, unknowns: Unknowns, batch: Batch, outcomes: Tensor, noise: Noise
) -> Tensor:
    """By column, the usual distance between two simulations of one row."""
    draws = noise.at("twin").normal(len(batch), unknowns.inputs + batch.w.shape[1])
    inputs, w = draws[:, : unknowns.inputs], draws[:, unknowns.inputs :]
    twins = simulator(unknowns.draw(inputs), Batch(w, batch.rows))
    misfit = typical_size(simulator.design.observed[batch.rows] - outcomes)
    return usable_spread(typical_size(twins - outcomes), misfit, typical_size(outcomes))


def usable_spread(spread: Tensor, misfit: Tensor, level: Tensor) -> Tensor:
    """A positive spread, also for a column that is constant or far from the observations."""
    floor = torch.where(spread <= _STILL * level, 1e-5 * level, 0.0)
    spread = torch.maximum(torch.maximum(spread, 0.2 * misfit), floor)
    return torch.where(spread > 0, spread, 1.0)


def typical_size(values: Tensor) -> Tensor:
    """By column, a size that heeds neither outliers nor a majority of zeros."""
    sizes = values[:: max(len(values) // PROBES, 1)].abs()
    usual = sizes.kthvalue(max(int(0.7 * len(sizes)), 1), dim=0).values
    mean = sizes.mean(dim=0)
    return torch.where(usual > 1e-6 * mean, usual, mean)


def shifted(u: Tensor, index: int, step: float | Tensor) -> Tensor:
    u = u.clone()
    u[:, index] += step
    return u
