"""Does the model give the data's commonest value, such as an exact zero, often enough?"""

from collections.abc import Iterator

from torch import Tensor

from ana_cli.checks.significance import Finding, binomial_below
from ana_cli.solvers.scaling import typical_size

TIE, NEAR, COARSEST_ROUNDING = 1e-9, 2e-3, 0.5  # spreads


def excess_ties(what: str, observed: Tensor, simulated: Tensor) -> Iterator[Finding]:
    """A simulation counts as equal if the data's own rounding would make it so, or if it is
    too near for any fit to see the difference, as where a simulator levels off."""
    # Differences of rounded numbers are equal only but for their last digits.
    spread = typical_size((observed - observed.median())[:, None])[0]
    values, counts = (observed / (TIE * spread)).round().unique(return_counts=True)
    if counts.max() == 1 or not spread > 0:
        return
    value = observed[(observed / (TIE * spread) - values[counts.argmax()]).abs().argmin()]
    gaps = (observed - value).abs()
    count = int((gaps <= 2 * TIE * spread).sum())
    resolution = gaps.where(gaps > 2 * TIE * spread, spread).min()
    resolution = resolution.clamp(NEAR * spread, COARSEST_ROUNDING * spread)
    matches = int(((simulated - value).abs() <= resolution / 2).sum())
    chance = len(simulated) / (len(observed) + len(simulated))
    p_value = binomial_below(matches + 1, count + matches, chance)
    words = (
        f"{count / len(observed):.0%} of {what} are exactly {float(value):.6g}, and only "
        f"{matches / len(simulated):.0%} of the simulations are at or near it."
    )
    yield min(p_value * len(values), 1.0), words  # it is the commonest of that many
