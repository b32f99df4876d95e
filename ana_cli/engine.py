"""One fit from start to finish: try the simulator, train, check."""

from collections.abc import Callable
from typing import Any

from ana_cli.observations import Observations
from ana_cli.problem import Problem
from ana_cli.result import Result
from ana_cli.settings import FitSettings

# Called after every iteration with its metrics row and a function that makes a checkpoint
# (plain tensors and containers). Returning True stops the fit as `interrupted`.
Watcher = Callable[[dict[str, float], Callable[[], dict[str, Any]]], bool]


def run_fit(
    problem: Problem,
    observations: Observations,
    settings: FitSettings,
    watcher: Watcher | None = None,
    checkpoint: dict[str, Any] | None = None,
) -> Result:
    """Fit, going on from `checkpoint` if one is given."""
    raise NotImplementedError
