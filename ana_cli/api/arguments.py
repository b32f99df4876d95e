"""From the arguments of `fit` to a problem's settings."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ana_cli import catalogue, validation
from ana_cli.blackbox.command import Command
from ana_cli.errors import InputError
from ana_cli.settings import FitSettings, ProblemSettings, RunSettings


def problem_settings(simulate: Any, **given: Any) -> ProblemSettings:
    """The defaults for `simulate`, amended by the fields that are not None. Not yet checked."""
    given = {key: plain(value) for key, value in given.items() if value is not None}
    if isinstance(simulate, list | tuple) and all(
        isinstance(one, str | os.PathLike) for one in simulate[:1]
    ):
        given |= {"command": [str(plain(one)) for one in simulate], "directory": os.getcwd()}
    if isinstance(simulate, str) and simulate == catalogue.PETAB:  # over the arguments' defaults
        usual = vars(ProblemSettings())
        given = {
            key: value for key, value in given.items() if value != usual[key] or key == "scalars"
        }
        given |= {"options": {"estimate": False}} if given.get("scalars") == [] else {}
    is_own = callable(simulate) or "command" in given
    problem = _for_function(given) if is_own else _built_in(simulate, given)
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


def check_problem(problem: ProblemSettings, observe: Any) -> None:
    if observe is not None and not callable(observe):
        raise InputError("observe must be a function, called as observe(x, w, theta).")
    validation.check_problem(with_observe(problem, observe is not None))


def with_observe(problem: ProblemSettings, has_one: bool) -> ProblemSettings:
    """For the checks, which know a function only by its address."""
    return replace(problem, observe="function") if has_one else problem


def command(problem: ProblemSettings) -> Command | None:
    return None if problem.command is None else Command.of(problem)


def folder(argument: str, given: Any) -> str | None:
    if given is None:
        return None
    if not isinstance(given, str | os.PathLike) or not os.fspath(given):
        raise InputError(f"{argument} must be the path of a folder. A result gets one from save().")
    return os.path.abspath(os.path.expanduser(given))


def check_store(problem: ProblemSettings, settings: FitSettings, store: str | None) -> None:
    if store is not None and not problem.is_black_box and settings.budget is None:
        raise InputError("store keeps the runs of a black box, or of a budget. Leave it out.")


def run_settings(time_limit: Any, run_time_limit: Any, workers: Any, scheduler: Any) -> RunSettings:
    """A Client stands as its description, and is checked when it is used."""
    return RunSettings(
        time_limit=plain(time_limit),
        run_time_limit=plain(run_time_limit),
        workers=plain(workers),
        scheduler=None if scheduler is None else str(scheduler),
    )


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
    has_rng = "command" in given or given.get("backend") in ("blackbox", "rng")
    if "noise_dim" not in given and not has_rng:
        raise InputError("noise_dim must be the number of normal draws that one row needs.")
    if given.get("options"):
        raise InputError("options are a built-in problem's. Give your function's own in values=.")
    return ProblemSettings()


def prior_records(priors: Any) -> Any:
    if not isinstance(priors, Mapping):
        return priors
    from ana_cli.priors.foreign import record_of  # imports SciPy

    return {name: record_of(f"problem.priors.{name}", law) for name, law in priors.items()}


def _built_in(name: Any, given: Mapping[str, Any]) -> ProblemSettings:
    choices = catalogue.built_in_names()
    if not isinstance(name, str) or name not in choices:
        hint = validation.suggestion(name, choices) if isinstance(name, str) else ""
        raise InputError(
            "simulate comes before the data, and must be a function or one of the built-in "
            f"problems ({', '.join(choices)}), or a command's list of arguments.{hint}"
        )
    problem = catalogue.built_in(name)
    for key in ("noise_dim", "backend"):
        if given.get(key, getattr(problem, key)) != getattr(problem, key):
            raise InputError(f"The problem {name!r} sets its own {key}. Leave it out.")
    return problem
