"""All the settings of one run, to and from the plain data of a config."""

import dataclasses
import sys
import typing
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ana_cli import catalogue, validation
from ana_cli.commands.overrides import GROUPS, unescape_name
from ana_cli.errors import InputError
from ana_cli.priors import check_posterior
from ana_cli.settings import DataSettings, FitSettings, ProblemSettings, RunSettings, as_config


@dataclass
class Settings:
    """All that one run is told."""

    problem: ProblemSettings = field(default_factory=ProblemSettings)
    data: DataSettings = field(default_factory=DataSettings)
    fit: FitSettings = field(default_factory=FitSettings)
    run: RunSettings = field(default_factory=RunSettings)

    def to_config(self) -> dict[str, Any]:
        """Plain data, keyed as on the command line."""
        return as_config(self.problem, self.data, self.fit) | dataclasses.asdict(self.run)

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> "Settings":
        """The inverse of `to_config`. Absent keys get their defaults; unknown keys are refused."""
        rest = dict(config)
        run = {key: rest.pop(key) for key in vars(RunSettings()) if key in rest}
        return cls(
            problem=_build(ProblemSettings, rest.pop("problem", {}), "problem."),
            data=_build(DataSettings, rest.pop("data", {}), "data."),
            fit=_build(FitSettings, rest, ""),
            run=_build(RunSettings, run, ""),
        )

    def extend_import_path(self) -> None:
        """Let a simulator given as package.module:name be found from any working directory."""
        # A built-in problem needs none, and any library's optional import would search it.
        is_custom = self.problem.name == catalogue.CUSTOM
        if is_custom and self.run.import_path and self.run.import_path not in sys.path:
            sys.path.append(self.run.import_path)

    def check(self, *, needs_unknowns: bool = True) -> None:
        validation.check_fit(self.fit)
        validation.check_data(self.data)
        validation.check_problem(self.problem, needs_unknowns=needs_unknowns)
        check_posterior(self.problem, self.fit)
        validation.check_run(self.run)
        validation.check_costly(self.problem, self.fit, self.run)
        catalogue.check_code(self.problem)


def flatten(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Values by their dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, Mapping) and value:
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def _build(kind: Any, values: Any, prefix: str) -> Any:
    if not isinstance(values, Mapping):
        example = next(iter(vars(kind())))
        raise InputError(
            f"{prefix[:-1]} is a group of settings, but is set to {values!r}. Set one of its "
            f"keys, as in {prefix}{example}=..."
        )
    types = typing.get_type_hints(kind)
    arguments = {}
    for name, value in values.items():
        if name not in types:
            raise _unknown_key(next(iter(flatten({name: value}, prefix))))
        wanted = types[name]
        if dataclasses.is_dataclass(wanted):
            value = _build(wanted, value, f"{prefix}{name}.")
        elif wanted in (int, int | None) and isinstance(value, float) and value.is_integer():
            value = int(value)  # as in data.size=1e6
        elif wanted in (float, float | None) and isinstance(value, str):
            value = validation.quotient(value)  # as in data.dt=1/252
        elif isinstance(value, dict):
            value = {unescape_name(str(key)): item for key, item in value.items()}
        arguments[name] = value
    return kind(**arguments)


def _unknown_key(key: str) -> InputError:
    keys = [*flatten(Settings().to_config()), *GROUPS]
    last = key.rpartition(".")[2]
    elsewhere = [other for other in keys if other.rpartition(".")[2] == last]
    hint = f" Did you mean {' or '.join(elsewhere)}?" if elsewhere else ""
    return InputError(
        f"{key} is not a setting.{hint or validation.suggestion(key, keys)} "
        "A model's parameter is set as problem.values.NAME; `ana-train --cfg job` lists every key."
    )
