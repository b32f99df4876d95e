"""Rows of the data, as a warning names them."""

from torch import Tensor

from ana_cli.units.units import Units

MOST_NAMED = 3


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
