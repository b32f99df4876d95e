"""Stores of format 2. Their fits asked for other runs, so they cannot be replayed."""

from typing import Any

import numpy as np

LAST_SHARE = 0.2  # of the runs, which lie nearest to the answer


def last_values(thetas: list[dict[str, Any]]) -> dict[str, float]:
    """By parameter or entry of a vector, its median over the last runs."""
    found: dict[str, float] = {}
    last = thetas[-max(int(LAST_SHARE * len(thetas)), 1) :]
    for name in last[0]:
        middle = np.median([theta[name] for theta in last], axis=0)
        entries = [f"{name}[{j}]" for j in range(middle.size)] if middle.ndim else [name]
        found |= dict(zip(entries, np.ravel(middle).tolist(), strict=True))
    return found
