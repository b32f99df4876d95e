"""CMA-ES with the rank-mu update (Hansen, Mueller and Koumoutsakos, 2003).

It asks for a whole population at once, and only ranks it. That suits a simulator whose loop over
steps costs the same for few runs as for many, and a cost that is rough or undefined in places.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from ana_cli.noise import Noise

LEAST_POPULATION, POPULATION_A_COORDINATE = 48, 12
ELITE = 1 / 4
LEARNING = 0.6  # of the covariance in one generation, which a large population allows
GENERATIONS = 40


def evolve(
    cost: Callable[[Tensor], Tensor],
    mean: Tensor,
    spread: Tensor,
    tolerance: float,
    noise: Noise,
    size: int | None = None,
    patience: int = GENERATIONS,
) -> Tensor:
    """The centre of a population whose better half lies within `tolerance` of its best.

    A noisy cost may never allow that, so it also ends after `patience` generations with no gain.
    """
    size = size or max(LEAST_POPULATION, POPULATION_A_COORDINATE * len(mean))
    ranks = torch.arange(1, int(ELITE * size) + 1, dtype=mean.dtype, device=mean.device)
    root, best, lowest = spread.diag(), mean, math.inf
    gained = 0
    for generation in range(GENERATIONS):
        moves = noise.at(generation).antithetic_normal(1, size, len(mean))[0]
        moves[0] = 0
        points = mean + moves @ root.T
        costs, order = cost(points).nan_to_num(math.inf, math.inf).sort(stable=True)
        gained = generation if costs[0] < lowest - tolerance else gained
        if costs[0] < lowest:
            best, lowest = points[order[0]], float(costs[0])
        weights = (math.log(len(ranks) + 0.5) - ranks.log()) * costs[: len(ranks)].isfinite()
        if not weights.any():
            root = root * 1.5 ** (-1) ** generation * (1 + generation % 2)
            continue
        weights, elite = weights / weights.sum(), moves[order[: len(ranks)]]
        mean = mean + root @ (weights @ elite)
        # About the old mean, so that the population stretches along a slope.
        kept = (1 - LEARNING) * torch.ones_like(mean).diag()
        root = root @ torch.linalg.cholesky(kept + LEARNING * (elite.T * weights) @ elite)
        if costs[size // 2] < costs[0] + tolerance or generation - gained >= patience:
            break
    return mean if cost(mean[None])[0] < lowest + tolerance else best
