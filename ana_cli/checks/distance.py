"""A yardstick for ranking fits of the same data, whatever their losses."""

import torch
from torch import Tensor

from ana_cli.noise import Noise
from ana_cli.solvers.scaling import Scaling, thinned
from ana_cli.summaries.bases import Projection

_LINES, _LEVELS = 16, 1000


def sliced_distance(
    observed: Tensor, context: Tensor | None, simulated: Tensor, rows: Tensor
) -> float:
    """The mean 1-Wasserstein distance along fixed lines, in units that the data alone set.

    With a context, outcomes count as residuals of the data's linear regression on it, and the
    context is a further coordinate.
    """
    if context is not None:
        context = context - context[0]  # a constant column's mean is then exactly zero
        context = (context - context.mean(dim=0)) / (context.std(dim=0) + 1e-300)
        trend = context @ (torch.linalg.pinv(context.T @ context) @ (context.T @ observed))
        observed, simulated = observed - trend, simulated - trend[rows]
    projection = Projection(observed)
    ours, theirs = projection(thinned(observed, 65536)), projection(simulated)
    if context is not None:
        scaled = Scaling.of(context)(context)
        ours = torch.cat([ours, thinned(scaled, 65536)], dim=1)
        theirs = torch.cat([theirs, scaled[rows]], dim=1)
    lines = Noise((0,), observed.device).normal(ours.shape[1], _LINES if ours.shape[1] > 1 else 1)
    lines = lines / lines.norm(dim=0)

    def quantiles(points: Tensor) -> Tensor:
        places = (2 * torch.arange(_LEVELS, device=points.device) + 1) * len(points)
        return (points @ lines).T.sort(dim=1).values[:, places // (2 * _LEVELS)]

    return float((quantiles(ours) - quantiles(theirs)).abs().mean())
