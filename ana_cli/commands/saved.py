"""The settings of a run that exists already, and which of them a resumed run may change."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ana_cli.commands import config
from ana_cli.commands.overrides import key_of
from ana_cli.commands.schema import Settings, flatten
from ana_cli.errors import InputError
from ana_cli.observations import Observations
from ana_cli.runs import folder as run_folder
from ana_cli.runs.formats import parse_json, read_file
from ana_cli.runs.locks import LOCK
from ana_cli.runs.sweeps import job_folders
from ana_cli.settings import ProblemSettings, RunSettings
from ana_cli.vocabulary import FINISHED

# A run keeps its observations, and knows its simulator by a digest of the source, not by its path.
_PLACES = ("simulator", "summaries", "observe", "directory")
_FREE_TO_CHANGE = (*vars(RunSettings()), *(f"problem.{key}" for key in _PLACES), "data.path")


def read_inputs(folder: Path) -> tuple[dict[str, Any], Observations | None]:
    """A run's config, and its observations if it got as far as keeping them."""
    inputs = folder / run_folder.INPUTS
    has_no_data = (
        read_file(inputs, parse_json).get("observations") is None
        if os.path.isfile(inputs)
        else _was_cut_short(folder)
    )
    if has_no_data:
        return read_file(folder / run_folder.CONFIG, run_folder.parse_config), None
    return run_folder.read_inputs(folder)


def is_finished(folder: Path) -> bool:
    """A failed run is not: its cause may have been mended since."""
    return status_of(folder) in FINISHED


def status_of(folder: Path) -> str | None:
    path = folder / run_folder.RESULT
    return read_file(path, parse_json).get("status") if os.path.exists(path) else None


def runs_in(folder: Path) -> list[Path]:
    """The run in `folder`, or else the runs of the sweep there."""
    if run_folder.is_run(folder):
        return [folder]
    return [one for one in job_folders(folder) if run_folder.is_run(one) or _was_cut_short(one)]


def deciding(settings: Settings) -> dict[str, Any]:
    """The settings that decide the answer, by dotted key."""
    flat = flatten(settings.to_config())
    return {key: value for key, value in flat.items() if key not in _FREE_TO_CHANGE}


def saved_settings(folder: Path) -> Settings:
    stored, _ = read_inputs(folder)
    if "problem" not in stored or not _names_a_simulator(stored["problem"]):
        raise InputError(
            f"The run in {folder} names no simulator: it was saved from Python. Load it there, "
            "with ana_cli.load."
        )
    try:
        return Settings.from_config(stored)
    except InputError as error:
        raise InputError(
            f"{folder / run_folder.CONFIG} was edited, or written by a newer ANA: {error}"
        ) from error


def resumed_settings(folder: Path, overrides: Sequence[str]) -> Settings:
    """The run's checked settings. Overrides may repeat them, but not change the answer."""
    before = saved_settings(folder)
    overrides = [one for one in overrides if not key_of(one).startswith(("hydra", "resume"))]
    if any(key_of(one) in config.GROUPS for one in overrides):
        # The first command again, with resume= added: presets make sense only when composed.
        with suppress(InputError):
            again = config.settings_of(config.compose_config(overrides))
            if deciding(again) == deciding(before):
                overrides = free_changes(overrides)
    changed = [key for key in map(key_of, overrides) if key in ("experiment", "law")]
    if not changed:
        after = config.apply_overrides(before, overrides)
        old, new = deciding(before), deciding(after)
        changed = [key for key in old | new if old.get(key) != new.get(key)]
        if before.data.path != after.data.path:
            changed.append("data.path")
    if changed:
        raise InputError(
            f"A resumed run keeps its settings, but this would change {', '.join(changed)}. "
            f"Give resume= alone, or start a new run. The settings are in "
            f"{folder / run_folder.CONFIG}."
        )
    after.check()
    return after


def free_changes(overrides: Sequence[str]) -> list[str]:
    """Those of a resuming command's overrides that leave the answer as it is."""
    return [one for one in overrides if key_of(one) in _FREE_TO_CHANGE and key_of(one) != "resume"]


def _names_a_simulator(problem: Any) -> bool:
    if not isinstance(problem, dict):
        return False
    is_custom = problem.get("model", ProblemSettings.model) == ProblemSettings.model
    return not is_custom or bool(
        problem.get("simulator") or problem.get("command") or problem.get("options")
    )


def _was_cut_short(folder: Path) -> bool:
    """Killed while writing its inputs, of which the config comes first."""
    return all(os.path.isfile(folder / name) for name in (LOCK, run_folder.CONFIG))
