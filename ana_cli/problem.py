"""A simulator and its unknowns: all that a fit may know besides the observations."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

Bounds = tuple[float | None, float | None]


@dataclass(frozen=True)
class Problem:
    """x = simulate(w, theta[, context]), with w of shape (batch, noise_dim), standard normal.

    Every theta[name] has shape (batch,), known values and a series' "dt" included. All arrays
    are float64. The truth of an unknown has no place here.
    """

    simulate: Callable[..., Any]
    noise_dim: int  # 0 for a deterministic simulator
    scalars: tuple[str, ...] = ()
    distributions: tuple[str, ...] = ()
    known: dict[str, float] = field(default_factory=dict)
    bounds: dict[str, Bounds] = field(default_factory=dict)
    init: dict[str, float] = field(default_factory=dict)
    backend: str = "torch"

    @property
    def unknowns(self) -> tuple[str, ...]:
        return self.scalars + self.distributions
