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
    """Steps whose effect is near 1, and which coordinates never had enough.

    The search ends within a factor 2. An effect that stayed under 1 may have levelled off, so its
    step is the knee: the shortest with half the largest effect. One held back by `longest` stands.
    `effects(steps, todo)` is for the coordinates in the mask. NaN counts as too large.
    """
    short, long = torch.zeros_like(steps), torch.full_like(steps, math.inf)
    ratio, wanted, tried = torch.ones_like(steps), short, []
    for attempt in range(RESIZINGS + 1):
        ratio[todo] = (1 / effects(steps, todo)).nan_to_num(0, math.inf)
        tried.append(torch.stack([steps, ratio]))
        todo = todo & (ratio.log2().abs() > 1) & ((ratio < 1) | (steps < longest))
        if attempt == RESIZINGS or not todo.any():
            break
        short, long = torch.where(ratio > 1, steps, short), torch.where(ratio < 1, steps, long)
        # Two steps that point to the same place show a straight line, which is followed there.
        is_straight, wanted = (steps * ratio / wanted).log2().abs() < 1, steps * ratio
        guess = wanted.where(is_straight, steps * ratio.clamp(1 / GROWTH, growth)).minimum(longest)
        guess = torch.where((short < guess) & (guess < long), guess, (short * long).sqrt())
        steps = torch.where(todo, guess, steps)
    lengths, ratios = torch.stack(tried, dim=1)
    ratios = ratios.where(ratios > 0, math.inf)
    knees = lengths.where(ratios <= 2 * ratios.amin(dim=0), math.inf).amin(dim=0)
    stayed_under, is_held_back = (ratios > 1).all(dim=0), ~todo & (ratio > 2)
    return knees.where(stayed_under & ~is_held_back, steps), todo & long.isinf()
