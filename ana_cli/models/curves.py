"""The outcome without its noise, and its 95% band by the delta method."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ana_cli.bands import delta_band
from ana_cli.errors import InputError
from ana_cli.models import Model, truth
from ana_cli.models.datasets import synthesise
from ana_cli.observations import Observations
from ana_cli.result import Result
from ana_cli.settings import DataSettings, ProblemSettings
from ana_cli.vectors import by_entry

DRAWS = 200  # of a posterior


def noise_free(
    problem: ProblemSettings, model: Model, design: Observations, values: Mapping[str, float]
) -> np.ndarray:
    """(rows, d), with every draw of w at zero."""

    def muted(function: Callable[..., Any], place: int) -> Callable[..., Any]:
        return lambda *given: function(*given[:place], 0 * given[place], *given[place + 1 :])

    if model.observe is not None:
        model = replace(model, observe=muted(model.observe, 1))
    else:
        model = replace(model, simulate=muted(model.simulate, 0))
    every = truth.given_values(problem := by_entry(problem)) | dict(values)
    design = replace(design, outcomes=np.zeros_like(design.outcomes))

    def draw(size: int) -> dict[str, np.ndarray]:
        return {name: np.full(size, value) for name, value in every.items()}

    return synthesise(model, problem, DataSettings(), design, draw)[0].outcomes


def curve_band(
    result: Result, problem: ProblemSettings, model: Model, design: Observations
) -> np.ndarray:
    """(3, rows, d): the curve, and the ends of its band."""
    found = result._diagnostics
    if problem.distributions or problem.state or design.is_series:
        raise InputError(
            "A curve is for scalars, in rows or whole paths. Use simulate or forecast."
        )
    if problem.is_black_box and model.observe is None:
        raise InputError("A black box's own noise cannot be left out. Put it in problem.observe.")

    def at(points: np.ndarray) -> np.ndarray:
        named = (dict(zip(result.parameters, one, strict=True)) for one in points)
        return np.stack([noise_free(problem, model, design, values) for values in named])

    if result._posterior:
        draws = at(np.column_stack([*result._posterior.values()])[:DRAWS])
        return np.quantile(draws, [0.5, 0.025, 0.975], axis=0)
    if found.error_points is None or found.error_covariance is None:
        raise InputError("A band needs a fit with a log-likelihood, and its checks.")
    return delta_band(at(found.error_points), found.error_covariance)


def curve_table(
    result: Result, problem: ProblemSettings, model: Model, design: Observations
) -> dict[str, Any]:
    band, table = curve_band(result, problem, model, design), dict[str, Any]()
    if design.groups is not None:
        table[str(design.group_column)] = np.array(design.group_labels, dtype=object)[design.groups]
    if design.context is not None:
        table |= dict(zip(design.context_columns, design.context.T, strict=True))
    for name, own in zip(design.columns, band.transpose(2, 0, 1), strict=True):
        own = own - (design.summary.get("shift") or 0.0)
        table |= dict(zip((name, f"{name}_low", f"{name}_high"), own, strict=True))
    return table
