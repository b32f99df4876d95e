"""The cells of a text file or a sheet, before anything is known of their meaning."""

from array import array
from collections import deque
from collections.abc import Iterable
from itertools import zip_longest

import numpy as np

from ana_cli.data.limits import check_shape

# Starts a cell that a workbook stored as a number, which no decimal convention may reinterpret.
STORED = "\x01"
_JOINT = "\x00"
_EDGE_ROWS = 500  # kept at each end, where titles and notes are looked for
_CELLS_AT_ONCE = 100_000

Row = list[str]


class Grid:
    """Rows that are not blank. Columns are kept as joined text: a tenth of the objects' memory."""

    def __init__(self, rows: Iterable[tuple[int, Row]], separator: str | None = None) -> None:
        self.separator = separator  # None in a workbook, where cells cannot slip sideways
        self.sheet: str | None = None
        self.percent_formatted: set[int] = set()  # columns that show 0.05 as 5%
        self.empty_lines: list[int] = []  # rows of several cells, all empty
        self.width = 0
        self.head: list[Row] = []
        self.tail: deque[Row] = deque(maxlen=_EDGE_ROWS)
        self._blocks: list[tuple[int, list[str]]] = []
        lines, lengths = array("q"), array("q")
        pending: list[Row] = []
        for line, row in rows:
            lines.append(line)
            lengths.append(len(row))
            pending.append(row)
            if len(row) > self.width:
                self.width = len(row)
            if len(pending) * self.width >= _CELLS_AT_ONCE:
                check_shape(len(lines), self.width)
                self._store(pending)
                pending = []
        check_shape(len(lines), self.width)
        self._store(pending)
        self.lines = np.array(lines)  # each row's number as the user's editor shows it
        self.lengths = np.array(lengths)

    def __len__(self) -> int:
        return len(self.lines)

    def column(self, position: int) -> list[str]:
        cells: list[str] = []
        for count, columns in self._blocks:
            cells += columns[position].split(_JOINT) if position < len(columns) else [""] * count
        return cells

    def _store(self, rows: list[Row]) -> None:
        if rows:
            self.head += rows[: _EDGE_ROWS - len(self.head)]
            self.tail += rows[-_EDGE_ROWS:]
            columns = [_JOINT.join(cells) for cells in zip_longest(*rows, fillvalue="")]
            self._blocks.append((len(rows), columns))


def as_written(cell: str) -> str:
    return cell.removeprefix(STORED).strip()
