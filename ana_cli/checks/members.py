"""Each unit's own parameters: their posterior under the fitted law, widened for that law's errors.

If a unit's posterior has mean m and covariance P under a law with mean mu and covariance S, errors
in those move m by P S^-1 (d mu + dS S^-1 (m - mu)), to first order (Kass and Steffey, 1989).
"""

import torch
from torch import Tensor

from ana_cli.laws.law_errors import LawErrors
from ana_cli.result import Result
from ana_cli.sources.calls import to_numpy
from ana_cli.sources.source import Source

_NODES, _BISECTIONS, _SPAN = 64, 30, 6.0

# By component and unit: the log of the joint chance, and the mean and covariance of u.
Posteriors = tuple[Tensor, Tensor, Tensor]


def describe_members(
    result: Result, source: Source, posteriors: Posteriors, errors: LawErrors | None, mean: Tensor
) -> None:
    chances, means, covariances = posteriors
    variances, shares = covariances.diagonal(dim1=2, dim2=3), chances.softmax(dim=0)[..., None]
    if errors is not None:
        variances = variances + _from_law(means - mean, covariances, errors)
    z = torch.special.ndtri((torch.arange(_NODES, device=source.device).double() + 0.5) / _NODES)
    z /= z.square().mean().sqrt()
    for index, name in enumerate(source.problem.distributions):
        interval = source.intervals[source.problem.unknowns.index(name)]
        centre, spread = means[..., index, None], variances[..., index, None].sqrt()
        values = interval.value(centre + spread * z)
        value = (shares * values).sum(dim=0).mean(dim=1, keepdim=True)
        error = (shares * (values - value).square()).sum(dim=0).mean(dim=1).sqrt()
        ends = interval.value(_central_interval(shares, centre, spread))
        table = torch.column_stack([value, error, ends])
        result._diagnostics.group_parameters[name] = to_numpy(table)


def _from_law(offsets: Tensor, covariances: Tensor, errors: LawErrors) -> Tensor:
    inverse = torch.linalg.pinv(errors.covariance, hermitian=True)
    moves = torch.cat([errors.mean_errors[..., None], errors.covariance_errors @ inverse], dim=2)
    scatter = torch.einsum("rai,rbj->aibj", moves, moves) / len(moves)
    places = torch.cat([1 + 0 * offsets[..., :1], offsets], dim=2)
    shrinkage = covariances @ inverse
    of_move = torch.einsum("cui,aibj,cuj->cuab", places, scatter, places)
    return ((shrinkage @ of_move) * shrinkage).sum(dim=3).nan_to_num(0)


def _central_interval(shares: Tensor, centres: Tensor, spreads: Tensor) -> Tensor:
    """(units, 2): with 95% of a mixture of normals, each given as (components, units, 1)."""
    levels = shares.new_tensor([0.025, 0.975])
    low, high = (centres - _SPAN * spreads).amin(dim=0), (centres + _SPAN * spreads).amax(dim=0)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_short = (shares * torch.special.ndtr((middle - centres) / spreads)).sum(dim=0) < levels
        low, high = middle.where(is_short, low), high.where(is_short, middle)
    return (low + high) / 2
