"""Observations from arrays in memory, held to the same standards as those from a file."""

from typing import Any

import numpy as np

from ana_cli.data.limits import MIN_ROWS
from ana_cli.errors import InputError
from ana_cli.observations import Observations


def observations_from_arrays(data: Any, context: Any, dt: Any) -> Observations:
    outcomes, columns = _table("data", data, "x")
    if len(outcomes) < MIN_ROWS:
        raise InputError(
            f"data has {len(outcomes)} row(s), and a fit needs at least {MIN_ROWS}. Each row is "
            "one observation."
        )
    if not np.ptp(outcomes, axis=0).any():
        raise InputError("data is constant: every row is the same, so it shows no randomness.")
    summary: dict[str, Any] = {"rows_used": len(outcomes), "dt": None, "unit": None}
    if isinstance(context, str):
        if context != "previous":
            raise InputError(f'context is {context!r}, but must be "previous" or an array.')
        steps = _steps(dt, len(outcomes) - 1)
        summary["dt"] = float(np.median(steps))
        return Observations(outcomes[1:], columns, outcomes[:-1], columns, steps, summary)
    if dt is not None:
        raise InputError('dt is the step of a series. Add context="previous", or leave it out.')
    if context is None:
        return Observations(outcomes, columns, summary=summary)
    covariates, names = _table("context", context, "context")
    if len(covariates) != len(outcomes):
        raise InputError(f"context has {len(covariates)} rows, but data has {len(outcomes)}.")
    return Observations(outcomes, columns, covariates, names, summary=summary)


def _table(argument: str, given: Any, stem: str) -> tuple[np.ndarray, tuple[str, ...]]:
    """A finite (n, d) copy, and its columns' names."""
    table = _numbers(argument, given)
    table = table[:, None] if table.ndim == 1 else table
    if table.ndim != 2 or table.shape[1] == 0:
        raise InputError(f"{argument} has shape {table.shape}, but must be (n,) or (n, columns).")
    broken = ~np.isfinite(table).all(axis=1)
    if broken.any():
        raise InputError(
            f"{argument} has {broken.sum():,} row(s) with NaN or infinity, the first at index "
            f"{broken.argmax()}. Remove them; in a series, give each remaining step its own dt."
        )
    width = table.shape[1]
    labels = list(getattr(given, "columns", [getattr(given, "name", None)]))
    if len(set(labels)) == width and all(isinstance(label, str) and label for label in labels):
        return table, tuple(labels)
    return table, (stem,) if width == 1 else tuple(f"{stem}{j + 1}" for j in range(width))


def _steps(dt: Any, count: int) -> np.ndarray:
    if dt is None:
        raise InputError("A series needs its time step. Give dt: one number, or one for each step.")
    steps = _numbers("dt", dt)
    if steps.shape not in ((), (count,)):
        raise InputError(f"dt has shape {steps.shape}, but the series has {count} steps.")
    if not (np.isfinite(steps) & (steps > 0)).all():
        raise InputError("Every dt must be a finite number above zero.")
    return np.broadcast_to(steps, (count,)).copy()


def _numbers(argument: str, given: Any) -> np.ndarray:
    if hasattr(given, "detach"):  # a torch tensor
        given = given.detach().cpu().numpy()
    try:
        if isinstance(given, np.ma.MaskedArray):
            given = np.ma.filled(given.astype(np.float64), np.nan)
        array = np.asarray(given)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"it holds {array.dtype}")
        return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{argument} must be an array of real numbers: {error}") from error
