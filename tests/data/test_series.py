import numpy as np
import pandas as pd
import pytest

from ana_cli.data import describe


def series(times, header="date"):
    return [f"{header},rate", *(f"{at},{2 + n / 100:.2f}" for n, at in enumerate(times))]


def dates(start, periods, frequency, style="%F"):
    return list(pd.date_range(start, periods=periods, freq=frequency).strftime(style))


@pytest.mark.parametrize(
    ("frequency", "style", "dt"),
    [
        ("B", "%F", 1 / 252),
        ("B", "%y/%m/%d", 1 / 252),
        ("B", "%m/%d/%Y 4:00 PM", 1 / 252),
        ("D", "%F", 1 / 365),
        ("W", "%F", 1 / 52),
        ("4W", "%F", 4 / 52),
        ("ME", "%F", 1 / 12),
        ("BME", "%F", 1 / 12),
        ("WOM-3FRI", "%F", 1 / 12),
        ("MS", "%Y-%m", 1 / 12),
        ("MS", "%YM%m", 1 / 12),
        ("MS", "%Y%m", 1 / 12),
        ("MS", "%Y.%m", 1 / 12),
        ("MS", "%m.%Y", 1 / 12),
        ("MS", "%b-%y", 1 / 12),
        ("MS", "%B %Y", 1 / 12),
        ("QS", "%F", 1 / 4),
        ("YS", "%Y", 1),
        ("h", "%FT%TZ", 1 / (24 * 365.25)),
    ],
)
def test_regular_spacings(read, frequency, style, dt):
    found = read(series(dates("1985-01-01", 40, frequency, style)))
    np.testing.assert_allclose(found.dt, np.full(39, dt), rtol=1e-12)
    assert found.summary["start"].startswith("1985-01")
    assert (np.diff(found.outcomes[:, 0]) > 0).all()


def test_quarters_foreign_months_and_unix_times(read):
    assert read(series(pd.period_range("1990Q2", periods=12, freq="Q"))).summary["dt"] == 0.25
    months = [
        "Jan",
        "Feb",
        "Mär",
        "Apr",
        "Mai",
        "Juni",
        "juil.",
        "août",
        "Sept",
        "Okt",
        "Nov",
        "Dez",
    ]
    assert read(series(f"15. {month} 2020" for month in months)).summary["end"] == "2020-12-15"
    seconds = 1_600_041_600 + 7 * 86_400 * np.arange(12)
    assert read(series(seconds, "timestamp")).summary["start"] == "2020-09-14"


@pytest.mark.parametrize("zone", ["America/New_York", "Asia/Tokyo"])
def test_offsets_do_not_move_daily_dates(read, zone):
    found = read(series(pd.bdate_range("2021-03-01", periods=30, tz=zone)))
    assert (set(found.dt), found.summary["start"]) == ({1 / 252}, "2021-03-01")


def test_the_hour_that_summer_time_repeats_is_no_duplicate(read):
    found = read(series(pd.date_range("2021-10-30 20:00", periods=12, freq="h", tz="Europe/Paris")))
    np.testing.assert_allclose(found.dt, np.full(11, 1 / (24 * 365.25)))


def test_a_date_and_a_clock_column_join(read):
    lines = series(dates("2021-03-01", 30, "h", "%F,%H:%M"), "date,time")
    assert read(lines).summary["end"] == "2021-03-02 05:00"


def test_day_against_month(read, refusal):
    lines = series(dates("2021-01-01", 12, "MS", "%d/%m/%Y"))
    message = refusal(lines)
    assert '"01/02/2021"' in message and "data.date_order=dmy" in message
    assert read(lines, date_order="dmy").summary["dt"] == 1 / 12
    assert read(lines, date_order="mdy").summary["dt"] == 1 / 365
    assert read([*lines, "01/13/2021,3.5"]).summary["end"] == "2021-01-13"
    assert "data.date_order" in refusal([*lines, "01/13/2021,3.5"], date_order="dmy")
    assert "not a date" in refusal([*lines, "01/13/2021,3.5", "14/01/2021,3.5"])
    assert len(read(lines, "number")) == 12  # where the dates play no part


def test_two_digit_years_run_through_the_century(read):
    found = read(series(dates("1954-07-01", 780, "MS", "%m/%d/%y")))
    assert (found.summary["start"], found.summary["end"]) == ("1954-07-01", "2019-06-01")
    assert "date_order" in found.summary["guessed"] and len(found) == 779


def test_faulty_dates(refusal):
    days = dates("2021-01-04", 20, "B")
    assert "2021-01-06 appears on rows 4 and 22" in refusal(series([*days, days[2]]))
    assert 'Row 22 has "2021-02-30"' in refusal(series([*days, "2021-02-30"]))
    assert "one form" in refusal(series([*days, "02/13/2021"]))
    assert '"week 1"' in refusal(series(f"week {n}" for n in range(1, 20)), dt=0.02)


def test_holidays_are_bridged_and_gaps_are_not(read):
    days = dates("2021-01-04", 200, "B")
    kept = [*days[:20], *days[21:50], *days[53:100], *days[130:]]
    found = read(series(kept))
    assert (set(found.dt), len(found), found.summary["gaps"]) == ({1 / 252}, len(kept) - 2, 1)
    before_gap = (2 + kept.index(days[99]) / 100) / 100
    assert not np.isclose(found.context, before_gap).any()
    assert f"1 gap, the first after {days[99]}" in describe(found)[-1]
    assert len(read(series(kept), dt=0.004)) == len(found)


def test_weekdays_with_too_many_absent_keep_their_own_steps(read):
    kept = np.flatnonzero(np.arange(100) % 4 != 2)
    found = read(series(np.array(dates("2021-01-04", 100, "B"))[kept]))
    np.testing.assert_array_equal(found.dt, np.diff(kept) / 252)


@pytest.mark.parametrize("seed", range(20))
def test_an_irregular_series_uses_the_steps_of_its_pairs(read, seed):
    rng = np.random.default_rng(seed)
    steps = rng.integers(1, rng.choice([4, 10, 45]), 80)
    steps[40] = 2000
    found = read(series(np.datetime64("1990-01-01") + np.cumsum([0, *steps])))
    np.testing.assert_allclose(found.dt, np.delete(steps, 40) / 365.25)


def test_shuffled_rows_are_sorted(read):
    header, *rows = series(dates("2021-01-01", 30, "MS"))
    found = read([header, *np.random.default_rng(0).permutation(rows)])
    np.testing.assert_array_equal(found.outcomes, read([header, *rows]).outcomes)


def test_windows_include_both_ends(read, refusal):
    lines = series(dates("2021-01-01 16:00", 60, "D", "%F %R"))
    assert read(lines, start="2021-01-10", end="2021-01-25").summary["rows_used"] == 16
    assert read(lines, start="2021", end="2021-01").summary["rows_used"] == 31
    assert "runs from 2021-01-01" in refusal(lines, start="2022")
    assert "is not a date" in refusal(lines, start="01/02/2021")
    assert "too short" in refusal(lines, end="2021-01-01")
    assert "need dates" in refusal(lines, date_column="none", start="2021")


def test_without_dates_dt_is_asked_for_and_no_pair_spans_a_missing_value(read, refusal):
    lines = ["rate", *(f"{n}.5" for n in range(1, 9)), "NA", "9.5", '""', "10.5", "11.5", "12.5"]
    assert "data.dt" in refusal(lines)
    found = read(lines, dt=0.25)
    np.testing.assert_allclose(found.outcomes - found.context, np.full((9, 1), 0.01))
    assert (found.summary["rows_used"], found.summary["rows_skipped"]) == (11, 3)


@pytest.mark.parametrize("dt", [0.01, 1 / 252, 1 / 12, 1.0, 1e-7])
def test_numeric_times_give_dt_exactly(read, dt):
    assert set(read(series((np.arange(500) * dt).tolist(), "time")).dt) == {dt}


def test_numeric_times(read, refusal):
    steps = np.tile([0.1, 0.3], 10)
    np.testing.assert_allclose(read(series(np.cumsum([0, *steps]), "time")).dt, steps)
    rounded = series((1990 + np.arange(121) / 12).round(3), "year")
    np.testing.assert_allclose(read(rounded).dt, 1 / 12)
    for header in ("time", "t", "day", "time (months)"):
        assert "data.dt" in refusal(series(range(20), header))
        assert set(read(series(range(20), header), dt=0.02).dt) == {0.02}
    assert set(read(series(range(0, 40, 2), "time"), "any", "previous").dt) == {2}
    assert len(read(series(np.arange(40) / 4, "time"), start="1", end="5")) == 16


def test_several_date_columns(read, refusal):
    days = dates("2021-01-01", 12, "MS", "2024-01-01,%F")
    assert read(series(days, "realtime_start,date")).summary["dt"] == 1 / 12
    assert "data.date_column" in refusal(series(days, "published,observed"))
    assert len(read(series(days, "published,observed"), date_column="Observed")) == 11


def test_the_description(read):
    lines = series(dates("2021-01-01", 14, "MS"))
    lines[-1] = "2022-02-01,ND"
    assert describe(read(lines, column="rate", start="2021-02"))[1:] == [
        "Rows: 12 used (11 pairs), 1 skipped for missing values, 1 outside the date window",
        'Column: "rate"',
        'Dates: 2021-02-01 to 2022-01-01, from "date"',
        'dt: 0.0833333 = 1/12 (guessed from "date": monthly)',
        "Unit: percent (guessed from the size of the values); divided by 100 for the fit",
    ]
    assert "guessed" not in " ".join(describe(read(lines, column="rate", dt=0.1, unit="percent")))


def test_numbers_are_dates_only_where_the_column_says_so(read, refusal):
    assert set(read(series(range(3000, 3020), "step"), "any", "previous").dt) == {1}
    assert "data.dt" in refusal(series(range(1990, 2010), "day"))
    assert "data.dt" in refusal(series(np.arange(40_000.0, 40_020), "time"))
    assert "data.dt" in refusal(series(np.arange(20.0)))
    assert set(read(series(f"{1990 + n // 4}.{n % 4 + 1}" for n in range(20))).dt) == {0.25}
    assert set(read(series(1990 + np.arange(20) / 4)).dt) == {0.25}
    assert set(read(series(dates("1926-07-01", 20, "MS", "%Y%m"), "")).dt) == {1 / 12}
    days = dates("2021-01-04", 20, "B", "%Y%m%d")
    for slip in ("20211345", "2021021"):
        assert f'Row 22 has "{slip}"' in refusal(series([*days, slip]), dt=0.004)


def test_a_column_named_t_is_not_sorted_by_unasked(read, refusal):
    lines = series(np.random.default_rng(0).uniform(10, 30, 20), "T")
    assert "not in order" in refusal(lines, column="rate", dt=1.0)
    assert read(lines, column="rate", dt=1.0, date_column="none").context[0, 0] == 0.02
