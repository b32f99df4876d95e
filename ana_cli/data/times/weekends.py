"""Find the weekend rows of a daily series that record no trading.

A year has 252 business days and 365 calendar days, so the wrong choice moves a volatility by 20%.
"""

import calendar
from enum import Enum

import numpy as np

from ana_cli.data.remarks import Remarks, counted
from ana_cli.data.times.steps import DAYS_A_YEAR, STRAY_SHARE, whole_days
from ana_cli.errors import InputError

_FRIDAY, _SATURDAY, _SUNDAY = 4, 5, 6
_USUALLY = 0.7  # of weeks, in which a working day has a row
_STALE = 0.25  # of a working day's mean move; a filled or thinly quoted day stays below
_QUIET = 0.5  # markets that never close move by more than this on weekends
_MORE_REPEATS = 0.3  # of steps, beyond a working day's, where weekends were filled for a time
_NEARLY_ALL = 0.9
_FEW_WEEKS = 3
_SURE = 3  # standard errors


class Day(Enum):
    OPEN = "are ordinary days"
    RARE = "are too rare to matter"
    STALE = "hardly move"
    QUIET = "move less than the others"
    PATCHY = "are there in some weeks only"


def closed_days(
    local: np.ndarray, values: np.ndarray, dt: float | None, remarks: Remarks
) -> np.ndarray:
    """Which of these ordered rows to leave out. `dt`, the setting, says which week is meant."""
    closed = np.zeros(len(local), bool)
    days = whole_days(local)
    if days is None:
        return closed
    since_monday = (days - np.datetime64("1970-01-05")).astype(int)
    weekday, kinds = since_monday % 7, _classify(since_monday, values)
    sunday_works = kinds.get(_SUNDAY) is Day.OPEN and kinds.get(_FRIDAY) is not Day.OPEN
    weekend = (_FRIDAY, _SATURDAY) if sunday_works else (_SATURDAY, _SUNDAY)
    kinds = {day: kinds[day] for day in weekend if kinds.get(day, Day.RARE) is not Day.RARE}
    suspect = [day for day, kind in kinds.items() if kind is not Day.OPEN]
    if not suspect:
        return closed
    without, within = DAYS_A_YEAR[5 + len(kinds) - len(suspect)], DAYS_A_YEAR[5 + len(kinds)]
    rows = np.isin(weekday, suspect)
    facts = ", and ".join(
        f"the {counted(int((weekday == day).sum()), 'row')} on {calendar.day_name[day]}s "
        f"{kinds[day].value}"
        for day in suspect
    )
    if dt is None and set(kinds.values()) != {Day.STALE}:
        raise InputError(
            f"The dates leave the working week in doubt: {facts}. Set data.dt=1/{without} to leave "
            f"those rows out, or data.dt=1/{within} to keep them."
        )
    if dt is not None and abs(dt * without - 1) > 0.05:
        remarks.note(f"All rows are kept, though {facts}. data.dt=1/{without} leaves those out.")
        return closed
    remarks.note(f"Weekend rows were left out: {facts}. data.dt=1/{within} keeps them.")
    return rows


def _classify(days: np.ndarray, values: np.ndarray) -> dict[int, Day]:
    """Each of Friday to Sunday that has rows, against Monday to Thursday. Day 0 is a Monday."""
    weekday = days % 7
    weeks = 7 * np.unique(days // 7)[:, None] + np.arange(7)
    possible = ((weeks >= days[0]) & (weeks <= days[-1])).sum(axis=0)
    present = np.bincount(weekday, minlength=7)
    attendance = present[:_FRIDAY].sum() / max(possible[:_FRIDAY].sum(), 1)
    if attendance < _USUALLY:
        return {}
    moves = _moves(values)
    usual = moves[weekday[1:] < _FRIDAY]
    kinds = {}
    for day in (day for day in (_FRIDAY, _SATURDAY, _SUNDAY) if day in weekday[1:]):
        own = moves[weekday[1:] == day]
        expected = attendance * possible[day]
        rare = len(own) <= STRAY_SHARE * len(days) and present[day] < _USUALLY * expected
        patchy = present[day] < min(_USUALLY * expected, expected - _SURE * np.sqrt(expected) / 2)
        still = own.mean() < _STALE * usual.mean()
        # Rows that come only now and then are no loss, so they need less proof.
        if still and (_is_calmer(own, usual) or rare or patchy):
            kinds[day] = Day.STALE
        elif rare or patchy:
            kinds[day] = Day.RARE if rare else Day.PATCHY
        else:
            kinds[day] = Day.QUIET if _is_quiet(own, usual) else Day.OPEN
    return kinds


def _is_calmer(own: np.ndarray, usual: np.ndarray) -> bool:
    """Whether these moves are smaller by more than chance would make them."""
    return bool(usual.mean() - own.mean() > _SURE * usual.std() / np.sqrt(len(own)))


def _is_quiet(own: np.ndarray, usual: np.ndarray) -> bool:
    repeats = np.mean(own == 0) - np.mean(usual == 0)
    if repeats > min(max(_MORE_REPEATS, _SURE / 2 / np.sqrt(len(own))), _NEARLY_ALL):
        return True
    # A few weeks cannot prove a day stale, but they can raise the question.
    if len(own) >= _FEW_WEEKS and np.median(usual) > 0 and own.mean() < _STALE * usual.mean():
        return True
    return _is_calmer(own, usual) and own.mean() < _QUIET * usual.mean()


def _moves(values: np.ndarray) -> np.ndarray:
    """The size of each step, capped so that a few jumps do not make every other day look calm."""
    total = np.zeros(len(values) - 1)
    for steps in abs(np.diff(values, axis=0)).T:
        if steps.any():
            total += np.minimum(steps / np.quantile(steps[steps > 0], 0.9), 1)
    return total
