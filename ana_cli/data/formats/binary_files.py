"""Read the files of NumPy, Arrow, MATLAB, R, Stata, SAS and SPSS. No reader runs a file's code."""

import importlib
import io
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib import format as npy

from ana_cli.data.frames import index_columns, table_of
from ana_cli.data.limits import MAX_CELLS, MAX_ROWS, MIN_ROWS, check_limit, check_shape
from ana_cli.data.names import fold
from ana_cli.data.remarks import Remarks, listing, quote
from ana_cli.data.table import Table
from ana_cli.errors import InputError

Variables = Mapping[str, Any]  # by name; a file of one object calls it ""
Loader = Callable[[bytes], Variables]


def read_binary(
    load: Loader, data: bytes, sheet: str | None, wanted: Sequence[str], remarks: Remarks
) -> Table:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of classes that the readers leave as plain values
            frames = dict(_frames(load(data)))
    except InputError:
        raise
    except Exception as error:  # damaged files fail in the libraries in any number of ways
        raise InputError(
            f"The file is damaged, or holds objects that cannot be read ({quote(str(error))}). "
            "Save it again, or save the data as CSV."
        ) from error
    name, frame = _choose(frames, sheet, wanted, remarks)
    if not (index := index_columns(frame.index)).empty:
        frame = pd.concat([index, frame.reset_index(drop=True)], axis=1)
    check_shape(*frame.shape)
    table = table_of(frame)
    table.sheet = name or None
    return table


def load_npy(data: bytes) -> Variables:
    stream = io.BytesIO(data)
    first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError(
            "The array holds pickled Python objects. ANA never loads a pickle, because that can "
            "run code. Save plain numbers: numpy.save(path, array.astype(float))."
        )
    fields = [dtype[name] for name in dtype.names] if dtype.names else [dtype]
    if any(field.kind not in ("biufMU" if dtype.names else "biuf") for field in fields):
        raise InputError(f"The array holds {quote(str(dtype))} values. Save real numbers.")
    if len(shape) not in ((1,) if dtype.names else (1, 2)) or not math.prod(shape):
        raise InputError(
            f"The array {'is empty: it ' * (0 in shape)}has shape {shape}. Save it with one row "
            "for each observation, as (rows,) or (rows, columns)."
        )
    check_shape(shape[0], len(fields) * math.prod(shape[1:]))
    if math.prod(shape) * dtype.itemsize > len(data):
        raise ValueError("it is shorter than its header says")
    array = np.load(io.BytesIO(data), allow_pickle=False)
    return {"": pd.DataFrame(array.astype(dtype.newbyteorder("="), copy=False), copy=False)}


def load_parquet(data: bytes) -> Variables:
    file = _extra("pyarrow.parquet", "parquet").ParquetFile(io.BytesIO(data))
    check_shape(file.metadata.num_rows, file.metadata.num_columns)
    return {"": file.read(use_threads=False).to_pandas(use_threads=False)}


def load_stata(data: bytes) -> Variables:
    """Codes stay numbers, whatever their labels."""
    return {"": pd.read_stata(io.BytesIO(data), convert_categoricals=False)}


def load_by_readstat(function: str, data: bytes) -> Variables:
    read = getattr(_extra("pyreadstat", "stats"), function)
    return {"": read(io.BytesIO(data), row_limit=MAX_ROWS + 1)[0]}


def load_matlab(data: bytes) -> Variables:
    from scipy.io import loadmat, whosmat

    with suppress(TypeError):  # whosmat fails on objects, such as tables
        shapes = [shape for _, shape, _ in whosmat(io.BytesIO(data))]
        check_limit(sum(map(math.prod, shapes)), MAX_CELLS, "cells")
    variables = loadmat(io.BytesIO(data), simplify_cells=True)
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def load_r(data: bytes) -> Variables:
    rdata = _extra("rdata", "r")
    classes = dict(rdata.conversion.DEFAULT_CLASS_MAP) | {
        "Date": lambda days, _: _r_moments(days, "D").array,
        "POSIXct": _r_times,
        "ts": _r_regular_series,
        "zoo": _r_indexed_series,
        "integer64": _r_long_integers,
    }
    found = rdata.conversion.convert(
        rdata.parser.parse_data(data), classes, default_encoding="utf8"
    )
    return found if isinstance(found, Mapping) else {"": found}


def _r_moments(numbers: Any, unit: str) -> pd.DatetimeIndex:
    return pd.to_datetime(_filled(numbers), unit=unit).round("us")


def _r_times(seconds: Any, attributes: Variables) -> Any:
    zone = str(attributes.get("tzone", [""])[0]) or "UTC"
    return _r_moments(seconds, "s").tz_localize("UTC").tz_convert(zone).array


def _r_long_integers(bits: np.ndarray, _: Variables) -> np.ndarray:
    """bit64 keeps them in the bytes of doubles, with the lowest for NA."""
    whole = bits.astype(np.float64).view(np.int64)
    return np.where(whole == np.iinfo(np.int64).min, np.nan, whole)


def _r_regular_series(values: Any, attributes: Variables) -> pd.DataFrame:
    start, _, frequency = attributes["tsp"]
    times = start + np.arange(len(values)) / frequency
    return _frame(values, "x").set_axis(pd.Index(times, name="time"))


def _r_indexed_series(values: Any, attributes: Variables) -> pd.DataFrame:
    index = attributes["index"]
    index = _r_moments(index, "s") if "xts" in attributes["class"] else pd.Index(index)
    return _frame(values, "x").set_axis(index.rename("time"))


def _extra(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This format needs {module.partition('.')[0]}, from ANA's extra \"{extra}\". In ANA's "
            f'source folder, run: pip install ".[{extra}]". Or save the data as CSV.'
        ) from error


def _filled(values: Any) -> np.ndarray:
    masked = np.ma.isMaskedArray(values)
    return np.ma.filled(values.astype(np.float64), np.nan) if masked else np.asarray(values)


def _frame(values: Any, name: str) -> pd.DataFrame:
    """A vector or a matrix as columns, called after the variable unless they have names."""
    if hasattr(values, "to_pandas"):  # R's dimnames
        values = values.to_pandas()
    frame = pd.DataFrame(_filled(values) if isinstance(values, np.ndarray) else values)
    if name and isinstance(frame.columns, pd.RangeIndex):
        count = frame.shape[1]
        frame.columns = [name] if count == 1 else [f"{name}{n + 1}" for n in range(count)]
    return frame


def _frames(variables: Variables, prefix: str = "") -> Iterator[tuple[str, pd.DataFrame]]:
    """Each variable that has rows, and each such field of a struct or a list."""
    for key, value in variables.items():
        if isinstance(value, Mapping):
            yield from _frames(value, f"{prefix}{key}.")
        elif isinstance(value, pd.DataFrame):
            yield f"{prefix}{key}", value
        elif getattr(value, "ndim", 0) in (1, 2) and value.dtype.kind in "biufMUO":
            frame = _frame(value, str(key))
            frame.attrs["loose"] = True
            yield f"{prefix}{key}", frame


def _choose(
    frames: dict[str, pd.DataFrame], sheet: str | None, wanted: Sequence[str], remarks: Remarks
) -> tuple[str, pd.DataFrame]:
    """Vectors and matrices of one length make one table, as do `t` and `y` saved side by side."""
    if sheet is not None and "" in frames:
        raise InputError("The file holds one table and has no sheets. Leave data.sheet out.")
    groups: dict[object, list[str]] = {}
    for name, frame in frames.items():
        parent = name.rpartition(".")[0]
        if sheet is None or sheet in (name, parent):
            key = (parent, len(frame)) if frame.attrs.get("loose") else name
            groups.setdefault(key, []).append(name)
    found = list(groups.values())
    found = [group for group in found if len(frames[group[0]]) >= MIN_ROWS] or found
    names = {name: {fold(str(label)) for label in frame} for name, frame in frames.items()}
    holding = [g for g in found if all(any(fold(w) in names[n] for n in g) for w in wanted)]
    found = holding or found
    if not frames:
        raise InputError(
            "The file holds no vector, matrix or data frame. MATLAB's tables and datetimes cannot "
            "be read: save plain arrays, or use writetable for a CSV file."
        )
    if len(found) != 1:
        cause = "The file has several tables" if found else f"There is no {quote(str(sheet))}"
        raise InputError(f"{cause}. Set data.sheet to one of {listing(list(frames))}.")
    first, *others = parts = [frames[name] for name in found[0]]
    if sheet is None and len(parts) < len(frames):
        remarks.guess("sheet")
    if others:
        first = pd.concat([part.set_axis(first.index) for part in parts], axis=1)
    return ", ".join(found[0]), first
