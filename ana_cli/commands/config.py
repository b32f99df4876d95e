"""Compose the config with Hydra, from overrides in its grammar."""

import itertools
import os
import typing
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_module
from hydra.core.config_loader import ConfigLoader
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ana_cli import validation
from ana_cli.catalogue import PETAB, choices
from ana_cli.commands.overrides import GROUPS, key_of, names_module, translate
from ana_cli.commands.schema import Settings
from ana_cli.errors import InputError

# By launcher, the extra that installs it.
LAUNCHERS = {"joblib": "joblib", "submitit_local": "slurm", "submitit_slurm": "slurm"}


def compose_settings(overrides: list[str], config_file: Path | None = None) -> Settings:
    """The checked settings that `ana-train [--config FILE] OVERRIDES` would use."""
    with hydra_session():
        settings = settings_of(compose_config(translate(overrides, config_file)))
    settings.check()
    return settings


@contextmanager
def hydra_session() -> Iterator[None]:
    ConfigStore.instance().store("settings", Settings().to_config())
    OmegaConf.register_new_resolver("jobs_at_once", jobs_at_once, replace=True)
    with initialize_config_module("ana_cli.conf", job_name="ana-train", version_base="1.3"):
        yield


def compose_config(overrides: Sequence[str]) -> DictConfig:
    """One run's config, with its `hydra` node, from translated overrides."""
    for override in [parse_override(one) for one in overrides]:
        key = override.key_or_group
        if override.is_sweep_override():
            raise InputError(
                f"{key} has several values. Add -m to sweep over them, or write a list as [a,b]."
            )
        if key.startswith(("hydra/sweeper", "hydra.sweeper.params", "hydra.mode")):
            raise InputError(f"ANA does not use {key}. Sweep with arguments: -m seed=1,2,3.")
        if key == "launcher":
            raise InputError("launcher is not a setting. Did you mean hydra/launcher?")
        if key == "hydra/launcher" and override.value() in LAUNCHERS:
            overrides = [*overrides, f"launcher={override.value()}"]
        if key in GROUPS and not override.is_delete():
            if override.value() is None and key in ("law", "experiment", "recipe"):
                overrides = [other for other in overrides if key_of(other) != key]
            else:
                validation.check_choice(key, override.value(), choices(key))
    with config_errors():
        return compose("config", list(overrides), return_hydra_config=True)


def settings_of(config: DictConfig) -> Settings:
    """Typed settings from a composed config, not yet checked."""
    with config_errors():
        own = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
        plain = typing.cast(dict[str, Any], OmegaConf.to_container(own, resolve=True))
    plain.pop("literal", None)  # an experiment's values for recipe=paper
    settings = Settings.from_config(plain)
    given = OmegaConf.to_container(config.hydra.overrides.task)
    keys = [key_of(str(override)) for override in given or []]
    settings.problem.move_unknowns([key.removeprefix("problem.") for key in keys])
    if settings.problem.name == PETAB:
        from ana_cli.petab.parameters import fill_in  # imports pandas

        fill_in(settings.problem, settings.data, settings.fit.posterior)
    for address in (
        settings.problem.simulator,
        settings.problem.summaries,
        settings.problem.observe,
    ):
        if isinstance(address, str) and names_module(address):
            settings.run.import_path = settings.run.import_path or os.getcwd()
    return settings


def apply_overrides(settings: Settings, overrides: Sequence[str]) -> Settings:
    """A saved run's settings with translated overrides on top, not yet checked."""
    config = settings.to_config()
    for override in map(parse_override, overrides):
        if override.is_sweep_override():
            raise InputError(f"{override.key_or_group} has several values. Give one.")
        *parents, last = override.key_or_group.split(".")
        node = config
        for parent in parents:
            if not isinstance(node.get(parent), dict):
                node[parent] = {}
            node = node[parent]
        value = value_of(str(override.input_line))
        if override.key_or_group == "problem":
            node["problem"]["name"] = value
        else:
            node[last] = value
    return Settings.from_config(config)


def expand(overrides: Sequence[str]) -> list[list[str]]:
    """The overrides of each job of a sweep, in Hydra's order: the last key varies fastest."""
    varied = []
    for text in overrides:
        override = parse_override(text, GlobalHydra.instance().config_loader())  # for glob(*)
        if not override.is_sweep_override():
            varied.append([text])
        elif key_of(text).startswith("hydra"):
            raise InputError(f"{key_of(text)} holds for the whole sweep. Give it one value.")
        elif override.is_discrete_sweep():
            key = override.get_key_element()
            with config_errors():
                varied.append([f"{key}={value}" for value in override.sweep_string_iterator()])
        else:
            raise InputError(f"{text.lstrip('+')} is no list of values. Write a,b or range(1,5).")
    return [list(job) for job in itertools.product(*varied)]


def value_of(override: str) -> Any:
    with config_errors():
        node = OmegaConf.create([parse_override(override).value()])
        return typing.cast(list[Any], OmegaConf.to_container(node, resolve=True))[0]


def launcher_of(config: DictConfig) -> str:
    return str(config.hydra.runtime.choices["hydra/launcher"])


def output_folder(config: DictConfig, mode: str) -> tuple[Path, bool]:
    """hydra.run.dir or hydra.sweep.dir, and whether the clock names it rather than the user."""
    with config_errors():
        template = typing.cast(dict[str, Any], OmegaConf.to_container(config.hydra[mode]))["dir"]
        folder = str(config.hydra[mode].dir)
    if not folder.strip():
        raise InputError(f"hydra.{mode}.dir is empty. Name a folder, or leave it out.")
    return Path(folder).absolute(), "${now:" in str(template)


def parse_override(override: str, loader: ConfigLoader | None = None) -> Override:
    try:
        return OverridesParser.create(loader).parse_overrides([override])[0]
    except HydraException as error:
        raise InputError(
            f"Cannot read {override.lstrip('+')!r}. Write key=value, with a list as [a,b], a "
            "sweep as a,b or range(1,5), and unusual text in inner quotes: \"key='text'\"."
        ) from error


@contextmanager
def config_errors() -> Iterator[None]:
    """Turn Hydra's errors, which are written for an application's author, into a user's."""
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        if isinstance(error, MissingConfigException):
            name = (error.missing_cfg_file or "").removeprefix("hydra/launcher/")
            if name in LAUNCHERS:
                raise InputError(
                    f"The launcher {name} is not installed. In ANA's source folder, run: "
                    f'pip install ".[{LAUNCHERS[name]}]"'
                ) from error
        texts = (str(one).partition("Config search path")[0] for one in (error, error.__cause__))
        lines = [line.strip() for text in texts for line in text.splitlines()]
        noise = ("None", "object_type=", "reference_type=")
        raise InputError(
            "\n".join(line for line in lines if line and not line.startswith(noise))
        ) from error


def jobs_at_once(threads: int) -> int:
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return max(1, cores // threads)
