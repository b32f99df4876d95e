"""Try the simulator before training, so that each way of breaking its contract has a message."""

import torch
from torch import Tensor

from ana_cli.errors import SimulatorError
from ana_cli.fitting.generators import Unknowns
from ana_cli.fitting.noise import Noise
from ana_cli.fitting.response import difference_steps, shifted
from ana_cli.fitting.simulator import Batch, NotFinite, Simulator
from ana_cli.fitting.start import Start, find_start, first_guess

DOMAIN_ADVICE = (
    "Keep the unknowns where it is defined with problem.bounds, or start elsewhere with "
    "problem.init."
)
_ROWS = 509  # a prime, so that a wrong shape cannot pass by matching another length


def checked_start(simulator: Simulator, noise: Noise) -> Start:
    """A starting point at which the simulator keeps its contract."""
    problem = simulator.problem
    batch = Batch(noise.at("w").normal(_ROWS, problem.noise_dim), simulator.spread_rows(_ROWS))
    _check_runs(simulator, batch)
    # The search passes over points that fail. If all do, it ends where it began.
    start = find_start(simulator, noise.at("start"))
    u = start.centre.repeat(_ROWS, 1)
    u[:, len(problem.scalars) :] += start.width * noise.at("u").normal(_ROWS, len(start.width))
    try:
        outcomes = simulator(u, batch)
        _check_repeatable(simulator, u, batch, outcomes)
        steps = difference_steps(simulator, Unknowns(start.centre), noise.at("steps"))
    except NotFinite as error:
        raise SimulatorError(f"{error} {DOMAIN_ADVICE}") from error
    _check_rows_apart(simulator, u + steps * noise.at("apart").normal(*u.shape), batch)
    for index, name in enumerate(problem.unknowns):
        if not _responds(simulator, u, batch, outcomes, index, float(steps[index])):
            raise SimulatorError(
                f"The simulator does not depend on {name}: its output is the same for every value "
                f"tried. Use theta[{name!r}] in it, or take {name} out of the unknowns."
            )
    if simulator.differentiable:
        _check_gradient(simulator, u, batch, outcomes, steps)
    return start


def _check_runs(simulator: Simulator, batch: Batch) -> None:
    """It may refuse some values. If it refuses all of these, the fault lies elsewhere."""
    failures = []
    for move in (0.0, 1.0, -1.0, 5.0, -5.0):
        try:
            simulator.unchecked((first_guess(simulator) + move).repeat(len(batch), 1), batch)
            return
        except SimulatorError as error:
            failures.append(error)
    raise failures[0]


def _check_repeatable(simulator: Simulator, u: Tensor, batch: Batch, outcomes: Tensor) -> None:
    if not _agree(simulator(u, batch), outcomes):
        raise SimulatorError(
            "The simulator gave two different outputs for the same w and theta, so it has "
            "randomness of its own. Take all randomness from w, and set problem.noise_dim to the "
            "number of normal draws that a row needs. A uniform draw is ndtr(w[:, j])."
        )


def _check_rows_apart(simulator: Simulator, u: Tensor, batch: Batch) -> None:
    part = torch.arange(len(u) - 1, len(u) // 2, -1, device=u.device)
    whole = simulator.unchecked(u, batch)[part]
    if not _agree(simulator.unchecked(u[part], batch[part]), whole, share=1e-2):
        raise SimulatorError(
            "A row of the simulator's output changes with the other rows of its batch. Row i may "
            "use only w[i] and theta[name][i]: no theta[name][0], no sum over the batch, and no "
            "randomness of its own, even with a fixed seed."
        )


def _agree(first: Tensor, second: Tensor, share: float = 1e-6) -> bool:
    """Equal but for a `share` of the spread, which leaves room for a solver's tolerance."""
    first, second = first.nan_to_num(0, 0, 0), second.nan_to_num(0, 0, 0)
    spread = (second - second.median(dim=0).values).abs().median(dim=0).values
    return bool(((first - second).abs() <= share * spread + 1e-9 * second.abs()).all())


def _responds(
    simulator: Simulator, u: Tensor, batch: Batch, outcomes: Tensor, index: int, step: float
) -> bool:
    for move in (step, 1.0, -1.0, 10.0, -10.0):
        try:
            if not simulator.unchecked(shifted(u, index, move), batch).equal(outcomes):
                return True
        except SimulatorError:
            return True
    # Another unknown may hide it here, as b = 0 hides a in a * b.
    elsewhere = (first_guess(simulator) + 0.5).repeat(len(u), 1)
    before = simulator.unchecked(elsewhere, batch).nan_to_num()
    return not simulator.unchecked(shifted(elsewhere, index, 1.0), batch).nan_to_num().equal(before)


def _check_gradient(
    simulator: Simulator, u: Tensor, batch: Batch, outcomes: Tensor, steps: Tensor
) -> None:
    way_out = "or set problem.backend=numpy to use finite differences."
    with torch.enable_grad():
        leaf = u.clone().requires_grad_()
        tracked = simulator(leaf, batch)
        gradient = torch.zeros_like(u)
        if tracked.requires_grad:
            mix = torch.arange(1, simulator.width + 1, dtype=u.dtype, device=u.device).sqrt()
            try:
                (gradient,) = torch.autograd.grad((tracked @ mix).sum(), leaf)
            except RuntimeError as error:
                raise SimulatorError(
                    f"The simulator cannot be differentiated: {str(error).splitlines()[0]}\n"
                    f"Avoid changing tensors in place, {way_out}"
                ) from error
    for index, name in enumerate(simulator.problem.unknowns):
        broken = ~gradient[:, index].isfinite()
        if broken.any():
            raise SimulatorError(
                f"The simulator's gradient in {name} is NaN or infinite at "
                f"{simulator.describe(u[broken][0])}. A root or a logarithm of zero does that, "
                f"even in the unused branch of torch.where. Clamp its argument, {way_out}"
            )
        moved = simulator.unchecked(shifted(u, index, steps[index]), batch)
        if not gradient[:, index].any() and ((moved - outcomes).abs() > 1e-9 * moved.abs()).any():
            raise SimulatorError(
                f"The simulator depends on {name}, but its gradient is detached or zero, as after "
                ".detach(), .numpy(), rounding or a comparison. Write it in smooth torch "
                f"operations, {way_out}"
            )
