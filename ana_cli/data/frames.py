"""A pandas DataFrame as a table, so that the rules for files hold for it too."""

import math
from functools import partial

import numpy as np
import pandas as pd

from ana_cli.data.grid import STORED
from ana_cli.data.remarks import printable
from ana_cli.data.table import Column, Table


def table_of(frame: pd.DataFrame, first_row: int = 1) -> Table:
    """The frame's columns, without its index."""
    named = not isinstance(frame.columns, pd.RangeIndex)
    columns = []
    for position, (label, values) in enumerate(frame.items()):
        stored = None
        if values.dtype.kind in "biuf":
            stored = values.to_numpy(np.float64, na_value=np.nan)
        title = _title(label) if named else ""
        cells = partial(_cells, values, stored)
        columns.append(Column(position, title, cells, stored=stored, moments=_moments(values)))
    return Table(columns, np.arange(len(frame)) + first_row, has_header=named)


def index_columns(index: pd.Index) -> pd.DataFrame:
    """The levels that say something. Whole numbers without a name only label the rows."""
    levels = {}
    for level in map(index.get_level_values, range(index.nlevels)):
        if level.dtype.kind == "m":
            levels["seconds"] = level.total_seconds()
        elif level.name is not None:
            levels[level.name] = level
        elif level.dtype.kind not in "biu":
            levels["time" if level.dtype.kind == "f" else "index"] = level
    return pd.DataFrame(levels, index=pd.RangeIndex(len(index)))


def _title(label: object) -> str:
    parts = label if isinstance(label, tuple) else (label,)
    return printable(" ".join(str(part) for part in parts if part is not None))


def _moments(values: pd.Series) -> tuple[np.ndarray, np.ndarray] | None:
    if values.dtype.kind != "M" or not isinstance(values.array, pd.arrays.DatetimeArray):
        return None
    local = values.dt.tz_localize(None).to_numpy("datetime64[us]")
    if not (local > local.astype("datetime64[D]")).any():
        return None
    return local, values.to_numpy("datetime64[us]")


def _cells(values: pd.Series, stored: np.ndarray | None) -> list[str]:
    if stored is not None:
        numbers = stored.tolist()
        return ["" if math.isnan(x) else STORED + repr(x).removesuffix(".0") for x in numbers]
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.start_time
    texts = values.astype(str if values.dtype.kind == "M" else object).where(values.notna(), "")
    return [text if text.isprintable() else printable(text) for text in map(str, texts.tolist())]
