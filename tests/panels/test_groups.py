import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

import ana_cli
from ana_cli.noise import Noise
from ana_cli.units import resampled
from benchmarks.gauntlet import subjects as cases


def analysis_of_variance(frame):
    """The exact MLE for groups of 5: the mean, the spread and the noise."""
    by_group = frame.groupby("id", sort=False)["y"]
    within = by_group.var().mean()
    return frame["y"].mean(), np.sqrt(by_group.mean().var(ddof=0) - within / 5), np.sqrt(within)


def test_a_random_intercept_has_its_exact_estimates_and_posteriors(fit_groups, subjects):
    result, (mean, spread, noise) = fit_groups(subjects), analysis_of_variance(subjects)
    law, means = result.distributions["level"], subjects.groupby("id", sort=False)["y"].mean()
    assert [law.mean, law.std] == pytest.approx([mean, spread], abs=0.05)
    assert result.parameters["noise"].estimate == pytest.approx(noise, abs=0.02)
    exact = stats.t.interval(0.95, 39, mean, stats.sem(means))
    assert law.mean_estimate.ci95 == pytest.approx(exact, abs=0.08)
    assert law.std_estimate.ci95[0] < spread < law.std_estimate.ci95[1] < 1.5 * spread
    assert result.fit.adequate

    table, kept = result.groups(), spread**2 / (spread**2 + noise**2 / 5)
    assert list(table.index) == list(means.index)
    assert table["level"].to_numpy() == pytest.approx(mean + kept * (means - mean), abs=0.02)
    assert table["level_stderr"].to_numpy() == pytest.approx(noise * np.sqrt(kept / 5), rel=0.03)


def test_the_order_of_the_rows_does_not_matter(fit_groups, subjects):
    law = fit_groups(subjects.sample(frac=1, random_state=0), checks=False).distributions["level"]
    assert [law.mean, law.std] == pytest.approx(analysis_of_variance(subjects)[:2], abs=0.05)


def test_a_row_with_no_label_and_no_value_is_left_out(fit_groups, subjects):
    table = subjects.reindex(range(-1, 200))
    assert fit_groups(table, checks=False, max_iterations=1).data["rows_used"] == 200


def test_the_sleep_study_matches_its_published_maximum_likelihood():
    case = cases.sleep_study()
    result = ana_cli.fit(case.simulate, case.data, **case.arguments, progress=False)
    intercept, slope = result.distributions.values()
    assert [intercept.mean, intercept.std] == pytest.approx([251.4, 23.8], abs=1)
    assert [slope.mean, slope.std] == pytest.approx([10.47, 5.7], abs=0.25)
    low, high = intercept.correlations["slope"].ci95
    assert -1 < low < 0.08 < high < 1


def test_two_kinds_of_subject_give_two_modes():
    case = cases.two_kinds(0)
    result = ana_cli.fit(case.simulate, case.data, **case.arguments, checks=False, progress=False)
    shares = np.histogram(result.sample(10_000)["level"], [-1.5, -0.5, 0, 0.5, 1, 2])[0] / 10_000
    assert shares[[0, 2, 4]] == pytest.approx([0.47, 0.006, 0.32], abs=0.08)


def test_a_resample_draws_whole_groups(fit_groups, subjects):
    result = fit_groups(subjects, bootstrap=3, checks=False)
    low, high = result.distributions["level"].quantiles_ci95["0.5"]
    assert low < result.distributions["level"].quantiles["0.5"] < high
    noise = Noise((0,), torch.device("cpu"))
    means = [resampled(result._observations, noise.at(j)).outcomes.mean() for j in range(500)]
    of_groups = stats.sem(subjects.groupby("id")["y"].mean())
    assert np.std(means) == pytest.approx(of_groups, rel=0.1)  # rows would give half of it


@pytest.mark.parametrize("seed", [2, 4])
def test_a_clearance_does_not_start_where_it_has_no_effect(seed):
    case = cases.phenobarbital()  # taken as alike, these infants fit best with none at all
    arguments = case.arguments | {"seed": seed, "checks": False, "progress": False}
    laws = ana_cli.fit(case.simulate, case.data, **arguments).distributions.values()
    assert [law.mean for law in laws] == pytest.approx([-5.0, 0.345], abs=0.05)


def test_a_saved_result_opens_plots_and_simulates(fit_groups, subjects, tmp_path):
    result = fit_groups(subjects.assign(id="=$\\x$<b>" + subjects["id"]))
    result.save(tmp_path / "run")
    loaded = ana_cli.load(tmp_path / "run")
    pd.testing.assert_frame_equal(loaded.groups(), result.groups())
    pd.testing.assert_frame_equal(loaded.summary(), result.summary())
    assert "\n=" not in (tmp_path / "run" / "groups.csv").read_text()
    for name in ("fit", "groups"):
        loaded.plot(name).savefig(tmp_path / f"{name}.png")
    made = result.simulate(500)
    assert made.groupby("id").size().tolist() == [5] * 500
    assert analysis_of_variance(made) == pytest.approx(analysis_of_variance(subjects), abs=0.25)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda frame: frame.assign(id=frame["id"].where(frame.index != 7)), "missing in 1 row"),
        (lambda frame: frame.assign(id=frame.index), "Every group has only one row"),
        (lambda frame: frame.assign(id="same"), "only one group"),
        (lambda frame: frame.assign(id=frame.index % 2), "too few"),
        (lambda frame: frame.rename(columns={"id": "subject"}), "subject"),
    ],
)
def test_bad_groups_are_named(fit_groups, subjects, change, words):
    with pytest.raises(ana_cli.InputError, match=words):
        fit_groups(change(subjects))
