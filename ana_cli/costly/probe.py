"""The first runs: does the simulator work, and has it randomness of its own?"""

import numpy as np
import torch
from torch import Tensor

from ana_cli.costly.sampler import Sampler
from ana_cli.costly.search import Cloud
from ana_cli.noise import Noise

TRIES, POINTS = 3, 2  # each point is run twice
ROUNDING = 1e-9  # of the change between two points


def is_random(sampler: Sampler, noise: Noise) -> bool:
    """Whole numbers may well agree by chance, so they always count as random."""
    cloud, site = Cloud.first(sampler.space), np.zeros(2 * POINTS, int)
    pairs: list[tuple[np.ndarray, np.ndarray]] = []
    for attempt in range(TRIES):
        if attempt and sampler.ledger.left < len(site):
            break
        u = cloud.points(noise.at(attempt), POINTS, (1 + attempt) ** 2 / TRIES)
        u = torch.stack([sampler.space.rounded(point) for point in u])
        outputs = sampler.run_at(u.repeat(2, 1), site, noise.at(attempt))
        for one, other in zip(outputs[:POINTS], outputs[POINTS:], strict=True):
            if one is not None and other is not None:
                pairs.append((one.ravel(), other.ravel()))
        if len(pairs) >= POINTS:
            first, second = np.array(pairs).swapaxes(0, 1)
            if np.abs(first - second).max() > ROUNDING * np.ptp(first, axis=0).max():
                return True
            if ((first % 1 != 0) & (np.ptp(first, axis=0) > 0)).any():
                return False
    if not any(output is not None for _, output in sampler.history or ()):
        raise sampler.ledger.give_up(
            "The simulator failed in every one of its first runs. If it is only undefined there, "
            "start elsewhere with problem.init, or set problem.bounds."
        )
    if len(pairs) == 1 and (pairs[0][0] % 1).any():
        return not np.array_equal(*pairs[0])
    return True


def acting_unknowns(sampler: Sampler, points: Tensor, noise: Noise) -> list[int]:
    """Those to which a deterministic solver responds. The rest act only in `observe`.

    Each in turn goes from the first of two `points` to the second. One that seems idle is tried
    at further sites: a dummy's coefficient acts at only some.
    """
    space, count = sampler.space, points.shape[1]
    every = list(range(count))
    if sampler.problem.observe is None:
        return every
    here, there = (space.rounded(point) for point in points)
    each = torch.where(torch.eye(count, dtype=torch.bool), there, here)
    middle = sampler.layout.site_count // 2
    base, *moved = sampler.run_at(torch.cat([here[None], each]), np.full(count + 1, middle), noise)
    idle = [j for j in every if j not in space.integers and _are_equal(base, moved[j])]
    sites = sampler.layout.telling_sites()
    sites = sites[: int(min(sampler.ledger.left / (4 * count), len(sites)))]
    if idle and len(sites):
        u = torch.cat([here[None], each[idle]]).repeat_interleave(len(sites), dim=0)
        outputs = sampler.run_at(u, np.tile(sites, len(idle) + 1), noise.at("elsewhere"))
        idle = [
            index
            for place, index in enumerate(idle, 1)
            if all(map(_are_equal, outputs[: len(sites)], outputs[place * len(sites) :]))
        ]
    return [index for index in every if index not in idle]


def _are_equal(one: np.ndarray | None, other: np.ndarray | None) -> bool:
    return one is not None and other is not None and np.array_equal(one, other)
