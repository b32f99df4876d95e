import json

import numpy as np
import pandas as pd
import pytest

from ana_cli.data import describe
from ana_cli.data.arrays import observations_from_arrays
from ana_cli.errors import InputError

VALUES = np.random.default_rng(0).normal(size=40).cumsum()
DAYS = pd.bdate_range("2021-03-01", periods=40)
SERIES = pd.Series(VALUES, DAYS, name="level")
FRAME = pd.DataFrame({"y": 3 * VALUES, "x": VALUES, "site": ["north", "south"] * 20})


def observe(data, context=None, dt=None, columns=None):
    found = observations_from_arrays(data, context, dt, columns=columns)
    json.dumps(found.summary, allow_nan=False)
    assert "data.dt" not in " ".join(describe(found))
    return found


def path_of(found):
    return [found.context[0, 0], *found.outcomes[:, 0]]


@pytest.mark.parametrize(
    ("index", "dt"),
    [
        (DAYS, 1 / 252),
        (DAYS.tz_localize("America/New_York"), 1 / 252),
        ((DAYS + pd.Timedelta(hours=8)).tz_localize("Australia/Sydney"), 1 / 252),
        (DAYS.date, 1 / 252),
        (DAYS.strftime("%m/%d/%Y"), 1 / 252),
        (pd.MultiIndex.from_product([["XYZ"], DAYS]), 1 / 252),
        (pd.period_range("2001", periods=40, freq="Q"), 1 / 4),
        (pd.period_range("2001", periods=40, freq="W"), 1 / 52),
        (pd.Index(range(1980, 2020), name="year"), 1),
        (
            pd.MultiIndex.from_product([range(2001, 2011), [1, 2, 3, 4]], names=["year", "qtr"]),
            1 / 4,
        ),
        (np.arange(40) / 8, 1 / 8),
    ],
)
def test_an_index_of_times_gives_order_and_step(index, dt):
    series = SERIES.set_axis(index)
    for data in (series, series.iloc[::-1], series.sample(40, random_state=0).to_frame()):
        found = observe(data, "previous")
        assert (path_of(found), set(found.dt)) == (VALUES.tolist(), {dt})
    assert "sorted" in found.summary["notes"][-1]


def test_a_given_step_wins_but_the_order_is_the_indexs():
    found = observe(SERIES[::-1], "previous", 0.5)
    assert (path_of(found), set(found.dt)) == (VALUES.tolist(), {0.5})
    steps = pd.Series(np.arange(1.0, 40), DAYS[1:])
    assert observe(SERIES, "previous", steps[::-1]).dt.tolist() == steps.tolist()
    elapsed = SERIES.set_axis(pd.to_timedelta(range(40), "min"))[::-1]
    assert path_of(observe(elapsed, "previous", 1)) == VALUES.tolist()


def test_a_dated_series_reads_as_its_file_does(read):
    series = SERIES.mask(DAYS == "2021-03-10").drop(DAYS[20:26]).rename_axis("date")
    found, from_file = observe(series, "previous"), read(series.to_csv(), "any", "previous")
    np.testing.assert_array_equal(found.outcomes, from_file.outcomes)
    for key in ("dt", "gaps", "rows_used", "rows_skipped", "start", "end"):
        assert found.summary[key] == from_file.summary[key]
    filled = observe(SERIES.asfreq("D").ffill(), "previous")
    assert (path_of(filled), set(filled.dt)) == (VALUES.tolist(), {1 / 252})


def test_the_hour_that_summer_time_repeats_is_a_step_like_any_other():
    hours = pd.date_range("2021-10-30 20:00", periods=40, freq="h", tz="Europe/Paris")
    found = observe(SERIES.set_axis(hours)[::-1], "previous")
    assert (path_of(found), found.summary["start"]) == (VALUES.tolist(), "2021-10-30 20:00")
    np.testing.assert_allclose(found.dt, 1 / (24 * 365.25))


def test_dates_may_be_a_column():
    frame = FRAME.assign(day=DAYS)[::-1]
    for found in (
        observe(frame, "previous", columns="x"),
        observe(frame[["day", "x"]], "previous"),
    ):
        assert (path_of(found), set(found.dt)) == (VALUES.tolist(), {1 / 252})


def test_row_labels_do_not_reorder_a_series():
    found = observe(SERIES.set_axis(range(39, -1, -1)), "previous", 1)
    assert path_of(found) == VALUES.tolist() and "sort_index" in found.summary["notes"][0]


@pytest.mark.parametrize("index", [range(40), DAYS, [f"s{n}" for n in range(40)]])
def test_context_is_aligned_by_index(index):
    frame = FRAME.set_axis(index)
    found = observe(frame["y"].sort_values(), frame["x"])
    np.testing.assert_array_equal(found.outcomes, 3 * found.context)
    assert "aligned" in found.summary["notes"][0]
    assert observe(frame["y"], frame[["x"]]).summary["notes"] == []


@pytest.mark.parametrize(
    ("data", "context", "columns"),
    [
        (FRAME, "x", "y"),
        (FRAME, ["x"], ["Y"]),
        (FRAME[["y", "x"]], ["x"], None),
        (FRAME.set_index("x")["y"], "x", None),
        (FRAME, FRAME["x"][::-1], "y"),
        (FRAME.astype({"y": "Float64"}), VALUES, "y"),
    ],
)
def test_columns_are_picked_by_name(data, context, columns):
    found = observe(data, context, columns=columns)
    assert (found.columns, found.context[:, 0].tolist()) == (("y",), VALUES.tolist())
    np.testing.assert_array_equal(found.outcomes, 3 * found.context)


def test_coded_labels_and_dose_rows():
    coded = observe(FRAME["y"], pd.get_dummies(FRAME["site"], drop_first=True))
    assert (coded.context_columns, coded.context[:2, 0].tolist()) == (("south",), [0, 1])
    named = observe(FRAME, "site", columns="y")
    np.testing.assert_array_equal(named.context, coded.context)
    doses = pd.DataFrame({"TIME": range(40), "DV": VALUES, "EVID": [1, 0] * 20})
    found = observe(doses, "TIME", columns="DV")
    assert (found.outcomes[:, 0].tolist(), found.summary["rows_skipped"]) == ([*VALUES[1::2]], 20)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((SERIES, FRAME["x"]), "not the same labels"),
        ((FRAME["y"][:30], FRAME["x"]), "30 and 40 rows"),
        ((FRAME.set_index("site")["y"][::-1], FRAME.set_index("site")["x"]), "labels repeat"),
        ((FRAME["y"], list(FRAME["site"])), "get_dummies"),
        ((FRAME["y"], FRAME["site"].astype("category")), "get_dummies"),
        ((FRAME,), 'column "site".*columns='),
        ((FRAME, "z", None, "y"), 'no column "z".*"y", "x", "site"'),
        ((FRAME, "y", None, "y"), "twice"),
        ((VALUES, "x"), "DataFrame"),
        ((VALUES, None, None, "y"), "DataFrame"),
        ((FRAME["y"], "previous"), "time step"),
        ((SERIES.set_axis(pd.to_timedelta(range(40), "min")), "previous"), "with dt"),
        ((SERIES[::-1], "previous", np.ones(39)), "out of order"),
        ((pd.concat([SERIES, SERIES]), "previous"), "duplicate date: 2021-03-01.*to_numpy"),
        ((SERIES.set_axis([*DAYS[1:], pd.NaT]), "previous"), "Row 39 has a value but no date"),
        ((SERIES * np.nan, "previous"), "0 row"),
        ((SERIES[:0], "previous"), "0 row"),
        ((FRAME["y"].astype("Float64").shift(),), "1 row.*NaN"),
    ],
)
def test_what_cannot_be_meant_is_refused_in_pythons_terms(arguments, words):
    with pytest.raises(InputError, match=words) as caught:
        observe(*arguments)
    assert "data.d" not in str(caught.value)


def test_a_doubt_about_the_dates_names_a_way_out_that_pandas_has():
    frame = pd.DataFrame({"y": VALUES, "Month": DAYS.month, "Day": DAYS.day})
    with pytest.raises(InputError, match=r'"Month", "Day"\. Put the dates in the index'):
        observe(frame, "previous", columns="y")
    assert len(observe(frame.set_index(DAYS), "previous", columns="y")) == 39
