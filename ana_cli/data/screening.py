"""Keep the rows that can be fitted, and refuse data that cannot."""

import re

import numpy as np

from ana_cli.data.limits import MIN_ROWS
from ana_cli.data.numbers import Numbers
from ana_cli.data.remarks import Remarks, counted, listing, quote
from ana_cli.data.table import Column, Table
from ana_cli.errors import InputError

_PLACEHOLDERS = (-99.99, -999, -999.9, -999.99, -9999, -99999)
_NINES = re.compile(r"-?99+(\.9+)?|-9(\.9+)?")


def check_choice(columns: list[Column], covariates: list[Column], single: bool) -> None:
    if single and len(columns) > 1:
        raise InputError(
            f"This problem fits one column, but data.columns names {len(columns)}. Choose one with "
            "data.column."
        )
    seen: set[Column] = set()
    for column in [*columns, *covariates]:
        if column in seen:
            raise InputError(
                f"Column {quote(column.name)} is chosen twice. Name it once in data.column, "
                "data.columns and problem.context together."
            )
        seen.add(column)


def check_ragged(table: Table, inside: np.ndarray) -> None:
    for row, excess in table.ragged.items():
        if inside[row]:
            fix = "Write NA for each missing value"
            if excess > 0:
                fix = "Quote any number that has the separator in it, or name the extra column"
            raise InputError(
                f"Row {table.lines[row]} has {counted(abs(excess), 'cell')} too "
                f"{'many' if excess > 0 else 'few'}, so its values may be in the wrong columns. "
                f"{fix}. If the layout was misread, set data.separator or data.header."
            )


def complete_rows(
    columns: list[Column],
    read: list[Numbers],
    inside: np.ndarray,
    observed: np.ndarray,
    partial: int = 0,
) -> np.ndarray:
    """The `observed` rows, all `inside` the window, that have a value in every column. Of the
    first `partial` columns one will do, unless one of them is empty."""
    absent = [np.isnan(numbers.values) & observed for numbers in read]
    missing = [int(one.sum()) for one in absent]
    if partial and max(missing) < observed.sum():
        absent = [np.all(absent[:partial], axis=0), *absent[partial:]]
    rows = np.flatnonzero(observed & ~np.any(absent, axis=0))
    if len(rows):
        return rows
    if not any(missing):
        raise no_usable_row(inside, observed)
    worst = quote(columns[int(np.argmax(missing))].name)
    state = "is empty" if max(missing) == observed.sum() else "has a missing value"
    raise no_usable_row(
        inside, observed, f" Column {worst} {state} in {counted(max(missing), 'row')}."
    )


def no_usable_row(inside: np.ndarray, observed: np.ndarray, gaps: str = "") -> InputError:
    causes, fix = gaps, "Use a longer file" + " or other columns" * bool(gaps)
    if events := int((inside & ~observed).sum()):
        causes += f" Doses and other events take up {counted(events, 'row')}."
    if not inside.all():
        causes += f" The date window leaves out {counted(int((~inside).sum()), 'row')}."
        fix += ", or widen data.start and data.end"
    return InputError(f"The data are too short: there is no usable row.{causes} {fix}.")


def without_totals(
    table: Table, read: list[Numbers], rows: np.ndarray, remarks: Remarks
) -> np.ndarray:
    """Drop a last row that is the sum of the others, even if it has no label."""
    if len(rows) <= MIN_ROWS:
        return rows
    stands_out = False
    for numbers in read:
        others, last = numbers.values[rows[:-1]], numbers.values[rows[-1]]
        with np.errstate(over="ignore", invalid="ignore"):
            if not np.isclose(np.nansum(others), last, rtol=1e-6, atol=0):
                return rows
        stands_out |= abs(last) / 2 > np.abs(others).max() or last % 1 != 0
    if not stands_out:
        return rows
    remarks.note(f"Left out row {table.lines[rows[-1]]}, which is the sum of the rows above it.")
    return rows[:-1]


def check_varies(values: np.ndarray, columns: list[Column]) -> None:
    if len(values) > 1 and (values == values[0]).all():
        raise InputError(
            f"The data are constant: all {len(values):,} rows of "
            f"{listing([column.name for column in columns], 5)} are the same, so there is nothing "
            "to fit. Choose other columns or another date window."
        )


def note_placeholders(values: np.ndarray, columns: list[Column], remarks: Remarks) -> None:
    """A row of nines is one if it lies further from the other values than they spread."""
    for column, own in zip(columns, values.T, strict=True):
        own = own[~np.isnan(own)]
        for end in {own.min(), own.max()} if len(own) else ():
            if not _NINES.fullmatch(f"{end:.10g}"):
                continue
            rest = own[own != end]
            if end in _PLACEHOLDERS or not len(rest) or np.abs(rest - end).min() > np.ptp(rest):
                remarks.note(
                    f"{end:.10g} in {quote(column.name)} is read as a number, but looks like a "
                    f"placeholder. If it marks a missing value, set data.missing=[{end:.10g}]."
                )


def check_pairs(pairs: int, gaps: int) -> None:
    if not pairs:
        raise InputError(
            f"The series is too short: its {counted(gaps, 'gap')} leave no pair of consecutive "
            "values. Use a longer series."
        )
