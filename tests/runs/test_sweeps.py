import csv
import os
from dataclasses import replace

import numpy as np
import pytest

from ana_cli import Estimate, Result
from ana_cli.bands import band
from ana_cli.errors import InputError
from ana_cli.runs.replicates import pool_replicates
from ana_cli.runs.sweep_tables import (
    failures,
    pool_heading,
    ranking_notes,
    ranking_table,
    write_sweep_tables,
)
from ana_cli.runs.sweeps import load_sweep, newest, telling_keys
from tests.runs.made_results import config, table_result, variant, write_sweep


def ranks(folder):
    return [(run.name, run.data, run.rank) for run in load_sweep(folder)]


def replicate(number, estimate, name="a", **settings):
    result = variant(table_result(), replicate=number, **settings)
    return replace(result, parameters={name: Estimate(estimate)})


def test_runs_are_ranked_by_distance_and_not_by_their_losses(tmp_path):
    far, near = variant(table_result(), 0.5, loss="kl"), variant(table_result(), 0.1)
    far.metrics["generator_loss"] -= 100
    write_sweep(tmp_path, far, variant(table_result(), None, loss="mmd"), near)
    assert ranks(tmp_path) == [("2", 1, 1), ("0", 1, 2), ("1", 1, None)]


def test_only_runs_on_the_same_observations_compete(tmp_path):
    cases = [(0, 0.4), (1, 0.1), (0, 0.3), (1, 0.2)]
    write_sweep(tmp_path, *(variant(table_result(seed=seed), d) for seed, d in cases))
    assert ranks(tmp_path) == [("2", 1, 1), ("0", 1, 2), ("1", 2, 1), ("3", 2, 2)]


def test_every_job_without_an_answer_is_listed_with_its_cause(tmp_path):
    diverged = replace(variant(table_result(), 0.0), status="failed", message="It diverged.")
    early = Result("failed", "No such file.", _config=config(loss="kl"))
    write_sweep(tmp_path, diverged, early, table_result(), table_result())
    (tmp_path / "2" / "result.json").write_text("{")
    (tmp_path / "10").mkdir()
    runs = load_sweep(tmp_path)
    assert [(run.name, run.rank) for run in runs if not run.has_failed] == [("3", 1)]
    lines = list(failures(runs))
    assert lines[:2] == ["Run 0 failed: It diverged.", "Run 1 failed: No such file."]
    assert "result.json is damaged" in lines[2]
    assert lines[3].startswith("Run 10 cannot be read: It holds no run")
    assert all(run.rank is None for run in runs[1:])


def test_summary_csv_holds_each_run(tmp_path):
    failed = Result("failed", "=1+1", _config=config(loss="mmd"))
    write_sweep(tmp_path, failed, variant(table_result(), 0.25, loss="kl", resume="elsewhere"))
    write_sweep_tables(tmp_path, load_sweep(tmp_path), [])
    with (tmp_path / "summary.csv").open() as stream:
        best, worst = csv.DictReader(stream)
    assert [key for key in best if key.startswith("config.")] == ["config.loss"]
    assert (best["run"], best["rank"], best["config.loss"]) == ("1", "1", "kl")
    assert (best["distance"], best["parameters.a.ci95_high"]) == ("0.25", "2.06")
    assert (worst["rank"], worst["status"], worst["message"]) == ("", "failed", "'=1+1")


def test_the_truth_is_given_only_where_all_runs_share_it(tmp_path):
    write_sweep(tmp_path, table_result(), table_result())
    assert "Truth: a 2.020." in ranking_notes(load_sweep(tmp_path))
    replace(table_result(), truth={"a": 3.0}).save(tmp_path / "2")
    assert "Truth" not in " ".join(ranking_notes(load_sweep(tmp_path)))


def test_a_parameter_may_share_its_name_with_a_column(tmp_path):
    write_sweep(tmp_path, table_result(name="Status"))
    (row,) = ranking_table(load_sweep(tmp_path), []).rows
    assert {"converged", "2.000 (0.030)"} <= set(row)


def test_settings_that_follow_from_another_are_not_shown(tmp_path):
    problems = [{"name": "cir", "size": 1}, {"name": "option", "size": 2}]
    results = [variant(table_result(), problem=p, seed=s) for p in problems for s in (0, 1)]
    assert telling_keys(load_sweep(write_sweep(tmp_path, *results))) == ["problem.name", "seed"]


def test_replicates_are_pooled_by_their_other_settings(tmp_path):
    write_sweep(
        tmp_path,
        *(replicate(number, value) for number, value in enumerate([50.0, 1.0, 2.0, 3.0])),
        replicate(3, 3.0),
        replace(replicate(4, 99.0), status="interrupted"),
        replicate(5, 99.0, loss="kl"),
    )
    runs = load_sweep(tmp_path)
    assert [run.name for run in runs if run.rank] == ["0"]
    (pool,) = pool_replicates(runs)
    (interval,) = pool.intervals()
    reach = 4.302653 * (4 / 3) ** 0.5  # Student's t with two degrees of freedom, from tables
    assert (interval.estimate, interval.stderr) == (50, 1)
    assert (interval.low, interval.high) == pytest.approx((2 - reach, 2 + reach))
    assert "Runs left out: 4, 5." in pool_heading(pool)


def test_pooled_intervals_respect_bounds_and_need_no_main_fit(tmp_path):
    write_sweep(tmp_path, replicate(1, 0.1, "b"), replicate(2, 0.5, "b"))
    (interval,) = pool_replicates(load_sweep(tmp_path))[0].intervals()
    assert (interval.estimate, interval.low) == (None, 0)


@pytest.mark.parametrize("count", [2, 5, 20, 39, 100])
def test_a_band_holds_a_further_replicate_95_percent_of_the_time(count):
    further, *values = np.random.default_rng(count).normal(size=(count + 1, 20_000))
    low, high = band(np.array(values))
    assert np.mean((low < further) & (further < high)) == pytest.approx(0.95, abs=0.007)


def test_the_newest_is_the_last_written_and_a_job_stands_for_its_sweep(tmp_path):
    def date(folder, time):
        for path in folder.rglob("*"):
            os.utime(path, (time, time))

    with pytest.raises(InputError, match="no run under"):
        newest(tmp_path)
    single, sweep = tmp_path / "day" / "a", tmp_path / "day" / "b"
    table_result().save(single)
    write_sweep(sweep, table_result())
    date(single, 100)
    date(sweep, 200)
    (single / "report.html").touch()
    assert newest(tmp_path) == sweep
    date(single, 300)
    assert newest(tmp_path) == single
