"""Read one sheet of an xlsx or xls workbook."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from itertools import islice
from typing import Any

import numpy as np

from ana_cli.data import limits
from ana_cli.data.cells import is_value
from ana_cli.data.formats.sections import split_sections
from ana_cli.data.grid import STORED, Grid, Row
from ana_cli.data.names import fold
from ana_cli.data.remarks import Remarks, listing, quote
from ana_cli.errors import InputError

Cells = Iterator[list[tuple[Any, str]]]  # rows of (value, number format)
Sheets = dict[str, tuple[bool, Callable[[], Cells]]]  # name: (visible, its rows)

_BLOCK = 1_000_000
_MAX_UNBROKEN_BYTES = 16_000_000


def read_workbook(data: bytes, sheet: str | None, remarks: Remarks) -> list[Grid]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of styles that it leaves out
            sheets = _open_xlsx(data) if data.startswith(b"PK") else _open_xls(data)
            name = _choose_sheet(sheets, sheet, remarks)
            percents: dict[int, list[int]] = {}
            grids = split_sections(_rows(sheets[name][1](), percents), None)
    except InputError:
        raise
    except Exception as error:  # damaged files fail in the libraries in any number of ways
        raise InputError(
            f"The workbook is damaged or has a password ({quote(str(error))}). Download it again, "
            "or open it in a spreadsheet and save it as CSV."
        ) from error
    for grid in grids:
        grid.sheet = name
        grid.percent_formatted = {at for at in percents if np.isin(grid.lines, percents[at]).any()}
    return grids


def _open_xlsx(data: bytes) -> Sheets:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_archive(archive)
    book = openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=True, keep_links=False
    )

    def cells(sheet: Any) -> Cells:
        sheet.reset_dimensions()  # some programs state too small a size, which would cut rows off
        for row in sheet.iter_rows():
            yield [(cell.value, cell.number_format or "") for cell in row]

    return {s.title: (s.sheet_state == "visible", partial(cells, s)) for s in book.worksheets}


def _check_archive(archive: zipfile.ZipFile) -> None:
    """Bound what openpyxl will hold in memory. zipfile never unpacks past a stated size."""
    parts = archive.infolist()
    if not any(
        part.filename.startswith("xl/") and part.filename.endswith(".xml") for part in parts
    ):
        raise InputError(
            "The file is a zip archive, but no xlsx workbook. Unpack it, or save the data as CSV, "
            "xlsx or npy."
        )
    unpacked = sum(part.file_size for part in parts)
    limits.check_limit(unpacked, limits.MAX_UNPACKED_BYTES, "bytes when unpacked")
    for part in parts:
        if not part.filename.endswith((".xml", ".rels")) or "calcChain" in part.filename:
            continue
        rows = unbroken = 0
        with archive.open(part) as stream:
            while block := stream.read(_BLOCK):
                if b"<!DOCTYPE" in block:
                    raise ValueError("it declares XML entities")
                # Rows and shared strings are streamed; anything else is held whole.
                unbroken = 0 if b"row>" in block or b"si>" in block else unbroken + len(block)
                rows += block.count(b"<row")
                limits.check_limit(unbroken, _MAX_UNBROKEN_BYTES, "bytes in one row or part")
                limits.check_limit(rows, limits.MAX_ROWS, "rows")


def _open_xls(data: bytes) -> Sheets:
    import xlrd

    limits.check_limit(len(data), limits.MAX_UNPACKED_BYTES, "bytes in a workbook")
    book = xlrd.open_workbook(
        file_contents=data, logfile=io.StringIO(), formatting_info=True, ragged_rows=True
    )

    def read(cell: Any) -> tuple[Any, str]:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment, ""
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value], ""
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value), ""
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return cell.value, style.format_str if style else ""

    def cells(sheet: Any) -> Cells:
        return ([read(cell) for cell in row] for row in sheet.get_rows())

    return {s.name: (s.visibility == 0, partial(cells, s)) for s in book.sheets()}


def _choose_sheet(sheets: Sheets, wanted: str | None, remarks: Remarks) -> str:
    names = list(sheets)
    if wanted is not None:
        found = [name for name in names if name == wanted]
        found = found or [name for name in names if fold(name) == fold(wanted)]
        found = found or [name for place, name in enumerate(names, 1) if str(place) == wanted]
        if len(found) != 1:
            raise InputError(
                f"There is no sheet {quote(wanted)}. Set data.sheet to one of {listing(names)}."
            )
        return found[0]
    visible = [name for name in names if sheets[name][0]] or names
    if len(visible) == 1:
        return visible[0]
    tables = [name for name in visible if _holds_table(sheets[name][1]())]
    if len(tables) != 1:
        raise InputError(
            f"The workbook has several sheets: {listing(tables or visible)}. Choose one with "
            "data.sheet."
        )
    remarks.guess("sheet")
    return tables[0]


def _holds_table(cells: Cells) -> bool:
    rows = islice(_rows(cells, {}), 500)
    with_values = (row for _, row in rows if any(map(is_value, row)))
    return len(list(islice(with_values, limits.MIN_ROWS))) == limits.MIN_ROWS


def _rows(cells: Cells, percents: dict[int, list[int]]) -> Iterator[tuple[int, Row]]:
    """Fills `percents` with the rows, by column, that show 0.05 as 5%."""
    seen = 0
    for number, stored in enumerate(cells, 1):
        seen += len(stored)
        limits.check_limit(number, limits.MAX_ROWS, "rows")
        limits.check_limit(seen, limits.MAX_CELLS, "cells")
        row = [_text(value) for value, _ in stored]
        for position, (_, style) in enumerate(stored):
            if _scales_by_100(style) and row[position].startswith(STORED):
                percents.setdefault(position, []).append(number)
        while row and not row[-1]:
            row.pop()
        if row:
            yield number, row


@lru_cache(maxsize=256)
def _scales_by_100(number_format: str) -> bool:
    """A quoted or escaped percent sign is only a label."""
    return "%" in re.sub(r'"[^"]*"|[\\_].', "", number_format)


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return STORED + repr(value).removesuffix(".0")
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value).replace("\x00", " ").replace(STORED, "\ufffd")
