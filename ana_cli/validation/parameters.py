"""Check a problem's parameters: their names, lengths, values, bounds and starts."""

import math
from typing import Any

from ana_cli.catalogue import built_in, built_in_names
from ana_cli.errors import InputError
from ana_cli.settings import ProblemSettings
from ana_cli.validation.values import check_range, check_type, check_unique, is_number, suggestion
from ana_cli.vectors import entries
from ana_cli.vocabulary import PROGRESS_COLUMNS

LONGEST_VECTOR = 10_000


def check_parameters(settings: ProblemSettings, needs_unknowns: bool) -> None:
    _check_names(settings)
    if needs_unknowns and not settings.scalars and not settings.distributions:
        raise InputError(
            "Nothing is unknown. Name what to fit, as in problem.scalars=[a,b] or "
            "problem.distributions=[c]."
        )
    _check_shapes(settings)
    _numbers(settings, "values")
    starts = _numbers(settings, "init")
    for name, pair in settings.bounds.items():
        low, high = _checked_bounds(name, pair)
        for start in starts.get(name, []):
            if not low < start < high:
                raise InputError(
                    f"problem.init.{name} is {start:g}, but must lie strictly between its bounds, "
                    f"{low:g} and {high:g}. Change it, or problem.bounds.{name}."
                )
    _check_integers(settings)
    _check_state(settings)


def _check_names(settings: ProblemSettings) -> None:
    check_unique("problem.scalars", settings.scalars)
    check_unique("problem.distributions", settings.distributions)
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
    is_series = settings.context == "previous" or settings.trajectory
    if is_series and "dt" in [*unknowns, *settings.values]:
        raise InputError("In a series, dt is the time step and no parameter. Set it with data.dt.")

    names = settings.parameters or list(dict.fromkeys([*unknowns, *settings.values]))
    for key in ("scalars", "distributions", "values", "bounds", "init", "shapes", "integers"):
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
        and all(side is None or is_number(side) for side in pair)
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


def _check_shapes(settings: ProblemSettings) -> None:
    if settings.name in built_in_names():
        vectors = built_in(settings.name).shapes.keys()
        if settings.shapes.keys() != vectors and vectors:
            raise InputError(f"problem.shapes must give the length of {', '.join(vectors)} alone.")
        if settings.shapes.keys() != vectors or settings.integers:
            key = "integers" if settings.integers else "shapes"
            raise InputError(f"problem.{key} is for your own simulator, not for {settings.name}.")
    names = {*settings.scalars, *settings.distributions, *settings.values}
    for name, length in settings.shapes.items():
        check_range(f"problem.shapes.{name}", length, 1, LONGEST_VECTOR)
        if taken := names.intersection(entries(name, settings.shapes)):
            raise InputError(
                f"{min(taken)} is an entry of the vector {name}, and cannot be set apart from it. "
                "Make it a parameter with a name of its own."
            )


def _numbers(settings: ProblemSettings, field: str) -> dict[str, list[float]]:
    """By name, the numbers given in this field: one, or one for each entry of a vector."""
    found = {}
    for name, given in getattr(settings, field).items():
        key, length = f"problem.{field}.{name}", settings.shapes.get(name)
        if not isinstance(given, list | tuple):
            check_type(key, given, float | None)
            found[name] = [] if given is None else [given]
            continue
        if length is None:
            raise InputError(
                f"{key} must be a finite number, but is {given!r}. For a vector, set "
                f"problem.shapes.{name}={len(given)}."
            )
        if len(given) != length:
            raise InputError(
                f"{key} has {len(given)} numbers, but problem.shapes.{name} is {length}. Give one "
                "for all entries, or one for each."
            )
        for index, number in enumerate(given):
            check_type(f"{key}[{index}]", number, float)
        found[name] = list(given)
    return found


def _check_integers(settings: ProblemSettings) -> None:
    check_unique("problem.integers", settings.integers)
    values = _numbers(settings, "values")
    for name in settings.integers:
        if name in settings.distributions:
            raise InputError(
                f"problem.integers names {name}, a distribution, and only scalars can be whole "
                "numbers. Round its draws in the simulator."
            )
        given = {"bounds": settings.bounds.get(name) or (), "values": values.get(name, ())}
        for field, numbers in given.items():
            if any(one is not None and math.isfinite(one) and one % 1 for one in numbers):
                raise InputError(
                    f"{name} is in problem.integers, so problem.{field}.{name} must be whole."
                )


def _check_state(settings: ProblemSettings) -> None:
    if settings.state and settings.is_black_box:
        raise InputError(
            "problem.state needs a batched step that takes its noise from w. A black box makes "
            "whole paths: set problem.trajectory=true in its place."
        )
    names = [*settings.scalars, *settings.distributions, *settings.values]
    for name, first in settings.state.items():
        if not isinstance(first, str):
            check_type(f"problem.state.{name}", first, float)
        elif first not in names:
            raise InputError(
                f"problem.state.{name} begins at {first}, which is not a parameter."
                f"{suggestion(first, names)} Give a number, or one of: {', '.join(names)}."
            )
