"""Tell rows of data from the titles, headers and notes around them."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from ana_cli.data.cells import SUFFIX, Kind, is_damaged_number, is_missing, kind_of, read_number
from ana_cli.data.grid import Row, as_written
from ana_cli.data.names import fold, names_dates, names_times
from ana_cli.data.remarks import quote
from ana_cli.errors import InputError

_UNIT = re.compile(
    r"|-+|=+|[(\[].*[)\]]|[%$€£¥].{0,8}|per ?cent.*|fraction|bps?|units?:?|usd|eur|gbp"
    r"|[kmµc][gml]|ms|sec|min|°[cf]|years|days",
    re.IGNORECASE,
)
_SUMMARY = re.compile(
    r"(grand |sub)?totals?|summe?|gesamt|mean|average|avg|median|std|stdev|min(imum)?|max(imum)?"
    r"|count",
    re.IGNORECASE,
)
_PROSE = re.compile(r"[^\W\d_]{2}.*[ :]|[ :].*[^\W\d_]{2}")
_PERIOD = re.compile(r"(1[89]|20)\d\d(\d\d){0,2}")
_IDENTIFIER = re.compile(r"\b(id|code|key|ticker|symbol|mnemonic)\b", re.IGNORECASE)
_SAMPLE_CELLS = 20_000


class Pattern:
    """Where the rows of data hold dates and numbers."""

    def __init__(self, rows: Sequence[Row], labels_at: int | None = None) -> None:
        """Whatever stands in the column of the groups' labels is a label."""
        self.labels_at = labels_at
        counts: dict[int, Counter[Kind]] = {}
        lengths: Counter[int] = Counter()
        for row in rows:
            kinds = [Kind.NUMBER if _is_scaled(cell) else kind_of(cell) for cell in row]
            if Kind.NUMBER in kinds or Kind.DATE in kinds:
                lengths[len(row)] += 1
                for position, kind in enumerate(kinds):
                    counts.setdefault(position, Counter())[kind] += 1
                if lengths.total() > 20 and lengths.total() * len(row) > _SAMPLE_CELLS:
                    break
        counts = {at: kinds for at, kinds in counts.items() if at != labels_at}
        self.length = max(lengths, key=lambda n: (lengths[n], n), default=0)
        # A few values prove nothing: a title may hold them.
        least = lengths.total() / 4
        self.dates = [p for p, n in counts.items() if n[Kind.DATE] > 2 * least]
        self.numbers = [p for p, n in counts.items() if n[Kind.NUMBER] > max(n[Kind.TEXT], least)]
        if not self.numbers:
            self.numbers = [p for p, n in counts.items() if n[Kind.NUMBER] > n[Kind.TEXT]]
        self.values = sorted({*self.dates, *self.numbers})
        periods = sum(bool(_PERIOD.fullmatch(as_written(row[0]))) for row in rows)
        self._dated_at = self.dates[:1] or [0] * (periods > 2 * least and labels_at != 0)

    def corner(self, row: Row) -> str:
        """The cell in the dates' place."""
        return "".join(_at(row, self._dated_at))

    def is_labelled(self, row: Row) -> bool:
        """Whether a word stands in the date's place, as in a row of metadata."""
        return not is_missing(self.corner(row)) and not re.search(r"\d", self.corner(row))

    def is_heading(self, row: Row) -> bool:
        """Whether that word is one that a header has above the dates."""
        corner = self.corner(row)
        return names_dates(corner) or names_times(corner) or bool(_IDENTIFIER.search(corner))

    def is_clean(self, row: Row) -> bool:
        """Whether the row is beyond doubt data."""
        kinds = {kind_of(cell) for cell in _at(row, self.numbers)}
        if not self.numbers:
            return self.is_dated(row)
        spans = len(row) > 1 or self.length == 1
        dated = self.is_dated(row) or not self.dates
        return spans and dated and kinds - {Kind.MISSING} == {Kind.NUMBER}

    def is_dated(self, row: Row) -> bool:
        return any(kind_of(cell) is Kind.DATE for cell in _at(row, self.dates))

    def may_be_data(self, row: Row) -> bool:
        """Whether the row could be data with a fault, which must be named rather than skipped."""
        if self.is_dated(row):
            return True
        if any(map(names_dates, _at(row, self.dates))):
            return False
        cells = _at(row, self.numbers)
        if any(cells) and all(map(is_missing, row)):
            return True
        first = as_written(row[0])
        if first.startswith("#") and 0 in self.values and not is_damaged_number(first):
            return is_missing(first)
        if _PROSE.search(first) and 0 in self.values and not is_damaged_number(first):
            # A comma in "Source: FRED, 2021" makes a number, but no full row of them.
            others = _at(row, [position for position in self.numbers if position])
            full = bool(others) and all(kind_of(cell) is Kind.NUMBER for cell in others)
            return full and ":" not in first and not self.dates and not others[0].isdigit()
        return any(kind_of(cell) is Kind.NUMBER or is_damaged_number(cell) for cell in cells)

    def is_note(self, row: Row) -> bool:
        """For a row below the data."""
        at, label = next((at, cell) for at, cell in enumerate(row) if cell.strip())
        return (names_summary(label) and at != self.labels_at) or not self.may_be_data(row)

    def could_name(self, row: Row) -> bool:
        filled = [cell for cell in _at(row, self.values) if cell]
        if len(row) == self.length - 1 == len(list(filter(None, row))) and len(row) > 1:
            return True
        only_first = not any(cell.strip() for cell in row[1:])
        return 2 * len(filled) >= len(self.values) and not (only_first and self.values != [0])


def find_header(rows: list[Row], pattern: Pattern, wanted: Sequence[str]) -> tuple[int | None, int]:
    """The places in `rows` of the header, if there is one, and of the first row of data."""
    clean = next((at for at, row in enumerate(rows) if pattern.is_clean(row)), None)
    if clean is None:
        clean = next((at for at, row in enumerate(rows) if pattern.may_be_data(row)), 0)
    first = clean
    while first and pattern.may_be_data(rows[first - 1]):
        first -= 1
    # "Decimals,2" among other labelled rows is metadata. Alone, it is data with a bad date.
    labelled = len(list(takewhile(pattern.is_labelled, rows[first:clean])))
    in_block = (
        first > 1
        and pattern.is_labelled(rows[first - 1])
        and not pattern.is_heading(rows[first - 1])
    )
    if first and (labelled > 1 or (in_block and pattern.could_name(rows[first - 2]))):
        first += labelled
    found = [at for at in range(first) if pattern.could_name(rows[at])]
    if not found:
        # Names may be numbers, such as maturities, beside a word or a blank above the dates.
        top = rows[first]
        if first == clean or pattern.is_dated(top) or all(map(is_missing, top)):
            return None, first
        worded = len(top) > 1 and all(kind_of(cell) is Kind.TEXT for cell in top if cell)
        cornered = pattern.dates and not any(map(str.isdigit, _at(top, pattern.dates)[0]))
        return (first, first + 1) if worded or cornered else (None, first)

    header = found[-1]
    if pattern.length == 1 and wanted:
        named = [at for at in found if fold(rows[at][0]) == fold(wanted[0])]
        if named and not is_units(rows[header], pattern):
            return named[-1], named[-1] + 1
    if pattern.is_labelled(rows[header]) and not pattern.is_heading(rows[header]):
        # Metadata may lie between the names and the data.
        for at in found[:-2]:
            names = [cell for cell in _at(rows[at], pattern.numbers) if kind_of(cell) is Kind.TEXT]
            corner = pattern.corner(rows[at])
            if len(set(names)) >= len(pattern.values) - 1 and (
                not corner or pattern.is_heading(rows[at])
            ):
                return at, first
    while header - 1 in found and _is_subheading(rows[header], rows[header - 1], pattern):
        header -= 1
    return header, first


def names_summary(cell: str) -> bool:
    return bool(_SUMMARY.fullmatch(as_written(cell).rstrip(":")))


def _is_scaled(cell: str) -> bool:
    """1.5M or 12K, but not the maturity 3M."""
    return bool(SUFFIX.search(cell) and is_damaged_number(cell) and read_number(cell, "point"))


def is_units(row: Row, pattern: Pattern) -> bool:
    return all(_UNIT.fullmatch(cell) for cell in _at(row, pattern.numbers))


def _is_subheading(row: Row, above: Row, pattern: Pattern) -> bool:
    """Whether the row above names the columns better, as it does above units."""
    names, others = _at(row, pattern.numbers), _at(above, pattern.numbers)
    if not all(others) or len(set(others)) < len(others):
        return False
    undated = any(map(names_dates, _at(above, pattern.dates))) and not any(
        map(names_dates, _at(row, pattern.dates))
    )
    return undated or is_units(row, pattern) or len(set(names)) < len(names)


def numbers_are_names(rows: list[Row], pattern: Pattern, line: int) -> bool:
    """Whether the first of these rows of numbers is a header, such as pandas' 0,1,2."""
    if pattern.dates or len(rows) < 5:
        return False
    top = _at(rows[0], pattern.numbers)
    indexed = len(top) > 1 and not top[0]
    positions = pattern.numbers[indexed:]
    first, *rest = (_floats(_at(row, positions)) for row in rows[:30])
    if not len(first) or np.isnan(first).any():
        return False
    whole = all(cell.isdigit() for cell in top[indexed:])
    counting = whole and first[0] in (0, 1) and (np.diff(first) == 1).all()
    if counting and indexed:
        return True
    others_whole = np.mean([(row % 1 == 0).all() for row in rest]) > 0.1
    if counting and len(first) > 2 and not others_whole:
        return True
    ascending = (np.diff(first) > 0).all() and (len(first) > 1 or first[0] == 0)
    as_grid = _is_even(first) and not any(map(_is_even, rest))
    lengths = [len("".join(_at(row, positions))) for row in rows[:30]]
    terse = len(first) > 2 and lengths[0] < 0.7 * min(lengths[1:])
    if ascending and (as_grid or terse or (whole and not others_whole)):
        raise InputError(
            f"Row {line}, {quote(', '.join(top))}, could be the names of the columns or the first "
            f"observation. Set data.header={line} for names, or data.header=0 for data."
        )
    return False


def _is_even(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return len(steps) > 2 and bool(np.ptp(steps) < 0.02 * abs(steps[0]))


def _floats(cells: list[str]) -> np.ndarray:
    read = (read_number(cell, "point") or read_number(cell, "comma") for cell in cells)
    values = np.array([number[0] if number else np.nan for number in read])
    return np.where(np.isfinite(values), values, np.nan)


def _at(row: Row, positions: list[int]) -> list[str]:
    return [as_written(row[at]) if at < len(row) else "" for at in positions]
