"""Try the simulator before training: name each way of breaking its contract, and learn its ways."""

import math

import torch
from torch import Tensor

from ana_cli.errors import InputError, SimulatorError
from ana_cli.laws.state import Start, Unknowns
from ana_cli.noise import Noise
from ana_cli.sources.response import RESPONSE, effect_scales, shifted
from ana_cli.sources.source import STEPS, Batch, Source
from ana_cli.units import Units
from ana_cli.validation import check_path_noise

DOMAIN_ADVICE = (
    "Keep the unknowns where it is defined with problem.bounds, or start elsewhere with "
    "problem.init."
)
OWN_RANDOMNESS = (
    "The simulator gave two different outputs for the same w and theta, so it has "
    "randomness of its own. Take all randomness from w, and set problem.noise_dim to the "
    "number of normal draws that a row needs. A uniform draw is ndtr(w[:, j]). Or write it as "
    "simulate(theta, rng), and set problem.backend=rng if it is batched, or else "
    "problem.backend=blackbox."
)
ROWS_TOGETHER = (
    "A row of the simulator's output changes with the other rows of its batch. Row i may "
    "use only w[i] and theta[name][i]: no theta[name][0], no sum over the batch, and no "
    "randomness of its own, even with a fixed seed."
)
_ROWS = 509  # a prime, so that a wrong shape cannot pass by matching another length
_PATHS = 5  # likewise, and at least
VALUES_AN_UNKNOWN = 3  # at least, in trajectories and groups
MOVES = (1.0, -1.0, 5.0, -5.0)  # in u
_FAR = (*MOVES, 1e3, -1e3, 1e9, -1e9)  # as for a threshold in years or in hertz
_ALIKE = ((0.1, 0.4), (0.6, 0.9), (1.1, 1.4), (1.6, 1.9))  # under rounding in any direction


def check_length(source: Source) -> None:
    problem, units = source.problem, source.units
    if not units.is_panel:
        seen, count, laws = units.observations, len(problem.unknowns), len(problem.distributions)
        if (values := seen.total_weight * units.width) <= count + laws:
            raise InputError(
                f"The data are too short: {values:g} value(s) for {count} unknowns. "
                "A fit needs more values than unknowns, and a law counts twice. Each row is one "
                "observation. Use more data, or make some unknowns known with problem.values."
            )
        if laws and units.size <= laws + 1:
            raise InputError(
                f"The data are too short: a law of {laws} needs {laws + 2} rows or more."
            )
        return
    if units.is_trajectory:
        check_path_noise(problem.noise_dim, problem.burn_in + int(units.lengths.max()))
    if units.values < (least := VALUES_AN_UNKNOWN * len(problem.unknowns)):
        raise InputError(
            f"The data are too short: {units.values} values for {len(problem.unknowns)} unknowns, "
            f"which need at least {least}. Use more data, or make some known with problem.values."
        )
    if problem.distributions and units.count <= len(problem.distributions) + 1:
        raise InputError(
            f"{units.count} group(s) are too few for the law of {', '.join(problem.distributions)}"
            f", which needs at least {len(problem.distributions) + 2}. Check problem.group, or "
            "list them in problem.scalars."
        )


def check_runs(source: Source, noise: Noise) -> None:
    """It may refuse some values. If it refuses all of these, the fault lies elsewhere."""
    batch, failures = _batch(source, noise, source.units.size), []
    for move in (0.0, *MOVES):
        u = (source.first_guess() + move).repeat(len(batch), 1)
        try:
            outcomes = source.unchecked(u, batch)
        except SimulatorError as error:
            failures.append(error)
            continue
        _check_repeatable(source, u, batch, outcomes)
        if source.units.is_trajectory and _looks_ahead(source, u, batch, outcomes):
            units = source.units
            source.units = Units(units.observations, units.device, units.has_law, padding=False)
        return
    raise failures[0]


def examine(source: Source, start: Start, noise: Noise) -> None:
    """Check the contract at a start. Note which scalars it rounds, and whether autograd serves."""
    problem, batch = source.problem, _batch(source, noise)
    u = start.centre.repeat(len(batch), 1)
    if source.units.is_panel:  # a path may be undefined far from its centre, and need not go there
        _check_noise_is_apart(source, start.centre)
    else:
        u[:, len(problem.scalars) :] += start.width * noise.at("u").normal(len(u), len(start.width))
    outcomes = source(u, batch)
    _check_repeatable(source, u, batch, outcomes)
    steps = RESPONSE * effect_scales(source, Unknowns(start.centre), noise.at("steps"))
    _check_rows_apart(source, u + steps * noise.at("apart").normal(*u.shape), batch)
    for index, name in enumerate(problem.unknowns):
        if not _responds(source, u, batch, outcomes, index, float(steps[index]), noise):
            raise no_effect(name)
    undeclared = [index for index in range(len(problem.scalars)) if index not in source.integers]
    source.integers += [j for j in undeclared if _is_rounded(source, u, batch, j)]


def check_gradients(source: Source, start: Start, noise: Noise) -> None:
    """For the games that move a law's draws by autograd."""
    if source.differentiable:
        batch, first = _batch(source, noise), len(source.problem.scalars)
        u = start.centre.repeat(len(batch), 1)
        u[:, first:] += start.width * noise.at("u").normal(len(u), len(start.width))
        steps = RESPONSE * effect_scales(source, Unknowns(start.centre), noise.at("steps"))
        source.differentiable = _autograd_agrees(source, u, batch, steps)


def _batch(source: Source, noise: Noise, steps: int = STEPS) -> Batch:
    if source.units.is_trajectory:
        return source.batch(_ROWS, noise.at("w"), copies=_PATHS, steps=steps)[0]
    return Batch(noise.at("w").normal(_ROWS, source.noise_dim), source.units.spread_rows(_ROWS))


def _looks_ahead(source: Source, u: Tensor, batch: Batch, outcomes: Tensor) -> bool:
    """Whether a trajectory's steps depend on how many follow. If not, it can be padded or cut."""
    half, own = max(batch.rows.shape[1] // 2, 1), batch.w.shape[1] - len(source.integers)
    w = torch.cat([batch.w[:, : math.prod(source.noise_shape(half))], batch.w[:, own:]], dim=1)
    first = outcomes.view(*batch.rows.shape, -1)[:, :half].flatten(0, 1)
    return not agree(source.forgiving(u[None], Batch(w, batch.rows[:, :half]))[0], first)


def _check_noise_is_apart(source: Source, centre: Tensor) -> None:
    """With one value a group, the noise of a measurement looks just like a spread among groups."""
    problem, units = source.problem, source.units
    if units.values > units.count or not problem.distributions:
        return
    batch, _ = source.batch(_ROWS, Noise((0,), source.device))
    moves = torch.ones_like(centre).diag()[: len(problem.scalars)]
    points = torch.cat([centre[None], centre + moves])[:, None]
    quiet, *others = source.grid(points, Batch(0 * batch.w, batch.rows))
    for name, moved in zip(problem.scalars, others, strict=True):
        if moved.equal(quiet):
            raise InputError(
                f"Every group has only one row, so the noise that {name} sets cannot be told from "
                f"the spread of {', '.join(problem.distributions)}. Check problem.group, measure "
                f"some groups again, or fix it with problem.values.{name}."
            )


def _check_repeatable(source: Source, u: Tensor, batch: Batch, outcomes: Tensor) -> None:
    if not agree(source.unchecked(u, batch), outcomes):
        raise SimulatorError(OWN_RANDOMNESS)


def _check_rows_apart(source: Source, u: Tensor, batch: Batch) -> None:
    part = torch.arange(len(u) - 1, len(u) // 2, -1, device=u.device)
    whole = source.unchecked(u, batch).view(len(u), -1, source.units.width)[part].flatten(0, 1)
    if not agree(source.unchecked(u[part], batch[part]), whole, share=1e-2):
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
    source: Source,
    u: Tensor,
    batch: Batch,
    outcomes: Tensor,
    index: int,
    step: float,
    noise: Noise,
) -> bool:
    def changes(before: Tensor, moved: Tensor, batch: Batch) -> bool:
        return not source.unchecked(moved, batch).nan_to_num().equal(before.nan_to_num())

    try:
        if any(changes(outcomes, shifted(u, index, move), batch) for move in (step, *MOVES)):
            return True
        # Another unknown may hide it here, as b = 0 hides a in a * b, or it may act on few rows.
        size, steps = 2 * max(source.units.size, _ROWS), source.units.size
        batch, moves = source.batch(size, noise.at("elsewhere"), u.shape[1], steps=steps)
        for anchor in (u[0], source.first_guess()):
            before = source.unchecked(anchor + moves, batch)
            if any(changes(before, shifted(anchor + moves, index, far), batch) for far in _FAR):
                return True
    except SimulatorError:
        return True
    return False


def _autograd_agrees(source: Source, u: Tensor, batch: Batch, steps: Tensor) -> bool:
    """With central differences. It does not where outcomes jump, or the graph is cut or NaN."""
    mix = torch.arange(1, source.units.width + 1, dtype=u.dtype, device=u.device).sqrt()
    try:
        with torch.enable_grad():
            leaf = u.clone().requires_grad_()
            (gradient,) = torch.autograd.grad((source(leaf, batch) @ mix).sum(), leaf)
        for index, step in enumerate(steps):
            ahead, behind = (source.unchecked(shifted(u, index, s), batch) for s in (step, -step))
            change = ((ahead - behind) @ mix).nan_to_num(0, 0, 0)
            if not (change - 2 * step * gradient[:, index]).norm() <= change.norm() / 2:
                return False
    except (RuntimeError, SimulatorError):  # as where it changes a tensor in place
        return False
    return True


def _is_rounded(source: Source, u: Tensor, batch: Batch, index: int) -> bool:
    """The outcomes stay put between whole numbers, and many change from each to the next.

    One change would prove nothing: a large coefficient flips every choice as it passes zero.
    """
    interval = source.intervals[index]
    low, high = interval.ends
    whole = (interval.value(u[0, index]).floor() - 1).clamp(max=high - 3).floor()
    whole = whole.clamp(min=low).ceil()
    if whole + 2 >= high:
        return False

    def at(offset: float) -> Tensor:
        moved = u.clone()
        moved[:, index] = interval.free(whole + offset)
        return source.unchecked(moved, batch)

    try:
        if not all(at(first).equal(at(second)) for first, second in _ALIKE):
            return False
        levels = torch.stack([at(step + _ALIKE[0][0]) for step in range(3)])
    except SimulatorError:
        return False
    return bool(((levels[1:] != levels[:-1]).any(dim=2).sum(dim=1) > _ROWS**0.5).all())
