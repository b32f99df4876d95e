"""From a file to observations."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ana_cli.data import dosing, rates, reshaping, screening
from ana_cli.data.columns import find_column, guess_outcomes, in_numbered_order
from ana_cli.data.files import open_table
from ana_cli.data.numbers import NumberReader, Numbers
from ana_cli.data.remarks import Remarks, printable, quote
from ana_cli.data.series import in_time_order, pair_up
from ana_cli.data.table import Column, Table
from ana_cli.data.timeline import Timeline, check_dated, find_time_column, in_window, read_timeline
from ana_cli.errors import InputError
from ana_cli.observations import Observations
from ana_cli.settings import DataSettings
from ana_cli.validation import check_data


def read(settings: DataSettings, outcome: str, context: str | list[str] | None) -> Observations:
    check_data(replace(settings, path=str(settings.path)))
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
    table = open_table(path, settings, [*chosen, *named], series, remarks)
    if settings.date_column is None:
        table = reshaping.with_whole_dates(table, [*chosen, *named], series, remarks)
    reader = NumberReader(table, settings.decimal, remarks)

    covariates = [find_column(table, name, "problem.context") for name in named]
    key = "data.columns" if settings.columns else "data.column"
    columns = [find_column(table, name, key) for name in chosen]
    single = outcome in ("rate", "number")
    screening.check_choice(columns, covariates, single)
    time_column, timeline = _find_timeline(reader, settings, [*columns, *covariates], series)
    inside = in_window(timeline, settings, len(table))
    screening.check_ragged(table, inside)
    screening.complete_rows(table, [], [], inside, inside)  # outranks any doubt on columns
    taken = covariates if time_column is None else [*covariates, time_column]
    columns = columns or dosing.guess_outcome(table, taken, remarks)
    columns = columns or guess_outcomes(table, taken, single, remarks)
    if outcome == "vector" and not chosen:
        columns = in_numbered_order(columns, remarks)

    observed = dosing.observed_rows(reader, columns, covariates, inside)
    read = [reader.read(column, observed) for column in [*columns, *covariates]]
    rows = screening.complete_rows(table, [*columns, *covariates], read, inside, observed)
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

    if series:
        found, rows = pair_up(
            values, names, timeline, rows, settings.dt, outcome == "rate", remarks
        )
        summary |= found.summary
        found = replace(found, summary=summary)
    elif covariates:
        given = np.column_stack([numbers.values[rows] for numbers in read[len(columns) :]])
        summary["covariates"] = [column.name for column in covariates]
        found = Observations(values, names, given, tuple(summary["covariates"]), None, summary)
    else:
        found = Observations(values, names, summary=summary)

    skipped = int(inside.sum()) - len(rows) - summary.get("rows_on_weekends", 0)
    summary |= {"rows_used": len(rows), "rows_skipped": skipped}
    if not inside.all():
        summary["rows_outside_window"] = int((~inside).sum())
    if table.sheet is not None:
        summary["sheet"] = printable(table.sheet)
    if timeline is not None:
        summary |= timeline.span(rows)
    summary |= {"guessed": remarks.guessed, "notes": remarks.notes}
    return found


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
    if series:
        return in_time_order(table, timeline, rows, remarks)
    check_dated(table, timeline, rows)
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
