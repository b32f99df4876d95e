"""From a long table to trajectories or groups, whether it came from a file or from Python."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ana_cli.data import dosing
from ana_cli.data.cells import is_missing
from ana_cli.data.formats.margins import names_summary
from ana_cli.data.grid import as_written
from ana_cli.data.names import fold, stem
from ana_cli.data.remarks import Remarks, counted, listing, printable, quote
from ana_cli.data.table import Column, Table
from ana_cli.data.times.timeline import Timeline
from ana_cli.data.trajectories import StepRows, lay_out
from ana_cli.errors import InputError
from ana_cli.observations import Observations


@dataclass(frozen=True)
class LongTable:
    """Every array has a row for each of the source's. NaN and "" are missing values."""

    outcomes: np.ndarray
    columns: tuple[str, ...]
    covariates: np.ndarray  # it may have no columns
    covariate_columns: tuple[str, ...]
    labels: np.ndarray | None
    label_column: str | None
    lines: np.ndarray  # the rows' numbers in a message
    inside: np.ndarray  # the date window
    observed: np.ndarray  # those of them that are no dose or other event
    dated: tuple[Table, Timeline] | None
    keeps_order: bool = False  # as the user has asked


def labels_in(column: Column) -> np.ndarray:
    """ND or NA may well be a place. Only a sign such as "." or N/A is no label."""
    cells = column.cells()
    known = {cell: printable(as_written(cell)) for cell in set(cells)}
    known = {
        cell: "" if is_missing(text) and not text.isalpha() else text
        for cell, text in known.items()
    }
    return np.array([known[cell] for cell in cells], dtype=object)


def arrange(
    table: LongTable, is_trajectory: bool, dt: float | None, remarks: Remarks
) -> tuple[Observations, np.ndarray]:
    """The observations, and the rows of the table in them that hold an outcome."""
    outcomes = np.where(table.observed[:, None], table.outcomes, np.nan)
    rows = np.flatnonzero(table.inside & ~_blank(table))
    codes, labels = _groups(table, rows)
    _note_doubtful(labels, remarks)
    covariates = dosing.with_doses(
        table.covariates, table.covariate_columns, codes, table.observed, is_trajectory, remarks
    )
    missing = np.asarray(np.isnan(outcomes).all(axis=1))
    if not is_trajectory:
        missing |= np.isnan(covariates).any(axis=1)
        rows = rows[~missing[rows]]
    has_outcome = np.bincount(codes[rows], ~missing[rows], len(labels)) > 0
    _check_outcomes(outcomes[rows[~missing[rows]]], table.columns)
    if empty := [label for label, kept in zip(labels, has_outcome, strict=True) if not kept]:
        remarks.note(f"Left out, as they have no usable row: the groups {listing(empty, 6)}.")
    rows = rows[has_outcome[codes[rows]]]
    rows = rows[np.argsort(codes[rows], kind="stable")]

    steps = StepRows(rows, codes[rows], None, {})
    if is_trajectory:
        _check_covariates(table, covariates, rows)
        if table.dated is None and not table.keeps_order:
            steps = replace(steps, rows=_by_time_covariate(table, rows, codes[rows], remarks))
        steps = lay_out(steps, outcomes, table.dated, bool(covariates.size), dt, remarks)
    used = steps.rows[steps.rows >= 0]
    used = used[~missing[used]]
    summary: dict[str, Any] = {"rows_used": len(used), "dt": steps.dt} | steps.summary
    if is_trajectory:
        summary["steps"] = len(steps.rows)
    if table.labels is not None:
        summary |= {"group_column": table.label_column, "groups": int(has_outcome.sum())}
    found = Observations(
        np.where(steps.rows[:, None] >= 0, outcomes[steps.rows], np.nan),
        table.columns,
        covariates[steps.rows] if covariates.size else None,
        table.covariate_columns,
        summary=summary,
        is_trajectory=is_trajectory,
        step=steps.dt,
        groups=None if table.labels is None else has_outcome.cumsum()[steps.groups] - 1,
        group_column=table.label_column,
        group_labels=() if table.labels is None else tuple(labels[has_outcome]),
    )
    return found, used


def _blank(table: LongTable) -> np.ndarray:
    """Rows with no value, and without the label or date that would make them a missing step."""
    is_adrift = np.zeros(len(table.lines), bool) if table.labels is None else table.labels == ""
    if table.dated is not None:
        is_adrift |= np.isnan(table.dated[1].times)
    return is_adrift & np.isnan(np.column_stack([table.outcomes, table.covariates])).all(axis=1)


def _groups(table: LongTable, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group, numbered as they first appear, and the groups' labels."""
    if table.labels is None:
        return np.zeros(len(table.lines), int), np.array([""], dtype=object)
    if len(unlabelled := rows[table.labels[rows] == ""]):
        raise InputError(
            f"The group label in {quote(str(table.label_column))} is missing in "
            f"{counted(len(unlabelled), 'row')}, first in row {table.lines[unlabelled[0]]}. Give "
            "every row its group's label, or delete those rows."
        )
    codes = np.full(len(table.lines), -1)
    codes[rows], labels = pd.factorize(
        pd.Series(table.labels[rows], dtype=object).str.normalize("NFC")
    )
    if len(labels) == 1:
        raise InputError(
            f"Every row has the same label in {quote(str(table.label_column))}, so there is only "
            "one group. Correct problem.group, or leave it out."
        )
    return codes, np.asarray(labels, dtype=object)


def _note_doubtful(labels: np.ndarray, remarks: Remarks) -> None:
    is_twin = pd.Series([fold(label) for label in labels]).duplicated(keep=False).to_numpy()
    if is_twin.any():
        remarks.note(
            f"Alike, but taken as separate groups: {listing(labels[is_twin].tolist(), 6)}."
        )
    doubtful = [one for one in labels if one and is_missing(one)] + [
        *filter(names_summary, labels[-1:])
    ]
    if doubtful:
        remarks.note(
            f"{listing(doubtful)} is taken as a group. If it is none, leave it out with data.rows."
        )


def _by_time_covariate(
    table: LongTable, rows: np.ndarray, groups: np.ndarray, remarks: Remarks
) -> np.ndarray:
    """A time that repeats, in a table without doses, may be that of the day."""
    at = [j for j, name in enumerate(table.covariate_columns) if stem(name) == "time"]
    if not at:
        return rows
    times = table.covariates[rows, at[0]]
    order, name = np.lexsort([times, groups]), quote(table.covariate_columns[at[0]])
    if (order == np.arange(len(rows))).all():
        return rows
    if table.observed[rows].all() and ((np.diff(times[order]) == 0) & (np.diff(groups) == 0)).any():
        remarks.note(f"{name} both falls and repeats, so the rows keep their order.")
        return rows
    remarks.note(f"The rows were sorted by {name}.")
    return np.asarray(rows[order])


def _check_outcomes(values: np.ndarray, columns: tuple[str, ...]) -> None:
    if not len(values):
        raise InputError("The data are too short: there is no usable row.")
    for name, column in zip(columns, values.T, strict=True):
        if np.isnan(column).all():
            raise InputError(f"Column {quote(name)} is empty. Choose others with data.columns.")
    if (np.nanmin(values, axis=0) == np.nanmax(values, axis=0)).all():
        raise InputError(
            "The data are constant: every row is the same, so there is nothing to fit."
        )


def _check_covariates(table: LongTable, covariates: np.ndarray, rows: np.ndarray) -> None:
    for at, column in np.argwhere(np.isnan(covariates[rows]))[:1]:
        raise InputError(
            f"The covariate {quote(table.covariate_columns[column])} is missing in row "
            f"{table.lines[rows[at]]}. Every step of a trajectory is simulated, so each needs its "
            "covariates. Fill them in, with 0 where there is none."
        )
