"""Bring dates into one column: from across the top, or from a column each for year and month."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ana_cli.data import names
from ana_cli.data.cells import Kind, is_missing, is_value, kind_of
from ana_cli.data.grid import STORED, Grid, Row, as_written
from ana_cli.data.limits import MIN_ROWS
from ana_cli.data.remarks import Remarks, listing, printable, quote
from ana_cli.data.table import Column, Table
from ana_cli.data.times import weeks
from ana_cli.data.times.date_text import month_of
from ana_cli.data.times.dates import is_sorted
from ana_cli.errors import InputError
from ana_cli.settings import DataSettings

# Also as R, Stata and the World Bank write it: X1990, yr1990, 1990 [YR1990].
_YEAR = re.compile(r"(?:[XYF]|YR)?((?:1[5-9]|2[01])\d\d)(?: \[YR\1\])?", re.IGNORECASE)
_PARTS = {
    "year": "year|yr|yy|yyyy|(mmwr|iso|epi)year|jahr|ann[ée]e|a[ñn]o",
    "month": "month|mon?|mm|period|monat|mois|mes",
    "quarter": "quarter|qtr|q|quartal|trimestre",
    "day": "day|dy|dd|tag|jour|d[íi]a",
    "hour": "hour|hr|hh",
    "minute": "minute",
    "week": "(mmwr|iso|epi|calendar|year)?week(no|num(ber)?)?|wk|kw|woche|semaine|semana",
}
_MINUTES = ("mm", "mn", "min")  # only after the hours
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_WEEK = re.compile(r"\d\d?")
_SEARCHED_ROWS = 50


def dates_across(
    grid: Grid, settings: DataSettings, wanted: Sequence[str], series: bool, remarks: Remarks
) -> Table | None:
    """Each row as a series, if dates run along the top and a column is not what is asked for."""
    found = _dated_header(grid, settings.header)
    if found is None or settings.date_column is not None:
        return None
    top, dates = found
    header = grid.head[top]
    sides = [at for at in range(len(header)) if at not in dates]
    rows = list(zip(*(grid.column(at)[top + 1 :] for at in range(grid.width)), strict=True))
    asked = set(map(names.fold, wanted))
    if asked & {names.fold(as_written(cell)) for cell in header}:
        return None
    kept = [
        (line, row)
        for line, row in zip(grid.lines[top + 1 :], rows, strict=True)
        if any(row[at].strip() for at in dates) or asked & {names.fold(row[at]) for at in sides}
    ]
    labels = [tuple(printable(as_written(row[at])) for at in sides) for _, row in kept]
    # Dates down the side as well make a surface, such as prices by day and by expiry.
    if not kept or any(kind_of(cell) is Kind.DATE for cell in labels[0][:1]):
        return None
    if not (wanted or series or len(kept) < MIN_ROWS) or (not sides and len(kept) > 1):
        return None
    for line, row in kept:
        if grid.separator is not None and any(map(is_value, row[len(header) :])):
            raise InputError(
                f"Row {line} has too many cells, so its values may be under the wrong dates. "
                "Quote any name or number that has the separator in it."
            )
    unique = [side for side in zip(*labels, strict=True) if len(set(side)) == len(side)]
    unique.sort(key=lambda side: is_value(side[0]))
    titles = unique[0] if unique else [" / ".join(filter(None, each)) for each in labels]
    columns = [Column(0, "date", list(dates.values()).copy)]
    for title, own, (_, row) in zip(titles, labels, kept, strict=True):
        columns.append(Column(len(columns), title, [row[at] for at in dates].copy, labels=own))
    if grid.percent_formatted & dates.keys():
        if len(kept) > 1:
            remarks.note("Cells that are shown as percentages are read as stored: 5% is 0.05.")
        columns[1].percent_formatted = len(kept) == 1
    remarks.note(f"Dates run along row {grid.lines[top]}, so each row below is read as a column.")
    above = "\n".join(" ".join(map(as_written, row)) for row in grid.head[:top])
    places = np.array(list(dates)) + 1
    return Table(columns, places, True, above, grid.separator, grid.sheet, transposed=True)


def _dated_header(grid: Grid, given: int | None) -> tuple[int, dict[int, str]] | None:
    """The place of a row of dates above all data, and those dates by position."""
    for top, row in enumerate(grid.head[:_SEARCHED_ROWS] if grid.width >= MIN_ROWS else []):
        if given is not None and grid.lines[top] != given:
            continue
        dates = _dates_in(row)
        if len(dates) >= MIN_ROWS and len(set(dates.values())) == len(dates):
            return top, dates
        if sum(map(is_value, row)) >= MIN_ROWS:
            break
    return None


def _dates_in(row: Row) -> dict[int, str]:
    cells = list(map(as_written, row))
    years = {at: year[1] for at, cell in enumerate(cells) if (year := _YEAR.fullmatch(cell))}
    if len(years) >= MIN_ROWS:  # measurements may be near 2000 too, but not in order
        return years if is_sorted(np.array(list(years.values()))) else {}
    return {at: cell for at, cell in enumerate(cells) if kind_of(cell) is Kind.DATE}


def with_whole_dates(table: Table, wanted: Sequence[str], series: bool, remarks: Remarks) -> Table:
    """Join a column of years to those of months, days and hours, or to months across the top."""
    asked = set(map(names.fold, wanted))
    parts = {
        part: column
        for part, pattern in _PARTS.items()
        for column in reversed(table.columns)
        if re.fullmatch(pattern, title := names.stem(column.title)) and title not in asked
    }
    if hour := parts.get("hour"):
        for column in table.columns[hour.position + 1 : hour.position + 2]:
            if names.stem(column.title) in _MINUTES:
                parts["minute"] = column
    if weekly := _with_weeks(table, parts, asked, remarks):
        return weekly
    year = parts.get("year")
    if year is None or not all(_YEAR.fullmatch(cell) for cell in _texts(year.sample)):
        return table
    if any(column.kind is Kind.DATE for column in table.columns):
        return table
    within = parts.get("month") or parts.get("quarter")
    if within is None:
        return _stack_months(table, year, remarks) if series and not wanted else table
    # A "period" may be a wave's, and "mm" the rainfall.
    if not all(_is_in_year(cell) for cell in _texts(within.sample)):
        return table
    form = "{}-Q{}" if within is parts.get("quarter") else "{}-{}"
    used = [year, within]
    for part, extension in (("day", "-{}"), ("hour", " {}:00"), ("minute", "{:0>2}")):
        if part not in parts or not all(map(str.isdigit, _texts(parts[part].sample))):
            break
        form = form.removesuffix("00") + extension
        used.append(parts[part])
    dates = [
        "" if any(map(is_missing, row)) else form.format(*row).replace("QQ", "Q")
        for row in zip(*(_texts(column.cells()) for column in used), strict=True)
    ]
    remarks.note(f"The dates were joined from {listing([column.name for column in used])}.")
    return _dated(table, used, dates)


def _dated(table: Table, used: list[Column], dates: list[str]) -> Table:
    columns = list(table.columns)
    for column in used:  # each keeps its place, as other columns may be named by number
        columns[column.position] = Column(column.position, "", ([""] * len(table)).copy)
    first = used[0].position
    columns[first] = Column(first, " + ".join(column.name for column in used), dates.copy)
    return replace(table, columns=columns)


def _with_weeks(
    table: Table, parts: dict[str, Column], asked: set[str], remarks: Remarks
) -> Table | None:
    """From 2021-W07, from 202107 under a name for weeks, or from columns of year and week."""

    def are_all(pattern: re.Pattern[str], column: Column) -> bool:
        return bool(column.sample) and all(map(pattern.fullmatch, _texts(column.sample)))

    year, week = parts.get("year"), parts.get("week")
    free = [column for column in table.columns if names.stem(column.title) not in asked]
    used = [column for column in free if are_all(weeks.WORDED, column)][:1]
    if not used and week and are_all(weeks.NUMBERED, week):
        used = [week]
    elif not used and year and week and are_all(_YEAR, year) and are_all(_WEEK, week):
        used = [year, week] * ("day" not in parts)
    if not used or any(one.kind is Kind.DATE and one not in used for one in table.columns):
        return None
    rows = zip(*(_texts(column.cells()) for column in used), strict=True)
    cells = ["" if any(map(is_missing, row)) else "-W".join(row) for row in rows]
    return _dated(table, used, weeks.week_dates(cells, used[-1].name, remarks))


def with_elapsed_hours(
    table: Table, wanted: Sequence[str], series: bool, remarks: Remarks
) -> Table:
    """Times such as 0:15:00 without a date, where they are asked for or would order a series."""
    columns, asked = list(table.columns), set(map(names.fold, wanted))
    series = series and not any(column.kind is Kind.DATE for column in columns)
    for column in table.columns:
        is_used = names.fold(column.title) in asked or (series and names.names_times(column.title))
        if not (is_used and column.sample and all(map(_CLOCK.fullmatch, _texts(column.sample)))):
            continue
        hours = [
            STORED + repr(int(found[1]) + int(found[2]) / 60 + float(found[3] or 0) / 3600)
            if (found := _CLOCK.fullmatch(cell))
            else cell
            for cell in _texts(column.cells())
        ]
        columns[column.position] = replace(column, cells=hours.copy)
        remarks.note(f"{quote(column.name)} is read in hours, so that 0:15:00 is 0.25.")
    return replace(table, columns=columns)


def _stack_months(table: Table, year: Column, remarks: Remarks) -> Table:
    """A row for each year and a column for each month, as one monthly series."""
    months = [column for column in table.columns if month_of(column.title.lower())]
    if [month_of(column.title.lower()) for column in months] != list(range(1, 13)):
        return table
    dates = [f"{each}-{month:02}" for each in _texts(year.cells()) for month in range(1, 13)]
    cells = [
        cell for row in zip(*(column.cells() for column in months), strict=True) for cell in row
    ]
    title = f"{months[0].title} to {months[-1].title}"
    remarks.note(f"The columns {quote(title)} were read as one monthly series.")
    values = Column(1, title, cells.copy, percent_formatted=months[0].percent_formatted)
    ragged = {
        12 * row + month: excess
        for row, excess in table.ragged.items()
        for month in range(12)
        if excess > 0 or row < len(table) - 1  # the last year's later months may be still to come
    }
    columns = [Column(0, year.title, dates.copy), values]
    return replace(table, columns=columns, lines=table.lines.repeat(12), ragged=ragged)


def _is_in_year(cell: str) -> bool:
    return bool(re.fullmatch(r"[MQ]?(0?[1-9]|1[0-3])", cell) or month_of(cell.lower()))


def _texts(cells: list[str]) -> list[str]:
    return [as_written(cell).removesuffix(".0") for cell in cells]
