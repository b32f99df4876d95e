"""From a file to observations."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from ana_cli.data import rates, screening
from ana_cli.data.columns import find_column, guess_outcomes, in_numbered_order
from ana_cli.data.dates import DATE_ORDERS
from ana_cli.data.files import open_table
from ana_cli.data.numbers import DECIMALS, NumberReader, Numbers
from ana_cli.data.remarks import Remarks, printable, quote
from ana_cli.data.series import find_steps, in_time_order
from ana_cli.data.table import Column, Table
from ana_cli.data.text_files import SEPARATORS
from ana_cli.data.timeline import Timeline, find_time_column, in_window, read_timeline
from ana_cli.errors import InputError
from ana_cli.observations import Observations
from ana_cli.settings import DataSettings

_CHOICES = {
    "unit": rates.UNITS,
    "date_order": tuple(DATE_ORDERS),
    "decimal": DECIMALS,
    "separator": tuple(SEPARATORS),
}


def read(settings: DataSettings, outcome: str, context: str | list[str] | None) -> Observations:
    _check_settings(settings)
    path = Path(os.path.expanduser(str(settings.path)))
    try:
        return _read(path, settings, outcome, context)
    except InputError as error:
        raise InputError(f"{printable(str(path))}: {error}") from error.__cause__


def _read(
    path: Path, settings: DataSettings, outcome: str, context: str | list[str] | None
) -> Observations:
    series = context == "previous"
    named = [] if context is None or series else [str(name) for name in context]
    chosen = settings.columns or ([] if settings.column is None else [settings.column])
    chosen = [str(name) for name in chosen]
    remarks = Remarks()
    table = open_table(path, settings, [*chosen, *named], remarks)
    reader = NumberReader(table, settings.decimal, remarks)

    covariates = [find_column(table, name, "problem.context") for name in named]
    key = "data.columns" if settings.columns else "data.column"
    columns = [find_column(table, name, key) for name in chosen]
    single = outcome in ("rate", "number")
    screening.check_choice(columns, covariates, single)
    time_column, timeline = _find_timeline(reader, settings, [*columns, *covariates], series)
    inside = in_window(timeline, settings, len(table))
    screening.check_ragged(table, inside)
    screening.complete_rows(table, [], [], inside)  # too few rows outranks any doubt on columns
    taken = covariates if time_column is None else [*covariates, time_column]
    columns = columns or guess_outcomes(table, taken, single, remarks)
    if outcome == "vector" and not chosen:
        columns = in_numbered_order(columns, remarks)

    read = [reader.read(column, inside) for column in [*columns, *covariates]]
    rows = screening.complete_rows(table, [*columns, *covariates], read, inside)
    if timeline is None:
        rows = screening.without_totals(table, read, rows, remarks)
    rows = _ordered(table, timeline, rows, series, remarks)
    values = np.column_stack([numbers.values[rows] for numbers in read[: len(columns)]])
    screening.check_varies(values, columns)
    screening.note_placeholders(values, columns, remarks)

    names = tuple(column.name for column in columns)
    summary: dict[str, Any] = {"path": printable(str(path)), "columns": list(names)}
    summary |= {"dt": None, "unit": None}
    summary |= _find_unit(table, [*columns, *covariates], read, settings, outcome, remarks)
    if summary["unit"] == "percent":
        values /= 100
    if settings.shift:
        values += settings.shift
        summary["shift"] = float(settings.shift)
    if outcome == "rate":
        rates.check_positive(values[:, 0], settings.shift, table, timeline, rows)

    skipped = int(inside.sum()) - len(rows)
    if series:
        steps = find_steps(timeline, rows, settings.dt, outcome == "rate", remarks)
        pairs = np.flatnonzero(~steps.gap)
        screening.check_pairs(len(pairs), int(steps.gap.sum()))
        dt = steps.dt[pairs]
        found = Observations(values[pairs + 1], names, values[pairs], names, dt, summary)
        summary |= {"dt": float(np.median(dt)), "spacing": steps.spacing, "pairs": len(pairs)}
        summary["gaps"] = int(steps.gap.sum())
        paired = rows[np.r_[False, ~steps.gap] | np.r_[~steps.gap, False]]
        skipped, rows = skipped + len(rows) - len(paired), paired
    elif covariates:
        given = np.column_stack([numbers.values[rows] for numbers in read[len(columns) :]])
        summary["covariates"] = [column.name for column in covariates]
        found = Observations(values, names, given, tuple(summary["covariates"]), None, summary)
    else:
        found = Observations(values, names, summary=summary)

    summary |= {"rows_used": len(rows), "rows_skipped": skipped}
    if not inside.all():
        summary["rows_outside_window"] = int((~inside).sum())
    if table.sheet is not None:
        summary["sheet"] = printable(table.sheet)
    if timeline is not None:
        summary |= _span(timeline, rows)
    summary |= {"guessed": remarks.guessed, "notes": remarks.notes}
    return found


def _check_settings(settings: DataSettings) -> None:
    for name, choices in _CHOICES.items():
        if (value := getattr(settings, name)) not in ("auto", *choices):
            raise InputError(
                f"data.{name} cannot be {quote(str(value))}. Choose auto, {', '.join(choices)}."
            )
    if settings.header is not None and settings.header < 0:
        raise InputError("data.header is a row number from 1, or 0 for a file with no header.")
    if settings.dt is not None and not 0 < settings.dt < math.inf:
        raise InputError(f"data.dt must be a positive number, but is {settings.dt}.")
    if not math.isfinite(settings.shift):
        raise InputError(f"data.shift must be a finite number, but is {settings.shift}.")


def _find_timeline(
    reader: NumberReader, settings: DataSettings, taken: list[Column], series: bool
) -> tuple[Column | None, Timeline | None]:
    needed = series or settings.start is not None or settings.end is not None
    column = find_time_column(reader, settings.date_column, taken, series, needed)
    if column is None:
        return None, None
    try:
        return column, read_timeline(reader, column, settings)
    except InputError:
        if needed:
            raise
    reader.remarks.note(f"The dates in {quote(column.name)} are not needed and were not read.")
    return column, None


def _ordered(
    table: Table, timeline: Timeline | None, rows: np.ndarray, series: bool, remarks: Remarks
) -> np.ndarray:
    if timeline is None:
        return rows
    for row in rows[np.isnan(timeline.times[rows])][:1]:
        raise InputError(
            f"Row {table.lines[row]} has a value but no date in {quote(timeline.column.name)}. Add "
            "the date or delete the row, or set data.date_column=none to do without dates."
        )
    if series:
        return in_time_order(table, timeline, rows, remarks)
    instants = timeline.instants[rows]
    newest_first = instants[0] > instants[-1] and (instants[1:] <= instants[:-1]).all()
    return rows[::-1] if newest_first else rows


def _find_unit(
    table: Table,
    columns: list[Column],
    read: list[Numbers],
    settings: DataSettings,
    outcome: str,
    remarks: Remarks,
) -> dict[str, str]:
    if settings.unit != "auto":
        rates.check_unit(columns[0], read[0], settings.unit)
        return {"unit": settings.unit, "unit_source": "set by data.unit"}
    if outcome == "rate":
        unit, source = rates.find_unit(table, columns[0], read[0], remarks)
        return {"unit": unit, "unit_source": source}
    for column, numbers in zip(columns, read, strict=True):
        if numbers.sign == "%":
            remarks.note(
                f"In {quote(column.name)}, 5% is read as 5. data.unit=percent divides the fitted "
                "columns by 100."
            )
    return {}


def _span(timeline: Timeline, rows: np.ndarray) -> dict[str, str]:
    instants = timeline.instants[rows]
    return {
        "date_column": timeline.column.name,
        "start": timeline.label(rows[instants.argmin()]),
        "end": timeline.label(rows[instants.argmax()]),
    }
