"""Damped Gauss-Newton descent on a function that has no known scale, and may jump."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import torch
from torch import Tensor

from ana_cli.solvers.levenberg_marquardt import damping_for
from ana_cli.solvers.scaling import STILL
from ana_cli.solvers.secant import GROWTH, sized_steps

RESPONSE = 0.25  # the change in the residuals over a long difference step
SHORT = 1e-3  # of a long step: serves wherever it shows the same slope
LONGEST_LOG_STEP = 0.5  # an exponential bends too much over longer ones
ITERATIONS = 40
RADII = (0.01, 0.04, 0.15, 0.5, 1.5, 4.0)  # all tried at once, in long moves
NEARLY_BEST = 0.8  # of the best gain; a longer step would drag along what the data hardly show

Residuals = Callable[[Tensor], Tensor]  # (points, coordinates) to (points, r), NaN if undefined


class Landscape(Protocol):
    evidence: float  # the rows behind it: this times a sum of squares is a chi-square
    is_log: Tensor  # by coordinate: it is a logarithm or a logit, and not on an unknown scale
    is_boxed: Tensor  # it is a logit
    is_costly: bool  # each point is paid for, and at a far higher rate a run may never end

    def is_close(self, point: Tensor) -> bool:
        """Enough for a search that pays for its points."""

    def cost(self, points: Tensor) -> Tensor:
        """On a chi-square scale, and infinite where undefined."""

    def residuals_near(self, point: Tensor) -> Residuals:
        """Whose squares add to at most 1 at `point`, and fall as the cost does."""


@dataclass(frozen=True)
class Minimum:
    point: Tensor
    cost: float
    scales: Tensor  # by coordinate, the move that changes the residuals by 1; infinite if none does
    first_scales: Tensor  # the same where the descent began


def descend(
    landscape: Landscape, point: Tensor, free: Tensor, iterations: int = ITERATIONS
) -> Minimum:
    """Move the `free` coordinates, a mask, until what is left to gain is within the noise."""
    slopes = _Slopes(landscape.is_log[free], point[free], landscape.is_costly)
    scales = first_scales = torch.full_like(point, math.inf)
    directions = torch.eye(len(point), dtype=point.dtype, device=point.device)[free]
    for iteration in range(iterations if len(directions) else 0):
        residuals = landscape.residuals_near(point)
        here = residuals(point[None])[0]
        if not here.isfinite().all():
            break
        jacobian = slopes.at(residuals, point, here, directions)
        scales = scales.masked_scatter(free, 1 / jacobian.norm(dim=0))
        first_scales = first_scales if iteration else scales
        sizes = torch.maximum(point[free].abs(), slopes.steps / RESPONSE)
        long_moves = torch.where(landscape.is_log[free], 1.0, sizes)
        radii = RADII[-2:-1] if landscape.is_costly else RADII
        moves, promised = _trial_moves(jacobian * long_moves, here, radii)
        if promised * landscape.evidence < len(directions):
            break
        moves = (moves * long_moves) @ directions
        if landscape.is_costly:
            moves = _in_turn(residuals, point, moves[len(moves) // 3], landscape.is_log)[None]
        gains = (here @ here - residuals(point + moves).square().sum(dim=1)).nan_to_num(-math.inf)
        gain = float(gains.max())
        if gain <= 0:
            break
        point = point + moves[int((gains >= NEARLY_BEST * gain).long().argmax())]
        if gain * landscape.evidence < RESPONSE:
            break
    return Minimum(point, float(landscape.cost(point[None])), scales, first_scales)


def _in_turn(residuals: Residuals, point: Tensor, move: Tensor, is_log: Tensor) -> Tensor:
    """A line search of one point at a time: back, or on along the logarithms while that gains."""

    def squares(move: Tensor) -> float:
        return float(residuals((point + move)[None]).square().sum().nan_to_num(math.inf))

    if not squares(move) < squares(0 * move):
        return move / 4
    # A size that is far too small has next to no slope, but its gains grow with it.
    further, here, gain = move * is_log, squares(move), 0.0
    while here - (there := squares(move + further)) > min(gain, (1 - NEARLY_BEST) * here):
        move, here, gain = move + further, there, here - there
    return move


def _trial_moves(jacobian: Tensor, here: Tensor, radii: tuple[float, ...]) -> tuple[Tensor, float]:
    """Steps of growing length, and the fall in squares that the undamped one promises."""
    left, sizes, axes = torch.linalg.svd(jacobian, full_matrices=False)
    along = left.T @ here * (sizes > STILL * sizes[0])  # rounding would lead along a ridge
    gradient = (sizes * along) @ axes
    least = max(float(sizes[0]) ** 2 * 1e-30, 1e-300)
    moves = []
    for radius in radii:
        damping = damping_for(radius, sizes, axes, gradient, least)
        move = -(sizes * along / (sizes.square() + damping)) @ axes
        if damping == least:  # longer steps than Gauss and Newton's get down an exponential
            moves += [factor * move for factor in (0.5, 1.0, 2.0, 4.0)]
            break
        moves.append(move)
    return torch.stack(moves), float(along[sizes > 0].square().sum())


class _Slopes:
    """Forward differences. Long steps see through jumps, and short ones are exact without them."""

    def __init__(self, is_log: Tensor, start: Tensor, only_long: bool) -> None:
        self._only_long = only_long
        self._longest = torch.where(is_log, LONGEST_LOG_STEP, torch.full_like(start, math.inf))
        self.steps = torch.minimum(RESPONSE * start.abs().clamp(min=1), self._longest)
        self._smooth = torch.zeros_like(is_log)

    def at(self, residuals: Residuals, point: Tensor, here: Tensor, directions: Tensor) -> Tensor:
        def secants(which: Tensor, share: float) -> Tensor:
            steps = share * self.steps[which, None]
            return (residuals(point + steps * directions[which]) - here) / steps

        slopes = here.new_zeros(len(directions), len(here))
        if self._smooth.any():
            slopes[self._smooth] = secants(self._smooth, SHORT)
            fitting = RESPONSE / slopes.norm(dim=1)
            self._smooth = self._smooth & (fitting > 0) & (fitting < GROWTH * self.steps)
            self.steps = torch.where(self._smooth, fitting.minimum(self._longest), self.steps)
        rough = ~self._smooth
        if rough.any():
            self._resize(lambda which: secants(which, 1.0), slopes, rough)
        if rough.any() and not self._only_long:
            short, long = secants(rough, SHORT), slopes[rough]
            agree = (short - long).norm(dim=1) < long.norm(dim=1) / 2
            slopes[rough] = torch.where(agree[:, None], short, long)
            self._smooth[rough] = agree
        return slopes.nan_to_num(0, 0, 0).T

    def _resize(self, secants: Callable[[Tensor], Tensor], slopes: Tensor, todo: Tensor) -> None:
        def effects(steps: Tensor, which: Tensor) -> Tensor:
            self.steps = steps
            slopes[which] = secants(which)
            return (steps * slopes.norm(dim=1))[which] / RESPONSE

        first = self.steps
        self.steps, lost = sized_steps(effects, first, self._longest, todo)
        if lost.any():  # a response that levels off, or never comes, says nothing of the scale
            effects(torch.where(lost, first, self.steps), lost)
