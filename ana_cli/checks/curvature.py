"""Allow for a standard error being an estimate itself.

CIR's tau is a ratio with kappa below the line. Where kappa comes out too high, tau's error comes
out too low, and plain intervals cover less often than they claim.
"""

import torch
from torch import Tensor

from ana_cli.checks.equations import Equations
from ana_cli.errors import SimulatorError
from ana_cli.fitting.generators import Unknowns
from ana_cli.fitting.noise import Noise
from ana_cli.fitting.simulator import NotFinite

MOST = 1.25  # beyond this the expansion means little, and the scalar is flagged anyway
_SIMULATIONS = 2048


def widening(equations: Equations, unknowns: Unknowns, stderr: Tensor, noise: Noise) -> Tensor:
    """By scalar, its mean standard error over the estimate's scatter, relative to the plain one.

    The mean is taken to second order, from one error either side along each other scalar.
    """
    layer, scalars, count = equations.layer, unknowns.scalars, len(unknowns.scalars)
    intervals = layer.simulator.intervals[:count]
    batch, inputs = layer.simulator.batch(_SIMULATIONS, noise, unknowns.inputs)

    def errors_at(point: Tensor) -> Tensor:
        u = Unknowns(point, unknowns.law).draw(inputs)
        slopes = torch.stack([layer.slope(u, batch, j).mean(dim=0) for j in range(count)], dim=1)
        norms = slopes.norm(dim=0) + 1e-300
        stretch = torch.stack([one.log_slope(point[j]).exp() for j, one in enumerate(intervals)])
        inverse = (stretch / norms)[:, None] * torch.linalg.pinv(slopes / norms)
        return ((inverse @ equations.covariance) * inverse).sum(dim=1).sqrt()

    factors = torch.ones_like(scalars)
    try:
        plain = errors_at(scalars)
        for index, interval in enumerate(intervals):
            value, (low, high) = interval.value(scalars[index]), interval.ends
            step = min(stderr[index], (value - low) / 2, (high - value) / 2)
            sides = scalars.repeat(2, 1)
            sides[:, index] = interval.free(torch.stack([value - step, value + step]))
            bend = (errors_at(sides[0]) + errors_at(sides[1])) / (2 * plain) - 1
            bend[index] = 0  # along itself, the equations' fixed units would distort it
            factors += bend.nan_to_num(0)
    except (NotFinite, SimulatorError):
        return torch.ones_like(scalars)  # it is undefined so far out, which the profile shows
    return factors.clamp(1, MOST)
