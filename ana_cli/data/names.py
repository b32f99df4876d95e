"""What the name of a column says about it."""

import re
import unicodedata

_BRACKETS = re.compile(r"\s*[(\[][^()\[\]]*[)\]]\s*$")
_DATE = re.compile(
    r"(\w*date|dates|datum|fecha|datetime|timestamp|timeperiod|yearmonth|yyyymm(dd)?|日期|日付|дата)"
)
_DATE_WORD = re.compile(r"(^|[\W_])date($|[\W_])")
_NOT_DATE = re.compile(r"(candi|up|vali|man)date")
_YEARS = re.compile(r"(time|t)?(in)?(years?|yrs?|jahre?)|(time|t)y")
_TIME = re.compile(
    r"(time|t|zeit)(in)?(s|sec|ms|min|h|d)?|(time|t)?(in)?"
    r"(seconds?|minutes?|hours?|days?|weeks?|months?|quarters?|periods?|steps?)"
)
_INDEX = re.compile(r"unnamed:\d+(level\d+)?|index|idx|id|row(names?)?|no\.?|nr\.?|obs|#|\.\.\.1")
_INDEX_WORD = re.compile(r"[_ .]id$", re.IGNORECASE)


def fold(name: str) -> str:
    """The name without the differences of case, spacing and Unicode form that users overlook."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


def stem(name: str) -> str:
    """The folded name without a unit in brackets."""
    return fold(_BRACKETS.sub("", unicodedata.normalize("NFKC", name)))


def names_dates(name: str) -> bool:
    if _NOT_DATE.fullmatch(stem(name)):
        return False
    return bool(_DATE.fullmatch(stem(name)) or _DATE_WORD.search(name.lower()))


def names_years(name: str) -> bool:
    return bool(_YEARS.fullmatch(re.sub(r"\W", "", fold(name))))


def names_times(name: str) -> bool:
    return names_years(name) or bool(_TIME.fullmatch(stem(name)))


def names_index(name: str) -> bool:
    return bool(_INDEX.fullmatch(fold(name)) or _INDEX_WORD.search(name))
