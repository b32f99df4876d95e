"""Name the rows that no simulation comes near: past an edge of the model, or far out in a tail.

Beyond the k-th largest of N simulated distances from the median, Hill's (1975) model has their
logarithms exponential. If k of those excesses add to S, a further draw passes the largest by g with
chance (1 + g / S)^-k / N. That is too cautious for any lighter tail, and tiny past an edge.
"""

import torch
from torch import Tensor

from ana_cli.checks.influence import named_rows
from ana_cli.solvers.scaling import NEGLIGIBLE, covariance_of, thinned, whitening
from ana_cli.summaries.resolution import resolution
from ana_cli.units import Units

IMPOSSIBLE = "These estimates make"
EXTREMES = 30
RARE = 1e-5  # for any of the observed values
MOST_JOINED = 12  # columns, whose Mahalanobis distance is looked at too


def outlying_rows(observed: Tensor, simulated: Tensor, tolerance: float = 0.0) -> Tensor:
    """A bool for each row. `tolerance` is the simulations' own error, in their spreads."""
    centre, is_seen = simulated.nanmedian(dim=0).values, ~observed.isnan()
    ours, theirs = ((x - centre).nan_to_num(0) for x in (observed, simulated))
    grain = resolution(observed.where(is_seen, observed.nanmedian(dim=0).values))
    grain = grain + (tolerance + NEGLIGIBLE) * theirs.abs().mean(dim=0)
    found = _beyond(ours, theirs, grain) | _beyond(-ours, -theirs, grain)
    if 1 < ours.shape[1] <= MOST_JOINED and is_seen.all():
        white, _ = whitening(covariance_of(thinned(theirs, 2**14)), grain.square())
        ours, theirs = ((x @ white).norm(dim=1, keepdim=True) for x in (ours, theirs))
        found |= _beyond(ours, theirs, 0 * grain[:1])
    return found


def _beyond(ours: Tensor, theirs: Tensor, grain: Tensor) -> Tensor:
    """Rounding may hide a `grain` in each value, and counts that far apart are no edge."""
    count = min(EXTREMES, len(theirs) // 4)
    top = (theirs.topk(count + 1, dim=0).values.clamp(min=0) + grain + 1e-300).log()
    total = (top - top[-1]).sum(dim=0) + count * grain / top[0].exp()
    gaps = (ours.clamp(min=1e-300).log() - top[0]).clamp(min=0)
    chances = (1 + gaps / (total + NEGLIGIBLE)) ** -count * 2 * ours.numel() / len(theirs)
    return ((gaps > 0) & (chances < RARE)).any(dim=1)


def impossible_warning(is_out: Tensor, units: Units) -> list[str]:
    rows = is_out.nonzero()
    if not len(rows):
        return []
    return [
        f"{IMPOSSIBLE} {named_rows(units, torch.cat([rows, rows], dim=1))} impossible, or "
        "all but: the model gives nothing near. Check the data there, or give the model more room."
    ]
