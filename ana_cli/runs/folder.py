"""A run folder: the inputs, written before the fit, and the result, written after it."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ana_cli.errors import InputError
from ana_cli.observations import Observations
from ana_cli.result import Result
from ana_cli.runs import arrays
from ana_cli.runs.atomic import write_atomically, write_together
from ana_cli.runs.csv_text import parse_numbers, table_bytes
from ana_cli.runs.formats import (
    json_bytes,
    npz_bytes,
    parse_json,
    parse_npz,
    parse_yaml,
    read_file,
    yaml_bytes,
)
from ana_cli.runs.records import decode, result_from_record, result_record
from ana_cli.vocabulary import PROGRESS_COLUMNS

CONFIG = "config.yaml"
OBSERVATIONS = "observations.npz"
INPUTS = "inputs.json"  # vouches for the two above
METRICS = "metrics.csv"
SAMPLES = "samples.csv"
DIAGNOSTICS = "diagnostics.npz"
LAW = "law.json"
GROUPS = "groups.csv"
STATES = "states.csv"
SIMULATIONS = "simulations.jsonl"  # written as the fit goes on, and needed only to go on
POSTERIOR = "posterior.csv"
PETAB_TABLES = ("petab_parameters.tsv", "petab_simulations.tsv")
RESULT = "result.json"  # vouches for the files of the result

_RESULT_FILES = (
    RESULT,
    METRICS,
    SAMPLES,
    DIAGNOSTICS,
    LAW,
    GROUPS,
    STATES,
    POSTERIOR,
    *PETAB_TABLES,
)
ALL_FILES = (*_RESULT_FILES, INPUTS, CONFIG, OBSERVATIONS, SIMULATIONS)

Folder = str | os.PathLike[str]


def is_run(folder: Folder) -> bool:
    return any(os.path.isfile(Path(folder, name)) for name in (RESULT, INPUTS))


def traced_names(result: Result) -> list[str]:
    """The scalars among the columns of metrics.csv."""
    return [name for name in result.metrics if name not in PROGRESS_COLUMNS]


def write_inputs(
    folder: Folder, config: Mapping[str, Any], observations: Observations | None
) -> None:
    """Keep what a resumed or moved run needs."""
    _write(folder, _input_files(config, observations))


def read_inputs(folder: Folder) -> tuple[dict[str, Any], Observations]:
    """The resolved config and the observations of a run that got as far as fitting."""
    config, observations = _read_inputs(_existing_run(folder))
    if observations is None:
        raise InputError(f"The run in {folder} stopped before it had data. Start a new run.")
    return config, observations


def write_metrics(folder: Folder, metrics: Mapping[str, Any]) -> None:
    """Replace metrics.csv by these columns."""
    write_atomically(Path(folder, METRICS), _metrics_bytes(metrics))


def write_result(folder: Folder, result: Result) -> None:
    """Write a result in place of any earlier one, and its inputs if the folder lacks them."""
    if not os.path.isfile(Path(folder, INPUTS)):
        write_inputs(folder, result._config, result._observations)
    _write(folder, _result_files(result))


def save_new_run(result: Result, folder: Folder) -> None:
    """Write a whole run where it overwrites nothing."""
    folder = Path(os.path.expanduser(folder))
    runs, files = result._stored_runs, _input_files(result._config, result._observations)
    is_there = isinstance(runs, Path) and runs.resolve() == (folder / SIMULATIONS).resolve()
    for name in ALL_FILES:
        if os.path.lexists(folder / name) and not (name == SIMULATIONS and is_there):
            raise InputError(
                f"{folder} already holds {name}, and ANA does not overwrite it. "
                "Save to a new folder."
            )
    if runs is not None and not is_there:
        files[SIMULATIONS] = read_file(runs, bytes) if isinstance(runs, Path) else bytes(runs)
    _write(folder, files | _result_files(result))


def load_run(folder: Folder) -> Result:
    """The run's result. A run that was killed, or is still going, loads as interrupted."""
    folder = _existing_run(folder)
    result = _load_finished(folder) if (folder / RESULT).exists() else _load_unfinished(folder)
    if (runs := folder / SIMULATIONS).is_file() and not runs.is_symlink():
        result._stored_runs = runs.absolute()
    return result


def _load_finished(folder: Path) -> Result:
    result, files = read_file(folder / RESULT, _parse_result)
    result._config, result._observations = _read_inputs(folder)
    if METRICS in files:
        result.metrics = read_file(folder / METRICS, _parse_metrics)
    if SAMPLES in files:
        result.samples = read_file(folder / SAMPLES, parse_numbers)
    if POSTERIOR in files:
        result._posterior = read_file(folder / POSTERIOR, partial(_parse_draws, result))
    if LAW in files:
        result._law = read_file(folder / LAW, _parse_law)
    result._tables = {one: read_file(folder / one, bytes) for one in PETAB_TABLES if one in files}
    if DIAGNOSTICS in files:
        result._diagnostics = read_file(
            folder / DIAGNOSTICS, lambda data: arrays.diagnostics_from(parse_npz(data), result)
        )
    return result


def _write(folder: Folder, files: Mapping[str, bytes]) -> None:
    write_together({Path(folder, name): data for name, data in files.items()})


def _input_files(config: Mapping[str, Any], observations: Observations | None) -> dict[str, bytes]:
    files = {CONFIG: yaml_bytes(config)}
    record = None
    if observations is not None:
        files[OBSERVATIONS] = npz_bytes(observations.arrays())
        record = arrays.observation_record(observations)
    return files | {INPUTS: json_bytes({"observations": record})}


def _result_files(result: Result) -> dict[str, bytes]:
    files = dict(result._tables)
    if result.metrics:
        files[METRICS] = _metrics_bytes(result.metrics)
    if result.samples:
        files[SAMPLES] = table_bytes(result.samples)
    if result._posterior:
        files[POSTERIOR] = table_bytes(result._posterior)
    if result._law is not None:
        files[LAW] = json_bytes({"law": result._law})
    if groups := arrays.group_table(result):
        files[GROUPS] = table_bytes(groups)
    if states := arrays.state_table(result):
        files[STATES] = table_bytes(states)
    if diagnostics := arrays.diagnostic_arrays(result._diagnostics):
        files[DIAGNOSTICS] = npz_bytes(diagnostics)
    # The list tells a lost file from one that never was, and disowns those of an earlier result.
    return files | {RESULT: json_bytes(result_record(result) | {"files": list(files)})}


def _metrics_bytes(metrics: Mapping[str, Any]) -> bytes:
    columns = {name: np.asarray(column, dtype=float) for name, column in metrics.items()}
    if "iteration" in columns:
        columns["iteration"] = columns["iteration"].astype(np.int64)
    return table_bytes(columns)


def _existing_run(folder: Folder) -> Path:
    folder = Path(os.path.expanduser(folder))
    if not os.path.isdir(folder):
        raise InputError(f"There is no folder {folder}. Name the folder of a run.")
    if not os.access(folder, os.X_OK):
        raise InputError(f"Cannot open {folder}. Check its permissions.")
    if not is_run(folder):
        raise InputError(
            f"{folder} is not a run: it has neither {RESULT} nor {INPUTS}. "
            "Name the folder of one run."
        )
    return folder


def _read_inputs(folder: Path) -> tuple[dict[str, Any], Observations | None]:
    labels = read_file(folder / INPUTS, _parse_labels)
    config = read_file(folder / CONFIG, parse_config)
    if labels is None:
        return config, None
    return config, read_file(
        folder / OBSERVATIONS, lambda data: arrays.observations_from(labels, parse_npz(data))
    )


def _load_unfinished(folder: Path) -> Result:
    result = Result("interrupted", "The run has no result: it was killed, or is still going.")
    result._config, result._observations = _read_inputs(folder)
    if result._observations is None:
        result.message = "The run has no result: it has not begun, or was killed as it began."
    if (folder / METRICS).exists():
        result.metrics = read_file(folder / METRICS, _parse_metrics)
    if len(result.metrics.get("iteration", ())):
        result.iterations = int(result.metrics["iteration"][-1])
        result.seconds = float(result.metrics["seconds"][-1])
    return result


def _parse_result(data: bytes) -> tuple[Result, list[str]]:
    record = parse_json(data)
    return result_from_record(record), decode(list[str], record.get("files"), "files")


def _parse_labels(data: bytes) -> dict[str, Any] | None:
    record = parse_json(data).get("observations")
    return None if record is None else arrays.observation_labels(record)


def parse_config(data: bytes) -> dict[str, Any]:
    return decode(dict[str, Any], parse_yaml(data), "config")


def _parse_draws(result: Result, data: bytes) -> dict[str, np.ndarray]:
    draws, count = parse_numbers(data), result.sampler and result.sampler.draws
    if list(draws) != list(result.parameters) or {len(one) for one in draws.values()} != {count}:
        raise ValueError("its draws are not those of the result")
    return draws


def _parse_law(data: bytes) -> dict[str, Any]:
    return decode(dict[str, Any], parse_json(data).get("law"), "law")


def _parse_metrics(data: bytes) -> dict[str, np.ndarray]:
    metrics = parse_numbers(data)
    for name in ("iteration", "seconds") if metrics else ():
        if name not in metrics or not np.isfinite(metrics[name]).all():
            raise ValueError(f"its column {name} is missing or not finite")
    return metrics
