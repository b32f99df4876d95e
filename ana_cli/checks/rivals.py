"""Look for a second answer, far from the estimate, that fits the data as well.

Most are mirror images: a sign has changed, or two unknowns have swapped. One counts if it is as
close to the data as the estimate is, while the point halfway is not.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain, combinations, islice

import torch
from torch import Tensor

from ana_cli.fitting.search import rough_distance
from ana_cli.fitting.solved.score_stages import Progress
from ana_cli.laws.state import Start
from ana_cli.noise import Noise
from ana_cli.result import Result
from ana_cli.solvers.gauss_newton import descend
from ana_cli.solvers.scaling import NEGLIGIBLE
from ana_cli.sources.paid import PaidSource
from ana_cli.sources.source import FAULTS, Source
from ana_cli.summaries.protocol import Summary
from ana_cli.summaries.quantile_distance import QuantileDistance
from ana_cli.summaries.rough import RoughDistance
from ana_cli.summaries.solver import SolverSummary

DISTANT = 5.0  # standard errors, or for a law's centre half its spread
BARRIER = 10.0  # times as large a rise in cost halfway
PLAIN = 0.5  # of the simulations' variance: beyond what a few dozen runs show by chance
SWAPS = 64  # at most
SCAN = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0)  # long moves, to either side of the estimate
MOST_SEARCHED = 12  # unknowns: a descent in more would cost as much as the fit
MOST_COMBINED = 6  # unknowns, which have 135 pairs of moves
ITERATIONS = 10  # of a descent
MOST_NAMED = 4
OPENING = "A second, distant answer"


def second_answer(
    result: Result,
    source: Source,
    start: Start,
    noise: Noise,
    solved: tuple[Summary, Progress] | None = None,
) -> list[str]:
    """A warning, if a short search finds one. A `solved` summary has the last word."""
    if any(warning.startswith(OPENING) for warning in result.warnings):
        return []
    errors = [one.stderr or math.inf for one in result.parameters.values()]
    errors += [law.std / 2 for law in result.distributions.values()]

    def apart(centre: Tensor) -> Tensor:
        return (source.stacked(centre) - source.stacked(start.centre)).abs() / centre.new_tensor(
            errors
        )

    def fits_as_well(rival: Start) -> bool:
        if solved is None:
            return True
        summary, state = solved
        point = torch.cat([rival.centre, state.point[len(rival.centre) :]])
        return summary.fits_as_well(point, state.point, state.calibration)

    if solved and isinstance(solved[0], SolverSummary):
        others = solved[0].rivals(solved[1].point, solved[1].calibration)
        distant = (one for one in others if apart(one).max() > DISTANT)
        return [_warning(source, one, apart(one)) for one in islice(distant, 1)]
    if isinstance(source, PaidSource):
        source.release(points=2 + len(source.signed))
    distance = rough_distance(source, noise, source.is_random, is_close=True)
    here = distance.point_of(start)
    images = _mirror_images(distance, here)
    images = images[apart(distance.as_u(images[:, : distance.count])).amax(dim=1) > DISTANT]
    if source.is_paid and not len(images):
        return []
    if source.is_paid and (source.is_random or source.problem.distributions):
        assert isinstance(distance, QuantileDistance)
        twins = (one.centre for one in _twins(distance, here, images))
        return [_warning(source, one, apart(one)) for one in islice(twins, 1)]
    costs = distance.cost(torch.cat([here[None], images]))
    rises, order = (costs[1:] - costs[0]).sort()
    images = images[order]
    rivals = _beyond_a_barrier(distance, here, images[:2], rises[:2], float(costs[0]))
    if (
        solved
        and not source.units.is_panel
        and not source.problem.distributions
        and len(here) <= MOST_SEARCHED
        and not source.problem.is_stand_in
    ):
        assert isinstance(distance, QuantileDistance)
        rivals = chain(rivals, _descents(distance, *solved, here, images, apart))
    for rival in rivals:
        with suppress(*FAULTS):
            if apart(rival.centre).max() > DISTANT and fits_as_well(rival):
                return [_warning(source, rival.centre, apart(rival.centre))]
    return []


def _mirror_images(distance: RoughDistance, here: Tensor) -> Tensor:
    """Each sign changed. With cheap runs, also each free coordinate's, each pair swapped, and
    two of all these at once, as when two exponentials trade places."""
    space, count, source = distance.space, distance.count, distance.source
    flips = 1 - 2 * torch.ones_like(here).diag()[:count]
    signs = here.repeat(count, 1)
    signs[:, :count] = space.free(space.stacked(here[:count]) * flips[:, :count])
    images = [signs[source.signed]]
    if source.is_paid:
        return images[0]
    images.append((here * flips)[distance.is_log[:count]])
    for pair in islice(combinations(range(count), 2), SWAPS):
        images.append(here[None].clone())
        images[-1][0, list(pair)] = here[list(pair[::-1])]
    single = torch.cat(images)
    if count > MOST_COMBINED:
        return single
    moves = single - here
    is_moved = (moves.abs() > NEGLIGIBLE * here.abs()).to(moves)
    first, second = (is_moved @ is_moved.T == 0).triu(1).nonzero().T
    return torch.cat([single, single[first] + moves[second]])


def _beyond_a_barrier(
    distance: RoughDistance, here: Tensor, images: Tensor, rises: Tensor, cost: float
) -> Iterator[Start]:
    for rise, image in zip(rises.tolist(), images, strict=True):
        barrier = float(distance.cost((here + image)[None] / 2)) - cost
        barrier = (
            barrier if math.isfinite(barrier) else distance.tie * (not distance.source.is_paid)
        )
        if barrier >= distance.tie and rise < barrier / BARRIER + distance.tie / 2:
            yield distance.start_at(image)


def _twins(distance: QuantileDistance, here: Tensor, images: Tensor) -> Iterator[Start]:
    """A few runs cannot weigh two laws, or two noisy points, against the data. They can show that
    both give the same simulations, while the point halfway does not."""
    gaps = distance.between(here, images).mean(dim=1).nan_to_num(math.inf)
    image = images[gaps.argmin()]
    to_image, to_halfway = distance.between(here, torch.stack([image, (here + image) / 2]))
    closer = 2 if distance.source.is_random else BARRIER**2  # these distances are squares
    if to_halfway.max() > PLAIN and to_image.max() < to_halfway.max() / closer:
        yield distance.start_at(image)


def _descents(
    distance: QuantileDistance,
    summary: Summary,
    state: Progress,
    here: Tensor,
    images: Tensor,
    apart: Callable[[Tensor], Tensor],
) -> Iterator[Start]:
    """From the best mirror image, and from the lowest other dip along any one unknown."""
    cost, steps = float(distance.cost(here[None])), here.new_tensor(SCAN)
    sizes = (
        here.abs().maximum((here - distance.space.first_guess()).abs()).where(~distance.is_log, 2)
    )
    points = here + (torch.cat([sizes.diag(), -sizes.diag()])[:, None] * steps[:, None])
    costs = distance.cost(points.flatten(0, 1)).view(points.shape[:2])
    dips = (
        costs.where(costs < costs.cummax(dim=1).values - distance.tie, math.inf)
        .flatten()
        .min(dim=0)
    )
    starts = [*images[:1], *points.flatten(0, 1)[dips.indices, None][: int(dips.values.isfinite())]]
    for start in starts:
        with suppress(*FAULTS):
            found = descend(distance, start, torch.ones_like(distance.is_log), ITERATIONS)
            u = distance.as_u(found.point)
            is_rival = found.cost < cost + distance.tie and apart(u).max() > DISTANT
            if is_rival and not summary.is_same_hill(u, state.point, state.calibration):
                rival = Start(summary.refined(u, state.calibration), u[:0])
                if distance.cost(distance.point_of(rival)[None]) < cost + distance.tie:
                    yield rival


def _warning(source: Source, rival: Tensor, apart: Tensor) -> str:
    values, problem = list(source.estimates(rival).items()), source.problem
    far = sorted(apart.topk(min(int((apart > DISTANT).sum()), MOST_NAMED)).indices.tolist())
    where = ", ".join(
        f"{name} {'around' if name in problem.distributions else '='} {value:.4g}"
        for name, value in (values[index] for index in far)
    )
    return (
        f"{OPENING} fits the data about as well, with {where}. The intervals describe only the "
        f"first. To rule one out, set {problem.bounds_key(values[far[0]][0])}."
    )
