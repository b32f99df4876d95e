"""From a file to observations."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ana_cli.data import dosing, rates, reshaping, screening
from ana_cli.data.columns import find_column, guess_outcomes, in_numbered_order
from ana_cli.data.files import open_table
from ana_cli.data.marks import marked
from ana_cli.data.numbers import NumberReader, Numbers
from ana_cli.data.panels import LongTable, arrange, labels_in
from ana_cli.data.remarks import Remarks, printable, quote
from ana_cli.data.series import in_time_order, pair_up
from ana_cli.data.table import Column, Table
from ana_cli.data.timeline import Timeline, check_dated, find_time_column, in_window, read_timeline
from ana_cli.errors import InputError
from ana_cli.observations import Observations
from ana_cli.settings import DataSettings
from ana_cli.validation import check_data


def read(
    settings: DataSettings,
    outcome: str,
    context: str | list[str] | None,
    group: str | None,
    trajectory: bool,
    marks: dict[str, str],
) -> Observations:
    check_data(replace(settings, path=str(settings.path)))
    path = Path(os.path.expanduser(str(settings.path)))
    try:
        return _read(path, settings, outcome, context, group, trajectory, marks)
    except InputError as error:
        raise InputError(f"{printable(str(path))}: {error}") from error.__cause__


def _read(
    path: Path,
    settings: DataSettings,
    outcome: str,
    context: str | list[str] | None,
    group: str | None,
    trajectory: bool,
    marks: dict[str, str],
) -> Observations:
    series, is_panel = context == "previous", trajectory or group is not None
    named = [] if context is None or series else [str(name) for name in context]
    chosen = settings.columns or ([] if settings.column is None else [settings.column])
    chosen = [str(name) for name in chosen]
    remarks, wanted = (
        Remarks(),
        [*chosen, *named, *marks.values(), *([] if group is None else [group])],
    )
    in_order = series or trajectory
    table = open_table(path, settings, wanted, in_order, remarks)
    if settings.date_column is None:
        table = reshaping.with_whole_dates(table, wanted, in_order, remarks)
    reader = NumberReader(table, settings.decimal, remarks)

    covariates = [find_column(table, name, "problem.context") for name in named]
    labels = None if group is None else find_column(table, group, "problem.group")
    key = "data.columns" if settings.columns else "data.column"
    columns = [find_column(table, name, key) for name in chosen]
    single, taken = outcome in ("rate", "number"), [*covariates, *filter(None, [labels])]
    marking = {key: find_column(table, name, f"problem.{key}") for key, name in marks.items()}
    taken += marking.values()
    screening.check_choice(columns, covariates, single)
    for mark, column in marking.items():
        if column in columns:
            raise InputError(
                f"Column {quote(column.name)} is problem.{mark}, so it cannot be fitted."
            )
    if labels in columns:
        raise InputError(f"Column {quote(str(group))} labels the groups, so it cannot be fitted.")
    time_column, timeline = _find_timeline(reader, settings, columns + taken, in_order, labels)
    inside = in_window(timeline, settings, len(table))
    screening.check_ragged(table, inside)
    screening.complete_rows(table, [], [], inside, inside)  # outranks any doubt on columns
    taken += filter(None, [time_column])
    columns = columns or dosing.guess_outcome(table, taken, remarks)
    columns = columns or guess_outcomes(table, taken, single, remarks)
    if outcome == "vector" and not chosen:
        columns = in_numbered_order(columns, remarks)

    observed = dosing.observed_rows(reader, columns, covariates, inside, is_panel)
    read = [reader.read(column, observed) for column in columns]
    read += [reader.read(column, inside if is_panel else observed) for column in covariates]
    values, given = np.hsplit(np.column_stack([one.values for one in read]), [len(columns)])
    names, given_names = (tuple(column.name for column in some) for some in (columns, covariates))
    if is_panel:
        rows = np.flatnonzero(observed)
    else:
        rows = screening.complete_rows(
            table, [*columns, *covariates], read, inside, observed, 0 if series else len(columns)
        )
        if timeline is None:
            rows = screening.without_totals(table, read, rows, remarks)
        rows = _ordered(table, timeline, rows, series, remarks)
        screening.check_varies(values[rows], columns)
    screening.note_placeholders(values[rows], columns, remarks)

    summary: dict[str, Any] = {"path": printable(str(path)), "columns": list(names)}
    summary |= {"dt": None, "unit": None}
    summary |= _find_unit(table, [*columns, *covariates], read, settings, outcome, remarks)
    if summary["unit"] == "percent":
        values /= 100
    if settings.shift:
        values += settings.shift
        summary["shift"] = float(settings.shift)
    if outcome == "rate":
        rates.check_positive(values[rows, 0], settings.shift, table, timeline, rows)
    if covariates:
        summary["covariates"] = list(given_names)

    if is_panel:
        groups = (None, None) if labels is None else (labels_in(labels), labels.name)
        where = table.lines, inside, observed, None if timeline is None else (table, timeline)
        long = LongTable(values, names, given, given_names, groups[0], groups[1], *where)
        found, rows = arrange(long, trajectory, settings.dt, remarks)
    elif series:
        in_years = outcome == "rate"
        found, rows = pair_up(values[rows], names, timeline, rows, settings.dt, in_years, remarks)
    else:
        found = Observations(values[rows], names, given[rows] if covariates else None, given_names)

    found = marked(
        found,
        {key: reader.read(one, observed).values[rows] for key, one in marking.items()},
        np.asarray(table.lines)[rows],
    )
    summary |= found.summary
    skipped = int(inside.sum()) - len(rows) - summary.get("rows_on_weekends", 0)
    summary |= {"rows_used": len(rows), "rows_skipped": skipped}
    if not inside.all():
        summary["rows_outside_window"] = int((~inside).sum())
    if table.sheet is not None:
        summary["sheet"] = printable(table.sheet)
    if timeline is not None:
        summary |= timeline.span(rows)
    return replace(found, summary=summary | {"guessed": remarks.guessed, "notes": remarks.notes})


def _find_timeline(
    reader: NumberReader,
    settings: DataSettings,
    taken: list[Column],
    series: bool,
    labels: Column | None,
) -> tuple[Column | None, Timeline | None]:
    needed = series or settings.start is not None or settings.end is not None
    column = find_time_column(reader, settings.date_column, taken, series, needed)
    if column is None:
        return None, None
    if labels is not None:  # times begin again in each group
        settings = replace(settings, date_column=column.name)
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
