"""Open a file as a table. Its first bytes tell the format, whatever its name says."""

import bz2
import gzip
import io
import lzma
import re
import stat
import zlib
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from ana_cli.data import limits
from ana_cli.data.formats import binary_files
from ana_cli.data.formats.layout import find_table
from ana_cli.data.formats.sections import choose_section
from ana_cli.data.formats.text_files import read_text
from ana_cli.data.formats.workbooks import read_workbook
from ana_cli.data.remarks import Remarks
from ana_cli.data.table import Table
from ana_cli.data.times import reshaping
from ana_cli.errors import InputError
from ana_cli.settings import DataSettings

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_PICKLES = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
_PACKED = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma}
_LOADERS: dict[bytes, binary_files.Loader] = {
    rb"\x93NUMPY": binary_files.load_npy,
    rb"PAR1[\x00-\x08\x15]": binary_files.load_parquet,
    rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01\x00": binary_files.load_stata,
    rb"\x00{12}\xc2\xea\x81\x60": partial(binary_files.load_by_readstat, "read_sas7bdat"),
    rb"HEADER RECORD\*{7}LIB": partial(binary_files.load_by_readstat, "read_xport"),
    rb"\$FL[23]@\(#\)": partial(binary_files.load_by_readstat, "read_sav"),
    rb"MATLAB 5": binary_files.load_matlab,
    rb"RD[XAB][23]\n|[XB]\n[\x00\x02\x03]\x00\x00|A\n[23]\n\d{6}\n\d{6}\n": binary_files.load_r,
}
_OTHER_FORMATS = {
    b"%PDF": "a PDF document",
    b"\x89HDF": "in HDF5 format",
    b"MATLAB 7.3": "in MATLAB's format 7.3 (that of save -v7 can be read)",
}


def open_table(
    path: Path,
    settings: DataSettings,
    wanted: Sequence[str],
    series: bool,
    remarks: Remarks,
    group: str | None = None,
) -> Table:
    """`wanted` are the column names that the user gave."""
    data = _unpacked(_read_bytes(path))
    if data.startswith(_PICKLES) or path.suffix.lower() in (".pkl", ".pickle"):
        raise InputError(
            "The file is a pickle. ANA never loads one, because that can run code. Save the data "
            "as CSV, xlsx or npy."
        )
    for start, what in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"The file is {what}. Save the data as plain CSV, xlsx or npy.")
    for start, load in _LOADERS.items():
        if re.match(start, data):
            return binary_files.read_binary(load, data, settings.sheet, wanted, remarks)
    if data.startswith(_WORKBOOKS):
        grids = read_workbook(data, settings.sheet, remarks)
    elif settings.sheet is not None:
        raise InputError("The file is not a workbook and has no sheets. Leave data.sheet out.")
    else:
        grids = read_text(data, settings, wanted, remarks)
    grid = choose_section(grids, settings.header, wanted, remarks)
    across = reshaping.dates_across(grid, settings, wanted, series, remarks)
    return across or find_table(grid, settings.header, wanted, remarks, group)


def _unpacked(data: bytes) -> bytes:
    for start, module in _PACKED.items():
        if re.match(start, data):
            try:
                with module.open(io.BytesIO(data)) as stream:
                    data = stream.read(limits.MAX_UNPACKED_BYTES + 1)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise InputError(
                    f"The file is compressed with {module.__name__}, and damaged. Download or save "
                    "it again."
                ) from error
            limits.check_limit(len(data), limits.MAX_UNPACKED_BYTES, "bytes when unpacked")
            break
    return data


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
