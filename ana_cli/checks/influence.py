"""Name the units that dominate a fit, by their empirical influence (Hampel, 1974)."""

from collections.abc import Sequence

from torch import Tensor

from ana_cli.units import Units

DOMINANT = 3.0  # of the model's standard errors, by one unit alone
MOST_NAMED = 3


def dominant_units(
    influence: Tensor, rows: Tensor | None, names: Sequence[str], units: Units
) -> list[str]:
    """`influence` is (units, entries): how far each moves each, in the model's errors."""
    sizes, scalars = influence.abs().max(dim=1)
    count = int((sizes > DOMINANT).sum())
    if not count:
        return []
    worst = sizes.topk(min(count, MOST_NAMED)).indices.tolist()
    spans = [(at, at) if rows is None else rows[at].tolist() for at in worst]
    named = ", ".join(_in_words(units, *span) for span in spans)
    more = f" and {count - len(worst):,} more" if count > len(worst) else ""
    return [
        f"The fit is dominated by {named}{more} of the {units.size:,}{' rows' * units.is_panel} used. "
        f"{'The first alone' if count > 1 else 'It'} shifts {names[int(scalars[worst[0]])]} by "
        f"{float(sizes[worst[0]]):.3g} times the error that the model expects. Check the data "
        "there, or give the model heavier tails."
    ]


def _in_words(units: Units, first: int, last: int) -> str:
    seen = units.observations
    if not units.is_panel:
        cells = zip(seen.columns[:MOST_NAMED], seen.outcomes[first], strict=False)
        values = ", ".join(f"{name} = {value:.6g}" for name, value in cells)
        return f"{'step' if seen.is_series else 'observation'} {first + 1:,} ({values})"
    steps = f"steps {seen.places[first] + 1:,} to {seen.places[last] + 1:,}"
    if seen.groups is None:
        return steps
    group = f"group {seen.group_labels[seen.groups[first]]!r}"
    return group if last - first + 1 == units.lengths[seen.groups[first]] else f"{steps} of {group}"
