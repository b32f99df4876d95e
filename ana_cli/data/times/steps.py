"""The time step of each pair of consecutive rows, and the gaps that no pair may cross."""

from dataclasses import dataclass

import numpy as np

_DAY = 86_400.0
_YEAR_DAYS = 365.25
_REGULAR_SHARE = 0.75  # of steps that must be alike in a regular series
_HOLIDAY_SHARE = 0.12  # of steps; markets close on 3 to 8% of weekdays
_LONGEST_HOLIDAY = 3  # weekdays in a row
DAYS_A_YEAR = {5: 252, 6: 313, 7: 365}  # by the days of the working week
# As NumPy's masks from Monday, the likeliest first. Any days may be the weekend: that of Tehran is
# Thursday and Friday, and New York's closes fall on Tuesday to Saturday in Tokyo.
_WORKING_WEEKS = [np.roll(np.arange(7) < days, -shift) for days in (5, 6) for shift in range(7)]
STRAY_SHARE = 0.03  # of rows, that may fall outside the working week
_MONTHLY = {1: "monthly", 3: "quarterly", 6: "half-yearly", 12: "yearly"}


@dataclass(frozen=True)
class Steps:
    dt: np.ndarray  # one for each pair of neighbours
    gap: np.ndarray  # pairs that span a real gap
    spacing: str  # in words


def steps_of_dates(local: np.ndarray, instants: np.ndarray) -> Steps:
    """In years, from increasing datetime64 values on the wall clock and in UTC."""
    elapsed = np.diff(instants) / np.timedelta64(1, "s") / _DAY
    if (days := whole_days(local)) is not None:
        elapsed = np.diff(days).astype(float)
        steps = _business_days(days) or _calendar(days, elapsed)
        return steps or _irregular(elapsed / _YEAR_DAYS)
    steps = steps_of_numbers(elapsed / _YEAR_DAYS)
    if steps.spacing == "irregular":
        return steps
    return Steps(steps.dt, steps.gap, f"every {np.median(elapsed) * _DAY:.6g} seconds")


def whole_days(local: np.ndarray) -> np.ndarray | None:
    """The day of each row, if there is at most one a day, at about the same hour."""
    clock = local - local.astype("datetime64[D]")
    hour = np.timedelta64(1, "h")
    # Counted from the usual hour, as summer time may carry a close across midnight.
    shifted = local - np.sort(clock)[len(clock) // 2]
    days = (shifted + 12 * hour).astype("datetime64[D]")
    # Half-day sessions close early.
    punctual = np.mean(abs(shifted - days) <= hour) > 0.9
    return days if punctual and (np.diff(days).astype(int) > 0).all() else None


def steps_of_times(times: np.ndarray) -> Steps:
    """In the unit of these increasing numbers."""
    first = times[1] - times[0]
    if np.array_equal(times, times[0] + np.arange(len(times)) * first):
        return Steps(np.full(len(times) - 1, first), np.zeros(len(times) - 1, bool), "regular")
    return steps_of_numbers(np.diff(times))


def steps_of_numbers(elapsed: np.ndarray) -> Steps:
    # Times are rounded when written: months may be 0.083 and 0.084 apart.
    usual = np.isclose(elapsed, np.median(elapsed), rtol=0.015, atol=0)
    if usual.mean() < _REGULAR_SHARE:
        return _irregular(elapsed)
    step = float(f"{elapsed[usual].mean():.13g}")
    return _regular(elapsed, usual, step, "regular")


def _business_days(days: np.ndarray) -> Steps | None:
    # Unless each weekday comes twice, one missing day would pass for an unusual weekend.
    long_enough = days[-1] - days[0] >= np.timedelta64(13, "D")
    for week in _WORKING_WEEKS[: None if long_enough else 2]:
        if np.is_busday(days, weekmask=week).mean() < 1 - STRAY_SHARE:
            continue
        counts = np.maximum(np.busday_count(days[:-1], days[1:], weekmask=week), 1)
        if np.mean(counts == 1) < 0.6:
            continue
        gap, year = counts > _LONGEST_HOLIDAY + 1, DAYS_A_YEAR[week.sum()]
        if np.sum((counts > 1) & ~gap) <= max(3, _HOLIDAY_SHARE * len(counts)):
            spacing = "business days" + ", six a week" * bool(week.sum() == 6)
            return Steps(np.full(len(counts), 1 / year), gap, spacing)
        # Too many days are absent for holidays to explain, and time did pass on them.
        return _irregular(counts / year)
    return None


def _calendar(days: np.ndarray, elapsed: np.ndarray) -> Steps | None:
    years = elapsed / _YEAR_DAYS
    typical = int(np.median(elapsed))
    months = round(typical / (_YEAR_DAYS / 12))
    alike = np.mean(elapsed == typical) >= _REGULAR_SHARE
    if months and not (alike and typical < 60 and typical != 31):
        # The first or last business day of a month moves by a few days.
        usual = abs(elapsed - months * _YEAR_DAYS / 12) <= 5
        calendar_months = np.diff(days.astype("datetime64[M]")).astype(int)
        if np.mean(usual & (calendar_months == months)) >= _REGULAR_SHARE and _keeps_day(days):
            spacing = _MONTHLY.get(months, f"every {months} months")
            return _regular(years, usual, months / 12, spacing)
    if not alike:
        return None
    if typical % 7 == 0:
        spacing = "weekly" if typical == 7 else f"every {typical // 7} weeks"
        return _regular(years, abs(elapsed - typical) <= 2, typical / 7 / 52, spacing)
    spacing = "calendar days" if typical == 1 else f"every {typical} days"
    return _regular(years, elapsed == typical, typical / 365, spacing)


def _keeps_day(days: np.ndarray) -> bool:
    """Whether most dates fall in the same week of their month."""
    day = (days - days.astype("datetime64[M]")).astype(int)
    return bool(np.mean(abs(day - np.median(day)) <= 4) >= _REGULAR_SHARE)


def _regular(elapsed: np.ndarray, usual: np.ndarray, step: float, spacing: str) -> Steps:
    return Steps(np.where(usual, step, elapsed), ~usual & (elapsed > 1.5 * step), spacing)


def _irregular(elapsed: np.ndarray) -> Steps:
    # Random arrivals pass this bound once in 100,000 steps.
    return Steps(elapsed, elapsed > 5 * np.quantile(elapsed, 0.9, method="lower"), "irregular")
