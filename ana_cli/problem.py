"""A simulator and its unknowns: all that a fit may know besides the observations."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from ana_cli.settings import ProblemSettings
from ana_cli.vectors import by_entry, whole_name

Bounds = tuple[float | None, float | None]


class Step(Protocol):
    """One step of a series, on NumPy arrays by name."""

    def begin(self, theta: dict[str, Any], zeros: Any) -> dict[str, Any]: ...

    def advance(
        self, state: dict[str, Any], w: Any, theta: dict[str, Any], context: list[Any], device: Any
    ) -> tuple[dict[str, Any], Any]: ...


@dataclass(frozen=True)
class Problem:
    """x = simulate(w, theta[, context]), with w of shape (batch, noise_dim), standard normal.

    Every theta[name] has shape (batch,), known values and a series' "dt" included, or
    (batch, length) for a vector. Every other field names a vector's entries, as NAME[0]. All
    arrays are float64. For a trajectory, w and x have an axis of steps after that of the batch.
    The truth of an unknown has no place here.
    """

    simulate: Callable[..., Any]
    noise_dim: int  # 0 for a deterministic simulator
    scalars: tuple[str, ...] = ()
    distributions: tuple[str, ...] = ()
    known: dict[str, float] = field(default_factory=dict)
    bounds: dict[str, Bounds] = field(default_factory=dict)
    init: dict[str, float] = field(default_factory=dict)
    backend: str = "torch"
    shapes: dict[str, int] = field(default_factory=dict)  # of vectors, by their own names
    integers: tuple[str, ...] = ()
    burn_in: int = 0
    summaries: Callable[..., Any] | None = None  # the user's own, of a batch of trajectories
    # Under the backends "blackbox" and "rng", `noise_dim` belongs to this.
    observe: Callable[..., Any] | None = None
    covariance: str | None = None  # of a joint law: "diagonal", "full", or as the data support
    tolerance: float | None = None  # of a stand-in for the simulator, in the outcomes' spread
    step: Step | None = None  # of which `simulate` makes whole paths
    # Of a solver that is known to be deterministic, the unknowns that reach it.
    acting: tuple[str, ...] | None = None

    @classmethod
    def of(
        cls,
        settings: ProblemSettings,
        simulate: Callable[..., Any],
        noise_dim: int,
        summaries: Callable[..., Any] | None = None,
        observe: Callable[..., Any] | None = None,
    ) -> "Problem":
        """From checked settings, leaving behind the true value of every unknown."""
        settings = by_entry(settings)
        unknowns = [*settings.scalars, *settings.distributions]
        bounds = {name: pair for name in unknowns if (pair := settings.bounds.get(name))}
        known = {name: at for name, at in settings.values.items() if name not in unknowns}
        init = {name: settings.init.get(name) for name in unknowns}
        return cls(
            simulate,
            noise_dim,
            tuple(settings.scalars),
            tuple(settings.distributions),
            known={name: float(at) for name, at in known.items() if at is not None},
            bounds={name: (_side(low), _side(high)) for name, (low, high) in bounds.items()},
            init={name: float(at) for name, at in init.items() if at is not None},
            backend="blackbox" if settings.command else settings.backend,
            shapes=dict(settings.shapes),
            integers=tuple(name for name in settings.integers if name in unknowns),
            burn_in=settings.burn_in,
            summaries=summaries,
            observe=observe,
            covariance=settings.covariance,
        )

    @property
    def unknowns(self) -> tuple[str, ...]:
        return self.scalars + self.distributions

    @property
    def is_stand_in(self) -> bool:
        """An interpolant, which holds only near its `init`."""
        return self.tolerance is not None

    def bounds_key(self, name: str) -> str:
        """The setting that bounds this unknown, for a message."""
        return f"problem.bounds.{whole_name(name, self.shapes)}"


def _side(bound: float | None) -> float | None:
    return None if bound is None or math.isinf(bound) else float(bound)
