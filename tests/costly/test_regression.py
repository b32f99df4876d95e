"""Simulators with their own randomness, against exact estimates or the truth."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import linalg, signal, stats
from statsmodels.tsa.statespace.sarimax import SARIMAX

import ana_cli
from benchmarks.gauntlet import black_boxes

POSITIVE = (0, None)


def found(result):
    return np.array([(one.estimate, one.stderr) for one in result.parameters.values()]).T


def gaussian(theta, rng):
    return theta["a"] + theta["b"] * rng.normal()


def test_kendalls_law_agrees_with_the_generators_exponential():
    case, cells = black_boxes.birth_death(0, rows=5), np.arange(150.0)
    generator = np.diag(1.2 * cells[:-1], 1) + np.diag(0.6 * cells[1:], -1) - np.diag(1.8 * cells)
    chances, (first, second) = linalg.expm(generator / 2), case.data.astype(int).T
    exact = np.log(chances[10, first] * chances[first, second])
    np.testing.assert_allclose(case.log_densities(case.truth), exact, atol=1e-8)


@pytest.mark.parametrize("make", [black_boxes.birth_death, black_boxes.zero_inflated])
def test_it_is_near_the_exact_mle_within_its_budget(make):
    case = make(3, rows=120)
    result, (values, errors) = case.fit(3), case.reference()
    estimates, stderr = found(result)
    assert (result.status, result.fit.adequate) == ("converged", True)
    assert np.abs((estimates - values) / errors).max() < 1
    # As shares of the estimates: the error of a rate or a shape grows with its value.
    assert (stderr / estimates) / (errors / values) == pytest.approx(1.1, abs=0.35)
    assert result.simulations == result.runs.count <= 12_000


@pytest.mark.parametrize(("level", "spread"), [(8000, 160), (3e-6, 1e-6)])
def test_it_finds_an_answer_on_any_scale(fit, level, spread):
    data = np.random.default_rng(0).normal(level, spread, 80)
    result = fit(gaussian, data, scalars=["a", "b"], bounds={"b": POSITIVE}, budget=8000)
    assert found(result)[0] == pytest.approx([data.mean(), data.std()], abs=spread / 80**0.5)


def test_a_simulator_that_ignores_its_seed_is_fitted_too(fit):
    own, data = np.random.default_rng(1), np.random.default_rng(0).normal(0.5, 1.5, 60)
    result = fit(
        lambda theta, _: gaussian(theta, own), data, scalars=["a", "b"], bounds={"b": POSITIVE}
    )
    assert found(result)[0] == pytest.approx([data.mean(), data.std()], abs=0.15)


def test_the_errors_of_few_runs_cover_the_truth_and_are_said_to_be_wide(fit):
    scores = []
    for seed in range(24):
        data = np.random.default_rng(seed).normal(0.5, 1, 2000)
        result = fit(gaussian, data, scalars=["a"], values={"b": 1}, budget=600, seed=seed)
        if (a := result.parameters["a"]).stderr:  # now and then they show no slope at all
            scores.append((a.estimate - 0.5) / a.stderr)
        assert any("So few runs" in warning for warning in result.warnings)
    assert len(scores) > 20 and 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4


@pytest.mark.parametrize("budget", [3000, 10_000])
def test_a_misfit_on_a_small_budget_is_not_blamed_on_the_model_alone(fit, budget):
    data = np.random.default_rng(0).choice([-1.0, 1.0], 100) + np.linspace(0, 0.1, 100)
    result = fit(gaussian, data, scalars=["a", "b"], bounds={"b": POSITIVE}, budget=budget)
    assert not result.fit.adequate
    assert any("usually get 10,000 runs" in one for one in result.warnings) == (budget == 3000)


def test_a_logit_with_unscaled_covariates(fit):
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(200), rng.normal(40, 10, 200), rng.normal(0, 0.01, 200)])
    y = (x @ [-4, 0.1, 50] + rng.logistic(size=200) > 0).astype(float)
    exact = sm.Logit(y, x).fit(disp=False)

    def simulate(theta, rng, context):
        return context @ theta["b"] + rng.logistic() > 0

    result = fit(simulate, y, context=x, scalars=["b"], shapes={"b": 3}, budget=20_000)
    assert np.abs((found(result)[0] - exact.params) / exact.bse).max() < 1


def test_a_trajectory_with_a_gap_is_near_the_kalman_filters_mle(fit):
    def simulate(theta, rng):
        state = signal.lfilter([1], [1, -theta["memory"]], rng.normal(size=350))
        return state + theta["noise"] * rng.normal(size=350)

    data = simulate({"memory": 0.8, "noise": 1.0}, np.random.default_rng(0))[50:]
    data[100:110] = np.nan
    exact = SARIMAX(data, order=(1, 0, 0), measurement_error=True).fit_constrained(
        {"sigma2": 1}, disp=False
    )
    unknowns = {"scalars": ["memory", "noise"], "bounds": {"memory": (-1, 1), "noise": POSITIVE}}
    result = fit(simulate, data, trajectory=True, burn_in=50, budget=2000, **unknowns)
    estimates, stderr = found(result)
    assert (np.abs(estimates - [exact.params[0], exact.params[1] ** 0.5]) < stderr).all()
    assert result.fit.adequate and result.simulate().shape == (300, 1)


def test_a_law_with_two_modes_is_seen_through_counts(fit):
    rng = np.random.default_rng(0)
    rates = np.exp(rng.choice([1.0, 3.0], 300) + 0.2 * rng.normal(size=300))
    counts, unknown = rng.poisson(rates[:, None], (300, 3)), {"distributions": ["rate"]}
    result = fit(
        lambda theta, rng: rng.poisson(theta["rate"], 3),
        counts,
        bounds={"rate": POSITIVE},
        budget=12_000,
        **unknown,
    )
    assert stats.wasserstein_distance(np.log(result.samples["rate"]), np.log(rates)) < 0.1
    low, high = result.distributions["rate"].mean_estimate.ci95
    assert low < rates.mean() < high < low + 3


def test_a_law_of_groups_gives_each_group_its_own_value(fit):
    rng, labels = np.random.default_rng(0), np.arange(30).repeat(4)
    levels = rng.normal(3, 1, 30)
    data = levels[labels] + 0.4 * rng.normal(size=120)
    result = fit(
        gaussian,
        data,
        group=labels,
        distributions=["a"],
        scalars=["b"],
        bounds={"b": POSITIVE},
        budget=24_000,
    )
    within = data.reshape(30, 4).var(axis=1, ddof=1).mean() ** 0.5
    assert result.parameters["b"].estimate == pytest.approx(within, abs=0.03)
    assert result.distributions["a"].mean == pytest.approx(data.mean(), abs=0.12)
    own = result.groups()
    assert np.mean((own["a_ci95_low"] < levels) & (levels < own["a_ci95_high"])) > 0.75
    assert own["a_stderr"].median() == pytest.approx(0.2, abs=0.06)


@pytest.mark.parametrize(
    "outcome", [lambda x, rng: x + rng.normal(), lambda x, rng: x > rng.logistic()]
)
def test_scalars_that_trade_off_get_no_errors(fit, outcome):
    rng = np.random.default_rng(0)
    data = [float(outcome(0.5, rng)) for _ in range(100)]
    result = fit(
        lambda theta, rng: outcome(theta["a"] + theta["b"], rng),
        data,
        scalars=["a", "b"],
        budget=4000,
    )
    assert [one.stderr for one in result.parameters.values()] == [None, None]
    assert "trade off" in result.warnings[0]


@pytest.mark.parametrize(("unit", "seed"), [(1e6, 0), (1e6, 2), (1e-6, 4)])
def test_a_noise_beside_a_law_of_paths_gets_an_honest_error(unit, seed):
    def simulate(theta, rng):
        return theta["level"] + theta["s"] * rng.normal(size=(4, 2))

    rng = np.random.default_rng(0)
    table = 3 + rng.normal(size=(15, 1)) + 0.5 * rng.normal(size=(15, 8))
    design = {"trajectory": True, "group": np.arange(15).repeat(4), "backend": "blackbox"}
    unknowns = {"scalars": ["s"], "distributions": ["level"], "bounds": {"s": POSITIVE}}
    effort = {"budget": 8000, "seed": seed, "progress": False}
    result = ana_cli.fit(simulate, unit * table.reshape(60, 2), **design | unknowns | effort)
    ((estimate,), (stderr,)), exact = found(result) / unit, table.var(axis=1, ddof=1).mean() ** 0.5
    assert estimate == pytest.approx(exact, abs=2 * stderr)
    assert 0.7 < stderr / (exact / 210**0.5) < 2.5


def test_a_wrong_model_fails_the_fit_check(fit):
    data = np.random.default_rng(0).exponential(size=300)
    result = fit(gaussian, data, scalars=["a", "b"], bounds={"b": POSITIVE}, budget=8000)
    assert not result.fit.adequate


def test_a_whole_number(fit):
    data, unknown = (
        np.random.default_rng(0).binomial(17, 0.8, 200),
        {"scalars": ["n"], "integers": ["n"]},
    )
    result = fit(
        lambda theta, rng: rng.binomial(int(theta["n"]), 0.8),
        data,
        bounds={"n": (1, None)},
        budget=4000,
        **unknown,
    )
    assert result.parameters["n"].estimate == 17


def test_a_batched_simulator_keeps_to_a_budget(normal_fit):
    rows = []

    def simulate(w, theta):
        rows.append(len(w))
        return theta["a"] + theta["b"] * w[:, 0]

    result = normal_fit(simulate, backend="numpy", noise_dim=1)
    assert sum(rows) == result.simulations <= 1500
    assert result.parameters == normal_fit(gaussian).parameters


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"budget": 20}, "too small for 2 unknown"),
        ({"budget": 100}, "randomness of its own"),
        ({"method": "alternating"}, 'method="alternating" needs far more runs'),
        ({"noise_dim": 1}, "takes its randomness from rng"),
        ({"observe": lambda x, w, theta: x}, "normal draws that observe= needs"),
        ({"observe": abs, "noise_dim": 1, "backend": "torch"}, "adds noise to a black box"),
        ({"budget": None, "backend": "torch", "noise_dim": 1, "retries": 3}, "one row at a time"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "Set only one"),
        ({"reuse": "no such folder"}, "holds no simulations.jsonl"),
        ({"budget": -1}, "at least 0"),
    ],
)
def test_what_cannot_work_is_refused_by_name(normal_fit, arguments, words):
    with pytest.raises(ana_cli.InputError, match=words):
        normal_fit(gaussian, **arguments)
