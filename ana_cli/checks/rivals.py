"""Look for a second optimum, far from the estimate, that fits the data as well."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations, islice

import torch
from torch import Tensor

from ana_cli.errors import SimulatorError
from ana_cli.moments.calibration import Calibration, ScoreBuilder
from ana_cli.moments.effort import COARSE
from ana_cli.moments.quantile_distance import QuantileDistance
from ana_cli.noise import Noise
from ana_cli.simulation.simulator import NotFinite, Simulator
from ana_cli.solvers.basin_hopping import TIE
from ana_cli.solvers.gauss_newton import descend

DISTANT = 5.0  # standard errors
SYMMETRIC = 1e-3  # a change in the rough distance that is rounding
SEARCHES, PROPOSALS = 3, 64
LEAST_BUDGET = 2**20  # simulations; a costlier fit allows a third as many as it has taken
REFINEMENTS = 4  # steps of Fisher scoring
AS_WELL = 0.5  # a rise in misfit, which is a chi-square over its degrees of freedom
MOST_NAMED = 4


def second_optimum(
    simulator: Simulator, estimate: Tensor, stderr: Tensor, known: Calibration, noise: Noise
) -> list[str]:
    """A warning, if a short search finds one."""
    builder, landscape = ScoreBuilder(simulator), QuantileDistance(simulator, noise.at("distance"))
    last = simulator.simulations + max(simulator.simulations // 3, LEAST_BUDGET)

    def apart(point: Tensor) -> Tensor:
        here, there = (torch.stack([*simulator.values(at).values()]) for at in (estimate, point))
        return (there - here).abs() / stderr

    cost = float(landscape.cost(estimate[None]))
    for start in _starts(simulator, landscape, estimate, known.units, noise):
        with suppress(NotFinite, SimulatorError, torch.linalg.LinAlgError):
            rival = start
            if abs(float(landscape.cost(start[None])) - cost) > SYMMETRIC:
                found = descend(landscape, start, torch.ones_like(landscape.is_log))
                is_new = found.cost < cost + TIE and apart(found.point).max() > DISTANT
                rival = _refined(builder, found.point) if is_new else estimate
            if apart(rival).max() > DISTANT:
                ours, theirs = (builder.misfit(at, known) for at in (estimate, rival))
                if theirs < ours + AS_WELL and landscape.cost(rival[None]) < cost + TIE:
                    return [_warning(simulator, rival, apart(rival))]
        if simulator.simulations > last:
            break
    return []


def _starts(
    simulator: Simulator, landscape: QuantileDistance, estimate: Tensor, units: Tensor, noise: Noise
) -> Iterator[Tensor]:
    """The best change of a sign, the best swap of two, and then points all round the estimate."""
    mirrored = estimate * (1 - 2 * torch.ones_like(estimate).diag())
    yield mirrored[landscape.cost(mirrored).argmin()]
    if pairs := [list(pair) for pair in islice(combinations(range(len(estimate)), 2), PROPOSALS)]:
        swapped = estimate.repeat(len(pairs), 1)
        for point, pair in zip(swapped, pairs, strict=True):
            point[pair] = estimate[pair[::-1]]
        yield swapped[landscape.cost(swapped).argmin()]
    scale = units.maximum((estimate - simulator.first_guess()).abs())
    for search in range(SEARCHES):
        turns = noise.at(search).even_normal(PROPOSALS, len(estimate))
        proposals = estimate + scale * turns * (len(estimate) ** 0.5 / turns.norm(dim=1))[:, None]
        yield proposals[landscape.cost(proposals).argmin()]


def _refined(builder: ScoreBuilder, point: Tensor) -> Tensor:
    known = builder.calibrate(point)
    for _ in range(REFINEMENTS):
        score, known = builder.score(point, known, COARSE)
        step = torch.linalg.solve(score.slopes, score.observed.mean(dim=0))
        point = point + step / (step / known.units).norm().clamp(min=1)
    return point


def _warning(simulator: Simulator, rival: Tensor, apart: Tensor) -> str:
    values = list(simulator.estimates(rival).items())
    far = sorted(apart.topk(min(int((apart > DISTANT).sum()), MOST_NAMED)).indices.tolist())
    where = ", ".join(f"{values[index][0]} = {values[index][1]:.4g}" for index in far)
    return (
        f"A second, distant answer fits the data about as well, with {where}. The intervals "
        f"describe only the first. To rule one out, set "
        f"{simulator.problem.bounds_key(values[far[0]][0])}."
    )
