"""Observations and diagnostics as named arrays, and back, with their shapes checked."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from ana_cli.bands import BOOTSTRAP_LEVELS
from ana_cli.observations import ARRAYS, Observations
from ana_cli.result import Diagnostics, Result
from ana_cli.runs.records import decode
from ana_cli.vocabulary import SHOWN_GROUPS


def observation_record(observations: Observations) -> dict[str, Any]:
    record = {key: getattr(observations, key) for key in ("columns", "context_columns", "summary")}
    if observations.is_trajectory:
        record |= {"is_trajectory": True, "step": observations.step}
    if observations.groups is not None:
        record |= {key: getattr(observations, key) for key in ("group_column", "group_labels")}
    return record


def observation_labels(record: Any) -> dict[str, Any]:
    """The fields of Observations that `observation_record` keeps."""
    record = decode(dict[str, Any], record, "observations")
    names = {
        key: tuple(decode(list[str], record.get(key), key))
        for key in ("columns", "context_columns")
    }
    return names | {
        "summary": decode(dict[str, Any], record.get("summary"), "summary"),
        "is_trajectory": decode(bool, record.get("is_trajectory", False), "is_trajectory"),
        "step": decode(float | None, record.get("step"), "step"),
        "group_column": decode(str | None, record.get("group_column"), "group_column"),
        "group_labels": tuple(decode(list[str], record.get("group_labels", []), "group_labels")),
    }


def observations_from(labels: dict[str, Any], arrays: dict[str, np.ndarray]) -> Observations:
    if "outcomes" not in arrays:
        raise ValueError("it has no outcomes")
    outcomes, context, dt = arrays["outcomes"], arrays.get("context"), arrays.get("dt")
    _expect("outcomes", outcomes, (None, len(labels["columns"])))
    _expect("context", context, (len(outcomes), None))
    _expect("dt", dt, (len(outcomes),))
    if not outcomes.size or (context is not None and not context.size):
        raise ValueError("it has no rows")
    seen = outcomes[~np.isnan(outcomes)]
    weights = arrays.get("weights")
    censored = arrays.get("censored")
    _expect("weights", weights, (len(outcomes),))
    _expect("censored", censored, (len(outcomes),))
    if not labels["is_trajectory"] and np.isnan(outcomes).all(axis=1).any():
        raise ValueError("it has values that are not finite")
    if not all(
        array is None or np.isfinite(array).all()
        for array in (seen, context, dt, weights, censored)
    ):
        raise ValueError("it has values that are not finite")
    groups, count = arrays.get("groups"), len(labels["group_labels"])
    _expect("groups", groups, (len(outcomes),), "i")
    numbers = [] if groups is None else groups[np.diff(groups, prepend=-1) != 0].tolist()
    if numbers != list(range(count)) or (groups is not None and not count):
        raise ValueError("its groups do not match their labels")
    return Observations(**{name: arrays.get(name) for name in ARRAYS}, **labels)  # type: ignore[arg-type]


def group_table(result: Result) -> dict[str, Any]:
    """The columns of groups.csv. Empty unless the units' own parameters were found."""
    seen, found = result._fitted, result._diagnostics.group_parameters
    if seen is None or not found:
        return {}
    table: dict[str, Any] = {}
    for name, columns in found.items():
        titles = (name + end for end in ("", "_stderr", "_ci95_low", "_ci95_high"))
        table |= dict(zip(titles, columns.T, strict=True))
    first: dict[str, Any] = {"row": np.arange(1, len(seen) + 1)}
    if seen.groups is not None:
        rows = np.bincount(seen.groups, ~np.isnan(seen.outcomes).all(axis=1))
        first = {str(seen.group_column): list(seen.group_labels)}
        first["rows" + "_" * ("rows" in first)] = rows.astype(np.int64)
    return {key + "_" * (key in table): column for key, column in first.items()} | table


def state_table(result: Result, is_filtered: bool = False) -> dict[str, Any]:
    """The columns of states.csv. Empty unless a filter has run."""
    seen, table = result._fitted, dict[str, Any]()
    if seen is None or not result._diagnostics.states:
        return {}
    for name, columns in result._diagnostics.states.items():
        titles = (name + end for end in ("", "_low", "_high"))
        table |= dict(zip(titles, columns.T[3 * is_filtered :], strict=False))
    first: dict[str, Any] = {"step": seen.places + 1}
    if seen.groups is not None:
        labels = np.array(seen.group_labels, dtype=object)[seen.groups]
        first = {str(seen.group_column) + "_" * (seen.group_column == "step"): labels} | first
    return {key + "_" * (key in table): column for key, column in first.items()} | table


def diagnostic_arrays(diagnostics: Diagnostics) -> dict[str, np.ndarray]:
    """Users' names go into an array of their own, since the keys of an npz file are paths."""
    arrays = {}
    for field in fields(diagnostics):
        value = getattr(diagnostics, field.name)
        if not isinstance(value, dict):
            if value is not None:
                arrays[field.name] = value
        elif value:
            arrays[f"{field.name}.names"] = np.array(list(value))
            arrays |= {f"{field.name}.{i}": array for i, array in enumerate(value.values())}
    return arrays


def diagnostics_from(arrays: dict[str, np.ndarray], result: Result) -> Diagnostics:
    """The diagnostics of `result`, whose observations and samples they must match."""
    diagnostics = Diagnostics()
    for field in fields(diagnostics):
        by_name = getattr(diagnostics, field.name)
        if by_name is None:
            setattr(diagnostics, field.name, arrays.get(field.name))
            continue
        for index, name in enumerate(np.ravel(arrays.get(f"{field.name}.names", []))):
            if f"{field.name}.{index}" not in arrays:
                raise ValueError(f"{field.name} is incomplete")
            by_name[str(name)] = arrays[f"{field.name}.{index}"]
    _check_shapes(diagnostics, result)
    return diagnostics


def _check_shapes(found: Diagnostics, result: Result) -> None:
    observed = result._observations
    _expect(
        "completed", found.completed, (None, None) if observed is None else observed.outcomes.shape
    )
    observed = replace(result, _diagnostics=found)._fitted
    rows, width = (None, None) if observed is None else observed.outcomes.shape
    _expect("simulated", found.simulated, (None, width))
    _expect("simulated_rows", found.simulated_rows, (_length(found.simulated),), "iu")
    _expect("observed_residuals", found.observed_residuals, (rows, width))
    _expect("simulated_residuals", found.simulated_residuals, (None, width))
    _expect("snapshot_iterations", found.snapshot_iterations, (None,))
    _expect("replicates", found.replicates, (None, rows, width))
    _expect("copies", found.copies, (None, rows, width))
    _expect("group_fits", found.group_fits, (rows, width))
    for table in found.group_parameters.values():
        _expect(
            "group_parameters",
            table,
            ((len(observed.group_labels) or rows) if observed else None, 4),
        )
    groups, entries = len(observed.group_labels) if observed else None, len(result.samples)
    _expect("group_means", found.group_means, (groups, entries))
    _expect("group_covariances", found.group_covariances, (groups, entries, entries))
    _expect("group_curves", found.group_curves, (groups and min(groups, SHOWN_GROUPS), 2, None))
    _expect("fan", found.fan, (5, None, width))
    _expect("prior_draws", found.prior_draws, (None, len(result.parameters)))
    _expect("error_points", found.error_points, (None, len(result.parameters)))
    steps = None if found.error_points is None else len(found.error_points) - 1
    _expect("error_covariance", found.error_covariance, (steps, steps))
    for table in found.curves.values():
        _expect("curves", table, (None, 5))
    for table in found.states.values():
        _expect("states", table, (rows, 6))
    _expect("mean_errors", found.mean_errors, (None, len(result.samples)))
    if (modes := found.field_modes) is not None:
        _expect("field_modes", modes, (len(result.samples), None, None)[: max(modes.ndim, 2)])
    lenders = found.simulated_rows
    if lenders is not None and rows is not None and ((lenders < 0) | (lenders >= rows)).any():
        raise ValueError("simulated_rows names rows that were not observed")
    for profile in found.profiles.values():
        _expect("profiles", profile, (None, 2))
    for name, mask in found.unresponsive.items():
        _expect("unresponsive", mask, (_length(result.samples.get(name)),), "b")
    for quantiles in found.bootstrap_quantiles.values():
        _expect("bootstrap_quantiles", quantiles, (None, len(BOOTSTRAP_LEVELS)))
    for snapshots in found.snapshots.values():
        _expect("snapshots", snapshots, (_length(found.snapshot_iterations), None))
    draws = None
    for truth in found.true_samples.values():
        _expect("true_samples", truth, (draws,))
        draws = len(truth)


def _length(array: np.ndarray | None) -> int | None:
    return None if array is None else len(array)


def _expect(
    name: str, array: np.ndarray | None, shape: tuple[int | None, ...], kinds: str = "fiu"
) -> None:
    """An absent array passes, and None in `shape` admits any size."""
    if array is not None and (
        array.dtype.kind not in kinds
        or array.ndim != len(shape)
        or any(size not in (None, found) for size, found in zip(shape, array.shape, strict=True))
    ):
        raise ValueError(f"{name} does not match the rest of the run in shape or type")
