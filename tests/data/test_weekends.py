import numpy as np
import pandas as pd
import pytest

DAYS = pd.date_range("2021-01-04", periods=280)


def walk(days, sizes=1.0, seed=0):
    steps = np.random.default_rng(seed).normal(0, 0.03, len(days)) * sizes
    return pd.Series(5 + steps.cumsum(), days, name="rate").rename_axis("date").round(3)


def assert_same(found, clean):
    for part in ("outcomes", "context", "dt"):
        np.testing.assert_array_equal(getattr(found, part), getattr(clean, part))


@pytest.mark.parametrize(
    ("off", "year"),
    [([6], 313), ([5], 313), ([4], 313), ([4, 5], 252), ([3, 4], 252), ([6, 0], 252), ([], 365)],
)
def test_working_weeks(read, off, year):
    days = DAYS[~DAYS.day_of_week.isin(off)].delete([30, 101] if off else [])
    found = read(walk(days).to_csv())
    assert (set(found.dt), len(found)) == ({1 / year}, len(days) - 1)


@pytest.mark.parametrize("size", [0, 0.1])
@pytest.mark.parametrize(
    ("weekend", "absent"), [([6], [5]), ([5], [6]), ([5, 6], []), ([4, 5], [])]
)
def test_stale_weekend_rows_are_left_out(read, weekend, absent, size):
    days = DAYS[~DAYS.day_of_week.isin(absent)]
    stale = days.day_of_week.isin(weekend)
    rates = walk(days, np.where(stale, size, 1))
    found = read(rates.to_csv())
    assert_same(found, read(rates[~stale].to_csv()))
    assert_same(found, read(rates.to_csv(), dt=1 / 252))
    assert (found.summary["rows_on_weekends"], found.summary["rows_skipped"]) == (stale.sum(), 0)
    kept = read(rates.to_csv(), dt=1 / (313 if absent else 365))
    assert len(kept) == len(days) - 1 and "All rows are kept" in kept.summary["notes"][0]


def test_stray_weekend_rows(read):
    business = walk(DAYS[DAYS.day_of_week < 5])
    month_ends = business.reindex(business.index.union(DAYS[DAYS.is_month_end])).ffill()
    assert_same(read(month_ends.to_csv()), read(business.to_csv()))
    special_sessions = read(walk(business.index.union(DAYS[[12, 75]])).to_csv())
    assert (set(special_sessions.dt), len(special_sessions)) == ({1 / 252}, len(business) + 1)


WEEKEND = DAYS.day_of_week >= 5


@pytest.mark.parametrize(
    "rates",
    [
        walk(DAYS, np.where(WEEKEND, 0.35, 1)),
        walk(DAYS, np.where(WEEKEND & (DAYS < "2021-05-15"), 0, 1)),
        walk(DAYS[~WEEKEND | (DAYS > "2021-06-15")]),
    ],
    ids=["quiet", "filled at first", "absent at first"],
)
def test_mixed_evidence_is_a_question_that_dt_answers(read, refusal, rates):
    message = refusal(rates.to_csv())
    assert "data.dt=1/252 to leave" in message and "data.dt=1/365 to keep" in message
    weekdays = rates[rates.index.day_of_week < 5]
    assert_same(read(rates.to_csv(), dt=1 / 252), read(weekdays.to_csv()))
    assert "rows_on_weekends" not in read(rates.to_csv(), dt=1 / 365).summary


def test_a_rate_that_seldom_moves_keeps_its_weekends(read):
    rates = walk(DAYS, np.arange(280) % 70 == 2)
    assert set(read(rates.to_csv()).dt) == {1 / 365}


def test_local_midnight_written_in_utc_is_still_daily(read):
    days = pd.bdate_range("2021-01-04", periods=150, tz="Europe/London").tz_convert("UTC")
    found = read(walk(days).to_csv())
    assert (set(found.dt), len(found)) == ({1 / 252}, 149)


def test_two_weeks_are_enough_to_see_a_six_day_week_or_to_ask(read, refusal):
    days = DAYS[:15]
    assert set(read(walk(days[days.day_of_week < 6]).to_csv()).dt) == {1 / 313}
    assert "working week in doubt" in refusal(walk(days, days.day_of_week < 5).to_csv())
