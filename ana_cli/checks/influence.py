"""Name the rows that dominate a fit, by their empirical influence (Hampel, 1974)."""

from collections.abc import Sequence

from torch import Tensor

from ana_cli.observations import Observations

DOMINANT = 3.0  # of the model's standard errors, by one row alone
MOST_NAMED = 3


def dominant_rows(influence: Tensor, names: Sequence[str], observations: Observations) -> list[str]:
    """`influence` is (rows, scalars): how far each row moves each, in the model's errors."""
    sizes, scalars = influence.abs().max(dim=1)
    count = int((sizes > DOMINANT).sum())
    if not count:
        return []
    worst = sizes.topk(min(count, MOST_NAMED)).indices.tolist()
    unit = "step" if observations.is_series else "observation"
    named = ", ".join(f"{unit} {row + 1:,} ({_shown(observations, row)})" for row in worst)
    more = f" and {count - len(worst):,} more" if count > len(worst) else ""
    return [
        f"The fit is dominated by {named}{more} of the {len(observations):,} used. "
        f"{'The first alone' if count > 1 else 'It'} shifts {names[int(scalars[worst[0]])]} by "
        f"{float(sizes[worst[0]]):.3g} times the error that the model expects. Check the data "
        "there, or give the model heavier tails."
    ]


def _shown(observations: Observations, row: int) -> str:
    cells = zip(observations.columns[:MOST_NAMED], observations.outcomes[row], strict=False)
    return ", ".join(f"{name} = {value:.6g}" for name, value in cells)
