"""Split one written date into its parts, without deciding which is the day."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar marz april mai juni juli august september oktober november dezember",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
)
_FILLERS = frozenset({"st", "nd", "rd", "th", "of", "de", "m", "年", "月", "日"})
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
_CLOCK = re.compile(
    r"(?:T|,? +|^)(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([AP]M)?"
    r" ?(?:Z|UTC|GMT)?(?:([-+])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_NUMERIC = re.compile(r"\d+([-/.]) ?\d+(\1 ?\d+\.?)?")
_TOKEN = re.compile(r"[0-9]+|[^\W\d_]+|[^-/., ]")

# Y is a year in full, n one or two digits, M a month's name and Q the letter of a quarter.
# For each shape, what its parts can mean, the likeliest first.
ORDERS = {
    "Ynn": ("ymd",),
    "nnY": ("dmy", "mdy"),
    "nnn": ("dmy", "mdy", "ymd"),
    "nMY": ("dmy",),
    "MnY": ("mdy",),
    "YMn": ("ymd",),
    "nMn": ("dmy", "ymd"),
    "Mnn": ("mdy",),
    "Yn": ("ym",),
    "nY": ("my",),
    "YM": ("ym",),
    "MY": ("my",),
    "Mn": ("my",),
    "YQn": ("yq",),
    "QnY": ("qy",),
}


class DateText(NamedTuple):
    shape: str
    parts: tuple[int, ...]
    seconds: float  # since midnight, on the wall clock
    offset: int  # seconds ahead of UTC


def split_date(cell: str) -> DateText | None:
    text = cell.strip()
    if not 5 <= len(text) <= 60:
        return None
    seconds, offset = 0.0, 0
    if ":" in text and (clock := _CLOCK.search(text)):
        hour, minute, second = int(clock[1]), int(clock[2]), float(clock[3] or 0)
        if hour > (12 if clock[4] else 24) or minute > 59 or second >= 61:
            return None
        if clock[4]:
            hour = hour % 12 + 12 * (clock[4].upper() == "PM")
        seconds = 3600 * hour + 60 * minute + second
        if clock[5]:
            offset = int(clock[5] + "1") * (3600 * int(clock[6]) + 60 * int(clock[7] or 0))
        text = text[: clock.start()]
    day = _split_day(text)
    return day and DateText(*day, seconds, offset)


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell.strip()))


@lru_cache(maxsize=1024)
def _split_day(text: str) -> tuple[str, tuple[int, ...]] | None:
    shape, parts = "", []
    for token in _TOKEN.findall(_WEEKDAY.sub("", text).lower()):
        if token.isascii() and token.isdigit() and len(token) in (1, 2, 4):
            shape += "Y" if len(token) == 4 else "n"
            parts.append(int(token))
        elif token == "q":
            shape += "Q"
        elif month := month_of(token):
            shape += "M"
            parts.append(month)
        elif token not in _FILLERS:
            return None
    # Without a word, 1,2,3 and 2021 3.5 are separate numbers.
    worded = any(map(str.isalpha, text)) and not text.endswith(",")
    if shape not in ORDERS or not (worded or _NUMERIC.fullmatch(text)):
        return None
    return shape, tuple(parts)


@lru_cache(maxsize=1024)
def month_of(word: str) -> int | None:
    plain = unicodedata.normalize("NFKD", word).encode("ascii", "ignore").decode()
    found = {
        number
        for names in _MONTH_NAMES
        for number, name in enumerate(names.split(), 1)
        if name.startswith("mar" if plain == "mrz" else plain)
    }
    return found.pop() if len(found) == 1 and len(plain) >= 3 else None
