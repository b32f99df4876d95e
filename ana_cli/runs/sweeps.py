"""A folder of runs, read for comparison, and the search for the newest run or sweep."""

import math
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ana_cli.errors import InputError
from ana_cli.result import Diagnostics, Result
from ana_cli.runs.folder import INPUTS, METRICS, RESULT, is_run, load_run
from ana_cli.runs.ranking import Standing, outcomes_digest, standing
from ana_cli.settings import RunSettings

UNREADABLE = "unreadable"  # in place of a status, for a folder that does not open

_HYDRA_MARK = "multirun.yaml"
_DEEPEST = 4  # levels searched below outputs/, or below a sweep with nested job folders
_KEYS_TO_PREFER = ("problem.name", "method", "loss", "optimizer", "data.path", "data.seed", "seed")


@dataclass
class SweepRun:
    name: str  # its folder, relative to the sweep's
    result: Result  # without the observations and simulations, which may be large
    settings: dict[str, Any]  # those that can change the answer, by dotted key
    data: int | None = None  # from 1; the same for runs on the same observations
    rank: int | None = None  # among the runs on those observations
    standing: Standing | None = None  # if they are ranked by AIC

    @property
    def is_replicate(self) -> bool:
        return bool(self.settings.get("replicate"))

    @property
    def has_failed(self) -> bool:
        return self.result.status in ("failed", UNREADABLE)


def load_sweep(folder: Path) -> list[SweepRun]:
    """Every run, best first within each set of observations. One bad folder loses no other."""
    runs, data_sets = [], dict[bytes, int]()
    for path in job_folders(folder):
        result = _load_job(path)
        run = SweepRun(path.relative_to(folder).as_posix(), result, _settings(result._config))
        if result._observations is not None:
            digest = outcomes_digest(result)
            run.data = data_sets.setdefault(digest, len(data_sets) + 1)
        if result.log_likelihood is not None:
            run.standing = standing(result)
        found = result._diagnostics
        result._observations = None
        result._diagnostics = Diagnostics(
            unresponsive=found.unresponsive, true_samples=found.true_samples
        )
        runs.append(run)
    for number in data_sets.values():
        _rank(
            [
                run
                for run in runs
                if run.data == number and not (run.has_failed or run.is_replicate)
            ],
            folder,
        )
    return sorted(
        runs, key=lambda run: (run.has_failed, run.data or math.inf, run.rank or math.inf)
    )


def job_folders(folder: Path) -> list[Path]:
    """The runs in `folder`, with any numbered job that never wrote one. Empty without a run."""
    depth = _DEEPEST if os.path.isfile(folder / _HYDRA_MARK) else 1
    runs = set(_runs_below(folder, depth))
    if not runs:
        return []
    jobs = {path for path in _subfolders(folder) if path.name.isdecimal()}
    jobs -= {parent for run in runs for parent in run.parents}
    return sorted(runs | jobs, key=_natural_order)


def newest(root: Path) -> Path:
    """The run or sweep below `root` that a fit wrote to last. Plotting does not make one newer."""
    runs = list(_runs_below(root, _DEEPEST))
    if not runs:
        raise InputError(
            f"There is no run under {root.absolute()}. Make one with ana-train, or name its "
            "folder: ana-plot DIR."
        )
    run = max(runs, key=lambda path: (_last_written(path), _natural_order(path)))
    for parent in run.parents:
        if os.path.isfile(parent / _HYDRA_MARK):
            return parent
        if parent == root:
            break
    return run.parent if run.name.isdecimal() and run.parent != root else run


def varied_keys(runs: list[SweepRun]) -> list[str]:
    """The settings that differ between runs. A run that has no config has no say."""
    settings = [run.settings for run in runs if run.settings]
    keys = dict.fromkeys(key for one in settings for key in one)
    ordered = dict.fromkeys([*_KEYS_TO_PREFER, *keys])
    return [key for key in ordered if len({repr(one.get(key)) for one in settings}) > 1]


def telling_keys(runs: list[SweepRun]) -> list[str]:
    """Enough of the varied settings to tell runs apart: one choice of problem changes dozens."""
    keys: list[str] = []
    kinds = 1
    for key in varied_keys(runs):
        seen = {repr([run.settings.get(k) for k in (*keys, key)]) for run in runs if run.settings}
        if len(seen) > kinds:
            keys.append(key)
            kinds = len(seen)
    return keys


def _load_job(path: Path) -> Result:
    if not is_run(path) and os.access(path, os.X_OK):
        return Result(UNREADABLE, "It holds no run: the job has not begun, or died as it began.")
    try:
        return load_run(path)
    except InputError as error:
        return Result(UNREADABLE, str(error))


def _rank(runs: list[SweepRun], folder: Path) -> None:
    """Runs on the same data, by AIC or else by distance. Ties share a rank."""
    runs = [run for run in runs if run.result.distance is not None]
    models = {
        repr([item for item in run.settings.items() if item[0].startswith("problem.")])
        for run in runs
    }
    for run in runs:
        if run.standing is None and len(models) > 1:  # learning one takes seconds
            run.standing = standing(_load_job(folder / run.name))
    if {run.standing and run.standing.is_evidence for run in runs} not in ({True}, {False}):
        for run in runs:
            run.standing = None
    scores = [
        round(run.standing.aic, 2) if run.standing else run.result.distance or 0.0 for run in runs
    ]
    for run, score in zip(runs, scores, strict=True):
        if math.isfinite(score):
            run.rank = 1 + sum(rival < score for rival in scores)


def _settings(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, Mapping):
            flat |= _settings(value, f"{prefix}{key}.")
        elif prefix or key not in vars(RunSettings()):
            flat[prefix + key] = value
    return flat


def _runs_below(folder: Path, depth: int) -> Iterator[Path]:
    for path in _subfolders(folder):
        if is_run(path):
            yield path
        elif depth > 1:
            yield from _runs_below(path, depth - 1)


def _subfolders(folder: Path) -> list[Path]:
    try:
        return [path for path in folder.iterdir() if path.name[0] != "." and os.path.isdir(path)]
    except OSError:
        return []


def _last_written(run: Path) -> int:
    files = (run / name for name in (RESULT, METRICS, INPUTS))
    return max(path.stat().st_mtime_ns for path in files if path.is_file())


def _natural_order(path: Path) -> list[Any]:
    """Job 2 before job 10."""
    parts = re.split(r"(\d+)", path.as_posix())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]
