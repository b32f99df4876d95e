"""Each group's own parameters: their posterior under the fitted law, taken as exact."""

import torch
from torch import Tensor

from ana_cli.methods.solved.panel_estimator import PanelEstimator
from ana_cli.moments.calibration import Calibration
from ana_cli.moments.group_summaries import GroupSummaries
from ana_cli.result import Result
from ana_cli.simulation.calls import to_numpy
from ana_cli.solvers.deconvolution import Evidence
from ana_cli.unknowns.mixture import Mixture

_NODES, _BISECTIONS, _REACH = 64, 30, 6.0


def describe_members(
    result: Result, estimator: PanelEstimator, point: Tensor, known: Calibration
) -> None:
    simulator, panel = estimator.simulator, estimator.simulator.panel
    summaries, law = estimator.summaries(point, known), estimator.unknowns(point, known).law
    assert isinstance(summaries, GroupSummaries) and isinstance(law, Mixture)
    fits = [summaries.fits(block, block.observed[None]) for block in panel.blocks]
    order = torch.cat([block.units for block in panel.blocks]).argsort()
    evidence = Evidence.of_posteriors(
        torch.cat([one.means for one in fits])[order],
        torch.cat([one.covariances for one in fits])[order],
    )
    factor, inverse = summaries.factor, torch.linalg.inv(summaries.factor)
    roots = inverse @ law.factors
    covariances = roots @ roots.mT + 1e-10 * torch.ones_like(factor[0]).diag()
    prior = law.weights, (law.means - summaries.centre) @ inverse.T, covariances
    chances, means, covariances = evidence.posteriors(prior)
    means = summaries.centre + means @ factor.T
    spreads = (factor @ covariances @ factor.T).diagonal(dim1=2, dim2=3).sqrt()

    diagnostics, shares = result._diagnostics, chances.softmax(dim=0)[..., None]
    diagnostics.group_fits = to_numpy(panel.by_row([one.fitted for one in fits]))
    z = torch.special.ndtri((torch.arange(_NODES, device=point.device).double() + 0.5) / _NODES)
    z /= z.square().mean().sqrt()
    for index, name in enumerate(simulator.problem.distributions):
        interval = simulator.intervals[simulator.problem.unknowns.index(name)]
        centre, spread = means[..., index, None], spreads[..., index, None]
        values = interval.value(centre + spread * z)
        mean = (shares * values).sum(dim=0).mean(dim=1, keepdim=True)
        error = (shares * (values - mean).square()).sum(dim=0).mean(dim=1).sqrt()
        ends = interval.value(_central_interval(shares, centre, spread))
        diagnostics.group_parameters[name] = to_numpy(torch.column_stack([mean, error, ends]))


def _central_interval(shares: Tensor, centres: Tensor, spreads: Tensor) -> Tensor:
    """(groups, 2): with 95% of a mixture of normals, each given as (components, groups, 1)."""
    levels = shares.new_tensor([0.025, 0.975])
    low, high = (centres - _REACH * spreads).amin(dim=0), (centres + _REACH * spreads).amax(dim=0)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_short = (shares * torch.special.ndtr((middle - centres) / spreads)).sum(dim=0) < levels
        low, high = middle.where(is_short, low), high.where(is_short, middle)
    return (low + high) / 2
