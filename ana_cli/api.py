"""The Python API: a function and arrays in, a result out. It needs no Hydra."""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ana_cli import validation
from ana_cli.data.arrays import observations_from_arrays
from ana_cli.errors import InputError
from ana_cli.problem import Bounds, Problem
from ana_cli.result import Result
from ana_cli.settings import DataSettings, FitSettings, ProblemSettings, as_config


def fit(
    simulate: Callable[..., Any],
    data: ArrayLike,
    *,
    noise_dim: int,
    scalars: Sequence[str] = (),
    distributions: Sequence[str] = (),
    shapes: Mapping[str, int] | None = None,
    integers: Sequence[str] = (),
    values: Mapping[str, float] | None = None,
    bounds: Mapping[str, Bounds] | None = None,
    init: Mapping[str, float] | None = None,
    context: ArrayLike | Literal["previous"] | None = None,
    dt: ArrayLike | None = None,
    backend: Literal["torch", "numpy"] = "torch",
    method: str = FitSettings.method,
    loss: str = FitSettings.loss,
    optimizer: str = FitSettings.optimizer,
    device: str = FitSettings.device,
    seed: int = FitSettings.seed,
    threads: int = FitSettings.threads,
    max_iterations: int | None = None,
    entropy: float = FitSettings.entropy,
    checks: bool = FitSettings.checks,
    bootstrap: int = FitSettings.bootstrap,
) -> Result:
    """Find the unknowns for which `simulate(w, theta)` has the law of the rows of `data`.

    Args:
        simulate: gets `w` of shape (batch, noise_dim), standard normal, and `theta[name]` of shape
            (batch,). Returns (batch,) or (batch, d). With a context it gets a third argument of
            shape (batch, c).
        data: (n,) or (n, d) observations. A pandas table lends its column names.
        noise_dim: normal draws for one row.
        scalars: names of unknown numbers.
        distributions: names of unknowns that vary from row to row. Their joint law is learnt.
        values: the known parameters.
        bounds: (low, high) by unknown, with None for an open side.
        init: optional starting values.
        context: (n,) or (n, c) covariates, or "previous" for a series.
        dt: for a series, its time step or its n - 1 steps. The simulator gets `theta["dt"]`.
        backend: "numpy" passes NumPy arrays and uses finite differences.

    The other arguments are the settings of the same names in docs/configuration.md.

    Raises:
        InputError: for unusable settings or data. Its subclass SimulatorError, for a simulator
            that breaks the contract above. A fit that diverges returns with status "failed".
    """
    if not callable(simulate):
        raise InputError("simulate must be a function, and comes before the data.")
    observations = observations_from_arrays(data, context, dt)
    problem = ProblemSettings(
        noise_dim=_plain(noise_dim),
        backend=backend,
        context="previous" if observations.is_series else [*observations.context_columns] or None,
        scalars=_names(scalars),
        distributions=_names(distributions),
        shapes=_plain(shapes or {}),
        integers=_names(integers),
        values=_plain(values or {}),
        bounds=_plain(bounds or {}),
        init=_plain(init or {}),
    )
    settings = FitSettings(
        method, loss, optimizer, device, *_plain([seed, threads, entropy, checks, bootstrap])
    )
    if max_iterations is not None:
        settings.solved.max_iterations = _plain(max_iterations)
        settings.alternating.max_iterations = _plain(max_iterations)
    if problem.noise_dim is None:
        raise InputError("noise_dim must be the number of normal draws that one row needs.")
    validation.check_problem(problem)
    validation.check_fit(settings)
    for name in problem.values:
        if name in (*problem.scalars, *problem.distributions):
            raise InputError(
                f"{name} is both known (in values) and unknown. For a starting point, use init."
            )

    from ana_cli.engine import run_fit  # imports torch

    result = run_fit(Problem.of(problem, simulate, problem.noise_dim), observations, settings)
    result._config = as_config(problem, DataSettings(), settings)
    return result


def load(folder: str | PathLike[str]) -> Result:
    """Open a run folder from `ana-train` or `Result.save`. None of the run's code is executed."""
    from ana_cli.runs.folder import load_run

    return load_run(folder)


def _names(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else _plain(list(names))


def _plain(value: Any) -> Any:
    """Python's own numbers and containers in place of NumPy's, as a config holds them."""
    if isinstance(value, Mapping):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
