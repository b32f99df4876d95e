"""From a file to observations: the stages that `ana_cli.data` lists, in order."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ana_cli.data import dosing, rates, screening, selection
from ana_cli.data.categories import indicators
from ana_cli.data.cells import Kind
from ana_cli.data.formats.files import open_table
from ana_cli.data.marks import guessed_flags, marked, split_limits
from ana_cli.data.names import names_times
from ana_cli.data.numbers import NumberReader, Numbers
from ana_cli.data.panels import LongTable, arrange, labels_in
from ana_cli.data.remarks import Remarks, printable, quote
from ana_cli.data.roles import Request, Roles, find_roles
from ana_cli.data.series import NO_DATES, in_time_order, pair_up
from ana_cli.data.table import Column, Table
from ana_cli.data.times import reshaping
from ana_cli.data.times.timeline import Timeline, check_dated, find_time_column
from ana_cli.errors import InputError
from ana_cli.observations import Observations
from ana_cli.validation import check_data


@dataclass(frozen=True)
class _Values:
    """Every array has a row for each of the table's."""

    columns: list[Column]  # the outcomes, then the covariates
    read: list[Numbers]  # of each of them
    outcomes: np.ndarray
    names: tuple[str, ...]
    covariates: np.ndarray  # one of text has become several
    covariate_names: tuple[str, ...]
    flags: np.ndarray  # of censoring that the file shows by itself
    flag_source: str


def read(request: Request) -> Observations:
    check_data(replace(request.settings, path=str(request.settings.path)))
    path = Path(os.path.expanduser(str(request.settings.path)))
    try:
        return _read(path, request)
    except InputError as error:
        raise InputError(f"{printable(str(path))}: {error}") from error.__cause__


def _read(path: Path, request: Request) -> Observations:
    reader = _opened(path, request)
    roles = find_roles(reader, request)
    values = _values(reader, request, roles)
    in_window, roles = roles.inside, _without_total_of_groups(reader, roles, values)
    rows = _usable_rows(reader, request, roles, values)
    values, units = _in_units(reader, request, roles, values, rows)
    found, rows = _arranged(reader, request, roles, values, rows)
    found = marked(found, _marks(reader, request, roles, values, rows), reader.table.lines[rows])
    summary = {"path": printable(str(path)), "columns": list(values.names), "dt": None} | units
    if roles.covariates:
        summary["covariates"] = list(values.covariate_names)
    if roles.timeline is not None:
        summary |= roles.timeline.span(rows)
    return replace(found, summary=_with_counts(summary | found.summary, reader, in_window, rows))


def _opened(path: Path, request: Request) -> NumberReader:
    """Of the rows that count, with their dates or times in one column."""
    settings, wanted, in_order = request.settings, request.named, request.is_in_order
    remarks = Remarks()
    table = open_table(path, settings, wanted, in_order, remarks, request.group)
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


def _values(reader: NumberReader, request: Request, roles: Roles) -> _Values:
    outcomes, covariates = (
        [selection.without_missing(one, request.settings.missing, reader.remarks) for one in some]
        for some in (roles.outcomes, roles.covariates)
    )
    flags, source = np.zeros(len(reader.table)), ""
    if len(outcomes) == 1 and request.outcome != "rate":
        outcomes[0], flags = split_limits(outcomes[0])
        source = f"A < or > in {quote(outcomes[0].name)}"
    if roles.flags is not None:
        flags = flags + reader.read(roles.flags, roles.observed).values * (flags == 0)
        source = quote(roles.flags.name)
    read = [reader.read(column, roles.observed) for column in outcomes]
    stacked = np.column_stack([one.values for one in read])
    names = tuple(one.name for one in outcomes)
    # A panel's doses have covariates too.
    given = _covariates(
        reader, covariates, roles.inside if request.is_panel else roles.observed, read
    )
    return _Values([*outcomes, *covariates], read, stacked, names, *given, flags, source)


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


def _without_total_of_groups(reader: NumberReader, roles: Roles, values: _Values) -> Roles:
    """A group may well be called Total. Only a last row with a label of its own is tried."""
    if roles.labels is None:
        return roles
    rows, labels = np.flatnonzero(roles.observed), labels_in(roles.labels)
    if not len(rows) or (labels == labels[rows[-1]]).sum() > 1:
        return roles
    is_kept = np.ones(len(labels), bool)
    is_kept[rows[-1]] = rows[-1] in screening.without_totals(
        reader.table, values.read, rows, reader.remarks
    )
    return replace(roles, inside=roles.inside & is_kept, observed=roles.observed & is_kept)


def _usable_rows(
    reader: NumberReader, request: Request, roles: Roles, values: _Values
) -> np.ndarray:
    """A panel keeps its incomplete rows, as steps and subjects without a value."""
    table, remarks, outcomes = reader.table, reader.remarks, values.columns[: len(values.names)]
    if request.is_panel:
        rows = np.flatnonzero(roles.observed)
    else:
        partial = 0 if request.is_series else len(outcomes)
        rows = screening.complete_rows(
            values.columns, values.read, roles.inside, roles.observed, partial
        )
        if roles.timeline is None:
            rows = screening.without_totals(table, values.read, rows, remarks)
        rows = _ordered(table, roles.timeline, rows, request.is_series, remarks)
        screening.check_varies(values.outcomes[rows], outcomes)
    screening.note_placeholders(values.outcomes[rows], outcomes, remarks)
    return rows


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


def _in_units(
    reader: NumberReader, request: Request, roles: Roles, values: _Values, rows: np.ndarray
) -> tuple[_Values, dict[str, Any]]:
    """As fractions and shifted, and what the summary says of that."""
    shift = request.settings.shift
    said = _find_unit(reader, request, values)
    outcomes = values.outcomes / (100 if said["unit"] == "percent" else 1) + (shift or 0)
    if shift:
        said["shift"] = float(shift)
    if request.outcome == "rate":
        rates.check_positive(outcomes[rows, 0], shift, reader.table, roles.timeline, rows)
    return replace(values, outcomes=outcomes), said


def _find_unit(reader: NumberReader, request: Request, values: _Values) -> dict[str, Any]:
    first, unit = (values.columns[0], values.read[0]), request.settings.unit
    if unit != "auto":
        rates.check_unit(*first, unit)
        return {"unit": unit, "unit_source": "set by data.unit"}
    if request.outcome == "rate":
        unit, source = rates.find_unit(reader.table, *first, reader.remarks)
        return {"unit": unit, "unit_source": source}
    for column, numbers in zip(values.columns, values.read, strict=True):
        if numbers.sign == "%":
            reader.remarks.note(
                f"In {quote(column.name)}, 5% is read as 5. data.unit=percent divides the fitted "
                "columns by 100."
            )
    return {"unit": None}


def _arranged(
    reader: NumberReader, request: Request, roles: Roles, values: _Values, rows: np.ndarray
) -> tuple[Observations, np.ndarray]:
    """In the problem's design, and the table's rows that it holds."""
    remarks, dt = reader.remarks, request.settings.dt
    if request.is_panel:
        return arrange(_long_table(reader, request, roles, values), request.trajectory, dt, remarks)
    outcomes = values.outcomes[rows]
    if request.is_series:
        in_years = request.outcome == "rate"
        return pair_up(outcomes, values.names, roles.timeline, rows, dt, in_years, remarks)
    covariates = values.covariates[rows] if roles.covariates else None
    return Observations(outcomes, values.names, covariates, values.covariate_names), rows


def _long_table(reader: NumberReader, request: Request, roles: Roles, values: _Values) -> LongTable:
    table = reader.table
    remarks = reader.remarks
    labels = roles.labels
    names = values.covariate_names
    keeps_order = (request.settings.date_column or "").lower() == "none"
    subjects = (
        None if labels is None else dosing.subjects(table, labels, labels_in(labels), remarks)
    )
    if not (keeps_order and "EVID" in map(str.upper, names)):
        dosing.check_resets(reader, subjects, roles.inside)
    if request.trajectory and roles.timeline is None and not any(map(names_times, names)):
        remarks.note(NO_DATES)
    return LongTable(
        outcomes=values.outcomes,
        columns=values.names,
        covariates=values.covariates,
        covariate_columns=names,
        labels=subjects,
        label_column=None if labels is None else labels.name,
        lines=table.lines,
        inside=roles.inside,
        observed=roles.observed,
        dated=None if roles.timeline is None else (table, roles.timeline),
        keeps_order=keeps_order,
    )


def _marks(
    reader: NumberReader, request: Request, roles: Roles, values: _Values, rows: np.ndarray
) -> dict[str, np.ndarray]:
    marks = {key: reader.read(one, roles.observed).values for key, one in roles.marks.items()}
    flags = values.flags
    if np.nan_to_num(flags[roles.observed]).any():
        if "censored" in marks:
            marks["censored"] = np.where(flags == 0, marks["censored"], flags)
        elif request.guesses_limits:
            marks["censored"] = guessed_flags(
                flags * roles.observed,
                values.outcomes[:, 0],
                values.flag_source,
                request.is_in_order,
                reader.remarks,
            )
    return {key: one[rows] for key, one in marks.items()}


def _with_counts(
    summary: dict[str, Any], reader: NumberReader, in_window: np.ndarray, rows: np.ndarray
) -> dict[str, Any]:
    skipped = int(in_window.sum()) - len(rows) - summary.get("rows_on_weekends", 0)
    summary = summary | {"rows_used": len(rows), "rows_skipped": skipped}
    if not in_window.all():
        summary["rows_outside_window"] = int((~in_window).sum())
    if reader.table.sheet is not None:
        summary["sheet"] = printable(reader.table.sheet)
    return summary | {"guessed": reader.remarks.guessed, "notes": reader.remarks.notes}
