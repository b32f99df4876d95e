"""Allow for a standard error being an estimate itself.

CIR's tau is a ratio with kappa below the line. Where kappa comes out too high, tau's error comes
out too low, and plain intervals cover less often than they claim.
"""

import torch
from torch import Tensor

from ana_cli.checks.skew import TIGHT
from ana_cli.laws.space import Space
from ana_cli.sources.source import FAULTS
from ana_cli.summaries.equations import Equations, central_slopes

MOST = 1.25  # beyond this the expansion means little, and the scalar is flagged anyway
LOOSEST = 4  # scalars whose uncertainty is followed up


def widening(space: Space, equations: Equations, scalars: Tensor, stderr: Tensor) -> Tensor:
    """By scalar, its mean standard error over the estimate's scatter, relative to the plain one.

    The mean is taken to second order, from one error either side along each other loose scalar.
    """
    intervals = space.intervals[: len(scalars)]

    def errors_at(point: Tensor) -> Tensor:
        assert equations.mean is not None
        slopes = central_slopes(equations.mean, point, equations.axes)
        inverse = space.stretch(point)[:, None] * equations.axes @ torch.linalg.pinv(slopes)
        return ((inverse @ equations.covariance) * inverse).sum(dim=1).sqrt()

    factors = torch.ones_like(scalars)
    looseness = stderr / space.stretch(scalars) / equations.scales
    chosen = [
        j for j in looseness.argsort(descending=True)[:LOOSEST].tolist() if looseness[j] > TIGHT
    ]
    try:
        plain = errors_at(scalars) if chosen else factors
        for index in chosen:
            interval = intervals[index]
            value, (low, high) = interval.value(scalars[index]), interval.ends
            step = min(stderr[index], (value - low) / 2, (high - value) / 2)
            sides = scalars.repeat(2, 1)
            sides[:, index] = interval.free(torch.stack([value - step, value + step]))
            bend = (errors_at(sides[0]) + errors_at(sides[1])) / (2 * plain) - 1
            bend[index] = 0  # along itself, the equations' fixed units would distort it
            factors += bend.nan_to_num(0)
    except FAULTS:
        return torch.ones_like(scalars)  # it is undefined so far out, which the profile shows
    return factors.clamp(1, MOST)
