"""Are rows independent of their neighbours in the given order, as the errors assume?"""

from collections.abc import Iterator

import torch
from torch import Tensor

from ana_cli.checks.significance import Finding
from ana_cli.units import Units

WINDOWS = (5, 40)  # rows: for repeated measures, and for blocks of a series
_WORDS = (
    "The order of the rows: neighbours are alike in a way that the model misses, as repeated "
    "measures or blocks of one series are. Unless the rows are merely sorted by their outcome, "
    "the errors are too small. Name the subjects with problem.group, or set "
    "problem.trajectory=true for a series."
)


def dependence_on_neighbours(units: Units, simulated: Tensor, rows: Tensor) -> Iterator[Finding]:
    """Autocovariances of each row's rank under the model, summed in Bartlett's window."""
    changes = units.observed.diff(dim=0)
    is_sorted = ((changes >= 0).all(dim=0) | (changes <= 0).all(dim=0)) & changes.any(dim=0)
    if is_sorted.any():
        return
    ranks = _centred_ranks(units, simulated, rows)
    if "total_weight" in units.observations.summary:  # a row's repeats are no neighbours of it
        is_new = changes.any(dim=1)
        if units.context is not None:
            is_new |= units.context.diff(dim=0).any(dim=1)
        ranks = torch.cat([ranks[:1], ranks[1:][is_new]])
    ranks = ranks - ranks.mean(dim=0)
    windows = [window for window in WINDOWS if window <= len(ranks) / 4]
    if windows:
        yield min(len(windows) * min(_p_value(ranks, window) for window in windows), 1.0), _WORDS


def _p_value(ranks: Tensor, window: int) -> float:
    """The sum is skewed as a long-run variance is: a chi-square with 1.5 rows / window degrees."""
    usual = -ranks.square().sum(dim=1).mean() / (len(ranks) - 1)  # from centring, as in Moran's I
    products = ((ranks[lag:] * ranks[:-lag]).sum(dim=1) for lag in range(1, window))
    terms = torch.cat([(window - lag) * (x - usual) for lag, x in enumerate(products, 1)])
    z = terms.sum() / (terms.norm() + 1e-300)
    half = z.new_tensor(0.75 * len(ranks) / window)
    return float(torch.special.gammaincc(half, (half + z * half.sqrt()).clamp(min=0)))


def _centred_ranks(units: Units, simulated: Tensor, rows: Tensor) -> Tensor:
    """The share of a row's simulations below it, less that above. Its mean is 0, ties or not."""
    observed = units.observed
    if units.context is None:
        ordered, values = simulated.T.contiguous().sort().values, observed.T.contiguous()
        below, up_to = (torch.searchsorted(ordered, values, right=right) for right in (False, True))
        return (below + up_to - len(simulated)).T.double() / len(simulated)
    signs = torch.zeros_like(observed).index_add_(0, rows, (observed[rows] - simulated).sign())
    return signs / rows.bincount(minlength=units.size).clamp(min=1)[:, None]
