"""Errors and warnings, against what theory says of simple models."""

import numpy as np
import pytest
from scipy import stats

from ana_cli import fit
from ana_cli.checks.skew import student_quantile
from benchmarks import fits

POSITIVE = (0, None)


def line(w, theta):
    return theta["a"] + theta["b"] * w[:, 0]


def fit_line(x, **settings):
    bounds = {"b": POSITIVE} | settings.pop("bounds", {})
    return fit(line, x, noise_dim=1, scalars=["a", "b"], bounds=bounds, **settings)


def test_errors_widen_where_the_model_is_wrong():
    x = np.random.default_rng(0).laplace(size=4000)
    robust = x.std() * np.sqrt((stats.kurtosis(x) + 2) / (4 * len(x)))
    assert robust > 1.4 * x.std() / np.sqrt(2 * len(x))
    assert fit_line(x).parameters["b"].stderr == pytest.approx(robust, rel=0.05)


def test_intervals_cover():
    covered = []
    for seed in range(30):
        result = fit_line(np.random.default_rng(seed).normal(1, 2, 200), seed=seed)
        covered += [
            one.ci95[0] < truth < one.ci95[1]
            for one, truth in zip(result.parameters.values(), (1, 2), strict=True)
        ]
    assert np.mean(covered) >= 0.87


def test_a_ratio_gets_fiellers_interval(normal):
    def simulate(w, theta, context):
        return theta["slope"] * (context[:, 0] - theta["root"]) + w[:, 0]

    c = stats.zscore(normal[1])
    y = 0.08 * c + normal[0] - np.polyval(np.polyfit(c, normal[0], 1), c)
    unknowns = {"scalars": ["slope", "root"], "bounds": {"slope": POSITIVE}}
    root = fit(simulate, y, noise_dim=1, context=c, **unknowns).parameters["root"]
    end = 1.96 / np.sqrt(2000 * 0.08**2 - 1.96**2)
    assert root.ci95 == pytest.approx((-end, end), rel=0.05)


def test_errors_include_the_simulations_noise():
    many, few = (
        fits.fit(["problem=option", "data.size=4000", f"solved.simulations={size}"]).result
        for size in (16384, 16)
    )
    many, few = many.parameters["sigma"], few.parameters["sigma"]
    assert few.stderr**2 > many.stderr**2 + 0.5 * (few.estimate - many.estimate) ** 2
    assert few.stderr > 1.2 * many.stderr


def test_a_fit_that_stopped_short_says_so_and_still_covers(normal):
    short = {"method": "alternating", "max_iterations": 2, "init": {"a": 0.4, "b": 1.0}}
    result = fit_line(normal[0], **short)
    low, high = result.parameters["a"].ci95
    assert low < 0 < high
    assert any(text.startswith("a is") and "fits best" in text for text in result.warnings)


def test_the_profile_is_the_likelihood_ratio(normal):
    result = fit_line(normal[0])
    places, rises = result._diagnostics.profiles["a"].T
    exact = 2000 * (places - normal[0].mean()) ** 2 / normal[0].var()
    assert rises == pytest.approx(exact, rel=0.1, abs=0.05)


def test_an_estimate_at_its_bound(normal):
    result = fit_line(normal[0] - 0.1, bounds={"a": POSITIVE})
    a, b = result.parameters.values()
    assert (a.identified, b.identified, a.ci95[0]) == (False, True, 0)
    at_bound, advice = result.warnings  # the data lie beyond it, so the fit check fails
    assert at_bound.startswith("a is at its lower bound") and "false optimum" in advice


@pytest.mark.parametrize(
    "bounds", [{}, {"a": POSITIVE, "b": POSITIVE}, {"a": (0, 10), "s": POSITIVE}]
)
def test_two_that_trade_off(normal, bounds):
    def simulate(w, theta):
        return theta["a"] * theta["b"] + theta["s"] * w[:, 0]

    result = fit(simulate, 6 + normal[0], noise_dim=1, scalars=["a", "b", "s"], bounds=bounds)
    a, b, s = result.parameters.values()
    assert a.estimate * b.estimate == pytest.approx(6 + normal[0].mean(), abs=0.01)
    assert (a.identified, b.identified, s.identified) == (False, False, True)
    assert (a.stderr, s.stderr) == (None, pytest.approx(1 / np.sqrt(4000), rel=0.1))
    assert result.warnings[0].startswith("a and b trade off")


@pytest.mark.parametrize(("repeats", "identified"), [(1, False), (3, True)])
def test_noise_beside_a_law_needs_repeated_measurements(normal, repeats, identified):
    def simulate(w, theta):
        return theta["m"][:, None] + theta["s"][:, None] * w

    x = normal[:1].T + np.random.default_rng(1).normal(size=(2000, repeats))
    unknowns = {"scalars": ["s"], "distributions": ["m"], "bounds": {"s": POSITIVE}}
    found = fit(simulate, x, noise_dim=repeats, **unknowns).parameters["s"]
    assert found.identified is identified
    assert found.ci95[0] < 1 < (found.ci95[1] or np.inf)
    if identified:
        assert found.stderr == pytest.approx(1 / np.sqrt(8000), rel=0.35)


def test_the_unresponsive_share_is_the_mass_beyond_a_sensors_range(normal):
    x = normal[0].clip(max=0.5)
    result = fit(lambda w, theta: theta["m"].clamp(max=0.5), x, noise_dim=0, distributions=["m"])
    assert result.distributions["m"].unresponsive_mass == pytest.approx((x == 0.5).mean(), abs=0.04)
    assert "no longer responds" in result.warnings[0]
    assert result.distributions["m"].arbitrary == ["mean", "std", "0.75", "0.95", "0.99"]


def test_a_median_is_marked_where_unseen_mass_could_lie_on_either_side(normal):
    def simulate(w, theta):
        return theta["m"].where(theta["m"].abs() < 1, 1)

    result = fit(simulate, normal[0].clip(max=1, min=-0.9), noise_dim=0, distributions=["m"])
    law = result.distributions["m"]
    assert "0.5" in law.arbitrary
    assert str(result).count("?") == 6  # five cells and their note


def test_a_law_over_many_decades_is_responsive_throughout(normal):
    unknowns = {"distributions": ["m"], "bounds": {"m": POSITIVE}}
    result = fit(lambda w, theta: theta["m"], np.exp(3 * normal[0]), noise_dim=0, **unknowns)
    assert result.distributions["m"].unresponsive_mass == 0


def test_bootstrap_bands_have_the_width_of_a_medians_error(normal):
    x = normal[0, :400]
    result = fit(lambda w, theta: theta["m"], x, noise_dim=0, distributions=["m"], bootstrap=10)
    low, high = result.distributions["m"].quantiles_ci95["0.5"]
    assert low < np.median(x) < high
    assert 0.5 < (high - low) / (2 * 1.96 * 1.2533 / 20) < 2


@pytest.mark.parametrize("freedom", [5, 12, 60, 5000])
def test_students_quantile_is_scipys(freedom):
    assert student_quantile(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), rel=2e-3)


def test_a_spread_beside_many_coefficients_gets_the_chi_square_interval(normal):
    def simulate(w, theta, x):
        return (theta["b"] * x).sum(1) + theta["s"] * w[:, 0]

    x, y = normal[1, :480].reshape(60, 8), stats.norm.ppf(np.linspace(0.01, 0.99, 60))
    unknowns = {"scalars": ["b", "s"], "shapes": {"b": 8}, "bounds": {"s": POSITIVE}}
    found = fit(simulate, y, noise_dim=1, context=x, **unknowns).parameters["s"]
    exact = np.sqrt(np.linalg.lstsq(x, y, rcond=None)[1] / stats.chi2.ppf([0.975, 0.025], 52))
    assert found.ci95 == pytest.approx(exact, abs=0.5 * found.stderr)
    assert found.estimate + 1.96 * found.stderr < exact[1] - found.stderr  # as the plain one fails
