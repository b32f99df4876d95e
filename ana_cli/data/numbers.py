"""Read a column of numbers, settling the decimal mark from the whole of it."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ana_cli.data.cells import DASHES, SUFFIX, Kind, is_missing, read_number
from ana_cli.data.grid import STORED
from ana_cli.data.names import names_dates
from ana_cli.data.remarks import Remarks, quote
from ana_cli.data.table import Column, Table
from ana_cli.errors import InputError

DECIMALS = ("point", "comma")
_PLAIN = b"0123456789.eE+- "


@dataclass(frozen=True)
class Numbers:
    values: np.ndarray  # NaN where missing or unreadable
    sign: str = ""  # the percent or currency sign that its cells carry


@dataclass(frozen=True)
class NumberReader:
    table: Table
    decimal: str  # the setting
    remarks: Remarks

    def read(self, column: Column, used: np.ndarray | None = None) -> Numbers:
        """Faults count only in the `used` rows, by default all."""
        used = np.ones(len(self.table), bool) if used is None else used
        if column.stored is not None:
            numbers = Numbers(column.stored)
        else:
            column = self._without_flags(column)
            cells = column.cells()
            decimal = self._find_decimal(column, cells)
            plain = _read_plain(cells, decimal)
            numbers = self._read_each(column, decimal, used) if plain is None else Numbers(plain)
        for row in np.flatnonzero(np.isinf(numbers.values) & used)[:1]:
            raise InputError(
                f"{self.table.cite(column, row)}, which is not a finite number. Correct the cell, "
                "or mark it as missing."
            )
        return numbers

    def _without_flags(self, column: Column) -> Column:
        """Eurostat's letters after a number, as p for provisional. Elsewhere most are units."""
        letters = "bcdefnprsuz" if self.table.transposed else "bep"
        flag = re.compile(rf"(?<=[\d:]) [{letters}]{{1,3}}(?=\s*(\x00|$))")
        cells = column.cells()
        if not (found := flag.search(text := "\x00".join(cells))):
            return column
        cell = cells[text.count("\x00", 0, found.start())]
        self.remarks.note(f"In {quote(column.name)}, the flags are left off, as in {quote(cell)}.")
        return replace(column, cells=flag.sub("", text).split("\x00").copy)

    def _read_each(self, column: Column, decimal: str, used: np.ndarray) -> Numbers:
        values = np.full(len(used), np.nan)
        first_with_sign: dict[str, int] = {}
        cells, name = column.cells(), quote(column.name)
        for row, cell in enumerate(cells):
            if number := read_number(cell, decimal):
                values[row] = number[0]
                if used[row] and number[0]:
                    first_with_sign.setdefault(number[1], row)
            elif used[row] and not is_missing(cell):
                raise self._unreadable(column, row, cell, decimal)
        if any(cells[row].strip() in DASHES for row in np.flatnonzero(np.isnan(values) & used)):
            self.remarks.note(f"A dash in {name} is read as missing. If it means zero, write 0.")
        for row in np.flatnonzero(~np.isnan(values) & used).tolist():
            if SUFFIX.search(cells[row]):
                self.remarks.note(f"In {name}, {quote(cells[row])} is read as {values[row]:,.12g}.")
                break
        signs = set(first_with_sign)
        if len(signs - {""}) > 1 or ("%" in signs and len(signs) > 1):
            one, other = (self.table.cite(column, row) for row in [*first_with_sign.values()][:2])
            raise InputError(f"{one}. {other}. Write the whole column in one unit.")
        return Numbers(values, max(signs, default=""))

    def _unreadable(self, column: Column, row: int, cell: str, decimal: str) -> InputError:
        cited = self.table.cite(column, row)
        if any(read_number(cell, other) for other in DECIMALS):
            return InputError(
                f"{cited}, but the column is read with a decimal {decimal}. Correct the cell, or "
                "set data.decimal."
            )
        if column.kind is Kind.TEXT:
            return InputError(
                f"{cited}, which is text. Choose a column of numbers. A category can be a "
                "covariate, in problem.context."
            )
        header = " If that row names the columns, give its number as data.header." * (row < 20)
        return InputError(
            f"{cited}, which is not a number. Correct the cell, list it in data.missing, or "
            f"choose other columns with data.columns.{header}"
        )

    def _find_decimal(self, column: Column, cells: list[str]) -> str:
        if self.decimal != "auto":
            return self.decimal
        decimal, doubtful = _evidence(cells)
        if decimal or doubtful is None:
            return decimal or "point"
        # Every mark has three digits after it, so it could be either. Other columns may tell.
        others = {
            _evidence(other.sample)[0]
            for other in self.table.columns
            if other is not column and other.kind is Kind.NUMBER and not names_dates(other.title)
        } - {None}
        points = "." in cells[doubtful]
        # 987 beside 1.234 looks like whole numbers.
        bare_hundreds = any(re.fullmatch(r"-?\d{3}", cell.strip()) for cell in cells[:1000])
        if points and self.table.separator == "," and "comma" not in others:
            return "point"
        if len(others) == 1 and not (points and self.table.separator == ","):
            decimal = str(others.pop())
            self.remarks.guess(
                "decimal",
                f"Column {quote(column.name)} was read with a decimal {decimal}, as others are.",
            )
            return decimal
        if points and not others and self.table.separator != ";" and not bare_hundreds:
            return "point"
        raise InputError(
            f"{self.table.cite(column, doubtful)}, where the {'point' if points else 'comma'} "
            "could mark decimals or thousands. Name the decimal mark: data.decimal=point or "
            "data.decimal=comma."
        )


def _evidence(cells: list[str]) -> tuple[str | None, int | None]:
    """The decimal mark that most telling cells need, and the first cell that fits both."""
    votes = dict.fromkeys(DECIMALS, 0)
    doubtful = None
    for row, cell in enumerate(cells):
        if ("." in cell or "," in cell) and not cell.startswith(STORED):
            fits = [decimal for decimal in DECIMALS if read_number(cell, decimal)]
            if len(fits) == 1:
                votes[fits[0]] += 1
                if votes[fits[0]] > 20:
                    break
            elif fits and doubtful is None:
                doubtful = row
    best = max(votes, key=lambda decimal: votes[decimal])
    if doubtful is not None and votes[best]:
        # One slip, such as 1,25 among 1.250 and 1.375, must not turn the rest into thousands.
        mark, opposite = (",", ".") if best == "comma" else (".", ",")
        marked = sum(mark in cell for cell in cells)
        if sum(opposite in cell and mark not in cell for cell in cells) > 10 * marked:
            return None, doubtful
    return (best if votes[best] else None), doubtful


def _read_plain(cells: list[str], decimal: str) -> np.ndarray | None:
    """The fast way, for a column of nothing but bare numbers and empty cells."""
    text = "\x00".join(cells)
    if decimal == "comma":
        if "." in text:
            return None
        text = text.replace(",", ".")
    if text.encode(errors="replace").translate(None, _PLAIN + b"\x00\x01"):
        return None
    if decimal == "comma" or STORED in text:
        cells = text.replace(STORED, "").split("\x00")
    try:
        return np.array([cell or "nan" for cell in cells] if "" in cells else cells, np.float64)
    except ValueError:
        return None
