"""What the user says of a file that nothing in it could tell: which rows, and what is missing."""

import operator
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ana_cli.data import dosing
from ana_cli.data.cells import is_missing, read_number
from ana_cli.data.columns import find_column
from ana_cli.data.grid import as_written
from ana_cli.data.numbers import NumberReader
from ana_cli.data.remarks import Remarks, counted, quote
from ana_cli.data.table import Column, Table
from ana_cli.errors import InputError

_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
}
_AND = re.compile(r"""\s+and\s+(?=(?:[^'"]|'[^']*'|"[^"]*")*$)""")  # outside quotes
_CONDITION = re.compile(r"""([^=!<>]+)(==|!=|<=|>=|<|>)\s*('[^']*'|"[^"]*"|[^=!<>|&'"]+)""")


def chosen_rows(reader: NumberReader, conditions: str) -> Table:
    """The rows that meet `data.rows`. It is only ever split and compared, never evaluated."""
    table, is_kept = reader.table, np.ones(len(reader.table), bool)
    for condition in _AND.split(conditions.strip()):
        if (
            not (found := _CONDITION.fullmatch(condition.strip()))
            or " or " in found[3].split("'")[0]
        ):
            raise InputError(
                f"data.rows has {quote(condition)}. Write a column, one of == != < <= > >= "
                'and a value, as in "DVID == 1". Join several with "and".'
            )
        column = find_column(table, found[1].strip().strip("`'\""), "data.rows")
        meets = _meets(reader, column, found[2], found[3].strip())
        is_kept &= meets | dosing.spared_events(reader, column)
    if not is_kept.any():
        raise InputError(f"No row meets data.rows={quote(conditions)}. Check its values.")
    reader.remarks.note(f"data.rows keeps {is_kept.sum():,} of {counted(len(table), 'row')}.")
    return table.take(np.flatnonzero(is_kept))


def _meets(reader: NumberReader, column: Column, sign: str, value: str) -> np.ndarray:
    """A missing cell meets nothing but !=."""
    number, compare = read_number(value, "point"), _COMPARISONS[sign]
    if sign in ("==", "!="):
        return np.asarray(compare(_matches(column, [value.strip("'\"")]), True))
    if number is None:
        raise InputError(
            f"data.rows needs a number after {sign}, and has {quote(value)}. For dates, use "
            "data.start and data.end."
        )
    return np.asarray(compare(reader.read(column).values, number[0]))


def without_missing(column: Column, missing: Sequence[str | float], remarks: Remarks) -> Column:
    """With the cells that `data.missing` names left empty."""
    if not missing or not (is_named := _matches(column, [*map(str, missing)])).any():
        return column
    remarks.note(
        f"data.missing marks {counted(int(is_named.sum()), 'cell')} of {quote(column.name)}."
    )
    stored = None if column.stored is None else np.where(is_named, np.nan, column.stored)
    return replace(column, cells=partial(_blanked, column, is_named), stored=stored)


def _blanked(column: Column, is_blank: np.ndarray) -> list[str]:
    return ["" if blank else cell for cell, blank in zip(column.cells(), is_blank, strict=True)]


def _matches(column: Column, values: list[str]) -> np.ndarray:
    """As text, whatever its case, or as a number, however that is written."""
    words = {value.strip().casefold() for value in values}
    numbers = {number[0] for value in values if (number := read_number(value, "point"))}
    cells = column.cells()
    has_commas = any(
        read_number(one, "comma") and not read_number(one, "point") for one in column.sample
    )

    def is_named(cell: str) -> bool:
        number = not is_missing(cell) and read_number(cell, "comma" if has_commas else "point")
        return as_written(cell).casefold() in words or bool(number and number[0] in numbers)

    known = {cell: is_named(cell) for cell in set(cells)}
    return np.array([known[cell] for cell in cells])
