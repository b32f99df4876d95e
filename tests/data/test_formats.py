import datetime
import io
import pickle
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from ana_cli.data import describe, limits
from ana_cli.observations import Observations

RATES = [1.125 + n / 8 for n in range(12)]
ROWS = [[datetime.date(2021, n + 1, 1), rate] for n, rate in enumerate(RATES)]


def workbook(number_format="General", epoch=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    book.epoch = epoch or book.epoch
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in sheet["B"]:
            cell.number_format = number_format
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def with_sheet(data, change):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(stream, "w", 8) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if "sheet1" in name else old.read(name))
    return stream.getvalue()


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


@pytest.mark.parametrize("epoch", [None, datetime.datetime(1904, 1, 1)])
def test_xlsx_beside_a_sheet_of_notes(read, epoch):
    data = workbook(epoch=epoch, notes=[["About", 2021]], rates=[["Title"], ["date", "r"], *ROWS])
    for settings in ({}, {"decimal": "comma"}, {"sheet": "RATES"}, {"sheet": "2"}):
        found = read(data, **settings)
        assert found.outcomes[:, 0].tolist() == [rate / 100 for rate in RATES[1:]]
        assert (found.summary["start"], found.summary["sheet"]) == ("2021-01-01", "rates")


def test_xls(read):
    # Sheet "rates": a title, then ROWS with the rates as fractions in a percent format.
    found = read(Path(__file__).with_name("rates.xls"))
    assert found.outcomes[:, 0].tolist() == [rate / 100 for rate in RATES[1:]]
    assert (found.summary["start"], found.summary["unit"]) == ("2021-01-01", "fraction")


def test_several_sheets_are_listed(refusal):
    data = workbook(one=ROWS, two=ROWS)
    assert '"one", "two"' in refusal(data) and '"one", "two"' in refusal(data, sheet="three")
    assert "no sheets" in refusal(["x", "1"], sheet="one")


def test_percent_formats(read, refusal):
    fractions = workbook("0.00%", data=[["date", "rate (%)"], *([d, r / 100] for d, r in ROWS)])
    assert read(fractions).context[0, 0] == 0.01125
    assert "stores" in refusal(fractions, unit="percent")
    assert read(workbook('0.00"%"', data=ROWS)).context[0, 0] == 0.01125


def test_text_among_stored_numbers(read, refusal):
    assert read(workbook(data=[*ROWS, ["2022-01-01", "3,5"]])).outcomes[-2:, 0].tolist() == [
        0.025,
        0.035,
    ]
    assert 'Row 13 has "#REF!"' in refusal(workbook(data=[*ROWS, ["2022-01-01", "#REF!"]]))


def test_a_sheet_that_understates_its_size_is_read_whole(read):
    data = with_sheet(workbook(data=ROWS), lambda xml: xml.replace(b"A1:B12", b"A1:B10"))
    assert read(data).summary["rows_used"] == 12


def test_npy(read, refusal):
    values = np.array([*RATES, np.nan], ">f4")
    assert read(npy(values), dt=0.5).summary["rows_skipped"] == 1
    assert "data.dt" in refusal(npy(values))
    assert 'Row 13 has "inf"' in refusal(npy([*RATES, np.inf]), "number")
    dated = np.array([tuple(row) for row in ROWS], [("day", "M8[D]"), ("r", float)])
    assert read(npy(dated)).summary["dt"] == 1 / 12


class Marker:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_pickles_are_never_loaded(refusal, tmp_path):
    marker = Marker(tmp_path / "loaded")
    assert "pickle" in refusal(pickle.dumps(marker))
    assert "pickle" in refusal(npy(np.array([marker])))
    assert refusal(pickle.dumps(marker, protocol=0))
    assert not marker.path.exists()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf\r\n \r\n", "empty"),
        (b"date,rate\n", "empty below its header"),
        (b"x\nNA\nNA\n", "empty"),
        (b"x\n" + b"1.5\n" * 30, "constant"),
        (b"<!DOCTYPE html><p>Not found", "HTML"),
        (b'{"rates": [1, 2]}', "JSON"),
        (b"\x1f\x8b\x08", "gzip"),
        (bytes(range(256)) * 4, "not text"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0 cut short", "damaged"),
        (npy(np.ones((50, 2)))[:-400], "damaged"),
        (npy(np.ones((5, 5, 5))), "shape"),
        (npy(np.ones((0, 5))), "empty"),
        (npy(np.ones(20, complex)), "real numbers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_files_are_refused_by_name(refusal, content, words):
    assert words in refusal(content, "any")


def test_paths(read, refusal, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "données (1).XLSX").write_bytes(workbook(data=ROWS))
    assert len(read(Path("~/données (1).XLSX"))) == 11
    assert "no such file" in refusal(tmp_path / "absent.csv")
    assert "a folder" in refusal(tmp_path)


def test_limits_are_met_before_memory_is_spent(refusal, tmp_path):
    sparse = tmp_path / "large.csv"
    with sparse.open("wb") as stream:
        stream.truncate(limits.MAX_BYTES + 1)
    book = workbook(data=ROWS)
    swollen = io.BytesIO(book)
    with (
        zipfile.ZipFile(swollen, "a", 8, compresslevel=1) as archive,
        archive.open("xl/sharedStrings2.xml", "w") as part,
    ):
        for _ in range(limits.MAX_UNPACKED_BYTES // 10**6 + 1):
            part.write(b" " * 10**6)
    long_row = with_sheet(
        book, lambda xml: xml.replace(b"</row>", b"<c/>" * 5 * 10**6 + b"</row>", 1)
    )
    claim = npy(np.ones(20)).replace(b"(20,), }        ", b"(2000000000,), }")
    cases = [
        (sparse, "bytes"),
        (swollen.getvalue(), "unpacked"),
        (long_row, "one row"),
        (claim, "rows"),
        (b"1.5," * limits.MAX_COLUMNS + b"1.5", "columns"),
        (b"1" * 3 * limits.MAX_LINE, "characters in a line"),
        (b"1\n" * (limits.MAX_ROWS + 10), "rows"),
    ]
    tracemalloc.start()
    try:
        for content, words in cases:
            message = refusal(content, "any")
            assert "limit" in message and words in message
        assert tracemalloc.get_traced_memory()[1] < 60e6
    finally:
        tracemalloc.stop()


def test_a_large_table_takes_little_more_memory_than_its_file(read):
    values = np.random.default_rng(0).normal(size=(10_000, 50))
    data = "\n".join(",".join(map(repr, row)) for row in values.tolist()).encode()
    tracemalloc.start()
    try:
        np.testing.assert_array_equal(read(data, "vector").outcomes, values)
        assert tracemalloc.get_traced_memory()[1] < 5 * len(data)
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("setting", ["unit", "decimal", "separator", "date_order"])
def test_unknown_choices_are_refused(refusal, setting):
    assert f"data.{setting}" in refusal("x", **{setting: "other"})


def test_observations_that_came_from_no_file_can_be_described():
    rows = Observations(np.ones((3, 1)), ("r",), np.ones((3, 1)), ("r",), np.full(3, 0.01))
    assert describe(rows)[1:] == ["Rows: 3 used (3 pairs)", 'Column: "r"', "dt: 0.01"]


def test_importing_is_light():
    code = "import sys, ana_cli.data; sys.exit(bool({'pandas', 'torch'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
