"""From the arguments of `fit` to a problem's settings."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ana_cli import catalogue, validation
from ana_cli.errors import InputError
from ana_cli.settings import ProblemSettings


def problem_settings(simulate: Any, **given: Any) -> ProblemSettings:
    """The defaults for `simulate`, amended by the fields that are not None. Not yet checked."""
    given = {key: plain(value) for key, value in given.items() if value is not None}
    problem = _for_function(given) if callable(simulate) else _built_in(simulate, given)
    for key, value in given.items():
        default = getattr(problem, key)
        if isinstance(default, list):
            value = names(value)
        elif isinstance(default, dict) and isinstance(value, dict):
            value = default | value
        setattr(problem, key, value)
    problem.move_unknowns(given)
    return problem


def parameter_names(problem: ProblemSettings) -> list[str]:
    groups = (problem.scalars, problem.distributions, problem.values, problem.bounds, problem.init)
    found = (name for group in groups if isinstance(group, list | dict) for name in group)
    return [name for name in found if isinstance(name, str)]


def check_not_both(problem: ProblemSettings, values: Mapping[str, Any]) -> None:
    """Only behind synthetic data has an unknown a value."""
    for name in values:
        if name in (*problem.scalars, *problem.distributions):
            raise InputError(
                f"{name} is both known (in values) and unknown. To fix it, list the unknowns "
                "without it in scalars= and distributions=. For a starting point, use init=."
            )


def check_summaries(problem: ProblemSettings, summaries: Any) -> None:
    if summaries is not None:
        if not callable(summaries):
            raise InputError("summaries must be a function of a batch of trajectories.")
        validation.check_design(replace(problem, summaries="function"))


def names(given: Any) -> Any:
    """One name or several, as a list. What is neither is left for the checks to refuse."""
    if isinstance(given, str):
        return [given]
    return plain(list(given)) if isinstance(given, Iterable) else given


def plain(value: Any) -> Any:
    """Python's own numbers and containers in place of NumPy's, as a config holds them."""
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _for_function(given: Mapping[str, Any]) -> ProblemSettings:
    if "noise_dim" not in given:
        raise InputError("noise_dim must be the number of normal draws that one row needs.")
    if given.get("options"):
        raise InputError("options are a built-in problem's. Give your function's own in values=.")
    return ProblemSettings()


def _built_in(name: Any, given: Mapping[str, Any]) -> ProblemSettings:
    choices = catalogue.built_in_names()
    if not isinstance(name, str) or name not in choices:
        hint = validation.suggestion(name, choices) if isinstance(name, str) else ""
        raise InputError(
            "simulate comes before the data, and must be a function or one of the built-in "
            f"problems: {', '.join(choices)}.{hint}"
        )
    problem = catalogue.built_in(name)
    for key in ("noise_dim", "backend"):
        if given.get(key, getattr(problem, key)) != getattr(problem, key):
            raise InputError(f"The problem {name!r} sets its own {key}. Leave it out.")
    return problem
