"""Fit a stochastic simulator to observed data without a likelihood.

The names exported here are the public API. Every other submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ana_cli.errors import AnaError, InputError, SimulatorError

if TYPE_CHECKING:
    from ana_cli import draws
    from ana_cli.api import Result, compare, fit, load
    from ana_cli.result import Distribution, Estimate, FitCheck

__version__ = "0.1.0"
__all__ = [
    "AnaError",
    "Distribution",
    "Estimate",
    "FitCheck",
    "InputError",
    "Result",
    "SimulatorError",
    "compare",
    "draws",
    "fit",
    "load",
]


def __getattr__(name: str) -> Any:
    # On demand, so that the commands answer --help without importing NumPy.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name == "draws":
        return import_module("ana_cli.draws")
    home = "ana_cli.api" if name in ("Result", "compare", "fit", "load") else "ana_cli.result"
    return getattr(import_module(home), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
