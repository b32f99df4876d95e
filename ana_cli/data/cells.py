"""What one cell holds, judged by its spelling alone."""

import re
from enum import Enum

from ana_cli.data.grid import STORED
from ana_cli.data.times.date_text import split_date

DASHES = frozenset({"-", "--", "\u2013", "\u2014"})
MISSING = DASHES | {"", ".", "..", "...", "\u2026", ":"}
MISSING |= {"nd", "na", "n/a", "n.a.", "#n/a", "null", "nan"}
# Not m, which is metres as often as millions.
_POWERS = {"k": 3, "K": 3, "M": 6, "B": 9, "bn": 9, "T": 12}
SUFFIX = re.compile(rf"\d({'|'.join(_POWERS)})")

# Not NFKC, which would turn 10² into 102.
_ASCII = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | str.maketrans(
    "\u2212\u2013\u2019\u00a0\u202f\u2009", "--'   "
)
_SIGNS = "$€£¥%"
_WRAPPED = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])? ?(?P<before>[{_SIGNS}])? ?(?P<inner>-)?"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)"
    rf"(?:[eEdD](?P<exponent>[-+]?\d+)|(?P<suffix>{'|'.join(_POWERS)}))?"
    rf"(?P<trailing>-)? ?(?P<after>[{_SIGNS}])?(?(open)\))",
    re.ASCII,
)
_DIGITS = {
    name: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?P<mark>[{group}' ])(?:\d{{3}}(?P=mark))*\d{{3}})(?:[{point}](\d*))?"
    )
    for name, point, group in (("point", ".", ","), ("comma", ",", "."))
}
_DAMAGED = re.compile(
    r"([-+<>~*=' ]|about|approx\.?|ca\.?)*(\d+[.,]\d|\d+[^\sdwmy]?$|inf(inity)?$)"
    r"|#[A-Z/0]+[!?]$|#{3,}$",
    re.IGNORECASE,
)


class Kind(Enum):
    MISSING = "missing"
    NUMBER = "number"
    DATE = "date"
    TEXT = "text"


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def read_number(cell: str, decimal: str) -> tuple[float, str] | None:
    """The value under a decimal "point" or "comma", and its percent or currency sign."""
    if cell.startswith(STORED):
        return float(cell[1:]), ""
    text = (cell if cell.isascii() else cell.translate(_ASCII)).strip()
    outer = _WRAPPED.fullmatch(text) if len(text) < 400 else None
    inner = outer and _DIGITS[decimal].fullmatch(outer["digits"])
    if not outer or not inner or (outer["before"] and outer["after"]):
        return None
    signs = [sign for sign in outer.group("open", "sign", "inner", "trailing") if sign]
    if len(signs) > 1:
        return None
    whole = inner[1].replace(inner["mark"], "") if inner["mark"] else inner[1]
    exponent = outer["exponent"] or _POWERS.get(outer["suffix"], 0)
    value = float(f"{whole or 0}.{inner[3] or 0}e{exponent}")
    return (value if signs in ([], ["+"]) else -value), outer["before"] or outer["after"] or ""


def kind_of(cell: str) -> Kind:
    if is_missing(cell):
        return Kind.MISSING
    if read_number(cell, "point") or read_number(cell, "comma"):
        # 3M and 10K name columns too. Only in a column that is read are they numbers.
        return Kind.TEXT if SUFFIX.search(cell) else Kind.NUMBER
    return Kind.DATE if split_date(cell) else Kind.TEXT


def is_value(cell: str) -> bool:
    return kind_of(cell) in (Kind.NUMBER, Kind.DATE)


def is_damaged_number(cell: str) -> bool:
    """Text that stands where a number was meant, such as 3.1x or #DIV/0!, and is no title."""
    return bool(_DAMAGED.match(cell.strip()))
