"""Solve the equations of a response surface, and choose how many components a law gets."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from ana_cli.costly.discriminator import excess
from ana_cli.costly.surface import Point, Surface
from ana_cli.moments.matching import LEAST_KEPT
from ana_cli.unknowns.mixture import Mixture

ITERATIONS, HALVINGS = 12, 8
RADIUS = 3.0  # of a move, in axes, unless moves have gained well
PRIOR = 4.0  # in axes: a direction of which the runs say nothing stays within about this
LONGEST_MAPPED = 1.2  # a move in a logarithm or a logit
INWARD = 2.0  # the spread of a prior on a logarithm or a logit, and where its pull stops growing
MOST_COMPONENTS, SPLIT = 4, 0.8  # a split moves the halves so many spreads apart from the middle


def instruments(surface: Surface, point: Point) -> Tensor:
    """(features, moves): the slopes, under a Wiener filter.

    A feature whose observed values lie far outside the simulated ones is damped: its slope says
    little of them. The leading ones lead the way there, and are not.
    """
    slopes, noise = surface.jacobian(point)
    weights = slopes.clone()
    for part in (slice(len(point.scalars)), slice(len(point.scalars), None)):
        signal, doubt = (x[:, part].sum(dim=1, keepdim=True) for x in (slopes.square(), noise))
        weights[:, part] *= (1 - doubt / (signal + 1e-300)).clamp(min=LEAST_KEPT)
    shift = surface.gap(point) - surface.observed.mean(dim=0)
    weights[1:] /= excess(surface.observed + shift)[1:, None]
    return weights


def variance_of_gap(surface: Surface) -> float:
    return 1 / len(surface.observed) + 1 / len(surface.simulated)


def solve(
    surface: Surface,
    point: Point,
    weights: Tensor | None = None,
    radius: float = math.inf,
    outward: Tensor | None = None,
) -> Point:
    """Gauss-Newton on the gap. The scalars stay within `radius`, and the law among its draws.

    Near a bound a slope fades into its noise, and a scalar that strays there would never return.
    So a weak prior draws back those that have gone `outward` from their first guess.
    """
    count = len(point.scalars)
    damping = variance_of_gap(surface) / PRIOR**2
    outward = torch.zeros_like(point.scalars) if outward is None else outward
    pull = variance_of_gap(surface) * (outward / INWARD).clamp(-INWARD, INWARD) / INWARD
    pull = pull @ surface.axes

    def combined(values: Tensor) -> Tensor:
        return values if weights is None else weights.T @ values

    def cost(at: Point) -> float:
        gap, offset = combined(surface.gap(at)), surface.offset(at)
        return float(gap.square().sum() + (damping * offset + 2 * pull) @ offset)

    for _ in range(ITERATIONS if point.law else 1):
        slopes, gap = combined(surface.jacobian(point)[0]), combined(surface.gap(point))
        offset = torch.cat([surface.offset(point), gap.new_zeros(slopes.shape[1] - count)])
        identity, before = torch.ones_like(offset).diag(), cost(point)
        downhill = slopes.T @ gap
        downhill[:count] -= pull
        for power in range(64):  # Levenberg's damping, until the move is within the radius
            ridge = damping * 2**power
            normal = slopes.T @ slopes + ridge * identity
            move = torch.linalg.solve(normal, downhill - ridge * offset)
            if (offset + move)[:count].norm() <= radius:
                break
        for _ in range(HALVINGS):
            if not surface.is_supported(surface.moved(point, move).law):
                move[count:] /= 2
        trials = (surface.moved(point, move / 2**halving) for halving in range(HALVINGS))
        point = next(
            (at for at in trials if surface.is_supported(at.law) and cost(at) < before), point
        )
        if before - cost(point) < 0.01 * variance_of_gap(surface):
            break
    return point


def held_back(surface: Surface, point: Point, is_mapped: Tensor) -> Point:
    """An exponential bends, and at a far higher rate a run may never end."""
    move = point.scalars - surface.origin.scalars
    move = move / max(float(move[is_mapped].norm()) / LONGEST_MAPPED, 1)
    return replace(point, scalars=surface.origin.scalars + move)


def with_births(surface: Surface, point: Point, most: int | None) -> Point:
    """Split components while Schwarz's criterion gains."""

    def criterion(at: Point) -> float:
        assert at.law is not None
        misfit = float(surface.gap(at).square().sum()) / variance_of_gap(surface)
        return misfit + at.law.step_units().numel() * math.log(1 / variance_of_gap(surface))

    while point.law is not None and len(point.law.weights) < (most or MOST_COMPONENTS):
        law, features = point.law, surface.observed.shape[1]
        if len(point.scalars) + law.step_units().numel() * (1 + 1 / len(law.weights)) > features:
            break
        plain = solve(surface, point, radius=PRIOR)
        trials = [
            solve(surface, replace(plain, law=_split(law, component, axis)), radius=PRIOR)
            for component in law.weights.argsort(descending=True)[:2].tolist()
            for axis in range(law.means.shape[1])
        ]
        if criterion(best := min(trials, key=criterion)) >= criterion(plain):
            break
        point = best
    return point


def _split(law: Mixture, component: int, axis: int) -> Mixture:
    """Along one coordinate, with the same mean and covariance."""
    covariance = law.factors[component] @ law.factors[component].T
    shift = SPLIT * covariance[axis] / covariance[axis, axis].sqrt()
    chosen = [*range(len(law.weights)), component]
    weights, means, factors = law.weights[chosen], law.means[chosen], law.factors[chosen]
    for place, side in ((component, -1), (-1, 1)):
        weights[place] /= 2
        means[place] += side * shift
        factors[place] = torch.linalg.cholesky(covariance - shift.outer(shift))
    return Mixture(weights, means, factors)
