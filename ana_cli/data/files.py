"""Open a file as a table. Its first bytes tell the format, whatever its name says."""

import stat
from collections.abc import Sequence
from pathlib import Path

from ana_cli.data import limits
from ana_cli.data.layout import find_table
from ana_cli.data.npy_files import read_npy
from ana_cli.data.remarks import Remarks
from ana_cli.data.table import Table
from ana_cli.data.text_files import read_text
from ana_cli.data.workbooks import read_workbook
from ana_cli.errors import InputError
from ana_cli.settings import DataSettings

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_PICKLES = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
_OTHER_FORMATS = {
    b"\x1f\x8b": "compressed with gzip",
    b"\xfd7zXZ": "compressed with xz",
    b"%PDF": "a PDF document",
    b"PAR1\x15": "in Parquet format",
    b"\x89HDF": "in HDF5 format",
    b"MATLAB 5": "in MATLAB format",
}


def open_table(
    path: Path, settings: DataSettings, wanted: Sequence[str], remarks: Remarks
) -> Table:
    """`wanted` are the column names that the user gave."""
    data = _read_bytes(path)
    if data.startswith(_PICKLES) or path.suffix.lower() in (".pkl", ".pickle"):
        raise InputError(
            "The file is a pickle. ANA never loads one, because that can run code. Save the data "
            "as CSV, xlsx or npy."
        )
    for start, what in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"The file is {what}. Save the data as plain CSV, xlsx or npy.")
    if data.startswith(_WORKBOOKS):
        grid = read_workbook(data, settings.sheet, remarks)
    elif settings.sheet is not None:
        raise InputError("The file is not a workbook and has no sheets. Leave data.sheet out.")
    elif data.startswith(b"\x93NUMPY"):
        return read_npy(data)
    else:
        grid = read_text(data, settings, wanted, remarks)
    return find_table(grid, settings.header, wanted, remarks)


def _read_bytes(path: Path) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            what = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise InputError(f"This is {what}. Set data.path to a file.")
        limits.check_limit(status.st_size, limits.MAX_BYTES, "bytes")
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError, ValueError):
        start = "" if path.is_absolute() else f" A relative path starts from {Path.cwd()}."
        raise InputError(f"There is no such file. Check data.path.{start}") from None
    except OSError as error:
        raise InputError(
            f"The file cannot be read: {error.strerror}. Check data.path and its permissions."
        ) from error
