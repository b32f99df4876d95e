"""A PEtab problem as a model."""

import math
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ana_cli.errors import AnaError, InputError
from ana_cli.models import Model, curves, truth
from ana_cli.models.options import Options
from ana_cli.observations import Observations
from ana_cli.petab import reporting
from ana_cli.petab.problem import Petab
from ana_cli.petab.system import STEADY
from ana_cli.result import Result
from ana_cli.runs.folder import PETAB_TABLES
from ana_cli.settings import ProblemSettings


def read(settings: ProblemSettings) -> Petab:
    options = Options(settings.options, {"file": None, "estimate": True})
    if not isinstance(options["estimate"], bool):
        raise options.refusal("estimate", "true or false")
    return Petab(Path(str(options["file"])))


def build(settings: ProblemSettings, observations: Observations | None) -> Model:
    problem = read(settings)
    if settings.distributions:
        raise InputError("A PEtab problem has scalars alone. Leave out problem.distributions.")
    fitted, now = observations or problem.observations, problem.observations
    if not np.array_equal(np.asarray(fitted.context), np.asarray(now.context)):
        raise InputError(f"The measurements of {problem.path} have changed since this run began.")
    system, observe = problem.simulator()
    return Model(
        system,
        1,
        observe=observe,
        digest=problem.tables.digest,
        acting=tuple(name for name in settings.scalars if name in problem.acting),
        report=partial(_report, problem, settings, Model(system, 1, observe=observe)),
    )


def curve_table(
    result: Result, settings: ProblemSettings, times: np.ndarray | None
) -> dict[str, Any]:
    if times is not None and times.min() < 0:
        raise InputError("A PEtab problem's times begin at 0.")
    design, names = reporting.at_times(read(settings), times)
    band = curves.curve_band(result, settings, build(settings, result._observations), design)
    table = dict(zip(("observable", "condition"), zip(*names, strict=True), strict=True))
    ends = zip(("simulation", "simulation_low", "simulation_high"), band[..., 0], strict=True)
    return table | {"time": _times(design)} | dict(ends)


def _report(problem: Petab, settings: ProblemSettings, model: Model, result: Result) -> None:
    values = {name: one.estimate for name, one in result.parameters.items()}
    seen, (design, names) = problem.observations, reporting.at_times(problem, None)
    try:
        simulated = curves.noise_free(settings, model, seen, values)[:, 0]
        band = curves.noise_free(settings, model, design, values)[None].repeat(3, axis=0)
    except AnaError as error:
        return result.warnings.append(f"PEtab's tables were not written. {error}")
    tables = (
        reporting.parameter_table(problem, truth.given_values(settings) | values),
        reporting.simulation_table(problem, simulated),
    )
    result._tables = dict(zip(PETAB_TABLES, tables, strict=True))
    with suppress(AnaError):  # without checks there is no band
        band = curves.curve_band(result, settings, model, design)
    for *named, rows in reporting.series(problem):
        own = np.array([one == tuple(named) for one in names])
        line = np.column_stack([_times(design), *band[..., 0], math.nan * band[0]])[own]
        points = np.full((len(rows), line.shape[1]), math.nan)
        points[:, 0], points[:, -1] = _times(seen)[rows], seen.outcomes[rows, 0]
        result._diagnostics.curves[" in ".join(named)] = np.vstack([line, points])


def _times(design: Observations) -> np.ndarray:
    assert design.context is not None
    return np.where(design.context[:, 1] == STEADY, math.inf, design.context[:, 1])
