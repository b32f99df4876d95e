"""Whether rates are in percent or fractions, and that they are positive."""

import math
import re
import unicodedata

import numpy as np

from ana_cli.data.cells import Kind
from ana_cli.data.grid import as_written
from ana_cli.data.numbers import Numbers
from ana_cli.data.remarks import Remarks, counted, quote
from ana_cli.data.table import Column, Table
from ana_cli.data.times.timeline import Timeline
from ana_cli.errors import InputError

_WORDS = {
    "percent": r"%|per ?cent|prozent|(?<![a-z])pct(?![a-z])",
    "fraction": r"fraction|(?<![a-z])decimal(?![a-z])",
    "basis points": r"basis.?points?|(?<![a-z])bps?(?![a-z])",
}
_CHOOSE = "Set data.unit=percent if 5 means 5%, or data.unit=fraction if 0.05 does."


def check_unit(column: Column, numbers: Numbers, given: str) -> None:
    """Refuse a setting that the cells themselves contradict."""
    if given == "fraction" and numbers.sign == "%":
        raise InputError(
            f"data.unit=fraction, but the cells of {quote(column.name)} have percent signs. Set "
            "data.unit=percent."
        )
    if given == "percent" and column.percent_formatted:
        raise InputError(
            f"data.unit=percent, but the workbook stores {quote(column.name)} as fractions and "
            "only shows them as percentages. Set data.unit=fraction."
        )


def find_unit(table: Table, column: Column, numbers: Numbers, remarks: Remarks) -> tuple[str, str]:
    """The unit, and what shows it. The whole column counts, so a window cannot change it."""
    if numbers.sign == "%":
        return "percent", "from the percent signs"
    if column.percent_formatted:
        return "fraction", "from the cells' percent format"
    stated = _units_in(column.title) or _units_in(" ".join(column.labels))
    if stated == ["basis points"]:
        raise InputError(
            f"Column {quote(column.name)} is in basis points. Divide it by 100 and rename it, or "
            "set data.unit if it is not."
        )
    values = np.abs(numbers.values[np.isfinite(numbers.values)])
    # Quotes in percent have two or three decimals; as fractions, these would be far too coarse.
    coarse = np.allclose(values, values.round(3), rtol=0, atol=1e-12)
    like_fractions = values.max() <= 0.5 and not coarse
    if len(stated) == 1:
        if stated == ["percent"] and like_fractions:
            remarks.note("The rates are small for percent. If 0.05 is 5%, set data.unit=fraction.")
        return stated[0], "from the header"

    remarks.guess("unit")
    titled = _units_in(table.titles)
    if titled == ["percent"] and not like_fractions:
        return "percent", "guessed from the title"
    if titled == ["fraction"] and values.max() <= 1:
        return "fraction", "guessed from the title"
    by_size = "fraction" if like_fractions else "percent"
    clear = like_fractions or (values.max() > 1 and np.median(values) <= 50)
    if clear and (not titled or by_size in titled):
        return by_size, "guessed from the size of the values"
    if not titled and _quoted_like_the_others(table, column):
        return "percent", "guessed from the other columns"
    raise InputError(
        f"The rates in {quote(column.name)} run from {np.nanmin(numbers.values):.6g} to "
        f"{np.nanmax(numbers.values):.6g}, and the file leaves their unit in doubt. {_CHOOSE}"
    )


def check_positive(
    rates: np.ndarray, shift: float, table: Table, timeline: Timeline | None, rows: np.ndarray
) -> None:
    """`rates` are the shifted fractions of the ordered `rows`."""
    low = np.flatnonzero(rates <= 0)
    if not len(low):
        return
    first = rows[low[0]]
    where, window = f"on row {table.lines[first]}", "Remove those rows"
    if timeline is not None:
        where = f"on {timeline.label(first)} (row {table.lines[first]})"
        window = "Choose a window without them with data.start and data.end"
        if low[0]:
            window += f", such as data.end={timeline.label(rows[low[0] - 1]).replace(' ', 'T')}"
    enough = (math.floor((shift - rates.min()) * 1000 + 1e-9) + 1) / 1000
    raise InputError(
        f"The model needs positive rates, but the file has {counted(len(low), 'rate')} at or below "
        f"zero{f' after data.shift={shift:g}' * bool(shift)}, the first {where}. {window}. Or add "
        f"a constant to every rate with data.shift, as a fraction: {enough:g} is enough."
    )


def _quoted_like_the_others(table: Table, column: Column) -> bool:
    """Whether this is one of several columns of quotes such as 0.35 and -2.71, some above 1."""
    quotes = [c for c in table.columns if c.kind is Kind.NUMBER and not _is_whole(c)]
    cells = [as_written(cell) for each in quotes for cell in each.sample]
    alike = all(re.fullmatch(r"-?\d\d?[.,]\d\d", cell) for cell in cells)
    above_one = any(not cell.lstrip("-").startswith("0") for cell in cells)
    return column in quotes and len(quotes) > 2 and alike and above_one


def _is_whole(column: Column) -> bool:
    return all(as_written(cell).isdigit() for cell in column.sample)


def _units_in(text: str) -> list[str]:
    text = unicodedata.normalize("NFKC", text).lower()
    return [unit for unit, pattern in _WORDS.items() if re.search(pattern, text)]
