"""New observations from a fitted model, as a pandas table."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ana_cli import catalogue, validation
from ana_cli.api.arguments import plain, with_observe
from ana_cli.api.autograd import Simulate
from ana_cli.assembly import build_model, simulate_table
from ana_cli.blackbox.command import Command
from ana_cli.errors import InputError
from ana_cli.forecasting import Request as Request
from ana_cli.forecasting import check_size as check_size
from ana_cli.forecasting import forecast_table
from ana_cli.models import Model, curves, petab
from ana_cli.observations import Observations
from ana_cli.result import Estimate, Result
from ana_cli.settings import DataSettings, ProblemSettings
from ana_cli.vocabulary import FINISHED


def fitted_problem(result: Result, values: Mapping[str, float] | None) -> ProblemSettings:
    """The problem of this fit, with other known values."""
    try:
        problem = ProblemSettings(**result._config["problem"])
    except (KeyError, TypeError) as error:
        raise InputError(f"The run's config was edited, or is a newer ANA's: {error}") from error
    validation.check_problem(with_observe(problem, _has_observe(problem)))
    known = [
        name for name in problem.values if name not in (*problem.scalars, *problem.distributions)
    ]
    for name in values or {}:
        if name not in known:
            raise InputError(
                f"values changes known parameters, and {name} is not one. They are: "
                f"{', '.join(known) or 'none'}."
            )
    problem = replace(problem, values=problem.values | plain(values or {}))
    validation.check_problem(with_observe(problem, _has_observe(problem)))
    return problem


def _has_observe(problem: ProblemSettings) -> bool:
    is_own = problem.name == catalogue.CUSTOM
    return is_own and problem.is_black_box and bool(problem.observe or problem.noise_dim)


def fitted_model(problem: ProblemSettings, simulate: Any, observe: Simulate | None) -> Model | None:
    """None for a built-in problem. A folder's own code is never imported from Python."""
    if problem.name != catalogue.CUSTOM:
        if simulate is not None:
            raise InputError(f"The problem {problem.name!r} has its own simulator. Leave it out.")
        return None
    if problem.command and isinstance(simulate, list | tuple):
        simulate = Command.of(replace(problem, command=[*map(str, simulate)], directory=None))
    if not callable(simulate) or (problem.noise_dim is None and not problem.is_black_box):
        raise InputError(
            "A result that was loaded or copied does not hold your code. Give the function that "
            "was fitted, as in result.simulate(simulator=simulate)."
        )
    if _has_observe(problem) and not callable(observe):
        raise InputError("The fit had a function observe. Give result.simulate the same.")
    if observe is not None and not problem.is_black_box:
        raise InputError("observe is for a black box, and this fit had none. Leave it out.")
    return Model(simulate, problem.noise_dim or 0, observe=observe)


def pattern(seen: Observations, start: Any, context: Any, dt: Any) -> Observations:
    """The observations, with the first value or the covariates that the new rows are to have."""
    if seen.is_trajectory and start is not None:
        raise InputError("A trajectory begins where your function begins it. Leave start out.")
    if not (seen.is_series or seen.is_trajectory) and (start is not None or dt is not None):
        raise InputError("start and dt belong to a series, and this fit has none. Leave them out.")
    if context is not None and (seen.is_series or seen.context is None):
        raise InputError("context gives new covariates, and this fit has none. Leave it out.")
    if context is not None:
        covariates = _table("context", context, seen.context_columns)
        outcomes = np.zeros((len(covariates), len(seen.columns)))
        if seen.groups is not None:  # they are those of one new group
            seen = replace(seen, groups=np.zeros(len(covariates), int), group_labels=("1",))
        return replace(seen, outcomes=outcomes, context=covariates)
    if start is None or seen.context is None:
        return seen
    if isinstance(start, str) and start == "last":
        first = seen.outcomes[-1:]
    else:
        first = _table("start", [np.ravel(start)], seen.columns) + seen.summary.get("shift", 0)
    return replace(seen, context=np.concatenate([first, seen.context[1:]]))


def simulate_frames(
    result: Result,
    problem: ProblemSettings,
    model: Model | None,
    data: DataSettings,
    repeats: int | None,
    scalars: Mapping[str, np.ndarray],
) -> pd.DataFrame:
    """One table, or `repeats` under an outer index. Each takes the next of the drawn `scalars`."""
    seeds = np.random.SeedSequence(data.seed).generate_state(repeats or 1).tolist()
    frames = []
    for index, seed in enumerate([data.seed] if repeats is None else seeds):
        drawn = {name: Estimate(float(draws[index])) for name, draws in scalars.items()}
        fitted = replace(result, parameters=result.parameters | drawn)
        frames.append(
            pd.DataFrame(simulate_table(problem, replace(data, seed=seed), fitted, model))
        )
    if repeats is None:
        return frames[0]
    return pd.concat(frames, keys=range(repeats), names=["repeat", "row"])


def covariates(seen: Observations, context: Any, steps: Any) -> np.ndarray | None:
    """Those of a forecast."""
    if context is None:
        return None
    table = pattern(seen, None, context, None).context
    assert table is not None
    if steps not in (None, len(table)):
        raise InputError(f"context has {len(table)} rows, but steps is {steps}. Give a row a step.")
    return table


def forecast_frame(
    result: Result, problem: ProblemSettings, model: Model | None, request: Request, is_many: bool
) -> pd.DataFrame:
    model = model or build_model(problem, result._observations)
    frame = pd.DataFrame(forecast_table(result, problem, model, request))
    if is_many:
        levels = range(request.repeats), range(len(frame) // request.repeats)
        frame.index = pd.MultiIndex.from_product(levels, names=["repeat", "row"])
    return frame


def curve_table(
    result: Result, problem: ProblemSettings, model: Model | None, context: Any
) -> dict[str, Any]:
    seen = result._fitted
    if seen is None or result.status not in FINISHED:
        raise InputError("This fit failed or did not finish. Take a curve from a finished one.")
    if problem.name == catalogue.PETAB:
        times = None if context is None else _table("context", context, ("time",))[:, 0]
        return petab.curve_table(result, problem, times)
    design = pattern(seen, None, context, None)
    return curves.curve_table(result, problem, model or build_model(problem, seen), design)


def _table(argument: str, given: Any, columns: tuple[str, ...]) -> np.ndarray:
    """Rows of these columns. Names, where both sides have them, count for more than order."""
    wanted = f"{argument} must be finite numbers for {', '.join(columns)}"
    if isinstance(given, Mapping | pd.DataFrame):
        labels = list(given)
        if set(columns) <= set(labels):
            given = np.column_stack([given[name] for name in columns])
        elif any(isinstance(label, str) for label in labels):
            raise InputError(f"{wanted}, but has {', '.join(map(str, labels))}.")
    try:
        table = np.array(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{wanted}: {error}") from error
    table = table.reshape(-1, 1) if table.ndim < 2 else table
    if table.shape[1:] != (len(columns),) or not len(table):
        raise InputError(f"{wanted}, a column for each, but has shape {table.shape}.")
    if not np.isfinite(table).all():
        raise InputError(f"{wanted}, but has NaN or infinity.")
    return table
