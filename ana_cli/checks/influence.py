"""Name the units that dominate a fit, by their empirical influence (Hampel, 1974)."""

from collections.abc import Sequence

from torch import Tensor

from ana_cli.units import Units
from ana_cli.units.naming import named_rows

DOMINANT = 3.0  # of the model's standard errors, by one unit alone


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
