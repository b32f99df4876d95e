"""Check one setting: its type, its range, or its choices."""

import dataclasses
import difflib
import math
import numbers
import types
import typing
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from ana_cli.errors import InputError

_TYPE_IN_WORDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a finite number",
    str: "text",
    list: "a list of names, as in [a,b]",
    dict: "a mapping of names to values",
    type(None): "null",
}


def check_choice(key: str, value: object, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(
            f"{key}={value} is not a choice.{suggestion(str(value), choices)} "
            f"Choose from: {', '.join(choices)}."
        )


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that names the closest choice, after a space, or nothing if none is close."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f" Did you mean {by_lower[close[0]]}?" if close else ""


def check_unique(key: str, names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{key} lists {name} more than once. List it once.")


def check_range(key: str, value: float | None, least: int, most: float = math.inf) -> None:
    if value is not None and not least <= value <= most:
        wanted = f"at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{key} must be {wanted}, but is {value}.")


def check_positive(key: str, value: float | None) -> None:
    if value is not None and value <= 0:
        raise InputError(f"{key} must be above zero, but is {value}.")


def check_types(settings: Any, prefix: str) -> None:
    for key, wanted in typing.get_type_hints(type(settings)).items():
        check_type(prefix + key, getattr(settings, key), wanted)


def check_type(key: str, value: Any, wanted: Any) -> None:
    if not fits(value, wanted):
        words = [
            _TYPE_IN_WORDS.get(typing.get_origin(one) or one, f"a {one.__name__}")
            for one in _alternatives(wanted)
        ]
        raise InputError(f"{key} must be {' or '.join(words)}, but is {value!r}.")
    if dataclasses.is_dataclass(wanted):
        check_types(value, f"{key}.")
    elif typing.get_origin(wanted) is dict:
        for name, item in value.items():
            check_type(f"{key}.{name}", item, typing.get_args(wanted)[1])


def fits(value: Any, wanted: Any) -> bool:
    if wanted is Any:
        return True
    if isinstance(wanted, types.UnionType):
        return any(fits(value, one) for one in _alternatives(wanted))
    if typing.get_origin(wanted) is list:
        item_type = typing.get_args(wanted)[0]
        return isinstance(value, list | tuple) and all(fits(item, item_type) for item in value)
    if typing.get_origin(wanted) is dict:
        return isinstance(value, dict) and all(isinstance(name, str) for name in value)
    if wanted is float:
        return is_number(value) and math.isfinite(value)
    if wanted is int:
        return is_number(value) and isinstance(value, numbers.Integral)
    return isinstance(value, wanted)


def _alternatives(wanted: Any) -> tuple[Any, ...]:
    return typing.get_args(wanted) if isinstance(wanted, types.UnionType) else (wanted,)


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
