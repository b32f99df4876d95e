"""Split delimited text into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from ana_cli.data import limits
from ana_cli.data.cells import Kind, is_value, kind_of
from ana_cli.data.formats.encoding import find_encoding
from ana_cli.data.formats.sections import split_sections
from ana_cli.data.grid import STORED, Grid, Row
from ana_cli.data.remarks import Remarks, quote
from ana_cli.errors import InputError
from ana_cli.settings import DataSettings

# In order of preference, where two of them find equally many values.
SEPARATORS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " ", "none": ""}
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?: %| [(\[][^\d()\[\]][^()\[\]]*[)\]])?)')
_OTHER_TEXT = re.compile(r'\s*(<!doctype|<html|<\?xml|<table|\{\s*"|\[\s*[\[{])', re.IGNORECASE)
_SAMPLE_CHARACTERS = 100_000


def read_text(
    data: bytes, settings: DataSettings, wanted: Sequence[str], remarks: Remarks
) -> list[Grid]:
    encoding = find_encoding(data, settings.encoding, wanted, remarks)
    limits.check_limit(max(data.count(b"\n"), data.count(b"\r")), limits.MAX_ROWS, "rows")
    sample, size = [], 0
    for line in islice(filter(str.strip, _lines(data, encoding)), 600):
        sample.append(line)
        if (size := size + len(line)) > _SAMPLE_CHARACTERS and len(sample) > 3:
            break
    if _OTHER_TEXT.match("".join(sample[:3])):
        raise InputError(
            "The file holds HTML, XML or JSON, not a table of text. Download the data as CSV, or "
            "open the file in a spreadsheet and save it as CSV."
        )
    hint = _EXCEL_HINT.fullmatch(sample[0]) if sample else None
    if settings.separator != "auto":
        separator = SEPARATORS[settings.separator]
    else:
        separator = hint[1] if hint else _find_separator(sample, settings.decimal)
    if separator.strip(" "):
        limits.check_limit(data.count(separator.encode()), limits.MAX_CELLS, "cells")
    return split_sections(
        islice(_rows(_lines(data, encoding), separator), bool(hint), None), separator
    )


def _lines(data: bytes, encoding: str) -> Iterator[str]:
    stream = io.TextIOWrapper(io.BytesIO(data), encoding, errors="replace")
    while line := stream.readline(limits.MAX_LINE + 1):
        if len(line) > limits.MAX_LINE:
            limits.check_limit(len(line), limits.MAX_LINE, "characters in a line")
        yield line.replace("\x00", " ").replace(STORED, "\ufffd").lstrip("\ufeff")


def _rows(lines: Iterable[str], separator: str) -> Iterator[tuple[int, Row]]:
    if separator in ("", " "):
        for number, line in enumerate(lines, 1):
            yield number, _split_at_spaces(line) if separator else [_unquoted(line)]
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            if reader.line_num > number and _swallows_rows(row, separator):
                raise csv.Error
            yield number, row
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'Row {number} has a quotation mark (") that is not closed, or a cell of more than '
            f"{csv.field_size_limit():,} characters. Correct that row."
        ) from None


def _unquoted(line: str) -> str:
    text = line.strip()
    if len(text) > 1 and text[0] == text[-1] == '"':
        return text[1:-1].replace('""', '"') or "NA"  # "" marks an empty cell, not a blank line
    return text


def _split_at_spaces(line: str) -> Row:
    if not any(mark in line for mark in '"([%'):
        cells = line.split()
    else:
        cells = [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
    # numpy.savetxt writes its header as "# a b".
    return [f"# {cells[1]}", *cells[2:]] if len(cells) > 1 and cells[0] == "#" else cells


def _swallows_rows(row: Row, separator: str) -> bool:
    """Whether a quoted cell runs on through lines that are rows of data in their own right."""
    inner = [line.split(separator) for cell in row for line in cell.split("\n")[1:]]
    return any(len(cells) >= max(len(row) - 1, 2) and any(map(is_value, cells)) for cells in inner)


def _find_separator(sample: list[str], decimal: str) -> str:
    found = {mark: _count_values(sample, mark) for mark in SEPARATORS.values()}
    # Spaces also stand inside dates, numbers and labels, so they yield to any real separator.
    if max(found[mark] for mark in "\t;|,") > found[" "] / 3 and not _all_values(sample, " "):
        found[" "] = 0
    best = max(found, key=lambda mark: found[mark])
    if not found[best]:
        return next((mark for mark in "\t;|," if sample and mark in sample[-1]), "")
    if best not in (",", " "):
        return best

    # A lone column of 3,25 or 1 234 splits as neatly as two columns do.
    split = [line for line in sample if any(map(is_value, _split(line, best)))]
    whole = [line for line in split if is_value(_unquoted(line))]
    if len(whole) < 0.9 * len(split):
        return best
    above = sample[: sample.index(whole[0])]
    widths = {len(_split(line, best)) for line in whole}
    if len(widths) > 1 or kind_of(_unquoted(whole[0])) is Kind.DATE or widths == {1}:
        return ""
    if best == "," and decimal == "comma":
        return ""
    if above and len(_split(above[-1], best)) == 1:
        return ""
    if above and best == "," and (", " not in above[-1] or not all(map(_has_decimals, whole))):
        return best
    if best == "," and decimal == "point" and not all(map(_has_thousands, whole)):
        return best
    name = "comma" if best == "," else "space"
    raise InputError(
        f"The line {quote(whole[0])} could be one number or several. Set data.separator=none "
        f"for one, or data.separator={name} for several."
    )


def _has_decimals(line: str) -> bool:
    return bool(re.search(r",\d\d", line))


def _has_thousands(line: str) -> bool:
    return bool(re.search(r",\d{3}(\D|$)", line))


def _split(line: str, separator: str) -> Row:
    try:
        return next(_rows([line], separator))[1][: limits.MAX_COLUMNS]
    except InputError:
        return []


def _all_values(sample: list[str], separator: str) -> bool:
    """Whether most lines split into nothing but values."""
    rows = [_split(line, separator) for line in sample]
    rows = [row for row in rows if any(map(is_value, row))]
    return sum(Kind.TEXT not in map(kind_of, row) for row in rows) > len(rows) / 2


def _count_values(sample: list[str], separator: str) -> int:
    """The numbers and dates that this separator lays bare in rows of one width."""
    by_width: Counter[int] = Counter()
    for line in sample:
        if separator in line and (len(row := _split(line, separator)) > 1 or not separator):
            by_width[len(row)] += sum(map(is_value, row))
    return max(by_width.values(), default=0)
