from dataclasses import replace

import numpy as np
import pytest

from ana_cli.assembly import assemble, simulate_table
from ana_cli.errors import InputError
from ana_cli.result import Estimate, Result
from ana_cli.settings import DataSettings


def annotated(assembly):
    result = Result("converged", "")
    assembly.annotate(result)
    return result


def fitted_at(observations, **estimates):
    parameters = {name: Estimate(value) for name, value in estimates.items()}
    return Result("converged", "", parameters, _observations=observations)


@pytest.mark.parametrize("problem", ["cir", "poisson", "option", "heat"])
def test_data_depend_on_their_seed_alone(problem_settings, problem):
    settings = problem_settings(f"problem={problem}")
    first, again, other = (
        assemble(settings, DataSettings(size=30, seed=seed)).observations.outcomes
        for seed in (0, 0, 1)
    )
    np.testing.assert_array_equal(first, again)
    assert not np.isin(other, first).any()


def test_result_gets_the_truth_of_the_unknowns(problem_settings):
    assembly = assemble(problem_settings("problem=poisson"), DataSettings())
    result = annotated(assembly)
    assert result.truth == {"sigma": 0.1}
    assert list(result._diagnostics.true_samples) == ["mu"]
    assert result._diagnostics.true_samples["mu"].mean() == pytest.approx(0.3, abs=0.005)
    assert not np.isin(assembly.draw_truth(2000, seed=0)["mu"], assembly.hidden["mu"]).any()


def test_given_observations_are_kept_and_their_truth_is_recovered(problem_settings):
    settings, data = problem_settings("problem=bimodal"), DataSettings(size=30, seed=4)
    first = assemble(settings, data)
    resumed = assemble(settings, data, first.observations)
    assert resumed.observations is first.observations
    assert resumed.simulator_digest == first.simulator_digest
    np.testing.assert_array_equal(resumed.hidden["mu"], first.hidden["mu"])


def test_data_from_a_file_have_no_truth_and_say_that_a_law_went_unused(problem_settings):
    rows = assemble(problem_settings("problem=poisson"), DataSettings(size=30)).observations
    data, rows = DataSettings(path="moved.csv"), replace(rows, summary={"rows_used": 30})
    result = annotated(assemble(problem_settings("problem=poisson"), data, rows))
    assert (result.truth, result._diagnostics.true_samples, result.warnings) == ({}, {}, [])
    result = annotated(assemble(problem_settings("problem=poisson law=beta"), data, rows))
    assert "law was not used" in result.warnings[0]


def test_values_bounds_and_starts_reach_the_problem(problem_settings):
    settings = problem_settings(
        "problem.scalars=[tau] problem.values.kappa=2 problem.bounds.tau=[0.01,null] "
        "problem.init.tau=0.2"
    )
    problem = assemble(settings, DataSettings(size=30)).problem
    assert problem.known == {"kappa": 2, "sigma": 0.08}
    assert (problem.bounds, problem.init) == ({"tau": (0.01, None)}, {"tau": 0.2})


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("problem=poisson problem.distributions=[]", "mu is neither known nor unknown"),
        ("problem.values.sigma=0", "sigma must be above zero"),
        ("problem.values.tau=null", "need the truth of tau"),
        ("problem.options.scheme=heun", "scheme must be one of auto, milstein, euler"),
        ("problem.options.alpha=2", "alpha must be a number from 0 to 1"),
        ("problem.options.substeps=1.5", "substeps must be a whole number"),
        ("problem.options.starts=[0.3,0.1]", r"starts must be \[low,high\]"),
        ("problem=poisson problem.options.sensors=[0.5,1]", "strictly between 0 and 1"),
        ("problem=poisson problem.values.noise=-1", "noise must be zero or more"),
        ("problem=option problem.scalars=[paths]", "paths is a count"),
        ("problem=option problem.values.paths=2.5", r"values\.paths must be a whole number"),
        ("problem=heat problem.options.times=[1,0.5]", "in increasing order"),
        ("problem.model=model.py", "use problem=custom"),
    ],
)
def test_bad_settings_are_refused_by_name(problem_settings, overrides, message):
    with pytest.raises(InputError, match=message):
        assemble(problem_settings(overrides), DataSettings(size=30))


def test_a_fitted_series_keeps_its_start_and_steps_and_loses_the_shift(problem_settings):
    settings = problem_settings()
    seen = assemble(settings, DataSettings(size=2001)).observations
    seen = replace(seen, dt=np.tile([0.1, 0.3], 1000), columns=("DTB3",))
    fitted = fitted_at(seen, kappa=4.0, tau=0.2, sigma=0.05)
    table = simulate_table(settings, DataSettings(path="moved.csv", shift=0.02), fitted)
    assert list(table) == ["time", "rate (fraction)"]
    np.testing.assert_allclose(np.diff(table["time"]), seen.dt)
    assert table["rate (fraction)"][0] == pytest.approx(0.04)
    assert table["rate (fraction)"].mean() == pytest.approx(0.18, abs=0.002)


def test_a_fitted_table_uses_the_estimates_and_takes_a_new_size(problem_settings):
    settings = problem_settings("problem=option")
    fitted = fitted_at(assemble(settings, DataSettings()).observations, sigma=0.5)
    table = simulate_table(settings, DataSettings(size=7), fitted)
    direct = problem_settings("problem=option problem.values.sigma=0.5")
    np.testing.assert_array_equal(
        table["price"], simulate_table(direct, DataSettings(size=7))["price"]
    )


def test_a_run_without_estimates_cannot_be_simulated(problem_settings):
    settings = problem_settings("problem=option")
    fitted = fitted_at(assemble(settings, DataSettings()).observations, sigma=float("nan"))
    with pytest.raises(InputError, match="no estimate of sigma"):
        simulate_table(settings, DataSettings(), fitted)


def test_separate_steps_are_not_written_as_a_series(problem_settings):
    with pytest.raises(InputError, match="separate steps"):
        simulate_table(problem_settings("problem.options.starts=[0.01,0.02]"), DataSettings())
