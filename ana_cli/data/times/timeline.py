"""When each row was observed: find the column, read it, and apply the date window."""

import re
from dataclasses import dataclass

import numpy as np

from ana_cli.data import names
from ana_cli.data.cells import Kind
from ana_cli.data.columns import find_column
from ana_cli.data.grid import as_written
from ana_cli.data.numbers import NumberReader
from ana_cli.data.remarks import listing, quote
from ana_cli.data.table import Column, Table
from ana_cli.data.times.date_text import is_clock
from ana_cli.data.times.dates import DATE_HELP, Dates, dates_from_numbers, is_sorted, read_dates
from ana_cli.errors import InputError
from ana_cli.settings import DataSettings


@dataclass(frozen=True)
class Timeline:
    column: Column
    times: np.ndarray  # datetime64[us] on the wall clock, or plain numbers; NaT or NaN if missing
    offsets: np.ndarray | None = None  # ahead of UTC

    @property
    def has_dates(self) -> bool:
        return self.times.dtype.kind == "M"

    @property
    def instants(self) -> np.ndarray:
        return self.times if self.offsets is None else self.times - self.offsets

    def label(self, row: int) -> str:
        if not self.has_dates:
            return f"{self.times[row]:.10g}"
        return str(np.datetime_as_string(self.times[row], unit="auto")).replace("T", " ")

    def span(self, rows: np.ndarray) -> dict[str, str]:
        first, last = rows[self.instants[rows].argmin()], rows[self.instants[rows].argmax()]
        return {
            "date_column": self.column.name,
            "start": self.label(first),
            "end": self.label(last),
        }


def check_dated(table: Table, timeline: Timeline, rows: np.ndarray) -> None:
    for row in rows[np.isnan(timeline.times[rows])][:1]:
        raise InputError(
            f"Row {table.lines[row]} has a value but no date in {quote(timeline.column.name)}. Add "
            "the date or delete the row. To do without dates, set data.date_column=none."
        )


def find_time_column(
    numbers: NumberReader, given: str | None, taken: list[Column], series: bool, needed: bool
) -> Column | None:
    """`taken` are the columns that the user has given another use."""
    table = numbers.table
    if given is not None:
        return None if given.lower() == "none" else find_column(table, given, "data.date_column")
    filled = [column for column in table.columns if column.kind is not Kind.MISSING]
    free = [column for column in filled if column not in taken]
    found = [column for column in free if column.kind is Kind.DATE]
    if len(filled) > 1:
        found = found or [column for column in free if names.names_dates(column.title)]
        found = found or [column for column in filled[:1] if column in free and _is_compact(column)]
        timed = [column for column in free if names.names_times(column.title)]
        if not found and series:
            # "time" outranks "t", which may be a temperature.
            found = [column for column in timed if names.stem(column.title) == "time"] or timed
        elif not found:
            # Outside a series, a time that does not run one way is itself what was observed.
            found = [column for column in timed if _runs_one_way(numbers, column)]
    if len(found) > 1:
        found = [column for column in found if names.stem(column.title) == "date"] or found
    if len(found) > 1 and needed:
        raise InputError(
            f"Several columns could hold the dates: {listing([c.name for c in found])}. Choose one "
            "with data.date_column, or set data.date_column=none to read the rows in their order."
        )
    return found[0] if found else None


def read_timeline(numbers: NumberReader, column: Column, settings: DataSettings) -> Timeline:
    table, remarks = numbers.table, numbers.remarks
    if column.kind is Kind.MISSING:
        raise InputError(f"Column {quote(column.name)} is empty. Change data.date_column.")
    if column.moments is not None:
        local, universal = column.moments
        return Timeline(column, local, local - universal)
    as_time = names.names_times(column.title)
    month_dot_year = not as_time and all(
        re.fullmatch(r"(0?[1-9]|1[0-2])\.(19|20)\d\d", as_written(cell)) for cell in column.sample
    )
    dates: Dates | None
    if column.kind is not Kind.NUMBER or month_dot_year:
        dates = read_dates(table, column, _with_clock(table, column), settings.date_order, remarks)
        return Timeline(column, dates.local, dates.offsets)
    values = numbers.read(column).values
    dates = dates_from_numbers(values, remarks) if _may_be_dates(column.title, values) else None
    if dates is not None:
        wrong = np.isnat(dates.local) & ~np.isnan(values)
    elif names.names_dates(column.title) and np.nanmax(values) >= 2300:
        wrong = np.arange(len(values)) == np.nanargmax(abs(values - np.nanmedian(values)))
    elif settings.date_column is None and not is_sorted(values[~np.isnan(values)]):
        raise InputError(
            f"The times in {quote(column.name)} are not in order. Name that column in "
            "data.date_column to sort by it, or set data.date_column=none to keep the rows' order."
        )
    else:
        return Timeline(column, values)
    if dates is None or wrong.any():
        raise InputError(f"{table.cite(column, wrong.argmax())}, which is not a date. {DATE_HELP}")
    return Timeline(column, dates.local)


def _may_be_dates(title: str, values: np.ndarray) -> bool:
    """Step 3000 or day 1990 of an experiment is no date."""
    if not names.names_times(title):
        return True
    if names.names_years(title):
        return bool(np.nanmax(values) < 2300)
    if names.stem(title) in ("day", "week", "month", "quarter", "period"):
        return bool(np.nanmin(values) >= 15_000)
    return names.fold(title) == "time" and bool(np.nanmin(values) >= 1e9)


def in_window(timeline: Timeline | None, settings: DataSettings, size: int) -> np.ndarray:
    """Rows from data.start to data.end. A row with no date counts as inside, to be judged later."""
    inside = np.ones(size, bool)
    if settings.start is None and settings.end is None:
        return inside
    if timeline is None:
        raise InputError(
            "data.start and data.end need dates, and no column of dates was found. Name it with "
            "data.date_column, or leave the window out."
        )
    times = timeline.times
    if settings.start is not None:
        inside &= ~(times < _bound(timeline, "data.start", str(settings.start)))
    if settings.end is not None:
        end = _bound(timeline, "data.end", str(settings.end))
        # An end of 1998, or of 1998-12-31, includes all of that year or day.
        inside &= ~(times >= end + 1 if timeline.has_dates else times > end)
    dated = np.flatnonzero(~np.isnan(times))
    if not inside[dated].any():
        first, last = dated[times[dated].argmin()], dated[times[dated].argmax()]
        raise InputError(
            f"No rows lie between data.start={settings.start or 'null'} and "
            f"data.end={settings.end or 'null'}. The file runs from {timeline.label(first)} to "
            f"{timeline.label(last)}: choose a window within that, with its start before its end."
        )
    return inside


def _bound(timeline: Timeline, key: str, text: str) -> np.ndarray:
    text = text.strip()
    try:
        if not timeline.has_dates:
            return np.asarray_chkfinite(float(text))
        if re.fullmatch(r"\d{4}([-/]\d\d([-/]\d\d([T ]\d\d:\d\d(:\d\d)?)?)?)?", text):
            return np.asarray(np.datetime64(text.replace("/", "-")))
    except ValueError:
        pass
    if timeline.has_dates:
        raise InputError(f"{key}={quote(text)} is not a date. Write it as 1998-12-31 or 1998.")
    raise InputError(
        f"{key}={quote(text)} is not a number, as the times in {quote(timeline.column.name)} are. "
        "Give a number."
    )


def _with_clock(table: Table, column: Column) -> list[str]:
    """The dates, joined to their times of day where those have the next column."""
    cells = column.cells()
    for after in table.columns[column.position + 1 : column.position + 2]:
        if after.sample and all(map(is_clock, after.sample)) and ":" not in column.sample[0]:
            pairs = zip(cells, after.cells(), strict=True)
            return [f"{day.strip()} {clock.strip()}".strip() for day, clock in pairs]
    return cells


def _is_compact(column: Column) -> bool:
    """Whether every cell is a date such as 199001 or 19900131, whatever the column's name."""
    pattern = r"(19|20)\d\d(0[1-9]|1[0-2])([0-3]\d)?"
    return all(re.fullmatch(pattern, as_written(cell)) for cell in column.sample)


def _runs_one_way(numbers: NumberReader, column: Column) -> bool:
    try:
        return is_sorted(numbers.read(column).values)
    except InputError:
        return False
