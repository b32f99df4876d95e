"""Where the rounds on a simulator with its own randomness begin, and with which axes."""

from dataclasses import replace

import torch
from torch import Tensor

from ana_cli.costly.approach import Approach
from ana_cli.costly.ladder import reaches
from ana_cli.costly.sampler import Sampler
from ana_cli.costly.search import Cloud, search
from ana_cli.costly.surface import Point
from ana_cli.noise import Noise
from ana_cli.unknowns.mixture import Mixture

APPROACH, SEARCH, LADDER = 0.25, 0.08, 0.06  # shares of the runs, at most
GENERATIONS, FAR = 5, 2.0  # of the search; a move in a logarithm
FIRST_AXES, FIRST_WIDTH = 0.4, 0.6  # of each unknown's reach


def find_start(sampler: Sampler, total: int, noise: Noise) -> tuple[Point, Tensor]:
    """A descent from the first guess. Where a plateau stops it, a search and a second descent."""
    count, unknowns = len(sampler.problem.scalars), len(sampler.space.intervals)
    cloud, approach = Cloud.first(sampler.space), Approach(sampler, APPROACH * total, noise)
    guess, root = cloud.linear()
    origin = torch.cat([guess, root.diagonal()[count:].log()])

    def cost(at: Tensor) -> float:
        return float(approach.cost(at[None]))

    # A few rows with covariates, such as choices, would only lead a fair guess astray.
    needs_descent = sampler.layout.is_pooled or approach.is_gross(origin)
    point = approach.descend(origin) if needs_descent else origin
    # A scale that is wrong by orders of magnitude drags the shapes along. Each may go alone.
    if len(dragged := (approach.is_log & ((point - origin).abs() > FAR)).nonzero()[:, 0]) > 1:
        alone = (approach.descend(origin, int(index)) for index in dragged)
        point = min(point, approach.descend(min(alone, key=cost)), key=cost)
    size = max(int(SEARCH * total / GENERATIONS), 8 * unknowns)

    def searched(around: Cloud) -> Tensor:
        centre, root = search(
            sampler, around, size, SEARCH * total, True, noise.at("search")
        ).linear()
        return torch.cat([centre, root.norm(dim=1)[count:].log()])

    if approach.is_gross(point):
        point = min(point, approach.descend(searched(cloud)), key=cost)
    elif sampler.layout.is_trajectory and point is origin:  # the descent cannot see a path's memory
        point = searched(cloud)

    centre = point[:unknowns]
    there = replace(cloud, mean=torch.where(cloud.is_line, centre.asinh(), centre))
    lines = cloud.is_line.nonzero()[:, 0].tolist()
    first = there.linear()[1].diagonal().where(cloud.is_line, 1.0)
    reach = reaches(sampler, centre, first, lines, LADDER * total, noise.at("ladder"))
    axes = (FIRST_AXES * reach[:count]).diag()
    if count == unknowns:
        return Point(centre, None), axes
    # A law that is too narrow shows no slope in its width.
    widths = point[unknowns:].exp().maximum(FIRST_WIDTH * reach[count:])
    return Point(
        centre[:count], Mixture(centre.new_ones(1), centre[None, count:], widths.diag()[None])
    ), axes
