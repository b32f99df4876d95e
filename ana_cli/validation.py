"""Check settings before any work starts. Needs neither torch nor Hydra."""

import dataclasses
import difflib
import math
import numbers
import pkgutil
import types
import typing
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ana_cli.errors import InputError
from ana_cli.settings import DataSettings, FitSettings, ProblemSettings, RunSettings
from ana_cli.vocabulary import PROGRESS_COLUMNS

METHODS = ("solved", "alternating")
DEVICES = ("cpu", "cuda")
UNITS = ("auto", "percent", "fraction")
DATE_ORDERS = ("auto", "dmy", "mdy", "ymd")
DECIMALS = ("auto", "point", "comma")
SEPARATORS = ("auto", "comma", "semicolon", "tab", "pipe", "space", "none")
BACKENDS = ("torch", "numpy")
OUTCOMES = ("any", "number", "vector", "rate")
LARGEST_SEED = 2**32 - 1
LARGEST_SIZE = 100_000_000
_TYPE_IN_WORDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a finite number",
    str: "text",
    list: "a list of names, as in [a,b]",
    dict: "a mapping of names to values",
    type(None): "null",
}


def losses() -> list[str]:
    return _module_names("methods/losses")


def optimizers() -> list[str]:
    return _module_names("solvers/optimizers")


def check_fit(settings: FitSettings) -> None:
    _check_types(settings, "")
    check_choice("method", settings.method, METHODS)
    check_choice("loss", settings.loss, losses())
    check_choice("optimizer", settings.optimizer, optimizers())
    check_choice("device", settings.device, DEVICES)
    _check_range("seed", settings.seed, 0, LARGEST_SEED)
    _check_range("threads", settings.threads, 1, 1024)
    _check_range("entropy", settings.entropy, 0)
    _check_range("bootstrap", settings.bootstrap, 0)
    _check_range("replicate", settings.replicate, 0, LARGEST_SEED)
    if settings.bootstrap and settings.replicate:
        raise InputError(
            "bootstrap fits replicates of the main fit, and replicate is one of them. Set only one."
        )
    for method in METHODS:
        for key, value in vars(getattr(settings, method)).items():
            if _is_number(value):  # each is a count or a rate
                _check_positive(f"{method}.{key}", value)


def check_data(settings: DataSettings) -> None:
    _check_types(settings, "data.")
    check_choice("data.unit", settings.unit, UNITS)
    check_choice("data.date_order", settings.date_order, DATE_ORDERS)
    check_choice("data.decimal", settings.decimal, DECIMALS)
    check_choice("data.separator", settings.separator, SEPARATORS)
    _check_range("data.header", settings.header, 0)
    _check_range("data.seed", settings.seed, 0, LARGEST_SEED)
    _check_range("data.size", settings.size, 1, LARGEST_SIZE)
    _check_positive("data.dt", settings.dt)
    if settings.column is not None and settings.columns is not None:
        raise InputError("Set data.column for one column or data.columns for several, not both.")
    if settings.columns is not None:
        if not settings.columns:
            raise InputError("data.columns is empty. Name the columns, or leave it out.")
        _check_unique("data.columns", settings.columns)
    if settings.path is not None and not settings.path.strip():
        raise InputError("data.path is empty. Name a file, or leave it out for synthetic data.")


def check_problem(settings: ProblemSettings, *, needs_unknowns: bool = True) -> None:
    _check_types(settings, "problem.")
    check_choice("problem.backend", settings.backend, BACKENDS)
    check_choice("problem.outcome", settings.outcome, OUTCOMES)
    _check_range("problem.noise_dim", settings.noise_dim, 0)
    _check_range("problem.synthetic_size", settings.synthetic_size, 1, LARGEST_SIZE)
    _check_positive("problem.synthetic_dt", settings.synthetic_dt)
    if settings.context not in (None, "previous") and not _fits(settings.context, list[str]):
        raise InputError(
            f"problem.context is {settings.context!r}, but must be null, previous (for a series) "
            "or a list of covariate columns, as in [dose,weight]."
        )
    _check_names(settings)
    if needs_unknowns and not settings.scalars and not settings.distributions:
        raise InputError(
            "Nothing is unknown. Name what to fit, as in problem.scalars=[a,b] or "
            "problem.distributions=[c]."
        )
    for name, pair in settings.bounds.items():
        low, high = _checked_bounds(name, pair)
        start = settings.init.get(name)
        if start is not None and not low < start < high:
            raise InputError(
                f"problem.init.{name} is {start:g}, but must lie strictly between its bounds, "
                f"{low:g} and {high:g}. Change it, or problem.bounds.{name}."
            )


def check_run(settings: RunSettings) -> None:
    _check_types(settings, "")
    _check_range("checkpoint_seconds", settings.checkpoint_seconds, 0)
    _check_positive("time_limit", settings.time_limit)


def check_choice(key: str, value: object, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(
            f"{key}={value} is not a choice.{suggestion(str(value), choices)} "
            f"Choose from: {', '.join(choices)}."
        )


def quotient(text: str) -> float | str:
    """The value of 1/252. Other text is returned, for the check of types to refuse."""
    try:
        above, below = map(float, text.split("/"))
        return above / below
    except (ValueError, ZeroDivisionError):
        return text


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that names the closest choice, after a space, or nothing if none is close."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f" Did you mean {by_lower[close[0]]}?" if close else ""


def _module_names(package: str) -> list[str]:
    folder = Path(__file__).parent / package
    names = (module.name for module in pkgutil.iter_modules([str(folder)]))
    return sorted(name for name in names if not name.startswith("_"))


def _check_names(settings: ProblemSettings) -> None:
    _check_unique("problem.scalars", settings.scalars)
    _check_unique("problem.distributions", settings.distributions)
    for name in settings.scalars:
        if name in settings.distributions:
            raise InputError(
                f"{name} is in both problem.scalars and problem.distributions. Keep it in one."
            )
        if name in PROGRESS_COLUMNS:
            raise InputError(f"A scalar cannot be called {name}, a column of metrics.csv.")
    unknowns = [*settings.scalars, *settings.distributions]
    if any(not name.strip() for name in unknowns):
        raise InputError("An unknown has an empty name. Write the list as in [a,b].")
    if settings.context == "previous" and "dt" in [*unknowns, *settings.values]:
        raise InputError("In a series, dt is the time step and no parameter. Set it with data.dt.")

    names = settings.parameters or list(dict.fromkeys([*unknowns, *settings.values]))
    for key in ("scalars", "distributions", "values", "bounds", "init"):
        for name in getattr(settings, key):
            if name not in names:
                raise InputError(
                    f"problem.{key} names {name}, which is not a parameter of this problem."
                    f"{suggestion(name, names)} It has: {', '.join(names) or 'none'}."
                )


def _checked_bounds(name: str, pair: Any) -> tuple[float, float]:
    if pair is None:
        return -math.inf, math.inf
    if not (
        isinstance(pair, list | tuple)
        and len(pair) == 2
        and all(side is None or _is_number(side) for side in pair)
    ):
        raise InputError(
            f"problem.bounds.{name} is {pair!r}, but must be [low,high], with null for an open "
            "side, as in [0,null]."
        )
    low = -math.inf if pair[0] is None else pair[0]
    high = math.inf if pair[1] is None else pair[1]
    if not low < high:
        raise InputError(
            f"problem.bounds.{name} must have low below high, but is [{low:g},{high:g}]. For a "
            f"known value use problem.values.{name}."
        )
    return low, high


def _check_unique(key: str, names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{key} lists {name} more than once. List it once.")


def _check_range(key: str, value: float | None, least: int, most: float = math.inf) -> None:
    if value is not None and not least <= value <= most:
        wanted = f"at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{key} must be {wanted}, but is {value}.")


def _check_positive(key: str, value: float | None) -> None:
    if value is not None and value <= 0:
        raise InputError(f"{key} must be above zero, but is {value}.")


def _check_types(settings: Any, prefix: str) -> None:
    for key, wanted in typing.get_type_hints(type(settings)).items():
        _check_type(prefix + key, getattr(settings, key), wanted)


def _check_type(key: str, value: Any, wanted: Any) -> None:
    if not _fits(value, wanted):
        words = [
            _TYPE_IN_WORDS.get(typing.get_origin(one) or one, f"a {one.__name__}")
            for one in _alternatives(wanted)
        ]
        raise InputError(f"{key} must be {' or '.join(words)}, but is {value!r}.")
    if dataclasses.is_dataclass(wanted):
        _check_types(value, f"{key}.")
    elif typing.get_origin(wanted) is dict:
        for name, item in value.items():
            _check_type(f"{key}.{name}", item, typing.get_args(wanted)[1])


def _fits(value: Any, wanted: Any) -> bool:
    if wanted is Any:
        return True
    if isinstance(wanted, types.UnionType):
        return any(_fits(value, one) for one in _alternatives(wanted))
    if typing.get_origin(wanted) is list:
        item_type = typing.get_args(wanted)[0]
        return isinstance(value, list | tuple) and all(_fits(item, item_type) for item in value)
    if typing.get_origin(wanted) is dict:
        return isinstance(value, dict) and all(isinstance(name, str) for name in value)
    if wanted is float:
        return _is_number(value) and math.isfinite(value)
    if wanted is int:
        return _is_number(value) and isinstance(value, numbers.Integral)
    return isinstance(value, wanted)


def _alternatives(wanted: Any) -> tuple[Any, ...]:
    return typing.get_args(wanted) if isinstance(wanted, types.UnionType) else (wanted,)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
