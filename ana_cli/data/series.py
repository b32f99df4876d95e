"""Put the rows of a series in order, and pair each with the next."""

import re
from typing import Any

import numpy as np

from ana_cli.data import names
from ana_cli.data.grid import as_written
from ana_cli.data.remarks import Remarks, counted, quote
from ana_cli.data.screening import check_pairs
from ana_cli.data.table import Table
from ana_cli.data.times.steps import Steps, steps_of_dates, steps_of_times
from ana_cli.data.times.timeline import Timeline, check_dated
from ana_cli.data.times.weekends import closed_days
from ana_cli.errors import InputError
from ana_cli.observations import Observations

NO_DATES = "With no dates to go by, the first row is taken as the oldest."
_GIVE_DT = (
    "Give the time step in years with data.dt: 1/252 for business days, 1/52 for weeks or 1/12 for "
    "months."
)


def pair_up(
    values: np.ndarray,
    columns: tuple[str, ...],
    timeline: Timeline | None,
    rows: np.ndarray,
    dt: float | None,
    in_years: bool,
    remarks: Remarks,
) -> tuple[Observations, np.ndarray]:
    """The pairs from the `values` of the ordered `rows`, and the rows that are in one."""
    summary: dict[str, Any] = {}
    check_pairs(max(len(rows) - 1, 0), 0)
    if timeline is not None and timeline.has_dates:
        closed = closed_days(timeline.times[rows], values, dt, remarks)
        if closed.any():
            values, rows = values[~closed], rows[~closed]
            summary["rows_on_weekends"] = int(closed.sum())
    steps = _find_steps(timeline, rows, dt, in_years, remarks)
    pairs, gaps = np.flatnonzero(~steps.gap), int(steps.gap.sum())
    check_pairs(len(pairs), gaps)
    summary |= {"dt": float(np.median(steps.dt[pairs])), "spacing": steps.spacing}
    summary |= {"pairs": len(pairs), "gaps": gaps}
    found = Observations(
        values[pairs + 1], columns, values[pairs], columns, steps.dt[pairs], summary
    )
    return found, rows[np.r_[False, ~steps.gap] | np.r_[~steps.gap, False]]


def in_time_order(
    table: Table, timeline: Timeline, rows: np.ndarray, remarks: Remarks
) -> np.ndarray:
    """The rows, oldest first. Two rows at one time have no order, and are refused."""
    check_dated(table, timeline, rows)
    ordered = rows[np.argsort(timeline.instants[rows], kind="stable")]
    instants = timeline.instants[ordered]
    repeats = np.flatnonzero(instants[1:] == instants[:-1])
    if len(repeats):
        one, other = ordered[repeats[0]], ordered[repeats[0] + 1]
        dates = list(dict.fromkeys(timeline.label(row) for row in ordered[repeats[:1000]]))
        more = f" So do {', '.join(dates[1:5])}{' and more' * (len(dates) > 5)}."
        raise InputError(
            f"The series has a duplicate {'date' if timeline.has_dates else 'time'}: {dates[0]} "
            f"appears on rows {table.lines[one]} and {table.lines[other]}.{more * (len(dates) > 1)}"
            f" Keep one row for each. If {quote(timeline.column.name)} does not date the rows, "
            "change data.date_column (none reads them in their order)."
        )
    if np.array_equal(ordered, rows[::-1]):
        remarks.note("The rows were newest first, and were reversed.")
    elif not np.array_equal(ordered, rows):
        remarks.note("The rows were out of order, and were sorted by date.")
    return ordered


def _find_steps(
    timeline: Timeline | None, rows: np.ndarray, dt: float | None, in_years: bool, remarks: Remarks
) -> Steps:
    """The steps between the ordered `rows`. `dt` is the setting."""
    if timeline is None:
        if dt is None:
            raise InputError(
                f"The file has no dates, so its time step is unknown. {_GIVE_DT} If a column does "
                "hold dates or times, name it with data.date_column."
            )
        remarks.note(NO_DATES)
        # With no dates, nothing shows that a missing value was only a holiday.
        steps = Steps(np.full(len(rows) - 1, dt), np.diff(rows) > 1, "in file order")
    elif timeline.has_dates:
        steps = steps_of_dates(timeline.times[rows], timeline.instants[rows])
    else:
        if dt is None and in_years:
            _check_years(timeline)
        steps = steps_of_times(timeline.times[rows])

    if steps.gap.any():
        first = rows[steps.gap.argmax()]
        where = "" if timeline is None else f", the first after {timeline.label(first)}"
        remarks.note(f"No pair was formed across {counted(int(steps.gap.sum()), 'gap')}{where}.")
    if dt is None:
        remarks.guess("dt")
        return steps
    own = float(np.median(steps.dt))
    if steps.spacing == "irregular":
        remarks.note("The rows are unevenly spaced, but data.dt is used for every pair.")
    elif timeline is not None and timeline.has_dates and abs(dt / own - 1) > 0.05:
        remarks.note(f"data.dt={dt:.6g} is used, although the dates suggest {own:.6g}.")
    return Steps(np.full(len(steps.dt), float(dt)), steps.gap, steps.spacing)


def _check_years(timeline: Timeline) -> None:
    """Rates are per year, so times in any other unit would rescale the answer."""
    column = timeline.column
    if names.names_years(column.title):
        return
    low, high = np.nanmin(timeline.times), np.nanmax(timeline.times)
    counts = all(re.fullmatch(r"-?\d+", as_written(cell)) for cell in column.sample)
    calendar_years = low >= 1800 and high < 2300
    doubtful = counts or low >= 2300 or names.names_dates(column.title)
    other_unit = names.names_times(column.title) and names.fold(column.title) not in ("time", "t")
    if other_unit or (doubtful and not calendar_years):
        raise InputError(
            f"Column {quote(column.name)} holds neither dates nor times in years. {_GIVE_DT} If "
            'these are years, name the column "years".'
        )
