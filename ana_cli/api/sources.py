"""Where a fit from Python gets its observations: a file, arrays, or the problem itself."""

import datetime
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ana_cli import catalogue, validation
from ana_cli.api.arguments import names, plain
from ana_cli.data import read_for
from ana_cli.data.arrays import NO_STEP, observations_from_arrays
from ana_cli.errors import InputError
from ana_cli.observations import Observations
from ana_cli.settings import DataSettings, ProblemSettings

_OWN_ARGUMENTS = {"path": "data", "column": "columns", "columns": "columns", "dt": "dt"}
_SYNTHETIC_KEYS = ("size", "seed")


def read_data(
    problem: ProblemSettings,
    data: Any,
    columns: Any,
    context: Any,
    dt: Any,
    group: Any,
    options: Mapping[str, Any] | None,
    **given: Any,
) -> tuple[DataSettings, Observations | None]:
    """The observations, or None if they are to be made up. Sets the problem's design to match."""
    is_series = isinstance(context, str) and context == "previous"
    problem.group = group if group is None or isinstance(group, str) else "group"
    marks = {key: one for key, one in given.items() if one is not None}
    for key, one in marks.items():
        setattr(problem, key, one if isinstance(one, str) else key)
    validation.check_design(replace(problem, context="previous" if is_series else None))
    if problem.name != catalogue.CUSTOM:
        if context is not None and not (isinstance(context, str) and context == problem.context):
            raise InputError(f"The problem {problem.name!r} sets its own context. Leave it out.")
        context = problem.context
    if data is None or isinstance(data, str | os.PathLike):
        for key, one in ({"group": group} | marks).items():
            if not isinstance(one, str | None):
                raise InputError(f"With a file, {key} is the name of one of its columns.")
        problem.context = _context_columns(context)
        settings = _data_settings(problem, data, columns, dt, options or {})
        if data is None or problem.name == catalogue.PETAB:
            return settings, None
        return settings, read_for(problem, settings)

    if problem.name == catalogue.PETAB:
        raise InputError("The data of a PEtab problem are the path of its YAML file.")
    if options:
        raise InputError(
            "data_options say how to read a file, but data is no path. Leave them out."
        )
    observations = observations_from_arrays(
        data, context, dt, columns, group, problem.trajectory, marks
    )
    _check_outcome(problem, observations)
    covariates = [*observations.context_columns] or None
    problem.context = "previous" if observations.is_series else covariates
    problem.group = observations.group_column
    return DataSettings(), observations


def _context_columns(context: Any) -> Any:
    if context is None or (isinstance(context, str) and context == "previous"):
        return context
    columns = names(context)
    is_names = isinstance(columns, list) and all(isinstance(name, str) for name in columns)
    if not is_names or getattr(context, "ndim", 1) != 1:
        raise InputError(
            'With a file, context is "previous" or the names of its columns. Rows that are '
            "skipped in the file could not be matched with an array."
        )
    return columns


def _data_settings(
    problem: ProblemSettings, path: Any, columns: Any, dt: Any, options: Mapping[str, Any]
) -> DataSettings:
    if path is None and problem.name == catalogue.CUSTOM:
        raise InputError("data is missing. Give an array, a pandas table or the path of a file.")
    if path is None and columns is not None:
        raise InputError("columns picks from the data, and there are none. Give data.")
    if dt is not None and problem.context != "previous" and not problem.trajectory:
        raise InputError(NO_STEP)
    if not isinstance(options, Mapping):
        raise InputError('data_options must be a dict, as in {"start": "1963-01-01"}.')

    file_keys = [
        key for key in vars(DataSettings()) if key not in (*_OWN_ARGUMENTS, *_SYNTHETIC_KEYS)
    ]
    allowed = _SYNTHETIC_KEYS if path is None else file_keys
    settings = DataSettings(dt=plain(dt))
    for key, value in options.items():
        if key in _OWN_ARGUMENTS:
            raise InputError(f"Give {key} as {_OWN_ARGUMENTS[key]}=, not in data_options.")
        if key not in allowed:
            raise InputError(
                f"data_options has no {key!r} for {'synthetic data' if path is None else 'a file'}."
                f"{validation.suggestion(str(key), allowed)} Choose from: {', '.join(allowed)}."
            )
        value = [value] if key == "missing" and isinstance(value, str | int | float) else value
        setattr(settings, key, _as_text(value) if key in ("start", "end") else plain(value))
    if path is not None:
        name = os.fsdecode(path)
        settings.path = name and os.path.abspath(os.path.expanduser(name))
        settings.columns = None if columns is None else names(columns)
    validation.check_data(settings)
    return settings


def _as_text(moment: Any) -> str | None:
    """A year, a date or a time as the reader takes it. A day includes all its hours."""
    if isinstance(moment, datetime.datetime):
        return moment.isoformat().removesuffix("T00:00:00")
    return None if moment is None else str(moment)


def _check_outcome(problem: ProblemSettings, observations: Observations) -> None:
    """What the file reader asks of a built-in problem's observations."""
    width = len(observations.columns)
    if problem.outcome in ("rate", "number") and width != 1:
        raise InputError(f"The problem {problem.name!r} fits one column, but data has {width}.")
    if problem.outcome != "rate":
        return
    rates = observations.outcomes
    if observations.context is not None and observations.is_series:
        rates = np.append(observations.context, rates)
    if rates.min() <= 0:
        raise InputError(
            f"The problem {problem.name!r} needs rates above zero, but data goes down to "
            f"{rates.min():g}. Choose a window without such rates, or add a constant to all."
        )
    if np.median(rates) > 1:
        observations.summary.setdefault("notes", []).append(
            "The rates look like percent, and are fitted as given, so the estimates are in that "
            "unit. For fractions, as from a file, divide them by 100."
        )
