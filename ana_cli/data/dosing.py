"""NONMEM's layout, in which doses and other events have rows among the observations."""

from itertools import compress

import numpy as np
import pandas as pd

from ana_cli.data.cells import MISSING, Kind, is_missing, kind_of
from ana_cli.data.grid import as_written
from ana_cli.data.numbers import NumberReader
from ana_cli.data.remarks import Remarks, counted, listing, quote
from ana_cli.data.table import Column, Table
from ana_cli.errors import InputError

# Those after the first two count only beside one of them.
_OF_A_DOSE = ("AMT", "DOSE", "RATE", "II", "ADDL", "SS", "DUR")
_KINDS = ("DVID", "YTYPE", "OBSERVABLEID", "OBSID", "CMT")  # of outcome; the last only with doses
_CENSORING = ("CENS", "CENSORING", "BLQ", "BLOQ")
_RESETS = (3, 4)  # of EVID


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
    if not flags and is_panel and amounts and _never_together(amounts[0], outcomes):
        flags = amounts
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


def _never_together(amounts: Column, outcomes: list[Column]) -> bool:
    """Whatever the outcome is called, an amount in a row without one is a dose."""
    is_dose = _in_use(amounts)
    cells = (cell for one in outcomes for cell in compress(one.cells(), is_dose))
    return bool(is_dose.any()) and all(map(is_missing, cells))


def without_commented_rows(table: Table, remarks: Remarks) -> Table:
    """NONMEM's IGNORE=C and IGNORE=@: a mark where other rows have a number or nothing."""
    if not _flags(table) or table.columns[0].stored is not None:
        return table
    cells = [as_written(cell) for cell in table.columns[0].cells()]
    is_marked = np.array([cell[:1] in ("C", "c", "@") for cell in cells])
    rest = {kind_of(cell) for cell in set(compress(cells, ~is_marked))}
    if not (is_marked.any() and rest and rest <= {Kind.NUMBER, Kind.MISSING}):
        return table
    remarks.note(f"Left out {counted(int(is_marked.sum()), 'row')} marked C or @, as NONMEM does.")
    return table.take(np.flatnonzero(~is_marked))


def spared_events(reader: NumberReader, column: Column) -> np.ndarray:
    """A choice among the observations, by a column that describes them, keeps every dose."""
    flags, is_spared = _flags(reader.table), np.zeros(len(reader.table), bool)
    if not flags or column in flags:
        return is_spared
    is_spared = np.array([is_missing(cell) for cell in column.cells()])
    is_spared |= column.title.upper() in (*_KINDS, *_CENSORING, "DV")
    return np.asarray(is_spared & np.any([*map(_in_use, flags)], axis=0))


def check_one_kind(table: Table, used: list[Column], observed: np.ndarray) -> None:
    """Long tables put several outcomes in one column. Pooled, they would fit as neither."""
    for column in _titled(table, *_KINDS[: None if _flags(table) else -1]):
        kinds = sorted({as_written(cell) for cell in compress(column.cells(), observed)} - MISSING)
        if len(kinds) > 1 and column not in used:
            raise InputError(
                f"Column {quote(column.name)} tells of several outcomes: {listing(kinds, 5)}. Keep "
                f'one with data.rows="{column.name} == {kinds[0]}", or tell the simulator which '
                "each row is, by naming that column in problem.context."
            )


def censoring_column(
    table: Table, used: list[Column], observed: np.ndarray, remarks: Remarks
) -> Column | None:
    """Monolix's CENS, or a BLQ. In a table without doses, "cens" often means the opposite."""
    for column in _titled(table, *_CENSORING):
        if column in used or not (_in_use(column) & observed).any():
            continue
        if not (_titled(table, "DV", "AMT") or "LQ" in column.title.upper().replace("O", "")):
            remarks.note(
                f"{quote(column.name)} is not used. For censored values, see problem.censored."
            )
            continue
        if _titled(table, "LIMIT"):
            remarks.note('"LIMIT" is not used: a censored value has no bound on its other side.')
        return column
    return None


def subjects(table: Table, column: Column, labels: np.ndarray, remarks: Remarks) -> np.ndarray:
    """For NONMEM, an ID that returns after others is a new subject.

    A table that lists all doses first, or runs by time, cannot mean that.
    """
    flags, begins = _flags(table), np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
    runs = pd.Series(labels[begins])
    turns = runs.groupby(runs).cumcount().to_numpy() * (runs != "").to_numpy()
    if not (flags and turns.any()) or column.title.upper() != "ID":
        return labels
    is_event, lengths = np.any([*map(_in_use, flags)], axis=0), np.diff([*begins, len(labels)])
    events = np.add.reduceat(is_event * 1, begins)
    is_whole = (events < lengths) & (events > 0 if is_event.any() else lengths > 1)
    if not is_whole[runs.isin(runs[turns > 0])].all():
        remarks.note("Rows with one ID are taken as one subject, though they are not adjacent.")
        return labels
    remarks.note("An ID that returns after others is a new subject, as in NONMEM.")
    named = [f"{one} ({turn + 1})" if turn else one for one, turn in zip(runs, turns, strict=True)]
    return np.array(named, dtype=object).repeat(lengths)


def check_resets(reader: NumberReader, labels: np.ndarray | None, inside: np.ndarray) -> None:
    is_later = np.arange(len(inside)) > 0 if labels is None else pd.Series(labels).duplicated()
    for column in _titled(reader.table, "EVID"):
        is_reset = np.isin(reader.read(column, inside).values, _RESETS)
        for row in np.flatnonzero(is_reset & inside & is_later)[:1]:
            raise InputError(
                f"{reader.table.cite(column, row)}, which begins a new occasion. Give each "
                "occasion a label of its own in problem.group, or keep one with data.rows."
            )


def _note_unused_regimen(
    reader: NumberReader, covariates: list[Column], inside: np.ndarray
) -> None:
    for column in _titled(reader.table, "RATE", "ADDL", "SS", "DUR"):
        if column not in covariates and (_in_use(column) & inside).any():
            reader.remarks.note(
                f"{quote(column.name)} changes the doses, but the simulator does not get it. Add "
                "it to problem.context, or give each dose a row of its own."
            )


def _in_use(column: Column) -> np.ndarray:
    """Without reading it as numbers: no fault in an unused column may refuse the file."""
    if column.stored is not None:
        return np.asarray(np.nan_to_num(column.stored) != 0)
    cells = column.cells()
    known = {
        cell: bool(as_written(cell).strip(" 0.,")) and not is_missing(cell) for cell in set(cells)
    }
    return np.array([known[cell] for cell in cells])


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
