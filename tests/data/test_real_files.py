"""US government rate series as their publishers serve them."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

FOLDER = Path(os.environ.get("ANA_REAL_DATA") or "absent")
WINDOW = {"start": "1990-01-01", "end": "2006-12-31"}
pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="ANA_REAL_DATA names no folder")


@pytest.mark.parametrize(
    ("file", "selection", "skip", "rows", "dt"),
    [
        ("fred_FEDFUNDS_old.csv", {"start": "1963-01-01", "end": "1998-12-31"}, 1, 432, 1 / 12),
        ("fred_DTB3_old.csv", WINDOW, 1, 4252, 1 / 252),
        ("frb_H15.csv", WINDOW | {"column": "RIFLGFCY01_N.B"}, 6, 4252, 1 / 252),
        ("treasury_daily_2023.csv", {"column": "10 Yr"}, 1, 194, 1 / 252),
        ("fred_FEDFUNDS_noheader.csv", {}, 0, 819, 1 / 12),
        ("fred_TB3MS.xlsx", {}, 11, 142, 1 / 12),
    ],
)
def test_files_read_as_pandas_reads_them_when_told_the_layout(
    read, file, selection, skip, rows, dt
):
    found = read(FOLDER / file, **selection)
    summary = found.summary
    assert (summary["rows_used"], summary["dt"], summary["unit"]) == (rows, dt, "percent")
    assert set(found.dt) == {dt}

    load = pd.read_excel if file.endswith("xlsx") else pd.read_csv
    frame = load(FOLDER / file, header=None, skiprows=skip, na_values=[".", "ND"])
    position = {"RIFLGFCY01_N.B": 4, "10 Yr": 11}.get(selection.get("column"), 1)
    rates = frame[position].set_axis(pd.to_datetime(frame[0])).sort_index().dropna() / 100
    rates = rates.loc[selection.get("start") : selection.get("end")].to_numpy()
    np.testing.assert_allclose(np.c_[found.context, found.outcomes], np.c_[rates[:-1], rates[1:]])


def test_rates_at_or_below_zero_are_refused(refusal):
    message = refusal(FOLDER / "fred_DTB3_old.csv")
    assert "19 rates" in message and "first on 2008-12-10" in message


def test_several_series_are_listed(refusal):
    assert '"RIFLGFCY01_N.B"' in refusal(FOLDER / "frb_H15.csv")
    assert '"10 Yr"' in refusal(FOLDER / "treasury_daily_2023.csv")
