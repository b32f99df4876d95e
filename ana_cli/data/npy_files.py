"""Read an array saved by numpy.save. Never a pickle."""

import io
import math
from functools import partial

import numpy as np
from numpy.lib import format as npy

from ana_cli.data.grid import STORED
from ana_cli.data.limits import check_shape
from ana_cli.data.remarks import printable, quote
from ana_cli.data.table import Column, Table
from ana_cli.errors import InputError


def read_npy(data: bytes) -> Table:
    stream = io.BytesIO(data)
    try:
        first_version = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        _check_header(shape, dtype)
        if math.prod(shape) * dtype.itemsize > len(data):
            raise ValueError("it is shorter than its header says")
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except InputError:
        raise
    except Exception as error:  # a damaged header fails in Python's own parser, in many ways
        raise InputError(
            f"The npy file is damaged ({quote(str(error))}). Save it again with numpy.save."
        ) from error

    if dtype.names:
        named = [(printable(name), array[name]) for name in dtype.names]
    else:
        named = [("", values) for values in array.reshape(len(array), -1).T]
    columns = [
        Column(
            position,
            name,
            partial(_cells, values),
            stored=values.astype(np.float64, copy=False) if values.dtype.kind in "biuf" else None,
        )
        for position, (name, values) in enumerate(named)
    ]
    return Table(columns, np.arange(1, len(array) + 1), has_header=bool(dtype.names))


def _check_header(shape: tuple[int, ...], dtype: np.dtype) -> None:
    if dtype.hasobject:
        raise InputError(
            "The array holds pickled Python objects. ANA never loads a pickle, because that can "
            "run code. Save plain numbers: numpy.save(path, array.astype(float))."
        )
    fields = [dtype[name] for name in dtype.names] if dtype.names else [dtype]
    if any(field.kind not in ("biufMU" if dtype.names else "biuf") for field in fields):
        raise InputError(f"The array holds {quote(str(dtype))} values. Save real numbers.")
    if len(shape) not in ((1,) if dtype.names else (1, 2)):
        raise InputError(
            f"The array has shape {shape}. Save it with one row for each observation, as (rows,) "
            "or (rows, columns)."
        )
    if not math.prod(shape):
        raise InputError(f"The array is empty: its shape is {shape}. Save it again with data.")
    check_shape(shape[0], len(fields) * math.prod(shape[1:]))


def _cells(values: np.ndarray) -> list[str]:
    if values.dtype.kind in "biuf":
        numbers = values.astype(np.float64).tolist()
        return ["" if math.isnan(x) else STORED + repr(x).removesuffix(".0") for x in numbers]
    return ["" if text == "NaT" else printable(text) for text in values.astype(str).tolist()]
