"""Find out how the bytes of a text file spell its characters."""

import codecs
import re
from collections.abc import Sequence

from ana_cli.data.names import fold
from ana_cli.data.remarks import Remarks, quote
from ana_cli.errors import InputError

_MARKS = (  # UTF-32 first: its mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp950")
_SAMPLE = 100_000


def find_encoding(data: bytes, given: str | None, wanted: Sequence[str], remarks: Remarks) -> str:
    """The codec. `wanted` are column names, which tell code pages apart where they can."""
    if given is not None:
        try:
            b"1234".decode(given, "replace")
            fits = _decodes(data, given)
        except (LookupError, ValueError):
            raise InputError(
                f"data.encoding={quote(given)} is not a text encoding. Use a name such as utf-8, "
                "cp1252 or cp1251."
            ) from None
        if not fits:
            raise InputError(f"The file is not {given} text. Change data.encoding or leave it out.")
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    if given is not None:
        return given
    sample = data[:_SAMPLE]
    for name, high_bytes in (("utf-16-le", sample[1::2]), ("utf-16-be", sample[::2])):
        if high_bytes.count(0) > 0.3 * len(sample) >= sample.count(0) - high_bytes.count(0) + 1:
            return name
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", sample)) > 2 + 0.03 * len(sample):
        raise InputError("The file is not text. Save the data as CSV, xlsx or npy.")
    if _decodes(data, "utf-8"):
        return "utf-8"
    # Code pages agree on digits and separators, so a wrong guess can garble only the names.
    name = next(
        (
            page
            for page in _CODE_PAGES
            if all(fold(name) in fold(sample.decode(page, "replace")) for name in wanted)
        ),
        _CODE_PAGES[0],
    )
    remarks.guess(
        "encoding",
        f"The file is not UTF-8 and was read as {name}. If names look wrong, set data.encoding.",
    )
    return name


def _decodes(data: bytes, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for start in range(0, len(data), 10 * _SAMPLE):
            decoder.decode(data[start : start + 10 * _SAMPLE])
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True
