"""The settings that a problem's parameter table decides."""

import math
from pathlib import Path
from typing import Any

from ana_cli.errors import InputError
from ana_cli.petab.tables import SCALES, Row, number_or_name, read_tables
from ana_cli.settings import DataSettings, ProblemSettings
from ana_cli.validation.values import check_types

_PRIOR = "objectivePriorType", "objectivePriorParameters"
_KINDS = [f"parameterScale{one}" for one in ("Uniform", "Normal", "Laplace")]
_KINDS += ["uniform", "normal", "laplace", "logNormal", "logLaplace"]
_PARAMETERS = {
    **dict.fromkeys(("uniform", "loguniform"), ("low", "high")),
    "normal": ("mean", "std"),
    "lognormal": ("mu", "sigma"),
    "laplace": ("location", "scale"),
    "loglaplace": ("mu", "scale"),
}


def fill_in(problem: ProblemSettings, data: DataSettings, wants_posterior: bool) -> None:
    """What the user has set comes first. An unknown never sees its nominal value."""
    if problem.parameters is not None:  # as in a saved run
        return
    check_types(problem, "problem.")
    if not isinstance(data.path, str):
        raise InputError("problem=petab needs data.path, the problem's YAML file.")
    if other := [
        key
        for key, usual in vars(DataSettings()).items()
        if key not in ("path", "seed") and getattr(data, key) != usual
    ]:
        raise InputError(f"data.{other[0]} does not apply to a PEtab problem. Leave it out.")
    rows = read_tables(Path(data.path)).parameters
    chosen, problem.parameters, problem.options["file"] = problem.scalars, list(rows), data.path
    if problem.options.get("estimate", True) and not chosen:
        marked = (name for name, row in rows.items() if _is_estimated(row))
        problem.scalars = [name for name in marked if name not in problem.values]
    for name, row in rows.items():
        if name in problem.scalars:
            problem.bounds.setdefault(name, _bounds(row))
        elif name not in problem.values:
            problem.values[name] = row.number("nominalValue")
    own = {name: row for name, row in rows.items() if name in problem.scalars}
    if (
        wants_posterior
        or problem.priors
        or any(row[_PRIOR[0]] or row[_PRIOR[1]] for row in own.values())
    ):
        for name, row in own.items():
            if name not in problem.priors:
                problem.priors[name] = _prior(row)


def _prior(row: Row) -> dict[str, Any]:
    """By default it is uniform on the parameter's scale."""
    kind, unit = row.choice(_PRIOR[0], _KINDS), SCALES[row.choice("parameterScale", [*SCALES])]
    shape = kind.removeprefix("parameterScale").removeprefix("log").lower()
    unit = unit if kind.startswith("parameterScale") else float(kind.startswith("log"))
    given: list[Any] = [number_or_name(one.strip()) for one in row[_PRIOR[1]].split(";")]
    if shape == "uniform" and not row[_PRIOR[1]]:
        given = _bounds(row)
    elif len(given) != 2 or not all(isinstance(one, float) for one in given):
        raise row.fault(f"{_PRIOR[1]} is {row[_PRIOR[1]]!r}, but must be two numbers, as in 0;1.")
    elif unit:
        given = [
            math.exp(min(unit * one, 700)) if shape == "uniform" else unit * one for one in given
        ]
    family = "log" * bool(unit) + shape
    return {"family": family} | dict(zip(_PARAMETERS[family], given, strict=True))


def _is_estimated(row: Row) -> bool:
    if row["estimate"].removesuffix(".0") not in ("0", "1"):
        raise row.fault(f"estimate is {row['estimate']!r}, but must be 0 or 1.")
    return row.number("estimate") == 1


def _bounds(row: Row) -> list[Any]:
    low, high = (row.number(key, may_be_infinite=True) for key in ("lowerBound", "upperBound"))
    if not low < high:
        raise row.fault(f"lowerBound, {low:g}, must lie below upperBound, {high:g}.")
    if row.choice("parameterScale", [*SCALES]) != "lin" and low < 0:
        raise row.fault(f"lowerBound is {low:g}, which has no logarithm.")
    return [end if math.isfinite(end) else None for end in (low, high)]
