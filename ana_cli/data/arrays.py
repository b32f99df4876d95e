"""Observations from arrays and pandas objects, held to the same standards as those from a file."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ana_cli.data.labelled import (
    aligned,
    for_python,
    pick_columns,
    split_column,
    split_labels,
    timeline_of,
    times_of,
)
from ana_cli.data.marks import marked
from ana_cli.data.panels import LongTable, arrange
from ana_cli.data.remarks import Remarks, counted, quote
from ana_cli.data.series import in_time_order, pair_up
from ana_cli.errors import InputError
from ana_cli.observations import Observations
from ana_cli.vocabulary import NOT_CENSORED

NO_STEP = 'dt is the step of a series. Add context="previous" or trajectory=True, or leave it out.'
_PANDAS = (pd.Series, pd.DataFrame)
_DATE_HELP = (
    "An index of distinct dates from pd.to_datetime gives order and step; data.to_numpy() with dt "
    "takes the rows as they stand."
)


def observations_from_arrays(
    data: Any,
    context: Any,
    dt: Any,
    columns: Any = None,
    group: Any = None,
    trajectory: bool = False,
    marks: Mapping[str, Any] | None = None,
) -> Observations:
    """Names in `columns`, `context` and `group` pick from a DataFrame. Remarks go in "notes"."""
    series = isinstance(context, str) and context == "previous"
    is_panel = trajectory or group is not None
    if dt is not None and not series and not trajectory:
        raise InputError(NO_STEP)
    remarks, rest = Remarks(), None
    named = [] if series else _names_in(context, data)
    if isinstance(data, pd.Series) and (named or columns is not None):
        data = data.to_frame()
    labels, given_marks = None, {}
    for key, mark in (marks or {}).items():
        if key == "censored" and isinstance(mark, str) and mark == NOT_CENSORED:
            continue
        data, mark = split_column(data, mark, key, named, remarks)
        given_marks[key] = _numbers(key, mark)
    if group is not None:
        data, labels = split_labels(data, group, named, remarks)
    if not named and isinstance(data, _PANDAS) and isinstance(context, _PANDAS):
        context = aligned(context, data.index, remarks)
    observed: slice | np.ndarray = slice(None)
    if isinstance(data, pd.DataFrame):
        data, picked, rest, observed = pick_columns(
            data, columns, named, series or trajectory, is_panel, remarks
        )
        context = picked if named else context
    elif named or columns is not None:
        raise InputError(
            "Columns can be named only if data is a pandas DataFrame. Otherwise leave columns out, "
            'and give context as "previous" or an array.'
        )
    outcomes, names = _matrix("data", data, "x")
    rows = np.arange(len(outcomes))[observed]
    covariates, titles = outcomes[:, :0], names[:0]
    if context is not None and not series:
        covariates, titles = _matrix("context", context, "context")
    for argument, given in (("context", covariates), ("group", labels), *given_marks.items()):
        if given is not None and len(given) != len(outcomes):
            raise InputError(f"{argument} has {len(given)} rows, but data has {len(outcomes)}.")
    if is_panel:
        every = np.arange(len(outcomes))
        for argument, given in (("data", outcomes), ("context", covariates)):
            if len(broken := np.flatnonzero(np.isinf(given).any(axis=1))):
                raise InputError(f"{argument} is infinite in row {broken[0]}. Correct that row.")
        if np.ndim(dt):
            raise InputError("A trajectory has one dt. Give uneven steps as a column of context.")
        step, dated = None if dt is None else float(_steps(dt, 1)[0]), None
        groups = (None, None) if labels is None else (labels.to_numpy(), str(labels.name))
        try:
            if trajectory and isinstance(data, _PANDAS):
                dated = times_of(data.index, rest, [*titles, str(groups[1])], remarks)
            where = every, every >= 0, np.isin(every, rows), dated
            table = LongTable(outcomes, names, covariates, titles, groups[0], groups[1], *where)
            found, rows = arrange(table, trajectory, step, remarks)
        except InputError as error:
            raise InputError(for_python(str(error))) from None
        found.summary.update(dated[1].span(rows) if dated else {})
    elif series:
        found = _series(data, rest, outcomes, names, rows, dt, remarks)
    elif context is None:
        found = Observations(_usable(outcomes, rows, True), names)
    else:
        values = _usable(outcomes, rows, True)
        found = Observations(values, names, _finite("context", covariates, rows), titles)
    found = marked(found, {key: one[rows] for key, one in given_marks.items()}, rows)
    summary: dict[str, Any] = {"rows_used": len(rows), "dt": None, "unit": None} | found.summary
    if skipped := len(outcomes) - summary["rows_used"] - summary.get("rows_on_weekends", 0):
        summary["rows_skipped"] = skipped
    summary |= {"guessed": remarks.guessed, "notes": list(map(for_python, remarks.notes))}
    return replace(found, summary=summary)


def _names_in(context: Any, data: Any) -> list[str]:
    """The column names that `context` gives. One text for each row is a covariate instead."""
    if isinstance(context, str):
        return [context]
    listed = isinstance(context, list | tuple | pd.Index)
    if not listed or not all(isinstance(name, str) for name in context):
        return []
    return [] if hasattr(data, "__len__") and len(context) == len(data) else list(context)


def _series(
    data: Any,
    rest: pd.DataFrame | None,
    outcomes: np.ndarray,
    names: tuple[str, ...],
    rows: np.ndarray,
    dt: Any,
    remarks: Remarks,
) -> Observations:
    try:
        dated = timeline_of(data.index, rest, remarks) if isinstance(data, _PANDAS) else None
        if dated is not None:
            if missing := int((absent := np.isnan(outcomes[rows]).any(axis=1)).sum()):
                remarks.note(f"Skipped {counted(missing, 'row')} with NaN.")
            rows = in_time_order(*dated, rows[~absent], remarks)
    except InputError as error:
        raise InputError(f"{for_python(str(error))} {_DATE_HELP}") from None
    values = _usable(outcomes, rows)
    if dated is None or np.ndim(dt):
        if dated is not None and not np.array_equal(rows, np.arange(len(outcomes))):
            raise InputError(
                "dt has one value for each step, but the rows are out of order or have NaN. Leave "
                "dt out, as the dates give it, or sort data and drop those rows first."
            )
        if dated is not None and isinstance(dt, pd.Series) and dt.index.isin(data.index).all():
            dt = dt.iloc[np.argsort(data.index.get_indexer_for(dt.index), kind="stable")]
        steps = _steps(dt, len(values) - 1)
        summary = {"dt": float(np.median(steps))}
        return Observations(values[1:], names, values[:-1], names, steps, summary)
    step = None if dt is None else float(_steps(dt, 1)[0])
    try:
        found, rows = pair_up(values, names, dated[1], rows, step, True, remarks)
    except InputError as error:
        raise InputError(for_python(str(error))) from None
    return replace(found, summary=found.summary | {"rows_used": len(rows)} | dated[1].span(rows))


def _usable(outcomes: np.ndarray, rows: np.ndarray, may_have_gaps: bool = False) -> np.ndarray:
    values, is_gap = outcomes[rows], np.isnan(outcomes)
    is_gap &= may_have_gaps & ~is_gap.all(axis=1, keepdims=True) & ~is_gap.all(axis=0)
    _finite("data", np.where(is_gap, 0, outcomes), rows)
    if len(values) < 2 - may_have_gaps:
        raise InputError(
            f"data is too short: it has {len(values)} row(s). Each row is one observation."
        )
    if len(values) > 1 and (values == values[0]).all():
        raise InputError("data is constant: every row is the same, so it shows no randomness.")
    return values


def _finite(argument: str, matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    if len(broken := rows[~np.isfinite(matrix[rows]).all(axis=1)]):
        raise InputError(
            f"{argument} has {len(broken):,} row(s) with NaN or infinity, the first at index "
            f"{broken[0]}. Remove them; in a series, give each remaining step its own dt."
        )
    return matrix[rows]


def _matrix(argument: str, given: Any, stem: str) -> tuple[np.ndarray, tuple[str, ...]]:
    """An (n, d) copy, and its columns' names."""
    table = _numbers(argument, given)
    table = table[:, None] if table.ndim == 1 else table
    if table.ndim != 2 or table.shape[1] == 0:
        raise InputError(f"{argument} has shape {table.shape}, but must be (n,) or (n, columns).")
    width = table.shape[1]
    labels = list(getattr(given, "columns", [getattr(given, "name", None)]))
    if len(set(labels)) == width and all(isinstance(label, str) and label for label in labels):
        return table, tuple(map(str, labels))
    return table, (stem,) if width == 1 else tuple(f"{stem}{j + 1}" for j in range(width))


def _steps(dt: Any, count: int) -> np.ndarray:
    if dt is None:
        raise InputError(
            "A series needs its time step. Give dt, as one number or one for each step, or give "
            "data an index of dates."
        )
    steps = _numbers("dt", dt)
    if steps.shape not in ((), (count,)):
        raise InputError(f"dt has shape {steps.shape}, but the series has {count} steps.")
    if not (np.isfinite(steps) & (steps > 0)).all():
        raise InputError("Every dt must be a finite number above zero.")
    return np.broadcast_to(steps, (count,)).copy()


def _numbers(argument: str, given: Any, where: str = "") -> np.ndarray:
    if isinstance(given, pd.DataFrame) and given.shape[1]:
        parts = [_numbers(argument, part, f"column {quote(str(n))}: ") for n, part in given.items()]
        return np.column_stack(parts)
    if hasattr(given, "detach") and not isinstance(given, _PANDAS):  # a torch tensor
        given = given.detach().cpu().numpy()
    try:
        if isinstance(given, np.ma.MaskedArray):
            given = np.ma.filled(given.astype(np.float64), np.nan)
        array = np.asarray(given)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"it holds {array.dtype}")
        if array.dtype.kind == "O":
            array = np.where(pd.isna(array), np.nan, array)
        return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        fix = {
            "data": ' Name the columns to fit, as in columns=["y"].' * bool(where),
            "context": " Code labels as 0 and 1 with pd.get_dummies(labels, drop_first=True), and "
            "give dates as the time since a start.",
        }.get(argument, "")
        raise InputError(
            f"{argument} must be an array of real numbers: {where}{error}.{fix}"
        ) from error
