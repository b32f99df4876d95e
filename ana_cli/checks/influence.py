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
    worst = sizes.topk(count).indices
    spans = worst[:, None].expand(-1, 2) if rows is None else rows[worst]
    return [
        f"The fit is dominated by {named_rows(units, spans)}. "
        f"{'The first alone' if count > 1 else 'It'} shifts {names[int(scalars[worst[0]])]} by "
        f"{float(sizes[worst[0]]):.3g} times the error that the model expects. Check the data "
        "there, or give the model heavier tails."
    ]


def named_rows(units: Units, spans: Tensor) -> str:
    """From the first and the last row of each."""
    named = ", ".join(_in_words(units, *span) for span in spans[:MOST_NAMED].tolist())
    more = f" and {len(spans) - MOST_NAMED:,} more" if len(spans) > MOST_NAMED else ""
    return f"{named}{more} of the {units.size:,}{' rows' * units.is_panel} used"


def _in_words(units: Units, first: int, last: int) -> str:
    seen = units.observations
    if not units.is_panel:
        cells = zip(seen.columns[:MOST_NAMED], seen.outcomes[first], strict=False)
        values = ", ".join(f"{name} = {value:.6g}" for name, value in cells)
        return f"{'step' if seen.is_series else 'observation'} {first + 1:,} ({values})"
    steps = f"steps {seen.places[first] + 1:,} to {seen.places[last] + 1:,}"
    if first == last:
        steps = f"{'step' if seen.is_trajectory else 'row'} {seen.places[first] + 1:,}"
    if seen.groups is None:
        return steps
    group = f"group {seen.group_labels[seen.groups[first]]!r}"
    return group if last - first + 1 == units.lengths[seen.groups[first]] else f"{steps} of {group}"
