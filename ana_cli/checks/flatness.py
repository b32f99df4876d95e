"""Tell the directions in which the data say nothing from those whose slopes are merely noisy."""

from dataclasses import replace

import torch
from torch import Tensor

from ana_cli.summaries.equations import Equations

REAL = 2.0  # a slope is real if it is this many times the difference of its two estimates
FURTHER_EFFORTS = (8, 32)  # multiples of the first simulations
_INVOLVED = 0.1  # of a flat direction's length


def real_directions(equations: Equations) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The singular value decomposition of two estimates' mean, and which values are no noise."""
    first, second = equations.slopes
    left, sizes, turns = torch.linalg.svd((first + second) / 2)
    sizes = torch.cat([sizes, sizes.new_zeros(len(turns) - len(sizes))])
    noise = ((first - second) @ turns.T).square().mean(dim=0).sqrt()
    return left, sizes, turns, sizes > equations.rounding * sizes[0] + REAL * noise


def sharpened(equations: Equations) -> Equations:
    """Simulate more along each direction whose slope does not stand out from its noise."""
    for effort in FURTHER_EFFORTS:
        *_, turns, real = real_directions(equations)
        if real.all() or equations.slopes_along is None:
            break
        axes, slopes = equations.axes @ turns.T, equations.slopes @ turns.T
        axes[:, ~real] /= 2  # the two estimates also differ where a long step meets a bend
        slopes[:, :, ~real] = equations.slopes_along(axes[:, ~real], effort)
        equations = replace(equations, axes=axes, slopes=slopes)
    return equations


def flat_groups(equations: Equations, directions: Tensor) -> list[list[int]]:
    """Scalars that the flat `directions` tie together, whichever basis they come in."""
    # A scalar takes part by its own effect, or if it has none, by its move.
    effects = equations.by_scalar.norm(dim=0).maximum(_INVOLVED**2 / equations.scales)
    basis = torch.linalg.qr(effects[:, None] * directions).Q
    linked = (basis @ basis.T).abs() > _INVOLVED**2
    groups: list[set[int]] = []
    for index in linked.diagonal().nonzero()[:, 0].tolist():
        group = set(linked[index].logical_and(linked.diagonal()).nonzero()[:, 0].tolist())
        touching = [other for other in groups if other & group]
        groups = [other for other in groups if not other & group] + [group.union(*touching)]
    return [sorted(group) for group in groups]
