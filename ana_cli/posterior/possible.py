"""An approximate likelihood blurs an edge, beyond which the data are impossible.

So a draw is kept only once a copy of the data, simulated at it, has reached as far as the data do
at both ends of every column. A possible draw does so within a few copies, as a rule.
"""

import numpy as np
import torch

from ana_cli.noise import Noise
from ana_cli.posterior.learnt import Simulated
from ana_cli.sources.source import Source

COPIES = 200  # after which a draw is given up
LEAST_ROWS, MOST_VALUES, MOST_COLUMNS = 10, 2**22, 4  # the second in one copy for all the draws


def are_possible(source: Source, theta: np.ndarray, noise: Noise) -> np.ndarray:
    """All of them, where the ends of the data say little or would take too long to reach."""
    units = source.units
    is_small = units.width <= MOST_COLUMNS and len(theta) * units.size * units.width < MOST_VALUES
    if units.size < LEAST_ROWS or not is_small or np.ptp(units.lengths):
        return np.ones(len(theta), bool)

    def ends(x: torch.Tensor) -> torch.Tensor:
        return (
            torch.cat([x, -x], dim=-1)
            .where(~units.observed.isnan().repeat(1, 2), -torch.inf)
            .amax(-2)
        )

    is_short = torch.ones(len(theta), 2 * units.width, dtype=torch.bool)
    for copy in range(COPIES):
        at = is_short.any(dim=1).nonzero()[:, 0]
        if not len(at) or (copy > LEAST_ROWS and len(at) > 0.99 * len(theta)):  # a misfit
            break
        runs = Simulated.at(source, theta[at.numpy()].repeat(units.count, axis=0), noise.at(copy))
        is_short[at] &= ~(
            ends(runs.outcomes.view(len(at), -1, units.width)) >= ends(units.observed)
        )
    return ~is_short.any(dim=1).numpy()
