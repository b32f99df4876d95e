"""Name the rows that no simulation comes near: past an edge of the model, or far out in a tail.

Beyond the k-th largest of N simulated distances from the median, Hill's (1975) model has their
logarithms exponential. If k of those excesses add to S, a further draw passes the largest by g with
chance (1 + g / S)^-k / N. That is too cautious for any lighter tail, and tiny past an edge.
"""

from torch import Tensor

from ana_cli.solvers.scaling import (
    NEGLIGIBLE,
    covariance_of,
    principal_axes,
    thinned,
    typical_size,
    whitening,
)
from ana_cli.summaries.resolution import resolution
from ana_cli.units import Units
from ana_cli.units.naming import named_rows

IMPOSSIBLE, STRETCHED = "These estimates make", "The fit is dominated by"
EXTREMES = 30
HAIR = 1e-3  # of a spread: an estimate's own error moves an edge as far
RARE, SUSPECT = 1e-5, 1e-3  # for any observed value; the second once the fit check has failed
MOST_JOINED = 12  # columns, whose Mahalanobis distance is looked at too


def outlying_rows(observed: Tensor, simulated: Tensor, tolerance: float = 0.0) -> Tensor:
    """A bool for each row. `tolerance` is the simulations' own error, in their spreads."""
    centre, is_seen = simulated.nanmedian(dim=0).values, ~observed.isnan()
    ours, theirs = ((x - centre).nan_to_num(0) for x in (observed, simulated))
    grain = resolution(observed.where(is_seen, observed.nanmedian(dim=0).values))
    grain = grain + (tolerance + HAIR) * theirs.abs().mean(dim=0)
    found = _beyond(ours, theirs, grain) | _beyond(-ours, -theirs, grain)
    if 1 < ours.shape[1] <= MOST_JOINED and is_seen.all():
        white, _ = whitening(covariance_of(thinned(theirs, 2**14)), grain.square())
        ours, theirs = ((x @ white).norm(dim=1, keepdim=True) for x in (ours, theirs))
        found |= _beyond(ours, theirs, 0 * grain[:1])
    return found


def masked_rows(observed: Tensor, simulated: Tensor) -> Tensor:
    """Those that a fit hides by stretching to reach them (Rousseeuw and van Zomeren, 1990).

    They stand out once the simulations are shrunk, axis by axis, to the bulk of the observations.
    """
    observed = observed.where(~observed.isnan(), observed.nanmedian(dim=0).values)
    ours, theirs = (x - x.median(dim=0).values for x in (observed, simulated.nan_to_num(0)))
    grain = resolution(observed)
    if ours.shape[1] <= MOST_JOINED:
        axes = principal_axes(thinned(theirs, 2**14))[2]
        ours, theirs, grain = ours @ axes, theirs @ axes, grain @ axes.abs()
    ours, sizes = ours.abs(), typical_size(theirs) + 1e-300
    shrunk = theirs.abs() * ((typical_size(ours) + grain) / sizes).clamp(max=1)
    is_out = _beyond(ours, shrunk, grain + NEGLIGIBLE * sizes, SUSPECT)
    # Shrinking draws an edge in too, but the rows that pass it do not stand apart from the rest.
    return is_out & (ours > 2 * ours.masked_fill(is_out[:, None], 0).amax(dim=0)).any(dim=1)


def _beyond(ours: Tensor, theirs: Tensor, grain: Tensor, level: float = RARE) -> Tensor:
    """Rounding may hide a `grain` in each value, and counts that far apart are no edge."""
    count = min(EXTREMES, len(theirs) // 4)
    top = (theirs.topk(count + 1, dim=0).values.clamp(min=0) + grain + 1e-300).log()
    total = (top - top[-1]).sum(dim=0) + count * grain / top[0].exp()
    gaps = (ours.clamp(min=1e-300).log() - top[0]).clamp(min=0)
    chances = (1 + gaps / (total + NEGLIGIBLE)) ** -count * 2 * ours.numel() / len(theirs)
    return ((gaps > 0) & (chances < level)).any(dim=1)


def impossible_warning(is_out: Tensor, units: Units) -> list[str]:
    if not is_out.any():
        return []
    return [
        f"{IMPOSSIBLE} {_named(is_out, units)} impossible, or all but: the model gives nothing "
        "near. Check the data there, or give the model more room."
    ]


def masked_warning(is_out: Tensor, units: Units) -> list[str]:
    if not is_out.any():
        return []
    return [
        f"{STRETCHED} {_named(is_out, units)}. The model has widened to reach so far, and misses "
        "the rest. Check the data there, or give the model heavier tails."
    ]


def _named(is_out: Tensor, units: Units) -> str:
    return named_rows(units, is_out.nonzero().expand(-1, 2))
