"""Draws of the parameters, and new observations, from a result."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ana_cli
from ana_cli import Distribution, Estimate, FitCheck, InputError, Result

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def made(correlation=0.0, bounds=None, **scalars):
    """A checked result, from (estimate, standard error) by name."""
    return Result(
        "converged",
        "",
        {name: Estimate(*pair, None, True) for name, pair in scalars.items()},
        correlation={a: {b: 1.0 if a == b else correlation for b in scalars} for a in scalars},
        _config={"problem": {"bounds": bounds or {}, "shapes": {"k": 50}}},
    )


@pytest.mark.parametrize("correlation", [-0.8, 1.0])
def test_draws_have_the_errors_and_their_correlation(correlation):
    result = made(correlation, a=(3, 0.1), b=(1e-6, 1e-7))
    draws = result.sample(25_000, uncertainty=True)
    a, b = draws["a"], draws["b"]
    assert [a.mean(), a.std(), b.mean(), b.std()] == pytest.approx([3, 0.1, 1e-6, 1e-7], rel=0.02)
    assert np.corrcoef(a, b)[0, 1] == pytest.approx(correlation, abs=0.01)
    np.testing.assert_array_equal(result.sample(5, uncertainty=True)["a"], a[:5])
    assert result.sample(5, 1, uncertainty=True)["a"][0] != a[0]
    assert result.sample(2)["a"].tolist() == [3, 3]


def test_a_bound_cuts_the_joint_law_and_is_named():
    result = made(-0.999, {"k": [0, None]}, **{"k[0]": (0.5, 1), "b": (0, 1)})
    with pytest.warns(UserWarning, match=r"3\d% of the draws .* bounds of k\[0\]"):
        draws = result.sample(20_000, uncertainty=True)
    assert stats.kstest(draws["k[0]"], stats.truncnorm(-0.5, np.inf, 0.5).cdf).statistic < 0.015
    total = draws["k[0]"] + draws["b"]  # which the data fix closely, bound or no bound
    assert (total.mean(), total.std()) == pytest.approx((0.5, 0.002**0.5), abs=0.003)


GOOD = made(a=(1, 1), b=(1, 1))
AT_BOUNDS = {f"k[{index}]": (0, 1) for index in range(50)}


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (replace(GOOD, correlation={}), "lacks the correlations"),
        (made(-0.9, a=(1, 1), b=(1, 1), c=(1, 1)), "not those of any law"),
        (made(a=(1, 1), b=(1, None)), "error of b is unbounded"),
        (replace(GOOD, parameters={"a": Estimate(1)}), "checks did not run"),
        (replace(GOOD, parameters={}), "bootstrap"),
        (made(0, {"k": [0, None]}, **AT_BOUNDS), "Nearly all .* and 44 more"),
    ],
)
def test_no_draws_where_their_law_is_not_known(result, message):
    with pytest.raises(InputError, match=message):
        result.sample(5, uncertainty=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameters": {"a": Estimate(1, 1, None, False)}}, "do not determine a"),
        ({"distributions": {"c": Distribution(0, 1, {})}}, "law of c is taken as exact"),
        ({"fit": FitCheck(False, 0.001)}, "does not reproduce the data"),
        ({"status": "max_iterations"}, "before it converged"),
    ],
)
def test_doubtful_draws_come_with_a_warning(change, message):
    with pytest.warns(UserWarning, match=message):
        replace(GOOD, **change).sample(5, uncertainty=True)


def test_new_rows_follow_the_estimates(fitted):
    assert fitted.simulate().shape == (200, 1)
    rows = fitted.simulate(20_000)["x"]
    assert [rows.mean(), rows.std()] == pytest.approx(
        fitted.summary()["estimate"].tolist(), abs=0.015
    )
    assert fitted.simulate().equals(fitted.simulate())
    assert not fitted.simulate().equals(fitted.simulate(seed=1))


def test_each_repeat_has_its_own_draw_of_the_scalars(fit_line):
    result = fit_line(scalars="a", values={"b": 0.5}, bounds=None)
    tables = result.simulate(3, repeats=20, uncertainty=True, values={"b": 0})
    drawn = result.sample(20, uncertainty=True)["a"]
    np.testing.assert_array_equal(tables["x"].unstack("row"), np.tile(drawn, (3, 1)).T)
    assert result.simulate(3, repeats=20)["x"].is_unique


def test_a_forecast_goes_on_from_the_last_value():
    result = ana_cli.fit("cir", data_options={"size": 300}, checks=False)
    kappa, tau, _ = result.summary()["estimate"]
    last = result._observations.outcomes[-1, 0]
    assert result.simulate(2, start="last").iloc[0].tolist() == [0, last]
    paths = result.simulate(3, repeats=200, start=0.2, dt=0.5)
    ends = paths.loc[paths["time"] == 1, "rate (fraction)"]
    assert abs(ends.mean() - (tau + (0.2 - tau) * np.exp(-kappa))) < 4 * ends.sem()


def test_new_covariates_are_matched_by_name(normal):
    given = pd.DataFrame({"dose": normal[0, :100], "age": normal[1, :100]})
    result = ana_cli.fit(
        lambda w, theta, context: theta["a"] * context[:, 0] + theta["s"] * w[:, 0],
        2 * given["dose"].to_numpy() + 0.1 * normal[2, :100],
        noise_dim=1,
        scalars="a",
        values={"s": 0.1},
        context=given,
        checks=False,
    )
    rows = result.simulate(context={"age": [0, 0], "dose": [1, 5]}, values={"s": 0})
    assert rows["x"].tolist() == pytest.approx([2, 10], rel=0.02)
    with pytest.raises(InputError, match="for dose, age, but has dosis, age"):
        result.simulate(context=given.rename(columns={"dose": "dosis"}))


def test_a_loaded_result_runs_only_the_code_that_it_is_given(fitted, tmp_path):
    (tmp_path / "model.py").write_text("raise SystemExit")
    problem = fitted._config["problem"] | {"simulator": f"{tmp_path}/model.py:simulate"}
    replace(fitted, _config={"problem": problem}).save(tmp_path / "run")
    loaded = ana_cli.load(tmp_path / "run")
    with pytest.raises(InputError, match="simulator=simulate"):
        loaded.simulate()
    assert loaded.simulate(simulator=fitted._simulator).equals(fitted.simulate())
    problem |= {"name": "cir"}
    with pytest.raises(InputError, match="was not run"):
        replace(loaded, _config={"problem": problem}).simulate()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"size": 0}, "^size must be"),
        ({"seed": -1}, "^seed must be"),
        ({"repeats": 0}, "repeats must be"),
        ({"start": "last"}, "belong to a series"),
        ({"context": [1.0]}, "has none"),
        ({"values": {"a": 1}}, "a is not one"),
    ],
)
def test_mistakes_in_simulating_are_named(fitted, change, message):
    with pytest.raises(InputError, match=message):
        fitted.simulate(**change)
