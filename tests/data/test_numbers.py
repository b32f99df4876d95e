import pandas as pd
import pytest

from ana_cli.data import describe
from ana_cli.data.cells import read_number

MONTHS = pd.date_range("2001-01-01", periods=12, freq="MS").strftime("%F")


def dated(cells, header="rate", separator=";"):
    rows = zip(["date", *MONTHS], [header, *cells], strict=True)
    return [f'{day}{separator}"{cell}"' for day, cell in rows]


@pytest.mark.parametrize(
    ("cell", "point", "comma"),
    [
        ("1,234", 1234, 1.234),
        ("1.234", 1.234, 1234),
        ("0,234", None, 0.234),
        ("1,234.5", 1234.5, None),
        ("1.234.567,5", None, 1234567.5),
        ("1\u202f234,5", None, 1234.5),
        ("1'234.5", 1234.5, None),
        ("12,34,567", None, None),
        ("(2.5)", -2.5, None),
        ("2.5-", -2.5, None),
        ("\u22122,5 %", None, -2.5),
        ("-$1,000.25", -1000.25, None),
        ("1.5D-3", 0.0015, None),
        (".5", 0.5, None),
        ("\uff11\uff12", 12, 12),
        ("(-2)", None, None),
        ("1 2", None, None),
        ("10²", None, None),
        ("1e", None, None),
        ("122.16K", 122160, None),
        ("-$1,5M", None, -1.5e6),
        ("2B", 2e9, 2e9),
        ("300 K", None, None),
        ("1.5m", None, None),
    ],
)
def test_spellings(cell, point, comma):
    found = [read_number(cell, decimal) for decimal in ("point", "comma")]
    assert [number and number[0] for number in found] == [point, comma]


@pytest.mark.parametrize(("mark", "separator"), [(",", ";"), (",", ","), (",", "\t"), (".", ";")])
def test_three_digits_after_every_mark_is_a_question(read, refusal, mark, separator):
    lines = dated([f"1{mark}{n}25" for n in range(10)] + ["987"] * 2, "price", separator)
    message = refusal(lines, "number")
    assert f'Row 2 has "1{mark}025"' in message and "data.decimal=comma" in message
    as_decimal, as_thousands = ("comma", "point") if mark == "," else ("point", "comma")
    assert read(lines, "number", decimal=as_decimal).outcomes[0, 0] == 1.025
    assert read(lines, "number", decimal=as_thousands).outcomes[0, 0] == 1025


def test_one_telling_cell_or_column_settles_the_mark(read):
    cells = [f"1,{n}25" for n in range(10)]
    assert read(dated([*cells, "1,5", "2"]), "number").outcomes[0, 0] == 1.025
    assert read(dated([*cells, "1,200.5", "2"]), "number").outcomes[0, 0] == 1025
    assert read(["a;b", *(f"{cell};0,5" for cell in cells)], "any").outcomes[0, 0] == 1.025


@pytest.mark.parametrize(("usual", "slip"), [("1.{}25", "1,25"), ("1,{}25", "1.25")])
def test_one_slip_does_not_rescale_a_column(refusal, usual, slip):
    assert "Row" in refusal(dated([*(usual.format(n % 10) for n in range(11)), slip]), "number")


@pytest.mark.parametrize("cell", ["?", "1e999", "5%", "1,5", "TRUE"])
def test_other_text_is_refused_only_inside_the_window(read, refusal, cell):
    lines = dated([f"{n}.5" for n in range(1, 12)] + [cell])
    assert f'Row 13 has "{cell}"' in refusal(lines)
    assert read(lines, end="2001-11").summary["rows_used"] == 11


FRACTIONS = [0.0512 + n / 3001 for n in range(12)]
LOW = [n / 100 for n in range(3, 15)]


@pytest.mark.parametrize(
    ("cells", "header", "unit", "guessed"),
    [
        (FRACTIONS, "rate", "fraction", True),
        ([round(100 * x, 2) for x in FRACTIONS], "rate", "percent", True),
        (LOW, "rate (%)", "percent", False),
        ([f"{x} %" for x in LOW], "rate", "percent", False),
        ([1 + x for x in LOW], "rate (fraction)", "fraction", False),
    ],
)
def test_units(read, cells, header, unit, guessed):
    found = read(dated(cells, header))
    assert (found.summary["unit"], "unit" in found.summary["guessed"]) == (unit, guessed)
    first = float(str(cells[0]).rstrip("%"))
    assert found.context[0, 0] == first / (100 if unit == "percent" else 1)
    line = next(line for line in describe(found) if line.startswith("Unit"))
    assert ("guessed" in line) == guessed


def test_doubtful_units_are_asked_about(read, refusal):
    assert "data.unit=percent" in refusal(dated(LOW))
    assert "data.unit=percent" in refusal(dated(range(400, 412)))
    assert "basis points" in refusal(dated(range(20, 32), "spread (bp)"))
    assert "percent signs" in refusal(dated([f"{x}%" for x in LOW]), unit="fraction")
    assert read(dated(LOW), unit="percent").context[0, 0] == 0.0003
    assert read(["Yield in percent", *dated(LOW)]).context[0, 0] == 0.0003


def test_a_window_of_low_rates_keeps_the_unit_of_the_whole_column(read):
    assert read(dated([5.25, *LOW[1:]]), start="2001-02").context[0, 0] == 0.0004


def test_rates_at_or_below_zero(read, refusal):
    lines = dated([1.5, 1.2, 0.4, 0, -0.25, *[1.1] * 7])
    message = refusal(lines)
    for words in ("2 rates", "2001-04-01 (row 5)", "data.end=2001-03-01", "data.shift", "0.003"):
        assert words in message
    found = read(lines, shift=0.003)
    assert (found.outcomes.min(), found.summary["shift"]) == (pytest.approx(0.0005), 0.003)
    assert "1 rate at or below zero after data.shift" in refusal(lines, shift=0.001)


def test_other_problems_take_numbers_as_written_unless_told(read):
    lines = dated([f"{n}%" for n in range(-3, 9)])
    assert read(lines, "any").outcomes[0, 0] == -3
    assert "5% is read as 5" in describe(read(lines, "any"))[-1]
    assert read(lines, "any", unit="percent").outcomes[0, 0] == -0.03


def test_a_placeholder_is_pointed_out(read):
    assert "-999" in describe(read(dated([-999, *LOW[1:]]), "number"))[-1]


@pytest.mark.parametrize("mark", ["-", "..", "\u2014", ":", "n.a."])
def test_marks_for_missing_values(read, mark):
    found = read(dated([mark, mark, *(f"{n}.5" for n in range(10))]))
    assert (found.summary["rows_used"], found.summary["rows_skipped"]) == (10, 2)
    assert ("If it means zero" in describe(found)[-1]) == (mark in ("-", "\u2014"))


def test_suffixes_are_read_and_pointed_out(read):
    cells = ["122.16K", "1.25M", "950", "2.5B"] * 3
    for lines in (dated(cells, "Vol."), ["Vol.", *cells], ["Vol.", *cells[:2] * 6]):
        found = read(lines, "number")
        assert (found.columns, len(found)) == (("Vol.",), 12)
        assert found.outcomes[:2, 0].tolist() == [122_160, 1_250_000]
        assert '"122.16K" is read as 122,160' in describe(found)[-1]


def test_low_quotes_take_the_unit_of_a_table_of_such_quotes(read, refusal):
    rows = [f"{day},{low:.2f},{low + 0.5:.2f}" for day, low in zip(MONTHS, LOW, strict=True)]
    curve = read(["date,1M,2Y,10Y", *(row + ",1.75" for row in rows)], column="1M")
    assert (curve.context[0, 0], "unit" in curve.summary["guessed"]) == (0.0003, True)
    assert "data.unit" in refusal(["date,a,b,c", *(row + ",175.25" for row in rows)], column="a")
