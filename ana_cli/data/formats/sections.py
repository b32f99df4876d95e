"""Tell apart the tables that stand one below another in a file, and choose one."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from ana_cli.data.cells import Kind, is_damaged_number, is_value, kind_of
from ana_cli.data.grid import Grid, Row, as_written
from ana_cli.data.limits import MAX_TABLES, MIN_ROWS, check_limit
from ana_cli.data.names import fold, stem
from ana_cli.data.remarks import Remarks

_LEAST_ROWS = 3  # of data in a table; fewer may be titles, and stay with the table below
_MOST_TITLES = 50  # rows between two tables


def split_sections(rows: Iterable[tuple[int, Row]], separator: str | None) -> list[Grid]:
    """One grid for each table, without blank rows. A new one has a blank row and a header above."""
    empty: list[int] = []
    sections = groupby(_numbered(rows, empty), key=lambda entry: entry[0])
    grids = [Grid((entry[1] for entry in entries), separator) for _, entries in sections]
    for grid in grids:
        grid.empty_lines = empty
    return grids or [Grid([], separator)]


def choose_section(
    grids: list[Grid], header: int | None, wanted: Sequence[str], remarks: Remarks
) -> Grid:
    """That of the `header` row, or else the first with enough rows and the `wanted` names."""
    if len(grids) == 1:
        return grids[0]
    if header:
        chosen = next((grid for grid in grids if header <= grid.lines[-1]), grids[-1])
    else:
        chosen = max(grids, key=lambda grid: _suitability(grid, wanted))
    others = [str(_header_line(grid)) for grid in grids if grid is not chosen]
    remarks.note(
        f"The file has {len(grids)} tables, and only that on rows {chosen.lines[0]} to "
        f"{chosen.lines[-1]} was read. For another, set data.header to the row of its names: "
        f"{', '.join(others[:10])}{' and more' * (len(others) > 10)}."
    )
    return chosen


def _numbered(
    rows: Iterable[tuple[int, Row]], empty: list[int]
) -> Iterator[tuple[int, tuple[int, Row]]]:
    section = data_rows = previous = 0
    held: list[tuple[int, Row]] = []  # since a blank row, which may open the next table
    for entry in rows:
        line, row = entry
        if not (row and row[0].strip()) and not "".join(row).strip():
            empty += [line] * (len(row) > 1)
            continue
        after_blank, previous = line > previous + 1, line
        if data_rows < _LEAST_ROWS:
            data_rows += _is_data(row)
        elif held or after_blank:
            is_data = _is_data(row)
            if not is_data and len(held) < _MOST_TITLES:
                held.append(entry)
                continue
            if is_data and any(_names(above, row) for _, above in held):
                section, data_rows = section + 1, 1
                check_limit(section + 1, MAX_TABLES, "tables")
            yield from ((section, above) for above in held)
            held = []
        yield section, entry
    yield from ((section, above) for above in held)


def _is_data(row: Row) -> bool:
    filled = [cell for cell in row if cell.strip()]
    return is_value(filled[0]) or sum(map(is_value, filled)) > 1


def _names(above: Row, row: Row) -> bool:
    """Whether `above` has a name of its own for each value of `row`, but perhaps the dates."""
    places = [at for at, cell in enumerate(row) if is_value(cell)]
    if len(row) < 2 or places[-1] >= len(above) or any(above[len(row) :]):
        return False
    if unnamed := [at for at in places if not above[at].strip()]:
        places.remove(unnamed[0])
    names = {above[at] for at in places}
    worded = all(kind_of(name) is Kind.TEXT and not is_damaged_number(name) for name in names)
    titled = not any(map(str.strip, above[1:])) or above[0].startswith("#")
    return worded and len(names) == len(places) > 0 and not titled


def _header_line(grid: Grid) -> int:
    first = next((at for at, row in enumerate(grid.head) if _is_data(row)), 0)
    named = (at for at in reversed(range(first)) if _names(grid.head[at], grid.head[first]))
    return int(grid.lines[next(named, 0)])


def _suitability(grid: Grid, wanted: Sequence[str]) -> tuple[bool, bool]:
    top = grid.head  # an instrument may list hundreds of its settings first
    cells = {as_written(cell) for row in top for cell in row}
    names = {form(cell) for cell in cells for form in (fold, stem)}
    return all(fold(name) in names for name in wanted), sum(map(_is_data, top)) >= MIN_ROWS
