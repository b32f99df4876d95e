"""From a long table to trajectories or groups, whether it came from a file or from Python."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ana_cli.data import dosing
from ana_cli.data.cells import is_missing
from ana_cli.data.grid import as_written
from ana_cli.data.remarks import Remarks, counted, listing, printable, quote
from ana_cli.data.table import Column, Table
from ana_cli.data.timeline import Timeline
from ana_cli.data.trajectories import Steps, lay_out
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


def labels_in(column: Column) -> np.ndarray:
    cells = column.cells()
    known = {cell: "" if is_missing(cell) else as_written(cell).strip() for cell in set(cells)}
    return np.array([printable(known[cell]) for cell in cells], dtype=object)


def arrange(
    table: LongTable, is_trajectory: bool, dt: float | None, remarks: Remarks
) -> tuple[Observations, np.ndarray]:
    """The observations, and the rows of the table in them that hold an outcome."""
    outcomes = np.where(table.observed[:, None], table.outcomes, np.nan)
    rows = np.flatnonzero(table.inside & ~_blank(table))
    codes, labels = _groups(table, rows)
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

    steps = Steps(rows, codes[rows], None, {})
    if is_trajectory:
        _check_covariates(table, covariates, rows)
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
    codes[rows], labels = pd.factorize(table.labels[rows])
    if len(labels) == 1:
        raise InputError(
            f"Every row has the same label in {quote(str(table.label_column))}, so there is only "
            "one group. Correct problem.group, or leave it out."
        )
    return codes, np.asarray(labels, dtype=object)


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
