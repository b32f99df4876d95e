"""The built-in problems, read from conf/ without Hydra, and which code each may run."""

from importlib import resources
from typing import Any

import yaml

from ana_cli.errors import InputError
from ana_cli.settings import ProblemSettings

CUSTOM = "custom"  # the one problem that runs code from outside ANA
PETAB = "petab"  # whose files decide its parameters


def choices(group: str) -> list[str]:
    """The names in a folder of conf/, such as problem or law."""
    files = resources.files("ana_cli.conf").joinpath(group).iterdir()
    return sorted(file.name.removesuffix(".yaml") for file in files if file.name.endswith(".yaml"))


def built_in_names() -> list[str]:
    return [name for name in choices("problem") if name != CUSTOM]


def built_in(name: str) -> ProblemSettings:
    """The settings that `problem=NAME` composes."""
    keys = _read("problem", name)
    for entry in keys.pop("defaults", []):
        if isinstance(entry, dict):  # {"/group@key": choice}
            ((place, choice),) = entry.items()
            group, _, key = place.removeprefix("/").partition("@")
            keys[key] = _read(group, choice)
    return ProblemSettings(**keys)


def check_code(problem: ProblemSettings) -> None:
    """Refuse other code under a built-in name: whoever reads `name: cir` expects ANA's own."""
    if problem.name == CUSTOM:
        return
    if problem.name not in built_in_names():
        raise InputError(
            f"problem.name is {problem.name!r}, but must be one of "
            f"{', '.join(choices('problem'))}. For a model of your own, use problem=custom."
        )
    own = built_in(problem.name)
    for key in ("simulator", "model", "summaries", "command", "observe"):
        if (given := getattr(problem, key)) != getattr(own, key):
            raise InputError(
                f"problem={problem.name} has its own simulator, but problem.{key} is {given!r}, "
                "which was not run. To run code of your own, use problem=custom."
            )


def _read(group: str, name: str) -> dict[str, Any]:
    file = resources.files("ana_cli.conf") / group / f"{name}.yaml"
    return dict(yaml.safe_load(file.read_bytes()))
