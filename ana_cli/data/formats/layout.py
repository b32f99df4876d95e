"""Cut the table out of a grid: header, rows of data, and nothing else."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np

from ana_cli.data.cells import Kind, is_damaged_number, is_missing, kind_of
from ana_cli.data.formats.margins import Pattern, find_header, is_units, numbers_are_names
from ana_cli.data.grid import Grid, Row, as_written
from ana_cli.data.names import fold, names_dates
from ana_cli.data.remarks import Remarks, counted, printable, quote
from ana_cli.data.table import Column, Table
from ana_cli.errors import InputError

_FORMAT = re.compile(r"\d+[sdn]")  # a column's width and type, below the names in an RDB file


def find_table(
    grid: Grid,
    header_row: int | None,
    wanted: Sequence[str],
    remarks: Remarks,
    group: str | None = None,
) -> Table:
    if not len(grid):
        where = "file" if grid.sheet is None else f"sheet {quote(grid.sheet)}"
        raise InputError(f"The {where} is empty. Download or save it again.")
    below = int(np.searchsorted(grid.lines, header_row or 0, side="right"))
    labels_at = _place_of(group, grid)
    pattern = Pattern(grid.head[below:] or grid.head, labels_at)
    if not pattern.values:  # a long run of missing values may come first
        pattern = Pattern(list(grid.tail), labels_at)
    if not pattern.values:
        raise InputError(
            f"The file has no rows of numbers: it is empty below its header, or its cells were not "
            f"told apart. Its last row is {quote(_joined(grid.tail[-1]))}. Check the file, or set "
            "data.separator."
        )
    header, first = _find_top(grid, pattern, header_row, wanted, remarks)
    if first + 1 < len(grid.head) and all(map(_FORMAT.fullmatch, grid.head[first])):
        first += 1
    rows = _find_rows(grid, pattern, first, remarks)
    names = [] if header is None else _names(grid, header, first, pattern)
    if header is not None and not names:
        header = None

    above = [row for at, row in enumerate(grid.head[:first]) if at != header]
    headings = [row for row in above if len(row) > 1 and pattern.could_name(row)]
    headings += [] if header is None else grid.head[header + 1 : first]
    columns = [
        Column(
            position,
            names[position] if position < len(names) else "",
            partial(_cells, grid, position, rows),
            labels=tuple(as_written(row[position]) for row in headings if position < len(row)),
            percent_formatted=position in grid.percent_formatted,
        )
        for position in range(grid.width)
    ]
    if header is None:
        remarks.note("No row names the columns, so they are numbered from 1.")
    if above:
        remarks.note(
            f"Left out {counted(len(above), 'row')} of titles or units above the data, which "
            f"begin on row {grid.lines[first]}."
        )
    lines = grid.lines[rows]
    table = Table(
        columns,
        lines,
        has_header=header is not None,
        titles="\n".join(map(_joined, above)),
        separator=grid.separator,
        sheet=grid.sheet,
        empty_lines=tuple(at for at in grid.empty_lines if lines[0] < at < lines[-1]),
    )
    if grid.separator is not None:
        table.ragged = _find_ragged(table, grid.lengths[rows], len(names) or pattern.length)
    return table


def _place_of(name: str | None, grid: Grid) -> int | None:
    """Of a column, before the header is known."""
    if name is None:
        return None
    cells = ((at, cell) for row in grid.head for at, cell in enumerate(row))
    named = (at for at, cell in cells if fold(as_written(cell).lstrip("# ")) == fold(name))
    numbered = re.fullmatch(r"(?:column)?(\d{1,5})", fold(name))
    return next(named, None) if numbered is None else int(numbered[1]) - 1


def _find_top(
    grid: Grid, pattern: Pattern, given: int | None, wanted: Sequence[str], remarks: Remarks
) -> tuple[int | None, int]:
    if given:
        found = np.flatnonzero(grid.lines[: len(grid.head) - 1] == given)
        if not len(found):
            raise InputError(
                f"Row {given} is blank, or not above the data in the first {len(grid.head)} rows. "
                "Set data.header to the row of the column names, counting from 1, or to 0 for none."
            )
        first = int(found[0]) + 1
        row = grid.head[first]
        return first - 1, first + (is_units(row, pattern) and not pattern.may_be_data(row))
    header, first = find_header(grid.head, pattern, wanted)
    if given == 0:
        return None, first
    line = int(grid.lines[first])
    if header is None and numbers_are_names(grid.head[first:], pattern, line):
        remarks.guess(
            "header", f"Row {line} was taken for column names. If not, set data.header=0."
        )
        return first, first + 1
    return header, first


def _find_rows(grid: Grid, pattern: Pattern, first: int, remarks: Remarks) -> np.ndarray:
    """The places in the grid of the rows of data."""
    end, note = len(grid), ""
    for row in reversed(grid.tail):
        if end <= first or not pattern.is_note(row):
            break
        end, note = end - 1, _joined(row)
    if note:
        remarks.note(
            f"Left out {counted(len(grid) - end, 'row')} below the data, from row "
            f"{grid.lines[end]}: {quote(note)}."
        )
    if end <= first:
        raise InputError("The file is empty below its header. Download or save it again.")
    rows = np.arange(first, end)
    if 0 in pattern.values or pattern.labels_at == 0:
        is_full = (grid.lengths == pattern.length) & (pattern.labels_at == 0)
        comments = [
            at
            for at, cell in enumerate(grid.column(0)[first:end])
            if cell.startswith("#")
            and not is_missing(cell)
            and not is_damaged_number(cell)
            and not (is_full[first + at] and not cell.startswith("# "))
        ]
        if comments:
            remarks.note(f"Left out {counted(len(comments), 'comment')} among the rows of data.")
            rows = np.delete(rows, comments)
    if grid.width == 1 and (blank := grid.lines[end - 1] - grid.lines[first] + 1 - (end - first)):
        remarks.note(
            f"Passed over {counted(blank, 'blank row')}. To mark a missing value, write NA."
        )
    return rows


def _names(grid: Grid, header: int, first: int, pattern: Pattern) -> list[str]:
    """The header's cells, each above its own column. Empty if they cannot be lined up."""
    names = [printable(as_written(cell)) for cell in grid.head[header]]
    names[0] = re.sub(r"^# ?(?=\w)", "", names[0])
    # Spreadsheets and ANA's own files mark text that is no formula with an apostrophe.
    names = [re.sub(r"^'(?=[-+=@])", "", name) for name in names]
    body = grid.head[first : first + 20]
    if (
        grid.separator is not None
        and len(names) == pattern.length - 1
        and _has_row_names(body, names, grid.separator)
    ):
        return ["", *names]
    is_comment = grid.head[header][0].startswith("#") and len(names) < pattern.length
    return [] if grid.separator == " " and (len(names) > pattern.length or is_comment) else names


def _has_row_names(body: list[Row], names: list[str], separator: str) -> bool:
    """Whether the header lacks a cell above the index, as R writes it."""
    if not all(row[-1].strip() for row in body):
        return False
    # Unquoted decimal commas also make rows one cell too long.
    if separator == "," and all(row[-1].strip().isdigit() for row in body):
        return False
    firsts = [row[0].strip() for row in body]
    if all(kind_of(cell) is Kind.DATE for cell in firsts):
        return not any(map(names_dates, names)) and kind_of(body[0][-1]) is Kind.NUMBER
    return any(firsts == [str(start + n) for n in range(len(firsts))] for start in (0, 1))


def _find_ragged(table: Table, lengths: np.ndarray, width: int) -> dict[int, int]:
    """Rows in which a lost or stray separator may have moved cells into other columns."""
    suspect = np.zeros(len(table), bool)
    if (lengths < width).any():
        numeric = [c.position for c in table.columns[:width] if c.kind is Kind.NUMBER]
        needed = max(numeric, default=0) + 1
        named = max((c.position + 1 for c in table.columns if c.title), default=0)
        if table.separator == " ":
            needed = width
        elif len(numeric) > 1 and named > lengths.max():
            needed = named  # the stray separator may be in the header
        # A row of one cell has no value to misplace: it is skipped, or refused for its text.
        suspect |= (lengths < needed) & (lengths > 1)
    for column in table.columns[width:]:
        cells = column.cells()
        longer = np.flatnonzero(lengths > column.position)
        suspect[[row for row in longer if kind_of(cells[row]) is Kind.NUMBER]] = True
    return {int(row): int(lengths[row]) - width for row in np.flatnonzero(suspect)}


def _cells(grid: Grid, position: int, rows: np.ndarray) -> list[str]:
    cells = grid.column(position)
    if len(rows) == rows[-1] - rows[0] + 1:
        return cells[rows[0] : rows[-1] + 1]
    return [cells[row] for row in rows]


def _joined(row: Row) -> str:
    return ", ".join(filter(None, map(as_written, row)))
