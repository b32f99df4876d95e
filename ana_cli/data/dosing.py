"""NONMEM's layout, in which doses and other events have rows among the observations."""

import numpy as np

from ana_cli.data.numbers import NumberReader
from ana_cli.data.remarks import Remarks, counted, listing, quote
from ana_cli.data.table import Column, Table


def guess_outcome(table: Table, taken: list[Column], remarks: Remarks) -> list[Column]:
    """DV, the dependent variable, if the table has this layout."""
    found = [column for column in _titled(table, "DV") if column not in taken and _flags(table)]
    if found:
        remarks.guess("columns")
    return found[:1]


def observed_rows(
    reader: NumberReader, outcomes: list[Column], covariates: list[Column], inside: np.ndarray
) -> np.ndarray:
    """The rows `inside` whose outcome was measured. The others hold a filler, often 0."""
    flags, amounts = _flags(reader.table), _titled(reader.table, "AMT")
    if not flags or any(column in outcomes for column in [*flags, *amounts]):
        return inside
    marks = [np.nan_to_num(reader.read(column, inside).values) != 0 for column in flags]
    events = np.any(marks, axis=0) & inside
    if events.any():
        reader.remarks.note(
            f"Skipped {counted(int(events.sum()), 'row')} of doses or other events without an "
            f"observation, marked by {listing([column.name for column in flags])}."
        )
        for column in (column for column in amounts if column in covariates):
            reader.remarks.note(
                f"The doses in {quote(column.name)} stand in skipped rows. To use them as a "
                "covariate, copy each to the observations that follow it."
            )
    return inside & ~events


def _flags(table: Table) -> list[Column]:
    """Columns that are 0 or empty in an observation. Without MDV and EVID, an amount is a dose."""
    amounts = _titled(table, "AMT") if _titled(table, "DV") else []
    return _titled(table, "MDV", "EVID") or amounts


def _titled(table: Table, *titles: str) -> list[Column]:
    return [column for column in table.columns if column.title.upper() in titles]
