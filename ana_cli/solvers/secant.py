"""Steps that each have a wanted effect, by the secant rule with bisection (Dekker, 1969)."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

GROWTH, RESIZINGS = 30.0, 10  # of a step, which cover 15 decades


def sized_steps(
    effects: Callable[[Tensor, Tensor], Tensor],
    steps: Tensor,
    longest: Tensor,
    todo: Tensor,
    growth: float = GROWTH,
) -> tuple[Tensor, Tensor]:
    """Steps whose effect is within a factor 2 of 1, and which coordinates never had enough.

    `effects(steps, todo)` is for the coordinates in the mask. NaN counts as too large.
    """
    short, long = torch.zeros_like(steps), torch.full_like(steps, math.inf)
    ratio = torch.ones_like(steps)
    for attempt in range(RESIZINGS + 1):
        ratio[todo] = (1 / effects(steps, todo)).nan_to_num(0, math.inf)
        todo = todo & (ratio.log2().abs() > 1) & ((ratio < 1) | (steps < longest))
        if attempt == RESIZINGS or not todo.any():
            break
        short, long = torch.where(ratio > 1, steps, short), torch.where(ratio < 1, steps, long)
        guess = (steps * ratio.clamp(1 / GROWTH, growth)).minimum(longest)
        guess = torch.where((short < guess) & (guess < long), guess, (short * long).sqrt())
        steps = torch.where(todo, guess, steps)
    return steps, todo & long.isinf()
