"""The settings that a problem's parameter table decides."""

import math
from pathlib import Path
from typing import Any

from ana_cli.errors import InputError
from ana_cli.petab.tables import Row, read_tables
from ana_cli.settings import DataSettings, ProblemSettings
from ana_cli.validation.values import check_types

_SCALES = ("lin", "log", "log10")


def fill_in(problem: ProblemSettings, data: DataSettings) -> None:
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


def _is_estimated(row: Row) -> bool:
    if row["estimate"].removesuffix(".0") not in ("0", "1"):
        raise row.fault(f"estimate is {row['estimate']!r}, but must be 0 or 1.")
    return row.number("estimate") == 1


def _bounds(row: Row) -> list[Any]:
    low, high = (row.number(key, may_be_infinite=True) for key in ("lowerBound", "upperBound"))
    if not low < high:
        raise row.fault(f"lowerBound, {low:g}, must lie below upperBound, {high:g}.")
    if row.choice("parameterScale", _SCALES) != "lin" and low < 0:
        raise row.fault(f"lowerBound is {low:g}, which has no logarithm.")
    return [end if math.isfinite(end) else None for end in (low, high)]
