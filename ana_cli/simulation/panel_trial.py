"""Try the simulator on whole units: name each way of breaking its contract, and learn its ways."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ana_cli.designs.panel import Panel
from ana_cli.errors import InputError, SimulatorError
from ana_cli.noise import Noise
from ana_cli.simulation.panel import PanelSimulator
from ana_cli.simulation.preflight import MOVES, OWN_RANDOMNESS, ROWS_TOGETHER, agree, no_effect
from ana_cli.unknowns.state import Unknowns

UNITS, STEPS = 32, 2048  # of the data, at most, in a trial or a search
VALUES_AN_UNKNOWN = 3  # at least
LADDER, LOWEST_RUNG, RUNGS = 10.0, -8, 17  # of moves that are tried, in u
FINER_RUNGS = (-0.8, -0.6, -0.4, -0.2)
LONGEST_MAPPED = 1.0
_SHORTER = 16  # a step, which makes the squared changes of a smooth outcome 256 times smaller


def check_length(simulator: PanelSimulator) -> None:
    problem, panel = simulator.problem, simulator.panel
    values = int(np.isfinite(panel.observations.outcomes).sum())
    if values < (least := VALUES_AN_UNKNOWN * len(problem.unknowns)):
        raise InputError(
            f"The data are too short: {values} values for {len(problem.unknowns)} unknowns, which "
            f"need at least {least}. Use more data, or make some known with problem.values."
        )
    if problem.distributions and panel.units <= len(problem.distributions) + 1:
        raise InputError(
            f"{panel.units} group(s) are too few for the law of {', '.join(problem.distributions)}"
            f", which needs at least {len(problem.distributions) + 2}. Check problem.group, or "
            "list them in problem.scalars."
        )


def check_runs(simulator: PanelSimulator, noise: Noise) -> None:
    """It may refuse some values. If it refuses all of these, the fault lies elsewhere."""
    failures, panel = [], simulator.panel
    longest = panel.observations
    if panel.units > 1:
        longest = longest.take_groups(longest.lengths.argmax(0, keepdims=True))
    for move in (0.0, *MOVES):
        try:
            point = Unknowns(simulator.first_guess() + move)
            simulator.replicate([point], 2, noise, Panel(longest, panel.device))
        except SimulatorError as error:
            failures.append(error)
        else:
            return
    raise failures[0]


def looks_ahead(simulator: PanelSimulator, centre: Tensor, noise: Noise) -> bool:
    """Whether a trajectory's steps depend on how many follow. If not, it can be padded or cut."""
    panel = simulator.panel.sample(UNITS, STEPS)
    if panel.rows == simulator.panel.rows and np.ptp(panel.observations.lengths) == 0:
        return False  # neither is needed
    block = panel.blocks[-1]
    half = max(block.length // 2, 1)
    fields = {
        key: at[:, :half] for key, at in vars(block).items() if at is not None and at.ndim > 1
    }
    w, first = noise.normal(*simulator.noise_shape(block))[None], block.units[:1] * 0
    try:
        whole = simulator.run(block, first, centre[None], w, first)[0, :half]
        w = w[:, : simulator.problem.burn_in + half]
        return not agree(
            simulator.run(replace(block, **fields), first, centre[None], w, first)[0], whole
        )
    except SimulatorError:
        return True


def examine(simulator: PanelSimulator, centre: Tensor, noise: Noise) -> None:
    """Check the contract at a start."""
    panel, names = simulator.panel.sample(UNITS, STEPS), simulator.problem.unknowns
    here = Unknowns(centre)

    def run(points: list[Unknowns]) -> Tensor:
        return panel.by_row(simulator.replicate(points, 2, noise, panel)).flatten(1, 2)

    simulator.finite(simulator.replicate([here], 2, noise, panel), [here])
    alone = run([here])[0]
    if not agree(run([here])[0], alone):
        raise SimulatorError(OWN_RANDOMNESS)
    moves = reach(simulator, centre, noise).diag()
    try:
        others = run([*(Unknowns(centre + f * move) for move in moves for f in (-1, 1)), here])
    except SimulatorError:  # it refuses such values, so it does respond to them
        return
    if not agree(others[-1], alone, share=1e-2):
        raise SimulatorError(ROWS_TOGETHER)
    for index, name in enumerate(names):
        if (others[2 * index : 2 * index + 2].nan_to_num() == alone.nan_to_num()).all():
            far = centre + noise.at("far").normal(len(MOVES), len(centre))
            moved = far + far.new_tensor(MOVES)[:, None] * (moves[index] != 0)
            if torch.equal(*run([*map(Unknowns, [*far, *moved])]).nan_to_num().chunk(2)):
                raise no_effect(name)


def check_noise_is_apart(simulator: PanelSimulator, centre: Tensor) -> None:
    """With one value a group, the noise of a measurement looks just like a spread among groups."""
    problem, panel = simulator.problem, simulator.panel
    seen = sum(int(block.seen.sum()) for block in panel.blocks)
    if seen > panel.units or not problem.distributions:
        return
    block, count = panel.blocks[-1], len(problem.scalars)
    u = torch.cat([centre[None], centre + torch.ones_like(centre).diag()[:count]])
    members = torch.arange(len(u) * len(block), device=u.device) % len(block)
    w = u.new_zeros(1, *simulator.noise_shape(block))
    quiet = simulator.run(block, members, u.repeat_interleave(len(block), 0), w, members * 0)
    for name, moved in zip(problem.scalars, quiet.split(len(block))[1:], strict=True):
        if moved.equal(quiet[: len(block)]):
            raise InputError(
                f"Every group has only one row, so the noise that {name} sets cannot be told from "
                f"the spread of {', '.join(problem.distributions)}. Check problem.group, measure "
                f"some groups again, or fix it with problem.values.{name}."
            )


def reach(simulator: PanelSimulator, centre: Tensor, noise: Noise) -> Tensor:
    """For each unknown, the move in u that shifts the mean path by about its gap from the data.

    Means over several runs keep a chaotic path, which any move changes, from passing for a shift.
    """
    panel = simulator.panel.sample(UNITS, STEPS // 8)
    lines = [index for index, one in enumerate(simulator.intervals) if one.is_line]
    found = torch.full_like(centre, LONGEST_MAPPED)
    rungs = LADDER ** (LOWEST_RUNG + torch.arange(RUNGS, dtype=centre.dtype, device=centre.device))

    def means(points: Tensor) -> Tensor:
        try:
            outcomes = simulator.replicate([*map(Unknowns, points)], 6, noise, panel)
        except SimulatorError:  # it may refuse extreme values
            if len(points) > 1:
                return torch.cat([means(half) for half in points.chunk(2)])
            return points.new_full((1, panel.rows, panel.width), torch.nan)
        return panel.by_row(outcomes).mean(dim=1)

    def shortest(index: int, moves: Tensor) -> Tensor | None:
        """Of these rising moves, the first that is enough, up or down."""
        points = centre.repeat(2 * len(moves) + 1, 1)
        points[1:, index] += torch.cat([moves, -moves])
        paths = means(points)
        scale = (paths[0] - panel.by_row(panel.observed)[0]).square().nanmean(dim=0) + 1e-300
        shifts = ((paths[1:] - paths[0]).square().nanmean(dim=1) / scale).amax(dim=1)
        enough = moves[~(shifts < 1).view(2, -1).all(dim=0)]
        return enough[0] if len(enough) else None

    for index in lines:
        if (rung := shortest(index, rungs)) is None:
            found[index] = centre[index].abs().clamp(min=1)
        else:
            between = shortest(index, rung * LADDER ** rungs.new_tensor(FINER_RUNGS))
            found[index] = rung if between is None else between
    return found


def has_jumps(simulator: PanelSimulator, centre: Tensor, steps: Tensor, noise: Noise) -> bool:
    """Whether outcomes jump along these short `steps`: then a shorter one is not that much less."""
    points = [Unknowns(centre + share * steps) for share in (0, 1 / _SHORTER, 1)]
    panel = simulator.panel.sample(UNITS, STEPS)
    outcomes = panel.by_row(simulator.replicate(points, 2**15 // panel.rows + 2, noise, panel))
    short, long = (outcomes[1:] - outcomes[0]).square().nansum(dim=(1, 2))
    return bool((short * _SHORTER**1.5 > long).any())


def has_memory(simulator: PanelSimulator, centre: Tensor, noise: Noise) -> bool:
    """Whether the noise of one step reaches later ones."""
    block = simulator.panel.blocks[-1]
    steps, columns = simulator.noise_shape(block)
    w = noise.normal(steps, columns).repeat(2, 1, 1)
    early = simulator.problem.burn_in + block.length // 2
    w[1, :early] *= -1
    runs = torch.arange(2 * len(block), device=w.device)
    outcomes = simulator.run(block, runs // 2, centre.expand(len(runs), -1), w, runs % 2)
    return not outcomes[::2, block.length // 2 :].equal(outcomes[1::2, block.length // 2 :])
