"""Monotonic basin hopping (Wales and Doye, 1997; Leary, 2000).

Descend to a local minimum. Then hop at random, descend again, and keep the lower of the two.
"""

import math

import torch
from torch import Tensor

from ana_cli.noise import Noise
from ana_cli.solvers.gauss_newton import Landscape, Minimum, descend

PROPOSALS = 8  # for one hop, times the squared confirmations; the descent begins from the best
WIDEST_HOP = 6.0  # e-folds, for a coordinate that has no effect where it is
HOPS_PER_CONFIRMATION, PATIENCE = 4, 4
FURTHEST = 8.0  # scales, or as far as the minimum lies from the guess
TIE = 4.0  # on a chi-square scale


def basin_hopping(
    landscape: Landscape,
    guess: Tensor,
    free: Tensor,
    confirmations: int,
    watched: Tensor,
    noise: Noise,
) -> Minimum:
    """The lowest minimum, once hops have led back to it `confirmations` times.

    `free` masks the coordinates that move. A minimum at which a `watched` one has no effect
    counts for nothing, and allows PATIENCE times the hops.
    """

    def rank(minimum: Minimum) -> float:
        """Of equally good minima the nearest wins: one far out on a plateau leaves no slope."""
        away = (minimum.point - guess).abs()
        return minimum.cost + float(away.where(landscape.is_log, away.log1p()).sum())

    def is_degenerate(minimum: Minimum) -> bool:
        return bool(_without_effect(minimum, landscape.is_log)[free & watched].any())

    best, confirmed = descend(landscape, guess, free), 0
    # Where others took its part, an unknown has lost its effect. Every other hop lets one go first.
    losses = (best.scales / best.first_scales).nan_to_num(0).where(free, -1)
    leaders = losses.argsort(descending=True, stable=True)[: int(free.sum())].tolist()
    hops = HOPS_PER_CONFIRMATION * confirmations if free.any() else 0
    for hop in range(PATIENCE * hops):
        if hop >= hops and not is_degenerate(best):
            break
        if landscape.is_costly and landscape.is_close(best.point):
            break
        if hop % 2 and len(leaders) > 1 and math.isfinite(best.cost):
            alone = torch.arange(len(free), device=free.device) == leaders.pop(0)
            begin = descend(landscape, guess, alone).point
        else:
            count = PROPOSALS * (1 if landscape.is_costly else confirmations**2)
            proposals = _proposals(landscape, best, guess, count, hop % 4 == 2, noise.at(hop))
            proposals = torch.where(free, proposals, guess)
            begin = proposals[landscape.cost(proposals).argmin()]
        found = descend(landscape, begin, free)
        if found.cost < best.cost - TIE:
            confirmed = 0
        elif found.cost < best.cost + TIE and not (is_degenerate(found) or is_degenerate(best)):
            confirmed += 1
        best = min(best, found, key=rank)
        if confirmed == confirmations:
            break
    return best


def _without_effect(minimum: Minimum, is_log: Tensor) -> Tensor:
    return minimum.scales >= torch.where(is_log, WIDEST_HOP**2, math.inf)


def _proposals(
    landscape: Landscape, best: Minimum, guess: Tensor, count: int, is_fresh: bool, noise: Noise
) -> Tensor:
    """Each coordinate hops by its scale, or if it has no effect begins anew at any magnitude.

    Fresh proposals lie around the guess, as a first descent may have run far from it.
    """
    is_log, normal = landscape.is_log, noise.even_normal(count, len(guess))
    in_box = torch.special.ndtr(normal).logit()
    if is_fresh or landscape.is_costly:
        near = guess + normal * torch.where(is_log, 1.0, guess.abs().clamp(min=1))
        return torch.where(landscape.is_boxed, in_box, near)
    # The best proposal is often the nearest, so they come at many lengths and none is short.
    shares = torch.special.ndtr(noise.at("lengths").even_normal(count, 1))
    longest = ((best.point - guess).abs() / best.scales).clamp(min=FURTHEST)
    lengths = longest**shares
    magnitudes = (WIDEST_HOP * noise.at("magnitudes").normal(*normal.shape)).exp()
    anywhere = guess + normal * torch.where(is_log, WIDEST_HOP, magnitudes)
    nearby = best.point + normal * torch.where(
        is_log, best.scales.clamp(max=2), lengths * best.scales
    )
    hops = torch.where(_without_effect(best, is_log), anywhere, nearby)
    return torch.where(landscape.is_boxed, in_box, hops)
