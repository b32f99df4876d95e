"""Numbered weeks, as surveillance reports have them, as the dates on which they begin."""

import datetime
import re
from collections.abc import Callable, Sequence

import numpy as np

from ana_cli.data.cells import is_missing
from ana_cli.data.remarks import Remarks, quote
from ana_cli.errors import InputError

WORDED = re.compile(r"((?:19|20)\d\d)[-_/ ]?W[-_ ]?(\d\d?)", re.IGNORECASE)
NUMBERED = re.compile(r"((?:19|20)\d\d)[-_/ ]?(\d\d)|((?:19|20)\d\d)[-_/ ](\d)")
_WEEK = datetime.timedelta(weeks=1)


def _first_week(year: int, first_day: int) -> datetime.date:
    """Week 1 is that which holds 4 January. ISO's weeks begin on Monday, and MMWR's on Sunday."""
    fourth = datetime.date(year, 1, 4)
    return fourth - datetime.timedelta((fourth.weekday() - first_day) % 7)


def _calendar(first_day: int) -> Callable[[int, int], datetime.date | None]:
    def begins(year: int, week: int) -> datetime.date | None:
        day = _first_week(year, first_day) + (week - 1) * _WEEK
        return day if week > 0 and day < _first_week(year + 1, first_day) else None

    return begins


_CALENDARS = {"ISO": _calendar(0), "MMWR": _calendar(6)}


def week_dates(cells: Sequence[str], name: str, remarks: Remarks) -> list[str]:
    """The two calendars give a week 53 to different years. The one that leaves no gap is taken."""
    weeks = {}
    for cell in dict.fromkeys(cell for cell in cells if not is_missing(cell)):
        if not (found := WORDED.fullmatch(cell) or NUMBERED.fullmatch(cell)):
            raise InputError(f"{quote(cell)} in {quote(name)} is no week. Write it as 2021-W07.")
        weeks[cell] = [int(part) for part in found.groups() if part]
    readings = {
        calendar: {cell: begins(*week) for cell, week in weeks.items()}
        for calendar, begins in _CALENDARS.items()
    }
    sound = {key: days for key, days in readings.items() if None not in days.values()}
    if not sound:
        cell = next(cell for cell, day in readings["ISO"].items() if day is None)
        raise InputError(
            f"{quote(cell)} in {quote(name)} is no week of that year. Correct it, or set "
            "data.date_column=none to keep the rows' order."
        )
    calendar = min(sound, key=lambda key: np.ptp(np.array([*sound[key].values()], "datetime64[D]")))
    remarks.note(f"{quote(name)} was read as {calendar} weeks.")
    return [str(sound[calendar].get(cell, "")) for cell in cells]
