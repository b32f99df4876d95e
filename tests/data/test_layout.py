import numpy as np
import pandas as pd
import pytest

from ana_cli.data import read_observations
from ana_cli.settings import DataSettings

VALUES = [3.16, 3.24, 3.2, 3.31, 3.07, 2.98, 3.44, 3.52, 3.61, 3.49, 3.38, 3.75]
DATES = [f"2021-{month:02}-01" for month in range(1, 13)]
ROWS = [f"{day},{value}" for day, value in zip(DATES, VALUES, strict=True)]
WIDE = np.random.default_rng(0).normal(size=(20, 4)).round(6)
WIDE_ROWS = [",".join(map(str, row)) for row in WIDE]


def path_of(found):
    return pytest.approx([100 * found.context[0, 0], *(100 * found.outcomes[:, 0])])


@pytest.mark.parametrize(
    ("lines", "name"),
    [
        (["sep=,", "date,rate", *ROWS], "rate"),
        (["Rates", "Rows,12", "2024-05-05", "date,rate", *ROWS], "rate"),
        (["Details,Values", "date,rate", *ROWS], "rate"),
        (["date,rate", ",%", *ROWS], "rate"),
        (["date,rate", "(ISO),(per cent)", *ROWS], "rate"),
        (["Price,Close", "Ticker,XYZ", "Date,", *ROWS], "XYZ"),
        (["date,10", *ROWS], "10"),
        (["Date,1.5 Month", *ROWS], "1.5 Month"),
        ([",0", *ROWS], "0"),
        (["A title", *ROWS], "column 2"),
        (["date,rate", *ROWS, "Total,40.15"], "rate"),
        (["date,rate", *ROWS, "", "Source: a bank, 2021", ",,"], "rate"),
        (["date,rate", *ROWS[:4], "# checked to here", *ROWS[4:]], "rate"),
        (["date,rate,", *(row + "," for row in ROWS)], "rate"),
        (["date,rate,remark", ROWS[0] + ',"two\nlines"', *ROWS[1:]], "rate"),
        (["date , rate", *(row.replace(",", " , ") for row in ROWS)], "rate"),
        (["date   rate (%)", *(row.replace(",", "   ") for row in ROWS)], "rate (%)"),
        (["date rate", *(row.replace(",", " ").replace(".", ",") for row in ROWS)], "rate"),
        (['"date" "rate"', *(f'"{n}" ' + r.replace(",", " ") for n, r in enumerate(ROWS))], "rate"),
        (["date,rate", *(row + "%" for row in ROWS)], "rate"),
        (["date,'=1+1", *ROWS], "=1+1"),
        (["date,<script>", *ROWS], "<script>"),
        (["date,[red]", *ROWS], "[red]"),
        (["date,$x^$", *ROWS], "$x^$"),
        (["date,\x1b[2Jx", *ROWS], "\\x1b[2Jx"),
    ],
)
def test_layouts(read, lines, name):
    found = read(lines)
    assert path_of(found) == VALUES
    assert (found.columns, found.summary["dt"]) == ((name,), 1 / 12)


@pytest.mark.parametrize("header", [["rate"], ["Fed funds rate"], ["10Y"], ["Title", "", "r"]])
@pytest.mark.parametrize("mark", ".,")
def test_a_lone_column(read, header, mark):
    assert path_of(read([*header, *(str(v).replace(".", mark) for v in VALUES)], dt=0.1)) == VALUES


def test_a_lone_column_of_decimal_commas_could_be_two(read, refusal):
    lines = [f"{value:.2f}".replace(".", ",") for value in VALUES]
    assert "data.separator=none" in refusal(lines, "any")
    assert read(lines, "any", separator="none").outcomes[:, 0].tolist() == VALUES
    assert read(lines, "any", decimal="comma").outcomes[:, 0].tolist() == VALUES
    assert read(lines, "any", separator="comma").outcomes[0].tolist() == [3, 16]
    assert read(["a,b", *lines], "any").outcomes[0].tolist() == [3, 16]


def test_small_whole_numbers_are_no_dates(read):
    counts = np.random.default_rng(0).integers(1, 12, (20, 3))
    for separator in ", ":
        lines = [separator.join(map(str, row)) for row in counts]
        np.testing.assert_array_equal(read(lines, "any").outcomes, counts)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["date,rate", *(row.replace(".", ",") for row in ROWS)], "Row 2 has 1 cell too many"),
        (["date,rate", *ROWS[:5], "2021-06-01,2,98", *ROWS[6:]], "Row 7 has 1 cell too many"),
        (["date,rate", *ROWS[:3], '2021-04-01,"3.31', *ROWS[4:]], "Row 5 has a quotation mark"),
        (["date,rate", *ROWS, "date,rate", *ROWS], 'Row 14 has "date"'),
        (["date,rate", "soon,3.1", *ROWS], 'Row 2 has "soon"'),
        (["date,rate", *ROWS, "soon,3.1"], 'Row 14 has "soon"'),
        (["date,rate", *ROWS, ",3.1"], "Row 14 has a value but no date"),
        (["date,rate", *ROWS, "2022-01-01,closed"], 'Row 14 has "closed"'),
        (["2020-12-01,closed", *ROWS], 'Row 1 has "closed"'),
    ],
)
def test_faulty_rows_are_named(refusal, lines, words):
    assert words in refusal(lines)


@pytest.mark.parametrize("separator", ", ")
def test_a_short_row_may_have_slipped(refusal, separator):
    lines = [row.replace(",", separator) for row in ["a,b,c,d", *WIDE_ROWS, "1.5,2.5,3.5"]]
    assert "Row 22 has 1 cell too few" in refusal(lines, "number", column="b")


@pytest.mark.parametrize("names", ["0.2,0.4,0.6,0.8", "0.1,0.25,0.5,0.9", "10,20,50,70"])
def test_numbers_that_could_be_names_are_asked_about(read, refusal, names):
    lines = [names, *WIDE_ROWS]
    assert "data.header=1" in refusal(lines, "vector")
    np.testing.assert_array_equal(read(lines, "vector", header=1).outcomes, WIDE)
    assert len(read(lines, "vector", header=0)) == 21


@pytest.mark.parametrize(
    "names",
    [
        "0,1,2,3",
        "1M,3M,6M,1Y",
        "0.5M,1.0M,1.5M,2.0M",
        "4K,77K,90K,300K",
        "0.2 m,0.4 m,0.6 m,0.8 m",
        "u,u,u,u",
    ],
)
def test_wide_headers(read, names):
    np.testing.assert_array_equal(read([names, *WIDE_ROWS], "vector").outcomes, WIDE)


def test_a_row_of_sums_is_left_out(read):
    found = read(["a,b,c,d", *WIDE_ROWS, ",".join(f"{x:.6f}" for x in WIDE.sum(0))], "vector")
    np.testing.assert_array_equal(found.outcomes, WIDE)
    assert "row 22" in found.summary["notes"][0]


def test_numbered_columns_are_put_in_order_unless_named(read):
    lines = ["u1,u10,u2,u3", *WIDE_ROWS]
    np.testing.assert_array_equal(read(lines, "vector").outcomes, WIDE[:, [0, 2, 3, 1]])
    found = read(lines, "vector", columns=["u3", "u1"])
    np.testing.assert_array_equal(found.outcomes, WIDE[:, [3, 0]])


def test_a_shuffled_index_and_labels_are_left_out_and_reported(read):
    frame = pd.DataFrame(WIDE, columns=list("abcd")).assign(site="north").sample(20, random_state=0)
    found = read(frame.to_csv(), "vector")
    np.testing.assert_array_equal(found.outcomes, WIDE[frame.index])
    assert '"column 1", "site"' in found.summary["notes"][0]


@pytest.mark.parametrize(("cell", "words"), [("", "is empty"), ("broken", '"broken"')])
def test_a_grid_never_loses_a_column_silently(refusal, cell, words):
    frame = pd.DataFrame(WIDE, columns=list("abcd")).assign(b=cell)
    assert words in refusal(frame.to_csv(index=False), "vector")


def test_choosing_a_column(read, refusal):
    lines = ["10 Yr,Price (USD),x,x", *WIDE_ROWS]
    for name, position in [("10yr", 0), ("PRICE", 1), ("x (column 4)", 3), ("column3", 2)]:
        assert read(lines, "number", column=name).outcomes[0, 0] == WIDE[0, position]
    assert '"10 Yr", "Price (USD)"' in refusal(lines, "number")
    assert "several columns" in refusal(lines, "number", column="x")
    assert 'no column "2"' in refusal(lines, "number", column="2")
    assert "one column" in refusal(lines, "number", columns=["10yr", "price"])
    assert "twice" in refusal(lines, "any", ["price"], column="Price (USD)")
    assert "problem.context" in refusal(lines, "any", ["dose"])
    assert read(WIDE_ROWS, "number", column="2").outcomes[0, 0] == WIDE[0, 1]


def test_time_is_an_outcome_or_covariate_where_it_is_no_clock(read):
    assert read(["time,b,c,d", *WIDE_ROWS], "any").columns == ("time", "b", "c", "d")
    lines = ["time,y", *(f"{n / 2},{value}" for n, value in enumerate(VALUES))]
    assert read(lines, "any").columns == ("y",)
    assert read(lines, "any", ["time"]).context[:3, 0].tolist() == [0, 0.5, 1]


@pytest.mark.parametrize(
    ("name", "page"), [("Ставка", "cp1251"), ("金利", "cp932"), ("é", "cp850")]
)
def test_code_pages(read, refusal, name, page):
    data = "\n".join([f"date,{name}", *ROWS]).encode(page)
    assert path_of(read(data)) == VALUES
    assert "encoding" in read(data).summary["guessed"]
    assert read(data, encoding=page).columns == (name,)
    if page == "cp850":
        assert "data.encoding" in refusal(data, column=name)
    else:
        assert read(data, column=name).columns == (name,)
    assert "not utf-8" in refusal(data, encoding="utf-8")
    assert "not a text encoding" in refusal(data, encoding="zip")


def test_a_separator_in_the_header_does_not_shift_the_names(refusal):
    assert "too few" in refusal(["a,rate, yearly,b,c", *WIDE_ROWS], "number", column="b")
    lines = ["Zins, Prozent", *(f"{value:.2f}".replace(".", ",") for value in VALUES)]
    assert "data.separator=none" in refusal(lines, "any")


def test_a_column_of_mostly_text_is_not_dropped_from_a_table(refusal):
    lines = ["a,b", *(f"{value},<LOD" for value in VALUES), "3.5,0.2"]
    assert 'Row 2 has "<LOD"' in refusal(lines, "any")


def test_a_long_run_of_missing_values_may_come_first(read):
    found = read(["price", *["NA"] * 600, *map(str, VALUES)], "number")
    assert (found.outcomes[:, 0].tolist(), found.summary["rows_skipped"]) == (VALUES, 600)


def test_observations_laid_along_a_row_are_pointed_out(refusal):
    assert "in each row" in refusal([",".join(map(str, VALUES))], "number")


@pytest.mark.parametrize(("last", "groups"), [("Total,30,171", 3), ("Total,1,11", 4)])
def test_a_sum_below_groups_is_no_group_though_one_may_have_its_name(tmp_path, last, groups):
    rows = [f"{'ABC'[j // 4]},{j % 4 + 1},{j + 8.75}" for j in range(12)]
    (file := tmp_path / "x.csv").write_text("\n".join(["id,dose,level", *rows, last]))
    settings = DataSettings(path=str(file), column="level")
    found = read_observations(settings, outcome="number", context=["dose"], group="id")
    assert len(found.group_labels) == groups
    assert found.summary["rows_skipped"] == 4 - groups
