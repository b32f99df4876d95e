"""The first runs: does the simulator work, and has it randomness of its own?"""

import numpy as np
import torch
from torch import Tensor

from ana_cli.noise import Noise
from ana_cli.sources.paid import PaidSource
from ana_cli.sources.source import Source
from ana_cli.units import Units

TRIES, POINTS = 3, 2  # each point is run twice
NEAR_INIT = 0.2  # of the usual move
ROUNDING = 1e-9  # of the change between two points


def is_random(source: PaidSource, noise: Noise) -> bool:
    """Whole numbers may well agree by chance, so they always count as random.

    Each try is at another site, as one such as time zero may show nothing of the unknowns.
    """
    guess, problem = source.first_guess(), source.problem
    has_init = guess.new_tensor([name in problem.init for name in problem.unknowns]) > 0
    agreed: list[np.ndarray] = []
    for attempt in range(TRIES):
        if attempt and source.ledger.left < 2 * POINTS:
            break
        drawn, site = noise.at(attempt), source.units.sites * (1, 2, 0)[attempt] // TRIES
        u = near(source, guess, has_init, attempt, drawn)
        outputs = source.run_at(u.repeat(2, 1), np.full(2 * POINTS, site), drawn)
        pairs = zip(outputs[:POINTS], outputs[POINTS:], strict=True)
        if both := [(a.ravel(), b.ravel()) for a, b in pairs if a is not None and b is not None]:
            first, second = np.array(both).swapaxes(0, 1)
            changes = np.ptp(first, axis=0)
            if np.abs(first - second).max() > ROUNDING * (changes.max() or np.abs(first).max()):
                return True
            if ((first % 1 != 0) & (changes > 0)).any():
                return False
            agreed += [*first]
    if not any(output is not None for _, output in source.history):
        raise source.ledger.give_up(
            "The simulator failed in every one of its first runs. If it is only undefined there, "
            "start elsewhere with problem.init, or set problem.bounds."
        )
    return not any((output % 1).any() for output in agreed)


def near(source: Source, guess: Tensor, has_init: Tensor, attempt: float, noise: Noise) -> Tensor:
    """Two points, which lie further from the guess with each attempt."""
    moves = source.long_moves(guess, (1 / source.stretch(guess)).where(~has_init | (guess == 0), 0))
    moves = moves.where(~has_init, NEAR_INIT * moves)
    u = guess + (1 + attempt) ** 2 / TRIES * moves * noise.even_box(POINTS, len(guess))
    return torch.stack([source.rounded(point) for point in u])


def acting_unknowns(source: PaidSource, points: Tensor, noise: Noise) -> list[int]:
    """Those to which a deterministic solver responds. The rest act only in `observe`.

    Each in turn goes from the first of two `points` to the second. One that seems idle is tried
    at further sites: a dummy's coefficient acts at only some.
    """
    count = points.shape[1]
    every = list(range(count))
    if source.problem.observe is None:
        return every
    here, there = (source.rounded(point) for point in points)
    each = torch.where(torch.eye(count, dtype=torch.bool), there, here)
    middle = source.units.sites // 2
    base, *moved = source.run_at(torch.cat([here[None], each]), np.full(count + 1, middle), noise)
    idle = [j for j in every if j not in source.integers and _are_equal(base, moved[j])]
    sites = _telling_sites(source.units)
    sites = sites[: int(min(source.ledger.left / (4 * count), len(sites)))]
    if idle and len(sites):
        u = torch.cat([here[None], each[idle]]).repeat_interleave(len(sites), dim=0)
        outputs = source.run_at(u, np.tile(sites, len(idle) + 1), noise.at("elsewhere"))
        idle = [
            index
            for place, index in enumerate(idle, 1)
            if all(map(_are_equal, outputs[: len(sites)], outputs[place * len(sites) :]))
        ]
    return [index for index in every if index not in idle]


def _telling_sites(units: Units) -> np.ndarray:
    """For each covariate, a site at which it is furthest from zero."""
    if (context := units.observations.context) is None:
        return np.zeros(0, int)
    rows = np.abs(context).argmax(axis=0)
    return np.unique(units.starts.searchsorted(rows, "right") - 1 if units.is_trajectory else rows)


def _are_equal(one: np.ndarray | None, other: np.ndarray | None) -> bool:
    return one is not None and other is not None and np.array_equal(one, other)
