"""L-BFGS (Liu and Nocedal, 1989), with a bounded step and a backtracking line search.

Both gradients of a curvature pair come from one call of `step`, so the objective may change
between steps.
"""

import math

import torch
from torch import Tensor

from ana_cli.solvers.optimizers import Memory, Objective

LINE_SEARCH = True
HISTORY = 10
LONGEST_STEP = 10.0  # in rates, as a root mean square over the coordinates
BACKTRACKS = 6
SUFFICIENT_DECREASE = 1e-4


def step(objective: Objective, x: Tensor, rate: float, memory: Memory) -> Tensor:
    """The next point, or `x` itself if none along the direction is lower."""
    value, gradient = objective(x)
    direction = -_inverse_hessian_times(gradient, memory)
    length = float(direction.norm())
    if not 0 < length < math.inf:
        return x
    direction = direction * min(1.0, LONGEST_STEP * rate * math.sqrt(len(x)) / length)
    slope, share = float(gradient @ direction), 1.0
    for _ in range(BACKTRACKS):
        trial = x + share * direction
        new_value, new_gradient = objective(trial)
        if new_value <= value + SUFFICIENT_DECREASE * share * slope:
            _remember(memory, trial - x, new_gradient - gradient)
            return trial
        # The lowest point of the parabola through both ends, kept to a safe range.
        excess = new_value - value - share * slope
        share *= min(max(-slope * share / (2 * excess), 0.2), 0.5) if excess > 0 else 0.2
    memory.clear()
    return x


def _inverse_hessian_times(gradient: Tensor, memory: Memory) -> Tensor:
    if not memory:
        return gradient
    moves, changes = memory["moves"], memory["changes"]
    curvatures = (moves * changes).sum(dim=1)
    pairs = list(zip(moves, changes, curvatures, strict=True))
    shares = []
    for move, change, curvature in reversed(pairs):
        shares.append(move @ gradient / curvature)
        gradient = gradient - shares[-1] * change
    gradient = gradient * curvatures[-1] / changes[-1].square().sum()
    for (move, change, curvature), share in zip(pairs, reversed(shares), strict=True):
        gradient = gradient + (share - change @ gradient / curvature) * move
    return gradient


def _remember(memory: Memory, move: Tensor, change: Tensor) -> None:
    if not move @ change > 1e-8 * move.norm() * change.norm():
        memory.clear()  # it curves downwards here, so the old pairs would keep the steps short
        return
    for name, row in (("moves", move[None]), ("changes", change[None])):
        memory[name] = torch.cat([memory[name], row])[-HISTORY:] if name in memory else row
