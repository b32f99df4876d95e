"""The divergence along each scalar, with the others free to make up for it."""

import math

import torch
from torch import Tensor

from ana_cli.checks.intervals import Errors
from ana_cli.laws.space import Space
from ana_cli.solvers.scaling import NEGLIGIBLE, whitening
from ana_cli.sources.source import where_defined
from ana_cli.summaries.equations import Equations

_OFFSETS = (-4.0, -2.0, 2.0, 4.0)  # in standard errors
_BETWEEN = 3  # points shown for each of those


def profile(
    space: Space, equations: Equations, scalars: Tensor, index: int, errors: Errors
) -> Tensor:
    """(points, 2): the scalar's value, and the rise in divergence on a chi-square scale.

    The others stay, or follow as the linearised equations say, whichever fits better. What that
    leaves over in their directions is projected out.
    """
    interval, scales = space.intervals[index], equations.scales
    mean = equations.mean
    assert mean is not None
    at_estimate = mean(scalars[None])
    white, _ = whitening(equations.covariance, NEGLIGIBLE * equations.covariance.diagonal())
    slopes = white.T @ equations.by_scalar
    # The last of a flat group can do nothing that the rest cannot, and would only add its noise.
    spare = [group[-1] for group in errors.flat if index not in group]
    others = [j for j in range(len(scalars)) if j != index and j not in spare]
    norms = slopes[:, others].norm(dim=0) + 1e-300
    basis = slopes[:, others] / norms
    inverse = torch.linalg.pinv(basis, rtol=1e-7) if others else basis.T

    offsets = scalars.new_tensor(_OFFSETS)
    places = scalars[index] + offsets * scales[index] / 2
    if not any(index in group for group in errors.flat):
        estimate, (low, high) = interval.value(scalars[index]), interval.ends
        room = torch.where(offsets < 0, estimate - low, high - estimate)
        places = interval.free(
            estimate + offsets / 4 * (0.98 * room).clamp(max=4 * errors.stderr[index])
        )

    def rises(moves: Tensor) -> Tensor:
        """The curve ends where the simulator does."""
        shifts = (
            where_defined(mean, scalars + moves, math.nan * at_estimate) - at_estimate
        ) @ white
        return (shifts - shifts @ inverse.T @ basis.T).square().sum(dim=1)

    alone = scalars.new_zeros(len(places), len(scalars))
    alone[:, index] = places - scalars[index]
    following = -(inverse @ slopes[:, index]) / norms * alone[:, index, None]
    together = alone.clone()
    together[:, others] = following.clamp(-3 * scales[others], 3 * scales[others])
    lowest = rises(together)
    # Staying can do better only where following leads too far.
    stay = (following != together[:, others]).any(dim=1) | ~lowest.isfinite()
    if others and stay.any():
        lowest[stay] = lowest[stay].fmin(rises(alone[stay]))
    curve = torch.stack([interval.value(places), lowest], dim=1)
    estimate = torch.stack([interval.value(scalars[index]), 0 * scalars[index]])
    return smoothed(torch.cat([curve[:2], estimate[None], curve[2:]]))


def smoothed(curve: Tensor) -> Tensor:
    """With further points between: the root of the rise is nearly straight to either side."""
    values, rises = curve[curve[:, 1].isfinite()].T
    size, known = _BETWEEN * (len(values) - 1) + 1, torch.stack([values, rises.sqrt()])[None]
    ((values, roots),) = torch.nn.functional.interpolate(
        known, size, mode="linear", align_corners=True
    )
    return torch.stack([values, roots.square()], dim=1)
