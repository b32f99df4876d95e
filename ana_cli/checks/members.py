"""Each group's own parameters: their posterior under the fitted law, taken as exact."""

import torch
from torch import Tensor

from ana_cli.laws.mixture import Mixture
from ana_cli.laws.shapes import OwnParameters
from ana_cli.result import Result
from ana_cli.sources.calls import to_numpy
from ana_cli.sources.source import Source

_NODES, _BISECTIONS, _SPAN = 64, 30, 6.0


def describe_members(result: Result, source: Source, own: OwnParameters, law: Mixture) -> None:
    chances, means, covariances = own.under(law)
    spreads = covariances.diagonal(dim1=2, dim2=3).sqrt()
    diagnostics, shares = result._diagnostics, chances.softmax(dim=0)[..., None]
    if own.fitted is not None:
        diagnostics.group_fits = to_numpy(own.fitted)
    z = torch.special.ndtri((torch.arange(_NODES, device=source.device).double() + 0.5) / _NODES)
    z /= z.square().mean().sqrt()
    for index, name in enumerate(source.problem.distributions):
        interval = source.intervals[source.problem.unknowns.index(name)]
        centre, spread = means[..., index, None], spreads[..., index, None]
        values = interval.value(centre + spread * z)
        mean = (shares * values).sum(dim=0).mean(dim=1, keepdim=True)
        error = (shares * (values - mean).square()).sum(dim=0).mean(dim=1).sqrt()
        ends = interval.value(_central_interval(shares, centre, spread))
        diagnostics.group_parameters[name] = to_numpy(torch.column_stack([mean, error, ends]))


def _central_interval(shares: Tensor, centres: Tensor, spreads: Tensor) -> Tensor:
    """(groups, 2): with 95% of a mixture of normals, each given as (components, groups, 1)."""
    levels = shares.new_tensor([0.025, 0.975])
    low, high = (centres - _SPAN * spreads).amin(dim=0), (centres + _SPAN * spreads).amax(dim=0)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_short = (shares * torch.special.ndtr((middle - centres) / spreads)).sum(dim=0) < levels
        low, high = middle.where(is_short, low), high.where(is_short, middle)
    return (low + high) / 2
