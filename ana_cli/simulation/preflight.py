"""Try the simulator before training: name each way of breaking its contract, and learn its ways."""

import torch
from torch import Tensor

from ana_cli.errors import SimulatorError
from ana_cli.noise import Noise
from ana_cli.simulation.response import difference_steps, shifted
from ana_cli.simulation.simulator import Batch, Simulator
from ana_cli.unknowns.state import Unknowns

DOMAIN_ADVICE = (
    "Keep the unknowns where it is defined with problem.bounds, or start elsewhere with "
    "problem.init."
)
OWN_RANDOMNESS = (
    "The simulator gave two different outputs for the same w and theta, so it has "
    "randomness of its own. Take all randomness from w, and set problem.noise_dim to the "
    "number of normal draws that a row needs. A uniform draw is ndtr(w[:, j])."
)
ROWS_TOGETHER = (
    "A row of the simulator's output changes with the other rows of its batch. Row i may "
    "use only w[i] and theta[name][i]: no theta[name][0], no sum over the batch, and no "
    "randomness of its own, even with a fixed seed."
)
_ROWS = 509  # a prime, so that a wrong shape cannot pass by matching another length
MOVES = (1.0, -1.0, 5.0, -5.0)  # in u
_FAR = (*MOVES, 1e3, -1e3, 1e9, -1e9)  # as for a threshold in years or in hertz
_ALIKE = ((0.1, 0.4), (0.6, 0.9), (1.1, 1.4), (1.6, 1.9))  # under rounding in any direction


def check_runs(simulator: Simulator, noise: Noise) -> None:
    """It may refuse some values. If it refuses all of these, the fault lies elsewhere."""
    batch, failures = _batch(simulator, noise), []
    for move in (0.0, *MOVES):
        u = (simulator.first_guess() + move).repeat(_ROWS, 1)
        try:
            outcomes = simulator.unchecked(u, batch)
        except SimulatorError as error:
            failures.append(error)
        else:
            return _check_repeatable(simulator, u, batch, outcomes)
    raise failures[0]


def examine(simulator: Simulator, centre: Tensor, width: Tensor, noise: Noise) -> None:
    """Check the contract at a start. Note which scalars it rounds, and whether autograd serves."""
    problem, batch = simulator.problem, _batch(simulator, noise)
    u = centre.repeat(_ROWS, 1)
    u[:, len(problem.scalars) :] += width * noise.at("u").normal(_ROWS, len(width))
    outcomes = simulator(u, batch)
    _check_repeatable(simulator, u, batch, outcomes)
    steps = difference_steps(simulator, Unknowns(centre), noise.at("steps"))
    _check_rows_apart(simulator, u + steps * noise.at("apart").normal(*u.shape), batch)
    for index, name in enumerate(problem.unknowns):
        if not _responds(simulator, u, batch, outcomes, index, float(steps[index]), noise):
            raise no_effect(name)
    if simulator.differentiable:
        simulator.differentiable = _autograd_agrees(simulator, u, batch, steps)
    undeclared = [index for index in range(len(problem.scalars)) if index not in simulator.integers]
    simulator.integers += [j for j in undeclared if _is_rounded(simulator, u, batch, j)]


def _batch(simulator: Simulator, noise: Noise) -> Batch:
    w = noise.at("w").normal(_ROWS, simulator.noise_dim)
    return Batch(w, simulator.design.spread_rows(_ROWS))


def _check_repeatable(simulator: Simulator, u: Tensor, batch: Batch, outcomes: Tensor) -> None:
    if not agree(simulator.unchecked(u, batch), outcomes):
        raise SimulatorError(OWN_RANDOMNESS)


def _check_rows_apart(simulator: Simulator, u: Tensor, batch: Batch) -> None:
    part = torch.arange(len(u) - 1, len(u) // 2, -1, device=u.device)
    whole = simulator.unchecked(u, batch)[part]
    if not agree(simulator.unchecked(u[part], batch[part]), whole, share=1e-2):
        raise SimulatorError(ROWS_TOGETHER)


def no_effect(name: str) -> SimulatorError:
    return SimulatorError(
        f"The simulator does not depend on {name}: its output is the same for every value "
        f"tried. Use it in the simulator, or take {name} out of the unknowns."
    )


def agree(first: Tensor, second: Tensor, share: float = 1e-6) -> bool:
    """Equal but for a `share` of the spread, which leaves room for a solver's tolerance."""
    first, second = first.nan_to_num(0, 0, 0), second.nan_to_num(0, 0, 0)
    spread = (second - second.median(dim=0).values).abs().median(dim=0).values
    return bool(
        torch.isclose(first, second, rtol=1e-9, atol=0)
        .logical_or((first - second).abs() <= share * spread)
        .all()
    )


def _responds(
    simulator: Simulator,
    u: Tensor,
    batch: Batch,
    outcomes: Tensor,
    index: int,
    step: float,
    noise: Noise,
) -> bool:
    def changes(before: Tensor, moved: Tensor, batch: Batch) -> bool:
        return not simulator.unchecked(moved, batch).nan_to_num().equal(before.nan_to_num())

    try:
        if any(changes(outcomes, shifted(u, index, move), batch) for move in (step, *MOVES)):
            return True
        # Another unknown may hide it here, as b = 0 hides a in a * b, or it may act on few rows.
        size = simulator.design.batch_size(2 * max(simulator.design.size, _ROWS))
        batch, moves = simulator.batch(size, noise.at("elsewhere"), u.shape[1])
        for anchor in (u[0], simulator.first_guess()):
            before = simulator.unchecked(anchor + moves, batch)
            if any(changes(before, shifted(anchor + moves, index, far), batch) for far in _FAR):
                return True
    except SimulatorError:
        return True
    return False


def _autograd_agrees(simulator: Simulator, u: Tensor, batch: Batch, steps: Tensor) -> bool:
    """With central differences. It does not where outcomes jump, or the graph is cut or NaN."""
    mix = torch.arange(1, simulator.design.width + 1, dtype=u.dtype, device=u.device).sqrt()
    try:
        with torch.enable_grad():
            leaf = u.clone().requires_grad_()
            (gradient,) = torch.autograd.grad((simulator(leaf, batch) @ mix).sum(), leaf)
        for index, step in enumerate(steps):
            ahead, behind = (
                simulator.unchecked(shifted(u, index, s), batch) for s in (step, -step)
            )
            change = ((ahead - behind) @ mix).nan_to_num(0, 0, 0)
            if not (change - 2 * step * gradient[:, index]).norm() <= change.norm() / 2:
                return False
    except (RuntimeError, SimulatorError):  # as where it changes a tensor in place
        return False
    return True


def _is_rounded(simulator: Simulator, u: Tensor, batch: Batch, index: int) -> bool:
    """The outcomes stay put between whole numbers, and many change from each to the next.

    One change would prove nothing: a large coefficient flips every choice as it passes zero.
    """
    interval = simulator.intervals[index]
    low, high = interval.ends
    whole = (interval.value(u[0, index]).floor() - 1).clamp(max=high - 3).floor()
    whole = whole.clamp(min=low).ceil()
    if whole + 2 >= high:
        return False

    def at(offset: float) -> Tensor:
        moved = u.clone()
        moved[:, index] = interval.free(whole + offset)
        return simulator.unchecked(moved, batch)

    try:
        if not all(at(first).equal(at(second)) for first, second in _ALIKE):
            return False
        levels = torch.stack([at(step + _ALIKE[0][0]) for step in range(3)])
    except SimulatorError:
        return False
    return bool(((levels[1:] != levels[:-1]).any(dim=2).sum(dim=1) > _ROWS**0.5).all())
