"""Put the rows of trajectories in order, and give a step to each time that has no row."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ana_cli.data.limits import MAX_ROWS
from ana_cli.data.remarks import Remarks, counted, quote
from ana_cli.data.series import in_time_order
from ana_cli.data.table import Table
from ana_cli.data.times.steps import steps_of_dates, steps_of_times
from ana_cli.data.times.timeline import Timeline, check_dated
from ana_cli.data.times.weekends import closed_days
from ana_cli.errors import InputError

_OFF_GRID = 0.2  # of a step: months differ in length, and times are rounded
_MOST_STEPS_A_ROW = 10  # a finer grid than this fits any times
_YEAR = np.timedelta64(round(365.25 * 86_400), "s")


@dataclass(frozen=True)
class StepRows:
    rows: np.ndarray  # of the table; -1 for a step that has none
    groups: np.ndarray
    dt: float | None
    summary: dict[str, Any]


def lay_out(
    steps: StepRows,
    outcomes: np.ndarray,
    dated: tuple[Table, Timeline] | None,
    has_covariates: bool,
    dt: float | None,
    remarks: Remarks,
) -> StepRows:
    """With covariates each row is one step, as nothing says what those of another would be."""
    if dated is None:
        return replace(steps, dt=dt)
    table, timeline = dated
    check_dated(table, timeline, steps.rows)
    parts = np.split(steps.rows, np.flatnonzero(np.diff(steps.groups)) + 1)
    if has_covariates:  # a dose and a measurement may share a time
        parts = [rows[np.argsort(timeline.instants[rows], kind="stable")] for rows in parts]
        if not np.array_equal(np.concatenate(parts), steps.rows):
            remarks.note(f"The rows were sorted by {quote(timeline.column.name)}.")
    else:
        parts = [in_time_order(table, timeline, rows, remarks) for rows in parts]
        if timeline.has_dates and len(parts) == 1:
            parts = [_without_weekends(parts[0], outcomes, timeline, dt, remarks)]
    rows = np.concatenate(parts)
    groups = np.unique(steps.groups).repeat([len(part) for part in parts])
    summary: dict[str, Any] = {"rows_on_weekends": len(steps.rows) - len(rows)}

    grid = _grid(parts, timeline)
    if grid is None or (has_covariates and grid[1].max() > 1):
        uneven = f"The rows are unevenly spaced in {quote(timeline.column.name)}"
        if dt is None and not has_covariates:
            raise InputError(
                f"{uneven}, but a trajectory takes equal steps. Give the simulator the times as a "
                "covariate, with problem.context. To take each row as one step, set data.dt."
            )
        remarks.note(f"{uneven}. Each is one step.")
        return StepRows(rows, groups, dt, summary)
    own, counts, summary["spacing"] = grid
    if dt is None:
        remarks.guess("dt")
    if not has_covariates:
        counts[np.flatnonzero(np.diff(groups, prepend=-1))] += _delays(
            parts, timeline, own, remarks
        )
    places = counts.cumsum() - 1
    filled = np.full(places[-1] + 1, -1)
    filled[places] = rows
    if added := len(filled) - len(rows):
        remarks.note(f"{counted(added, 'step')} without a row will be simulated, but not compared.")
    return StepRows(filled, groups.repeat(counts), dt or own, summary)


def _delays(
    parts: list[np.ndarray], timeline: Timeline, step: float, remarks: Remarks
) -> np.ndarray:
    """The steps before each group's first row. Times that overlap are taken to share their zero,
    while dates, as of patients who join a study, do not."""
    firsts, lasts = (timeline.instants[[rows[end] for rows in parts]] for end in (0, -1))
    if (firsts == firsts[0]).all():
        return np.zeros(len(parts), int)
    if not timeline.has_dates and (firsts <= lasts[firsts == firsts.min()].max()).all():
        delays = (firsts - firsts.min()) / step
        if np.abs(delays - delays.round()).max() < _OFF_GRID:
            remarks.note(
                f"Every group is simulated from {quote(timeline.column.name)} = {firsts.min():g}."
            )
            return np.asarray(delays.round(), int)
    remarks.note(
        "The groups begin at different times, and each is simulated from its own first row."
    )
    return np.zeros(len(parts), int)


def _without_weekends(
    rows: np.ndarray, outcomes: np.ndarray, timeline: Timeline, dt: float | None, remarks: Remarks
) -> np.ndarray:
    is_weekend = ~np.is_busday(timeline.times[rows].astype("datetime64[D]"))
    complete = ~np.isnan(outcomes[rows]).any(axis=1)
    is_daily = np.median(np.diff(timeline.times[rows])) == np.timedelta64(1, "D")
    if is_daily and is_weekend.sum() > 2 and np.isnan(outcomes[rows[is_weekend]]).all():
        return rows[~is_weekend]
    closed = np.zeros(len(rows), bool)
    if complete.sum() > 1:
        seen = rows[complete]
        closed[complete] = closed_days(timeline.times[seen], outcomes[seen], dt, remarks)
    return rows[~closed]


def _grid(parts: list[np.ndarray], timeline: Timeline) -> tuple[float, np.ndarray, str] | None:
    """The step, how many lead up to each row, and the spacing in words. None if there is none."""
    elapsed, regular = [], {}
    for rows in parts:
        times = timeline.instants[rows]
        gaps = np.diff(times) / _YEAR if timeline.has_dates else np.diff(times)
        if len(gaps) and not gaps.all():
            return None
        if len(gaps):
            local = timeline.times[rows]
            found = steps_of_dates(local, times) if timeline.has_dates else steps_of_times(times)
            gaps = np.where(found.gap, gaps, found.dt)
            if found.spacing != "irregular":
                regular[float(np.median(found.dt))] = found.spacing
        elapsed.append(np.append(np.nan, gaps))
    every = np.concatenate(elapsed)
    if np.isnan(every).all():
        return None
    step = min(regular, default=np.inf)
    if np.nanmin(every) < (1 - _OFF_GRID) * step:
        step = float(f"{np.nanmin(every):.13g}")
    counts = np.nan_to_num(every / step, nan=1)
    is_market = regular.get(step, "").startswith("business")  # its long gaps are only about so long
    is_off = np.abs(counts - counts.round()).max() > _OFF_GRID and not is_market
    if is_off or counts.sum() > min(_MOST_STEPS_A_ROW * len(counts), MAX_ROWS):
        return None
    return step, counts.round().astype(int), regular.get(step, "the shortest step")
