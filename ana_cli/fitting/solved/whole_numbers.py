"""From the relaxed fit of whole-number unknowns to whole values."""

from collections.abc import Callable

import torch
from torch import Tensor

from ana_cli.laws.space import Space


def best_rounding(
    space: Space, relaxed: Tensor, slopes: Tensor, misfit: Callable[[Tensor], float]
) -> Tensor:
    """Each at the nearer of its two neighbours, unless the other fits better.

    Randomised rounding adds scatter, so the nearer is not always right. The other scalars follow,
    to first order in `slopes`, which has a column for each scalar.
    """
    whole = space.integers
    others = [index for index in range(len(relaxed)) if index not in whole]
    following = -torch.linalg.pinv(slopes[:, others]) @ slopes[:, whole]

    def followed(point: Tensor) -> Tensor:
        point[others] = relaxed[others] + following @ (point - relaxed)[whole]
        return point

    best = followed(space.rounded(relaxed))
    for index in whole:
        interval, rival = space.intervals[index], best.clone()
        side = (relaxed[index] - best[index]).sign()
        rival[index] = interval.free(interval.value(best[index]).round() + side)
        best = min(best, followed(rival), key=misfit)
    return best
