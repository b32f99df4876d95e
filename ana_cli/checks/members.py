"""Each unit's own parameters: their posterior under the fitted law, widened for that law's errors.

If a unit's posterior has mean m and covariance P under a law with mean mu and covariance S, errors
in those move m by P S^-1 (d mu + dS S^-1 (m - mu)), to first order (Kass and Steffey, 1989).
"""

import numpy as np
import torch
from torch import Tensor

from ana_cli.laws.law_errors import LawErrors
from ana_cli.noise import Noise
from ana_cli.observations import Observations
from ana_cli.result import Result
from ana_cli.sources.calls import to_numpy
from ana_cli.sources.source import Batch, Source
from ana_cli.units import Units
from ana_cli.vocabulary import SHOWN_GROUPS

_NODES, _BISECTIONS, _SPAN, _PLACES = 64, 30, 6.0, 100

# By component and unit: the log of the joint chance, and the mean and covariance of u.
Posteriors = tuple[Tensor, Tensor, Tensor]


def describe_members(
    result: Result, source: Source, posteriors: Posteriors, errors: LawErrors | None, mean: Tensor
) -> None:
    chances, means, covariances = posteriors
    variances, shares = covariances.diagonal(dim1=2, dim2=3), chances.softmax(dim=0)[..., None]
    if source.units.is_panel:
        centres = (shares * means).sum(dim=0)
        squares = covariances + (means - centres)[..., None] * (means - centres)[..., None, :]
        found = result._diagnostics
        found.group_means = to_numpy(centres)
        found.group_covariances = to_numpy((shares[..., None] * squares).sum(dim=0))
        if not (source.units.is_trajectory or source.is_paid):
            found.group_curves = _curves(result, source, centres)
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


def _curves(result: Result, source: Source, centres: Tensor) -> np.ndarray | None:
    """Between a group's rows too, if they differ in one covariate alone and it is no category."""
    seen = source.units.observations.take_groups(np.arange(min(len(centres), SHOWN_GROUPS)))
    if seen.context is None:
        return None
    starts = seen.lengths.cumsum() - seen.lengths
    low, high = (one.reduceat(seen.context, starts) for one in (np.minimum, np.maximum))
    varied = np.flatnonzero((high > low).any(axis=0))
    if len(varied) != 1 or len(np.unique(seen.context[:, varied])) <= 2:
        return None
    context = np.linspace(low, high, _PLACES, axis=1).reshape(-1, low.shape[1])
    grid = Observations(np.zeros((len(context), len(seen.columns))), seen.columns, context)
    dense, noise = Source(source.problem, Units(grid, source.device)), Noise((0,), source.device)
    scalars = source.free(centres.new_tensor([one.estimate for one in result.parameters.values()]))
    u = torch.cat([scalars.expand(len(low), -1), centres[: len(low)]], dim=1)
    u, rows = u.repeat_interleave(_PLACES, dim=0), noise.tensor(np.arange(len(context)))
    draws = noise.even_normal(_NODES, dense.noise_dim)
    runs = [dense.forgiving(u[None], Batch(w.expand(len(u), -1), rows))[0, :, 0] for w in draws]
    curves = np.stack([context[:, varied[0]], to_numpy(torch.stack(runs).mean(dim=0))])
    return curves.reshape(2, -1, _PLACES).swapaxes(0, 1) if np.isfinite(curves).all() else None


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
