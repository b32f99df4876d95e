"""The rows of data in a file, as named columns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ana_cli.data.cells import Kind, is_missing, kind_of
from ana_cli.data.grid import as_written
from ana_cli.data.remarks import quote

_SAMPLE = 100


@dataclass(eq=False)
class Column:
    position: int  # from 0
    title: str  # as in the header; empty if there is none
    cells: Callable[[], list[str]]  # made on demand, so that only one column is unpacked at a time
    labels: tuple[str, ...] = ()  # its cells in other header rows, such as a unit
    percent_formatted: bool = False
    stored: np.ndarray | None = None  # the numbers, where the file is an array
    # Where it holds times of day: on the wall clock, and in UTC. Spelling them out would be slow.
    moments: tuple[np.ndarray, np.ndarray] | None = None
    name: str = ""  # the title, made unique and never empty

    def take(self, rows: np.ndarray) -> "Column":
        """A row of -1 is empty."""
        stored = None if self.stored is None else np.append(self.stored, np.nan)[rows]
        moments = self.moments and (self.moments[0][rows], self.moments[1][rows])
        return replace(
            self, cells=partial(_taken, self.cells, rows), stored=stored, moments=moments
        )

    @cached_property
    def sample(self) -> list[str]:
        """Cells that are not missing, from all along the column."""
        if self.stored is not None:
            return list(map(repr, self.stored[~np.isnan(self.stored)][:_SAMPLE].tolist()))
        cells = self.cells()
        filled = [cell for cell in cells[:: len(cells) // _SAMPLE + 1] if not is_missing(cell)]
        if len(filled) < _SAMPLE / 4:
            filled = [cell for cell in cells if not is_missing(cell)]
        return filled[:: len(filled) // _SAMPLE + 1]

    @cached_property
    def kind(self) -> Kind:
        """Generous to numbers: a column of damaged ones must be refused, not left out as text."""
        if self.moments is not None:
            return Kind.DATE
        if not self.sample:
            return Kind.MISSING
        kinds = list(map(kind_of, self.sample))
        if kinds.count(Kind.DATE) > len(kinds) / 2:
            return Kind.DATE
        damaged = sum(
            cell.lstrip(" -+<>~.'$")[:1].isdigit() and ":" not in cell for cell in self.sample
        )
        return Kind.NUMBER if Kind.NUMBER in kinds or damaged >= len(kinds) / 5 else Kind.TEXT


def _taken(cells: Callable[[], list[str]], rows: np.ndarray) -> list[str]:
    every = [*cells(), ""]
    return [every[row] for row in rows]


@dataclass
class Table:
    columns: list[Column]
    lines: np.ndarray  # each row's number in the file
    has_header: bool = False
    titles: str = ""  # the text above the header
    separator: str | None = None
    sheet: str | None = None
    transposed: bool = False  # if so, `lines` are the file's columns
    # Rows with too many or too few cells, and by how many. A fault only if such a row is used.
    ragged: dict[int, int] = field(default_factory=dict)
    empty_lines: tuple[int, ...] = ()  # among the rows, with separators but nothing between them

    def __post_init__(self) -> None:
        positions: dict[str, list[int]] = {}
        for column in self.columns:
            positions.setdefault(column.title, []).append(column.position)
        for column in self.columns:
            place = f"column {column.position + 1}"
            unique = len(positions[column.title]) == 1
            column.name = column.title and (column.title if unique else f"{column.title} ({place})")
            column.name = column.name or place

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: np.ndarray) -> "Table":
        ragged = {
            at: self.ragged[row] for at, row in enumerate(rows.tolist()) if row in self.ragged
        }
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows], ragged=ragged)

    def with_empty_rows(self) -> "Table":
        """Where nothing else tells the time, each is a step that was not seen."""
        if not self.empty_lines:
            return self
        places = self.lines.searchsorted(self.empty_lines)
        found = self.take(np.insert(np.arange(len(self)), places, -1))
        return replace(found, lines=np.insert(self.lines, places, self.empty_lines), empty_lines=())

    def cite(self, column: Column, row: int | np.integer) -> str:
        """The start of a sentence about one cell."""
        cell = as_written(column.cells()[row])
        along, within = ("Column", "row") if self.transposed else ("Row", "column")
        return f"{along} {self.lines[row]} has {quote(cell)} in {within} {quote(column.name)}"
