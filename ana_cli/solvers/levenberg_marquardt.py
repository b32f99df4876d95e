"""One step of the Levenberg-Marquardt method, in its trust-region form (Moré, 1978).

It minimises value(x) + damping |x|^2, with the least damping that keeps the Gauss-Newton step
within a radius. The value need only resemble a sum of squares, so any loss and optimizer serve.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.solvers.optimizers import Memory, Objective, Optimizer, remembering

# Gain ratios at which the radius is halved and doubled (Nocedal and Wright, algorithm 4.1).
POOR_GAIN, GOOD_GAIN = 0.25, 0.6
LINE_SEARCHES, GRADIENT_STEPS = 2, 16  # of the optimizer, in one step
FIRST_RATE = 0.3  # of the distance to the Gauss-Newton point
FLAT = 0.2  # of the first gradient: the optimizer has done its work
_DAMPING_RATIO, _DAMPINGS = 1.2, 400  # the candidates span 30 decades


@dataclass(frozen=True)
class LeastSquares:
    """A function of a move x, in which a length of 1 is a long way."""

    value: Callable[[Tensor], Tensor]  # differentiable; infinite where it is undefined
    jacobian: Tensor  # (r, len(x)): the value curves as 2 jacobian' jacobian
    least_damping: float
    enough: float  # the share of the promised fall at which the optimizer stops


@dataclass(frozen=True)
class Step:
    x: Tensor
    before: float
    after: float
    gain_ratio: float  # the fall in value, over what the linear model promised
    held_back: bool  # by the radius

    def next_radius(self, radius: float, least: float, most: float) -> float:
        if self.gain_ratio < POOR_GAIN:
            return max(radius / 2, least)
        return min(2 * radius, most) if self.gain_ratio > GOOD_GAIN and self.held_back else radius


def take_step(problem: LeastSquares, optimizer: Optimizer, radius: float) -> Step:
    """The optimizer works in coordinates that make the problem a round bowl: one rate suits all.

    Raises FloatingPointError where the value or its gradient is undefined at x = 0.
    """

    def differentiate(x: Tensor) -> tuple[float, Tensor]:
        with torch.enable_grad():
            leaf = x.detach().requires_grad_()
            value = problem.value(leaf)
            if value.isfinite():
                (gradient,) = torch.autograd.grad(value, leaf)
                if gradient.isfinite().all():
                    return float(value.detach()), gradient / 2
        return math.inf, torch.zeros_like(x)

    origin = problem.jacobian.new_zeros(problem.jacobian.shape[1])
    before, gradient = differentiate(origin)
    if before == math.inf:
        raise FloatingPointError("The loss or its gradient is NaN or infinite.")
    _, sizes, axes = torch.linalg.svd(problem.jacobian, full_matrices=False)
    damping = damping_for(radius, sizes, axes, gradient, problem.least_damping)

    def stretch(v: Tensor) -> Tensor:
        along = axes @ v
        inside = (along * (sizes.square() + damping).rsqrt()) @ axes
        return inside if len(sizes) == len(v) else inside + (v - along @ axes) / math.sqrt(damping)

    @remembering
    def objective(v: Tensor) -> tuple[float, Tensor]:
        if v is origin:
            return before / 2, stretch(gradient)
        x = stretch(v)
        value, slope = differentiate(x)
        return (value + damping * float(x @ x)) / 2, stretch(slope + damping * x)

    distance = float(stretch(gradient).norm())
    v, lowest = _descend(objective, optimizer, origin, distance, problem.enough)
    x = stretch(v)
    return Step(
        x,
        before,
        after=2 * lowest - damping * float(x @ x),
        gain_ratio=(before - 2 * lowest) / distance**2 if distance**2 else 1.0,
        held_back=damping > problem.least_damping,
    )


def damping_for(
    radius: float, sizes: Tensor, axes: Tensor, gradient: Tensor, least: float
) -> float:
    """The least damping whose step is within `radius`, from the Jacobian's singular values."""
    along = axes @ gradient
    outside = (
        0.0 if len(along) == len(gradient) else float((gradient - along @ axes).square().sum())
    )
    powers = torch.arange(_DAMPINGS, dtype=sizes.dtype, device=sizes.device)
    candidates = least * _DAMPING_RATIO**powers
    inside = (along / (sizes.square() + candidates[:, None])).square().sum(dim=1)
    too_long = int((inside + outside / candidates.square() > radius**2).sum())
    return least * _DAMPING_RATIO**too_long


def _descend(
    objective: Objective, optimizer: Optimizer, v: Tensor, distance: float, enough: float
) -> tuple[Tensor, float]:
    """The lowest point that the optimizer visits, for a minimum about `distance` away."""
    memory: Memory = {}
    rate = FIRST_RATE * distance / math.sqrt(len(v))
    best, lowest = v, objective(v)[0]
    goal = lowest - enough * distance**2 / 2
    for _ in range(LINE_SEARCHES if optimizer.LINE_SEARCH else GRADIENT_STEPS):
        previous, v = v, optimizer.step(objective, v, rate, memory)
        if v is previous:
            break
        value, gradient = objective(v)
        if value < lowest:
            best, lowest = v, value
            if value < goal or gradient.norm() < FLAT * distance:
                break
        else:
            v, rate = (v if math.isfinite(value) else best), rate / 2
    return best, lowest
