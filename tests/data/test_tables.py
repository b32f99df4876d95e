"""Layouts in which a row of the file is not simply one observation."""

import calendar

import numpy as np
import pandas as pd
import pytest

VALUES = np.random.default_rng(0).uniform(2, 9, 36).round(2)
MONTHS = pd.date_range("2001-01-01", periods=36, freq="MS")
ROWS = [f"{month:%Y%m},{value}" for month, value in zip(MONTHS, VALUES, strict=True)]
YEARLY = [f"{1990 + n},{value}" for n, value in enumerate(VALUES[:12] + 1)]
YEARS = range(1980, 2016)


def joined(*cells):
    return ",".join(map(str, cells))


def assert_series(found, values, dt):
    np.testing.assert_allclose(np.r_[found.context[0], found.outcomes[:, 0]], values / 100)
    np.testing.assert_allclose(found.dt, dt)


def test_the_first_of_several_tables_is_read_and_the_others_are_named(read):
    lines = ["Factors", "", ",RF", *ROWS, "", "Yearly figures", "year,RF", *YEARLY, "", "The end"]
    found = read(lines, column="RF")
    assert_series(found, VALUES, 1 / 12)
    assert "2 tables" in found.summary["notes"][0] and "names: 42." in found.summary["notes"][0]
    assert_series(read(lines, header=42), VALUES[:12] + 1, 1)


def test_a_table_is_found_by_its_column_or_its_length(read):
    first = ["step,other", *(f"{n},1.5" for n in range(700))]
    assert_series(read([*first, "", "date,RF", *ROWS], column="rf"), VALUES, 1 / 12)
    assert_series(read([*first[:5], "", "date,RF", *ROWS]), VALUES, 1 / 12)


@pytest.mark.parametrize("row", ["200207,closed", "out of order", "July,3.1x"])
def test_a_faulty_row_after_a_blank_one_opens_no_table(refusal, row):
    assert "Row 21" in refusal(["date,rate", *ROWS[:18], "", row, *ROWS[19:]])


@pytest.mark.parametrize("style", ["%F", "%Y%m"])
@pytest.mark.parametrize(
    "top",
    [
        [",S.A", ",A rate", "Digits,2", "Scale,one", "Updated,01.06.2021 09:00:00 Uhr"],
        [",S.A", "Unit,percent", "Decimals,2"],
        ["date,S.A", "Decimals,2", "Multiplier,1"],
        [",A rate", "Unit,percent", "No. Obs,36", "Series ID,S.A"],
        ["Station,12", "Height,3.5", "Owner,none", "", "Month,S.A"],
    ],
)
def test_metadata_around_the_names(read, top, style):
    rows = (f"{month:{style}},{value}" for month, value in zip(MONTHS, VALUES, strict=True))
    found = read([*top, *rows])
    assert_series(found, VALUES, 1 / 12)
    assert found.columns == ("S.A",)


@pytest.mark.parametrize(
    ("dates", "dt"),
    [
        (YEARS, 1),
        ([f"{year} [YR{year}]" for year in YEARS], 1),
        (MONTHS.strftime("%F"), 1 / 12),
        (pd.period_range("2001Q1", periods=36, freq="Q"), 1 / 4),
    ],
)
def test_dates_across_the_top(read, refusal, dates, dt):
    lines = ["Updated,2024-01-01", "", joined("Country", "Code", *dates)]
    lines += [joined("Aland", "AL", *VALUES + 1), joined('"Bay, Rep."', "BY", *VALUES), "A note"]
    for name in ("Bay, Rep.", "BY"):
        assert_series(read(lines, column=name), VALUES, dt)
    assert '"Aland", "Bay, Rep."' in refusal(lines)
    assert "Row 5 has too many" in refusal([line.replace('"', "") for line in lines], column="BY")


def test_rows_under_years(read, refusal):
    header = joined("Country", "Series", *YEARS)
    lines = [header, *(joined(f"L{n // 2}", "ab"[n % 2], *VALUES + n) for n in range(12))]
    assert_series(read(lines, column="L1 / b"), VALUES + 3, 1)
    assert "several columns" in refusal(lines, column="L1")
    assert_series(read(lines[:2], start="1990"), VALUES[10:], 1)
    faulty = [header, joined("L", "a", "x", *VALUES[1:])]
    assert 'Column 3 has "x" in row "L"' in refusal(faulty)
    across_countries = read(lines, "number", column="1981", header=1)
    np.testing.assert_allclose(across_countries.outcomes[:, 0], VALUES[1] + np.arange(12))


@pytest.mark.parametrize(
    ("names", "style", "frequency", "dt"),
    [
        ("Year,Month", "%Y,%m", "MS", 1 / 12),
        ("month,year", "%B,%Y", "MS", 1 / 12),
        ("Year,Period", "%Y,M%m", "MS", 1 / 12),
        ("year,month,day", "%Y,%m,%d", "B", 1 / 252),
        ("year,month,day,hour", "%Y,%m,%d,%H", "h", 1 / (24 * 365.25)),
    ],
)
def test_dates_in_several_columns(read, names, style, frequency, dt):
    dates = pd.date_range("2001-01-01", periods=36, freq=frequency).strftime(style)
    lines = [f"{names},rate", *map(joined, dates[::-1], VALUES[::-1])]
    assert_series(read(lines), VALUES, dt)
    assert read(lines, "any").columns == ("rate",)


def test_a_part_of_the_date_can_be_a_covariate(read):
    lines = ["year,quarter,y", *(joined(2001 + n // 4, n % 4 + 1, VALUES[n]) for n in range(36))]
    assert_series(read(lines), VALUES, 1 / 4)
    found = read(lines, "any", ["quarter"])
    assert (found.columns, found.context[:5, 0].tolist()) == (("y",), [1, 2, 3, 4, 1])


def test_years_down_and_months_across(read):
    lines = [joined("Year", *calendar.month_abbr[1:])]
    lines += [joined(2001 + n, *VALUES[:33][12 * n : 12 * n + 12]) for n in range(3)]
    assert_series(read(lines), VALUES[:33], 1 / 12)


@pytest.mark.parametrize("flags", [["EVID", "MDV"], ["EVID"], ["MDV"], []])
@pytest.mark.parametrize("filler", ["0", "."])
def test_dose_rows_are_no_observations(read, flags, filler):
    lines = [joined("ID", "TIME", "AMT", "DV", *flags)]
    for subject, levels in enumerate(VALUES.reshape(9, 4)):
        lines.append(joined(subject, 0, 100, filler, *[1] * len(flags)))
        lines += [joined(subject, t + 1, filler, levels[t], *[0] * len(flags)) for t in range(4)]
    for column in ("DV", None):
        found = read(lines, "any", ["TIME"], column=column)
        assert found.outcomes[:, 0].tolist() == VALUES.tolist()
        assert found.context[:, 0].tolist() == [1, 2, 3, 4] * 9
        assert "9 rows of doses" in found.summary["notes"][0]


def test_a_covariate_of_one_label_is_refused(refusal):
    lines = ["site,y", *(joined("north", value) for value in VALUES)]
    assert "1 different label" in refusal(lines, "any", ["site"])
