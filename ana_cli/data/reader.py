"""From a file to observations."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ana_cli.errors import InputError
from ana_cli.observations import Observations
from ana_cli.settings import DataSettings


def read(settings: DataSettings, outcome: str, context: str | list[str] | None) -> Observations:
    path = Path(str(settings.path)).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check data.path.")
    frame = pd.read_csv(path, na_values=[".", "ND"], float_precision="round_trip")
    series = context == "previous"
    covariates = [] if context is None or series else list(context)
    first = frame.columns[0]
    dt = settings.dt
    if "date" in first.lower():
        frame.index = pd.to_datetime(frame.pop(first))
        frame = frame.sort_index().loc[settings.start : settings.end]
        days = np.median(np.diff(frame.index.to_numpy()) / np.timedelta64(1, "D"))
        dt = dt or (1 / 252 if days == 1 else 1 / round(365.25 / days))
    elif first == "time" and series:
        dt = dt or float(np.median(np.diff(frame.pop(first))))
    names = settings.columns or ([settings.column] if settings.column else None)
    names = names or [name for name in frame.columns if name not in covariates]
    if outcome in ("rate", "number") and len(names) > 1:
        raise InputError(f"Choose one of {names} with data.column.")
    frame = frame[names + covariates].dropna()
    values = frame[names].to_numpy(dtype=float)
    summary: dict[str, Any] = {"path": str(path), "rows_used": len(values), "columns": names}
    if outcome == "rate":
        guess = "percent" if values.max() > 1 else "fraction"
        summary["unit"] = guess if settings.unit == "auto" else settings.unit
        values = values / (100 if summary["unit"] == "percent" else 1) + settings.shift
        if (values <= 0).any():
            raise InputError("Some rates are not positive. Use a date window or data.shift.")
    if not series:
        given = frame[covariates].to_numpy(dtype=float) if covariates else None
        return Observations(values, tuple(names), given, tuple(covariates), None, summary)
    if dt is None:
        raise InputError("The file has no dates. Give the time step in years with data.dt.")
    summary["dt"] = dt
    steps = np.full(len(values) - 1, dt)
    return Observations(values[1:], tuple(names), values[:-1], tuple(names), steps, summary)
