"""NONMEM's layout, in which doses and other events have rows among the observations."""

import numpy as np

from ana_cli.data.cells import is_missing
from ana_cli.data.numbers import NumberReader
from ana_cli.data.remarks import Remarks, counted, listing, quote
from ana_cli.data.table import Column, Table
from ana_cli.errors import InputError

_OF_A_DOSE = ("AMT", "DOSE", "RATE", "II", "ADDL", "SS")  # the last four only beside the first two


def guess_outcome(table: Table, taken: list[Column], remarks: Remarks) -> list[Column]:
    """DV, the dependent variable, if the table has this layout."""
    found = [column for column in _titled(table, "DV") if column not in taken and _flags(table)]
    if found:
        remarks.guess("columns")
    return found[:1]


def observed_rows(
    reader: NumberReader,
    outcomes: list[Column],
    covariates: list[Column],
    inside: np.ndarray,
    is_panel: bool,
) -> np.ndarray:
    """The rows `inside` whose outcome was measured. The others hold a filler, often 0."""
    flags, amounts = _flags(reader.table), _titled(reader.table, "AMT")
    if not flags or any(column in outcomes for column in [*flags, *amounts]):
        return inside
    marks = [np.nan_to_num(reader.read(column, inside).values) != 0 for column in flags]
    events = np.any(marks, axis=0) & inside
    if events.any():
        reader.remarks.note(
            f"No outcome is read from {counted(int(events.sum()), 'row')} of doses or other events,"
            f" marked by {listing([column.name for column in flags])}."
        )
        for column in (column for column in amounts if column in covariates and not is_panel):
            reader.remarks.note(
                f"The doses in {quote(column.name)} stand in skipped rows. To use them as a "
                "covariate, set problem.group, or copy each to the observations that follow it."
            )
    if is_panel and any(column.title.upper() in _OF_A_DOSE[:2] for column in covariates):
        _note_unused_regimen(reader, covariates, inside)
    return inside & ~events


def _note_unused_regimen(
    reader: NumberReader, covariates: list[Column], inside: np.ndarray
) -> None:
    for column in _titled(reader.table, "RATE", "ADDL", "SS"):
        if column not in covariates and _is_in_use(column, inside):
            reader.remarks.note(
                f"{quote(column.name)} changes the doses, but the simulator does not get it. Add "
                "it to problem.context, or give each dose a row of its own."
            )


def _is_in_use(column: Column, inside: np.ndarray) -> bool:
    """Without reading it as numbers: no fault in an unused column may refuse the file."""
    if column.stored is not None:
        return bool(np.nan_to_num(column.stored[inside]).any())
    cells = {cell for cell, is_used in zip(column.cells(), inside, strict=True) if is_used}
    return any(cell.strip(" 0.,") and not is_missing(cell) for cell in cells)


def with_doses(
    covariates: np.ndarray,
    names: tuple[str, ...],
    groups: np.ndarray,
    observed: np.ndarray,
    is_trajectory: bool,
    remarks: Remarks,
) -> np.ndarray:
    """A trajectory's doses stay in their steps. Other rows get their group's one dose.

    `groups` is -1 outside the date window.
    """
    if not {name.upper() for name in names} & set(_OF_A_DOSE[:2]):
        return covariates
    covariates = covariates.copy()
    for name, column in zip(names, covariates.T, strict=True):
        if name.upper() not in _OF_A_DOSE:
            continue
        doses = np.flatnonzero((groups >= 0) & (np.nan_to_num(column) != 0))
        if is_trajectory:
            if np.isnan(column[groups >= 0]).any():
                remarks.note(f"Empty cells of {quote(name)} are read as 0.")
            np.nan_to_num(column, copy=False)
        elif len(doses) and not observed[doses].any():
            if np.bincount(groups[doses]).max() > 1:
                raise InputError(
                    f"A group has several doses in {quote(name)}, and a function of one row "
                    "cannot add them up. Set problem.trajectory=true."
                )
            of_group = np.zeros(groups.max() + 1)
            of_group[groups[doses]] = column[doses]
            column[:] = of_group[groups]
            remarks.note(f"Each group's dose in {quote(name)} is given to all its rows.")
    return covariates


def _flags(table: Table) -> list[Column]:
    """Columns that are 0 or empty in an observation. Without MDV and EVID, an amount is a dose."""
    amounts = _titled(table, "AMT") if _titled(table, "DV") else []
    return _titled(table, "MDV", "EVID") or amounts


def _titled(table: Table, *titles: str) -> list[Column]:
    return [column for column in table.columns if column.title.upper() in titles]
