"""CSV in which numbers keep every bit and text never becomes a spreadsheet formula."""

import csv
import io
import re
from collections.abc import Iterable, Mapping
from typing import Any, TextIO

import numpy as np

# Leading apostrophes match too, so that adding one can always be undone.
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r\n])")
_CELLS_AT_ONCE = 100_000


class Numbers(str):
    """Text that is known to hold numbers alone, so that a leading minus makes no formula."""


def write_table(stream: TextIO, columns: Mapping[str, Any], separator: str = ",") -> None:
    """Write equally long columns: arrays, or lists of numbers, text and None (an empty cell)."""
    lengths = {len(column) for column in columns.values()}
    if len(lengths) > 1:
        raise ValueError(f"columns differ in length: {sorted(lengths)}")
    stream.write(separator.join(map(_cell, columns)) + "\n")
    step = max(1, _CELLS_AT_ONCE // max(1, len(columns)))
    for start in range(0, max(lengths, default=0), step):
        cells = [_cells(column[start : start + step]) for column in columns.values()]
        stream.write("\n".join(map(separator.join, zip(*cells, strict=True))) + "\n")


def table_bytes(columns: Mapping[str, Any], separator: str = ",") -> bytes:
    stream = io.StringIO()
    write_table(stream, columns, separator)
    return stream.getvalue().encode(errors="backslashreplace")


def parse_numbers(data: bytes) -> dict[str, np.ndarray]:
    """Read back a table of numbers that `write_table` wrote. Raises ValueError for any other."""
    text = data.decode()
    if not text.endswith("\n"):
        raise ValueError("it is cut short")
    stream = io.StringIO(text, newline="")
    try:
        header = next(csv.reader(stream))
    except csv.Error as error:
        raise ValueError(error) from error
    names = [name[1:] if name[:1] == "'" and _FORMULA.match(name) else name for name in header]
    lines = stream.read().split()
    rows = (
        np.loadtxt(lines, delimiter=",", ndmin=2, comments=None)
        if lines
        else np.empty((0, len(names)))
    )
    if rows.shape[1] != len(set(names)):
        raise ValueError("its rows do not match its header")
    return dict(zip(names, np.ascontiguousarray(rows.T), strict=True))


def _cells(column: Any) -> Iterable[str]:
    if isinstance(column, np.ndarray) and column.dtype.kind in "fiu":
        return map(repr, column.tolist())
    return map(_cell, column)


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, int | float | np.number | Numbers):
        return str(value)
    text = str(value)
    if _FORMULA.match(text):
        text = "'" + text
    # Semicolons and tabs separate cells in some locales, and could start a formula mid-text.
    if not text or re.search(r'[",;\t\r\n]', text):
        return '"' + text.replace('"', '""') + '"'
    return text
