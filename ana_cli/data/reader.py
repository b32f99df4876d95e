"""From a file to observations."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ana_cli.data import dosing, rates, reshaping, screening, selection
from ana_cli.data.categories import indicators
from ana_cli.data.cells import Kind
from ana_cli.data.columns import find_column, guess_outcomes, in_numbered_order
from ana_cli.data.files import open_table
from ana_cli.data.marks import guessed_flags, marked, split_limits
from ana_cli.data.names import names_times
from ana_cli.data.numbers import NumberReader, Numbers
from ana_cli.data.panels import LongTable, arrange, labels_in
from ana_cli.data.remarks import Remarks, printable, quote
from ana_cli.data.series import NO_DATES, in_time_order, pair_up
from ana_cli.data.table import Column, Table
from ana_cli.data.timeline import Timeline, check_dated, find_time_column, in_window, read_timeline
from ana_cli.errors import InputError
from ana_cli.observations import Observations
from ana_cli.settings import DataSettings
from ana_cli.validation import check_data
from ana_cli.vocabulary import NOT_CENSORED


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
    remarks, in_order, guesses_limits = Remarks(), series or trajectory, "censored" not in marks
    marks = {key: name for key, name in marks.items() if (key, name) != ("censored", NOT_CENSORED)}
    wanted = [*chosen, *named, *marks.values(), *([] if group is None else [group])]
    reader = _prepared(
        open_table(path, settings, wanted, in_order, remarks, group),
        settings,
        wanted,
        in_order,
        remarks,
    )
    table = reader.table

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
    keeps_order = (settings.date_column or "").lower() == "none"
    inside = in_window(timeline, settings, len(table))
    screening.check_ragged(table, inside)
    screening.complete_rows(table, [], [], inside, inside)  # outranks any doubt on columns
    taken += filter(None, [time_column])
    columns = columns or dosing.guess_outcome(table, taken, remarks)
    columns = columns or guess_outcomes(table, taken, single, remarks)
    if outcome == "vector" and not chosen:
        columns = in_numbered_order(columns, remarks)

    observed = dosing.observed_rows(reader, columns, covariates, inside, is_panel)
    dosing.check_one_kind(table, [*columns, *taken], observed)
    flagging = guesses_limits and dosing.censoring_column(
        table, [*columns, *taken], observed, remarks
    )
    columns, covariates = (
        [selection.without_missing(one, settings.missing, remarks) for one in some]
        for some in (columns, covariates)
    )
    flags, source = np.zeros(len(table)), ""
    if len(columns) == 1 and outcome != "rate":
        columns[0], flags = split_limits(columns[0])
        source = f"A < or > in {quote(columns[0].name)}"
    if flagging:
        flags, source = (
            flags + reader.read(flagging, observed).values * (flags == 0),
            quote(flagging.name),
        )
    read = [reader.read(column, observed) for column in columns]
    values, names = (
        np.column_stack([one.values for one in read]),
        tuple(one.name for one in columns),
    )
    given, given_names = _covariates(reader, covariates, inside if is_panel else observed, read)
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
        own = None if labels is None else dosing.subjects(table, labels, labels_in(labels), remarks)
        if not (keeps_order and "EVID" in map(str.upper, given_names)):
            dosing.check_resets(reader, own, inside)
        if trajectory and timeline is None and not any(map(names_times, given_names)):
            remarks.note(NO_DATES)
        where = table.lines, inside, observed, None if timeline is None else (table, timeline)
        long = LongTable(
            values,
            names,
            given,
            given_names,
            own,
            None if labels is None else labels.name,
            *where,
            keeps_order,
        )
        found, rows = arrange(long, trajectory, settings.dt, remarks)
    elif series:
        in_years = outcome == "rate"
        found, rows = pair_up(values[rows], names, timeline, rows, settings.dt, in_years, remarks)
    else:
        found = Observations(values[rows], names, given[rows] if covariates else None, given_names)

    by_mark = {key: reader.read(one, observed).values for key, one in marking.items()}
    if np.nan_to_num(flags[observed]).any() and "censored" in by_mark:
        by_mark["censored"] = np.where(flags == 0, by_mark["censored"], flags)
    elif np.nan_to_num(flags[observed]).any() and guesses_limits:
        by_mark["censored"] = guessed_flags(
            flags * observed, values[:, 0], source, in_order, remarks
        )
    found = marked(found, {key: one[rows] for key, one in by_mark.items()}, table.lines[rows])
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


def _prepared(
    table: Table, settings: DataSettings, wanted: list[str], in_order: bool, remarks: Remarks
) -> NumberReader:
    """Of the rows that count, with their dates or times in one column."""
    table = dosing.without_commented_rows(table, remarks)
    if settings.rows is not None:
        table = selection.chosen_rows(NumberReader(table, settings.decimal, remarks), settings.rows)
    if settings.date_column is None:
        table = reshaping.with_whole_dates(table, wanted, in_order, remarks)
    dating = [settings.date_column or ""]
    table = reshaping.with_elapsed_hours(table, wanted + dating, in_order, remarks)
    if in_order and table.empty_lines and settings.rows is None:
        reader = NumberReader(table, settings.decimal, remarks)
        if find_time_column(reader, settings.date_column, [], True, False) is None:
            table = table.with_empty_rows()
    return NumberReader(table, settings.decimal, remarks)


def _covariates(
    reader: NumberReader, covariates: list[Column], used: np.ndarray, read: list[Numbers]
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Their values and names. Each also adds its numbers to `read`."""
    parts, names = [np.zeros((len(used), 0))], list[str]()
    for column in covariates:
        if column.kind is Kind.TEXT:
            coded = indicators(column, used, reader.remarks)
            parts.append(coded.to_numpy(float))
            read.append(Numbers(parts[-1][:, 0]))
            names += coded.columns.tolist()
        else:
            read.append(reader.read(column, used))
            parts.append(read[-1].values[:, None])
            names.append(column.name)
    return np.hstack(parts), tuple(names)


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
