"""Choose the columns to read: those the user names, or the only ones that can be meant."""

import re
import shlex

import numpy as np

from ana_cli.data.cells import Kind
from ana_cli.data.grid import as_written
from ana_cli.data.names import fold, names_index, stem
from ana_cli.data.remarks import Remarks, listing, quote
from ana_cli.data.table import Column, Table
from ana_cli.errors import InputError


def find_column(table: Table, wanted: str, key: str) -> Column:
    """The column that the setting `key` names. Stricter matches come first."""
    folded = fold(wanted)
    tests = (
        lambda column: column.name == wanted,
        lambda column: folded in (fold(column.name), fold(column.title)),
        lambda column: folded == stem(column.title),
        lambda column: folded in map(fold, column.labels),
        lambda column: folded == f"column{column.position + 1}",
        # Under a header, 10 is likelier a slip for "10 Yr" than the tenth column.
        lambda column: not column.title and folded == str(column.position + 1),
    )
    for test in tests if folded else ():
        found = list(filter(test, table.columns))
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{quote(wanted)} fits several columns: {_listed(found)}. Set {key} to one of them."
            )
    present = [column for column in table.columns if column.title or column.sample]
    garbled = not wanted.isascii() or not all(column.name.isascii() for column in present)
    hint = " If the names look garbled, set data.encoding." if garbled else ""
    raise InputError(
        f"There is no column {quote(wanted)}. Set {key} to one of {_listed(present)}.{hint}"
    )


def guess_outcomes(
    table: Table, taken: list[Column], single: bool, remarks: Remarks
) -> list[Column]:
    """Every column of numbers that has no other use. `single` demands exactly one."""
    free = [column for column in table.columns if column not in taken]
    found = [column for column in free if column.kind is Kind.NUMBER]
    indexes = [column for column in found if _is_index(table, column)]
    if len(indexes) < len(found):
        found = [column for column in found if column not in indexes]
    if not found:
        for column in (column for column in free if column.kind is not Kind.MISSING):
            raise InputError(
                f"No column of numbers was found to fit. "
                f"{table.cite(column, column.cells().index(column.sample[0]))}. Write plain "
                "numbers there, or check data.separator."
            )
        raise InputError(
            f"No column of numbers is left to fit: of {_listed(table.columns)}, each is empty, a "
            "date or a covariate. Check the file, or name the column with data.column."
        )
    if single and len(found) > 1:
        raise InputError(
            f"Several columns could be meant: {_listed(found)}. Choose one with data.column, as "
            f"in data.column={_for_shell(found[0])}."
            + " Or put one observation in each row, not in each column."
            * (len(found) > len(table))
        )
    if not single:
        _check_complete(table, free, found)
    if others := [column.name for column in free if column not in found and column.sample]:
        remarks.note(f"Left out as an index or as text: {listing(others, 10)}.")
    remarks.guess("columns")
    return found


def in_numbered_order(columns: list[Column], remarks: Remarks) -> list[Column]:
    """u1, u10, u2 is a grid whose columns were sorted as text."""
    found = [re.match(r"(\D+)(\d+)(?![.\d])", column.title) for column in columns]
    numbers = [int(match[2]) for match in found if match]
    if len(numbers) < len(columns) or len({match[1] for match in found if match}) > 1:
        return columns
    if numbers == sorted(numbers) or len(set(numbers)) != len(numbers):
        return columns
    remarks.note("Columns were sorted by the numbers in their names; data.columns sets any order.")
    return [columns[at] for at in np.argsort(numbers)]


def _check_complete(table: Table, free: list[Column], found: list[Column]) -> None:
    """A column more or less would change the meaning of every row, so doubt is a question."""
    for column in free:
        between = found[0].position < column.position < found[-1].position
        if column.kind is Kind.MISSING and (column.title or (between and not table.has_header)):
            doubt = "is empty"
        elif column in found and table.has_header and not column.title:
            doubt = "has numbers but no name"
        elif column.kind is Kind.TEXT and between and len(found) > 2:
            doubt = f"has text such as {quote(column.sample[0])} among columns of numbers"
        else:
            continue
        raise InputError(
            f"Column {quote(column.name)} {doubt}. Correct or delete it, or name the columns to "
            f"fit with data.columns. Those with numbers are {_listed(found)}."
        )


def _is_index(table: Table, column: Column) -> bool:
    """Row numbers or identifiers, as data frames and spreadsheets save them."""
    if not all(as_written(cell).removesuffix(".0").isdecimal() for cell in column.sample):
        return False
    leftmost = all(other.kind is Kind.MISSING for other in table.columns[: column.position])
    cells = [as_written(cell).removesuffix(".0") for cell in column.cells()]
    if not all(cell.isdecimal() and len(cell) < 19 for cell in cells):
        return False
    values = np.array(list(map(int, cells)))
    counts = values - values.min() == np.arange(len(values))
    counts_down = values.max() - values == np.arange(len(values))
    if values.min() in (0, 1) and (counts.all() or counts_down.all()):
        return leftmost or names_index(column.title)
    if names_index(column.title):
        # An "index" may be a price index. One that is unique and comes first is not.
        unique = len(np.unique(values)) == len(values)
        return fold(column.title) not in ("index", "obs") or (leftmost and unique)
    return leftmost and table.has_header and not column.title


def _listed(columns: list[Column]) -> str:
    return listing([column.name for column in columns])


def _for_shell(column: Column) -> str:
    return shlex.quote(column.name) if column.title else str(column.position + 1)
