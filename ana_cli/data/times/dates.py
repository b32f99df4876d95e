"""Read a column of dates, settling day against month from the whole of it."""

import datetime
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ana_cli.data.cells import is_missing
from ana_cli.data.grid import as_written
from ana_cli.data.remarks import Remarks
from ana_cli.data.table import Column, Table
from ana_cli.data.times.date_text import ORDERS, split_date
from ana_cli.errors import InputError

DATE_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
DATE_HELP = "Write dates as 2021-12-31, or set data.date_column=none to keep the rows' order."
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?", re.ASCII)
_MATLAB_1970 = 719_529  # datenum(1970, 1, 1)
_FUTURE_YEARS = 10  # how far ahead a two-digit year may lie


@dataclass(frozen=True)
class Dates:
    local: np.ndarray  # datetime64[us] on the wall clock; NaT where missing
    offsets: np.ndarray | None = None  # timedelta64, ahead of UTC


def read_dates(
    table: Table, column: Column, cells: list[str], order: str, remarks: Remarks
) -> Dates:
    if all(map(_ISO.fullmatch, cells)):
        moments = pd.to_datetime(cells, format="ISO8601", errors="coerce")
        if not moments.hasnans:
            return Dates(moments.to_numpy("datetime64[us]"))

    rows, shape, fields = _split_all(table, column, cells)
    orders = (order,) if order in ORDERS[shape] else ORDERS[shape]
    readings = {each: _compose(fields[:, :-2], each, "Y" in shape) for each in orders}
    valid = {each: days for each, days in readings.items() if not np.isnat(days).any()}
    if not valid:
        best = min(readings, key=lambda each: np.isnat(readings[each]).sum())
        row = rows[np.isnat(readings[best]).argmax()]
        how = f" when read {DATE_ORDERS[best]}" if len(ORDERS[shape]) > 1 else ""
        fix = ", or change data.date_order" if len(orders) < len(ORDERS[shape]) else ""
        raise InputError(
            f"{table.cite(column, row)}, which is not a date{how}. Correct the cell{fix}."
        )
    choices = _narrow(valid, shape, dotted=bool(re.match(r"\s*\d+\. ?\d+\.", cells[rows[0]])))
    if len(choices) > 1:
        one, other = (valid[each] for each in choices[:2])
        at = int((one != other).argmax())
        options = " or ".join(f"data.date_order={each} ({DATE_ORDERS[each]})" for each in choices)
        raise InputError(
            f"{table.cite(column, rows[at])}, which could be {one[at]} or {other[at]}: the dates "
            f"are ambiguous between day and month all through. Set {options}."
        )
    days = valid[choices[0]]
    if len(orders) > 1:
        remarks.guess("date_order", f"Dates were read {DATE_ORDERS[choices[0]]}.")
    if "Y" not in shape:
        years = days.astype("datetime64[Y]")
        remarks.note(f"Two-digit years were read as {years.min()} to {years.max()}.")

    local = np.full(len(cells), np.datetime64("NaT"), "datetime64[us]")
    local[rows] = days + np.round(fields[:, -2] * 1e6).astype("timedelta64[us]")
    offsets = np.zeros(len(cells), "timedelta64[s]")
    offsets[rows] = fields[:, -1].astype("timedelta64[s]")
    return Dates(local, offsets)


def dates_from_numbers(values: np.ndarray, remarks: Remarks) -> Dates | None:
    """Years, 199001, 1990.01, 19900131, spreadsheet serials or Unix times.

    None for other numbers, and NaT for one that is no date in the form of the rest.
    """
    known = ~np.isnan(values)
    numbers = values[known]
    low, high = numbers.min(), numbers.max()
    whole = bool((numbers % 1 == 0).all())
    months = np.round(numbers * 100) if high < 2300 else numbers
    ones = np.ones(len(numbers))
    if whole and low >= 1000 and high < 2300:
        how, moments = "years", _compose(np.c_[numbers, ones], "ym")
    elif low >= 1000 and high < 2300:
        hundredths = set(months % 100)
        if not np.allclose(months, numbers * 100, rtol=0, atol=1e-6):
            return None
        if hundredths == {10, 20, 30, 40}:
            how, moments = "year.quarter", _compose(np.c_[months // 100, months % 100 // 10], "yq")
        elif hundredths <= set(range(1, 13)):
            how, moments = "year.month", _compose(np.c_[months // 100, months % 100], "ym")
        else:
            return None
    elif whole and low >= 100_001 and high < 230_000:
        how, moments = "YYYYMM", _compose(np.c_[months // 100, months % 100], "ym")
    elif whole and low >= 10_000_101 and high < 23_000_000:
        parts = np.c_[numbers // 10_000, numbers // 100 % 100, numbers % 100]
        how, moments = "YYYYMMDD", _compose(parts, "ymd")
    elif low >= 2300 and high < 80_000:
        how = "spreadsheet serial numbers, in the 1900 date system"
        moments = np.datetime64("1899-12-30") + np.round(numbers * 86_400).astype("timedelta64[s]")
    elif low >= 650_000 and high < 800_000:
        how = "MATLAB's serial days"
        seconds = np.round((numbers - _MATLAB_1970) * 86_400)
        moments = seconds.astype(np.int64).astype("datetime64[s]")
    elif low >= 1e8 and high < 5e12:
        how, scale = ("Unix seconds", 1e6) if high < 5e9 else ("Unix milliseconds", 1e3)
        moments = np.round(numbers * scale).astype("datetime64[us]")
    else:
        return None
    remarks.note(f"Dates were read as {how}.")
    local = np.full(len(values), np.datetime64("NaT"), "datetime64[us]")
    local[known] = moments
    return Dates(local)


def _split_all(
    table: Table, column: Column, cells: list[str]
) -> tuple[np.ndarray, str, np.ndarray]:
    """The rows with a date, their one shape, and each one's parts, seconds and offset."""
    rows = np.flatnonzero([not is_missing(cell) for cell in cells])
    shape, fields = "", np.empty(0)
    for at, row in enumerate(rows):
        date = split_date(as_written(cells[row]))
        if date is None:
            raise InputError(f"{table.cite(column, row)}, which is not a date. {DATE_HELP}")
        if not shape:
            shape, fields = date.shape, np.empty((len(rows), len(date.parts) + 2))
        # A spreadsheet that converts only some dates has often swapped their day and month.
        if date.shape != shape:
            raise InputError(
                f"{table.cite(column, rows[0])}. {table.cite(column, row)}. Write all dates in "
                "one form, and check that none had its day and month swapped."
            )
        fields[at] = (*date.parts, date.seconds, date.offset)
    return rows, shape, fields


def _compose(parts: np.ndarray, order: str, full_years: bool = True) -> np.ndarray:
    """Days, with NaT where the parts name none."""
    field = dict(zip(order, parts.astype(np.int64).T, strict=True))
    calendar = {
        "year": field["y"] if full_years else _with_century(field["y"]),
        "month": field["m"] if "m" in field else 3 * field["q"] - 2,
        "day": field.get("d", 1),
    }
    frame = pd.DataFrame(calendar)
    # pandas packs the fields into one number, where a month of 101 would spill into the year.
    frame.loc[(frame["month"] > 12) | (frame["month"] < 1) | (frame["year"] < 1000), "day"] = 0
    return pd.to_datetime(frame, errors="coerce").to_numpy().astype("datetime64[D]")


def _with_century(years: np.ndarray) -> np.ndarray:
    """The latest century that fits. A fixed pivot would cut a series such as 1954-2018 in two."""
    latest = datetime.date.today().year + _FUTURE_YEARS
    running = np.unwrap(years, period=100).astype(np.int64)
    if is_sorted(running):
        return running + (latest - running.max()) // 100 * 100
    return latest - (latest - years) % 100


def _narrow(readings: dict[str, np.ndarray], shape: str, dotted: bool) -> list[str]:
    """The orders that remain plausible. Those that agree on every date count once."""
    orders: list[str] = []
    for order, days in readings.items():
        if not any(np.array_equal(days, readings[other]) for other in orders):
            orders.append(order)
    if dotted and "dmy" in orders:
        orders = [order for order in orders if order != "mdy"]
    if "ymd" in orders and len(orders) > 1:
        # Day for year jumbles a column; 04-Jan-21 is day first unless that is what does so.
        ordered = [order for order in orders if is_sorted(readings[order])]
        if ordered == ["ymd"]:
            return ordered
        if "M" in shape or dotted or (ordered and "ymd" not in ordered):
            orders.remove("ymd")
    # The first of each month, over years, would otherwise be the first 12 days of each January.
    monthly = [order for order in orders if _is_monthly(readings[order])]
    return monthly if len(monthly) == 1 and "ymd" not in orders else orders


def _is_monthly(days: np.ndarray) -> bool:
    months = np.sort(days).astype("datetime64[M]").astype(np.int64)
    steps = np.diff(months)
    if np.ptp(months) <= 12 or steps.min() == 0:
        return False
    return bool(np.mean(steps == steps.min()) >= 0.75 and steps.min() < 12)


def is_sorted(values: np.ndarray) -> bool:
    """In either direction."""
    return bool((values[1:] >= values[:-1]).all() or (values[1:] <= values[:-1]).all())
