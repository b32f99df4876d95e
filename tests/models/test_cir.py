import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import optimize, special, stats

import ana_cli
from ana_cli.assembly import assemble
from ana_cli.models import cir, cir_exact
from ana_cli.observations import Observations
from ana_cli.problem import Problem
from ana_cli.result import Result
from ana_cli.settings import DataSettings

PAPER = {"kappa": 0.5, "tau": 0.06, "sigma": 0.08}


def exact_law(kappa, tau, sigma, x, dt):
    c = 2 * kappa / (sigma**2 * (1 - np.exp(-kappa * dt)))
    return stats.ncx2(4 * kappa * tau / sigma**2, 2 * c * x * np.exp(-kappa * dt), scale=0.5 / c)


def step(w, x, milstein=True, alpha=0.5, **theta):
    def column(value):
        return torch.tensor(np.broadcast_to(value, len(w)).copy())

    theta = {name: column(value) for name, value in theta.items()}
    context = column(x)[:, None]
    return cir.simulate(torch.tensor(w), theta, context, milstein=milstein, alpha=alpha).numpy()


def even_noise(columns):
    return special.ndtri(stats.qmc.Sobol(columns, seed=0).random_base2(15))


def reference(assembly):
    result = Result("converged", "")
    assembly.annotate(result)
    return result.reference


@pytest.mark.parametrize("alpha", [0.0, 0.5, 1.0])
def test_one_step_is_the_weighted_milstein_formula(alpha):
    w, dt, x = np.linspace(-3, 3, 7), np.linspace(0.01, 0.1, 7), 0.04
    top = x + 0.5 * (0.06 - alpha * x) * dt + 0.08 * np.sqrt(x * dt) * w
    expected = (top + 0.08**2 * dt * (w**2 - 1) / 4) / (1 + (1 - alpha) * 0.5 * dt)
    np.testing.assert_allclose(step(w[:, None], x, alpha=alpha, dt=dt, **PAPER), expected)


def test_euler_option_gives_the_euler_formula(problem_settings):
    problem = assemble(
        problem_settings("problem.options.scheme=euler"), DataSettings(size=9)
    ).problem
    theta = {name: torch.tensor([value]).double() for name, value in (PAPER | {"dt": 0.25}).items()}
    x = problem.simulate(torch.tensor([[2.0]]).double(), theta, torch.tensor([[0.04]]).double())
    assert x.item() == pytest.approx(0.04 + 0.5 * 0.02 * 0.25 + 0.08 * 0.1 * 2)


def test_variance_converges_at_first_order():
    theta = {"kappa": 2.0, "tau": 0.06, "sigma": 0.1}
    exact = exact_law(**theta, x=0.02, dt=0.5).var()
    errors = [step(even_noise(m), 0.02, dt=0.5, **theta).var() / exact - 1 for m in (4, 8, 16)]
    np.testing.assert_allclose(np.diff(np.log2(np.abs(errors))), -1, atol=0.2)


@pytest.mark.parametrize(
    ("dt", "substeps"), [(1 / 252, 1), (0.01, 1), (1 / 12, 7), (0.1, 8), (9, 80)]
)
def test_substeps_follow_the_time_step(problem_settings, dt, substeps):
    assert assemble(problem_settings(), DataSettings(size=9, dt=dt)).problem.noise_dim == substeps


@pytest.mark.parametrize(("dt", "rows"), [(0.01, 4000), (1 / 12, 600)])
def test_scheme_biases_the_mle_by_a_small_part_of_its_error(problem_settings, dt, rows):
    theta = {"kappa": 3.0, "tau": 0.05, "sigma": 0.2}
    problem = assemble(problem_settings(), DataSettings(size=9, dt=dt)).problem
    noise = even_noise(1 + problem.noise_dim)
    x = stats.gamma.ppf(special.ndtr(noise[:, 0]), 2 * 3 * 0.05 / 0.04, scale=0.04 / 6)
    y = step(noise[:, 1:], x, dt=dt, **theta)
    pairs = Observations(y[:, None], ("r",), x[:, None], ("r",), np.full(len(x), dt))
    found = cir_exact.maximum_likelihood(problem, pairs)
    for name, value in theta.items():
        assert abs(found[name].estimate - value) < 0.06 * found[name].stderr * np.sqrt(
            len(x) / rows
        )


@pytest.mark.parametrize("sigma", [0.3, 0.5])
def test_moments_stay_right_when_the_feller_condition_fails(sigma):
    theta = {"kappa": 0.5, "tau": 0.04, "sigma": sigma}
    y, exact = step(even_noise(20), 0.01, dt=0.25, **theta), exact_law(**theta, x=0.01, dt=0.25)
    assert y.min() > 0
    assert (y.mean(), y.std()) == pytest.approx((exact.mean(), exact.std()), rel=0.04)


@pytest.mark.parametrize(
    "more", ["", "problem.values.sigma=0.4", "problem.options.starts=[0.001,0.03]"]
)
def test_synthetic_steps_follow_the_exact_law(problem_settings, more):
    settings = problem_settings(more)
    pairs = assemble(settings, DataSettings(dt=0.5)).observations
    levels = exact_law(**settings.values, x=pairs.context, dt=0.5).cdf(pairs.outcomes)
    assert len(pairs) == 4000
    assert stats.kstest(levels.ravel(), "uniform").pvalue > 0.001


def test_start_options(problem_settings):
    pairs = assemble(problem_settings("problem.options.starts=[0.001,0.03]"), DataSettings())
    starts = pairs.observations.context.ravel()
    assert stats.kstest(starts, stats.uniform(0.001, 0.029).cdf).pvalue > 0.001
    path = assemble(problem_settings("problem.options.start=0.05"), DataSettings(size=9))
    assert path.observations.context[0, 0] == 0.05


def test_log_density_matches_scipy_across_regimes():
    rng = np.random.default_rng(0)
    for _ in range(60):
        kappa, tau, sigma, dt = 10 ** rng.uniform([-1.5, -2, -1.7, -2.5], [1, -1, -0.3, 0.5])
        x = tau * rng.uniform(0.05, 3, 20)
        law = exact_law(kappa, tau, sigma, x, dt)
        y = np.maximum(law.rvs(random_state=rng), 1e-30)
        found = cir_exact.log_density({"kappa": kappa, "tau": tau, "sigma": sigma}, x, y, dt)
        expected = law.logpdf(y)
        usable = np.isfinite(expected)  # SciPy underflows at many degrees of freedom
        np.testing.assert_allclose(found[usable], expected[usable], atol=1e-7)


def test_density_has_the_exact_mass_and_mean_where_scipy_underflows():
    theta, y = {"kappa": 10.0, "tau": 0.1, "sigma": 0.02}, np.linspace(0.08, 0.12, 2001)
    masses = np.exp(cir_exact.log_density(theta, np.full(2001, 0.05), y, 1.0)) * (y[1] - y[0])
    assert (masses.sum(), masses @ y) == pytest.approx((1, 0.1 - 0.05 * np.exp(-10)), rel=1e-8)


@pytest.mark.parametrize(
    "overrides",
    ["", "problem.scalars=[tau]", "problem.scalars=[sigma,kappa]", "problem.values.sigma=0.35"],
)
def test_mle_matches_a_plain_scipy_fit(problem_settings, overrides):
    settings = problem_settings(overrides)
    assembly = assemble(settings, DataSettings(size=600, dt=0.1))
    pairs, names = assembly.observations, settings.scalars

    def cost(point):
        theta = settings.values | dict(zip(names, np.abs(point), strict=True))
        return -exact_law(**theta, x=pairs.context, dt=0.1).logpdf(pairs.outcomes).sum()

    start = [settings.values[name] for name in names]
    best = optimize.minimize(cost, start, method="Nelder-Mead", tol=1e-7).x
    steps = 1e-4 * best
    hessian = optimize.approx_fprime(best, lambda p: optimize.approx_fprime(p, cost, steps), steps)
    errors = np.sqrt(np.diag(np.linalg.inv(np.atleast_2d(hessian))))
    found = reference(assembly)
    for name, value, error in zip(names, best, errors, strict=True):
        assert found[name].estimate == pytest.approx(value, abs=0.005 * error)
        assert found[name].stderr == pytest.approx(error, rel=0.01)


def test_mle_uses_the_time_step_of_each_pair():
    rng = np.random.default_rng(0)
    theta = {name: np.full(3000, value) for name, value in PAPER.items()}
    dt = rng.choice([0.01, 0.5], 3000)
    x, y = cir_exact.draw_path(theta | {"dt": dt}, None, rng)
    problem = Problem(cir.simulate, 1, scalars=tuple(PAPER))
    found = cir_exact.maximum_likelihood(problem, Observations(y, ("r",), x, ("r",), dt))
    assert all(abs(found[k].estimate - v) < 3 * found[k].stderr < v for k, v in PAPER.items())


def test_mle_stops_at_a_bound(problem_settings):
    found = reference(assemble(problem_settings("problem.bounds.kappa=[2,5]"), DataSettings()))
    assert (found["kappa"].estimate, found["kappa"].stderr) == (pytest.approx(2), None)
    assert found["sigma"].stderr > 0


@pytest.mark.parametrize(("growth", "noise"), [(0, 0), (0.01, 0), (0.01, 0.002)])
def test_no_mle_is_claimed_where_the_likelihood_has_no_peak(problem_settings, growth, noise):
    # A path that explodes, or that has no noise at all.
    wiggle = noise * np.random.default_rng(0).standard_normal(300)
    path = 0.01 * np.exp(np.cumsum(growth + wiggle))[:, None]
    pairs = Observations(path[1:], ("r",), path[:-1], ("r",), np.full(299, 0.1))
    assert reference(assemble(problem_settings(), DataSettings(), pairs)) == {}


def test_no_mle_beside_a_distribution(problem_settings):
    settings = replace(problem_settings(), scalars=["kappa"], distributions=["sigma"])
    assert reference(assemble(settings, DataSettings(size=50))) == {}


@pytest.mark.skipif("ANA_REAL_DATA" not in os.environ, reason="needs the real rate files")
@pytest.mark.parametrize(
    ("file", "selection", "estimates", "errors"),
    [
        (
            "fred_FEDFUNDS_old.csv",
            {"start": "1963-01-01", "end": "1998-12-31"},
            [0.21895, 0.07206, 0.06665],
            [0.105, 0.0139, 0.0023],
        ),
        (
            "fred_DTB3_old.csv",
            {"start": "1990-01-01", "end": "2006-12-31"},
            [0.12701, 0.02840, 0.03419],
            [0.079, 0.0114, 0.00037],
        ),
        (
            "treasury_daily_2023.csv",
            {"column": "10 Yr"},
            [2.22, 0.04336, 0.05981],
            [3.99, 0.0114, 0.0031],
        ),
    ],
)
def test_mle_on_real_rates(problem_settings, file, selection, estimates, errors):
    data = DataSettings(path=str(Path(os.environ["ANA_REAL_DATA"]) / file), **selection)
    found = reference(assemble(problem_settings(), data)).values()
    assert [value.estimate for value in found] == pytest.approx(estimates, rel=0.003)
    assert [value.stderr for value in found] == pytest.approx(errors, rel=0.02)


@pytest.mark.parametrize(("tau", "rate"), [(0.004, 1e-4), (0.02, 0.003), (0.3, 0.05)])
def test_the_exact_scheme_has_the_law_of_scipys_noncentral_chi_square(tau, rate):
    size, values = 20_000, {"kappa": 0.5, "tau": tau, "sigma": 0.25, "dt": 1 / 12}
    w = torch.tensor(np.random.default_rng(0).normal(size=(size, 4)))
    theta = {name: w.new_full((size,), value) for name, value in values.items()}
    drawn = cir.simulate_exactly(w, theta, w.new_full((size, 1), rate)).numpy()
    scale = 0.25**2 * (1 - np.exp(-0.5 / 12)) / 2
    law = stats.ncx2(2 * tau / 0.25**2, rate * np.exp(-0.5 / 12) / scale, scale=scale)
    levels = np.array([0.3, 0.5, 0.7, 0.9, 0.99])
    assert (drawn[:, None] < law.ppf(levels)).mean(axis=0) == pytest.approx(levels, abs=0.01)
    few = {name: at[:50] for name, at in theta.items()}  # too few for a table
    directly = cir.simulate_exactly(w[:50], few, w.new_full((50, 1), rate)).numpy()
    assert directly == pytest.approx(drawn[:50], rel=1e-2, abs=1e-9)


def test_data_beyond_the_feller_limit_pass_with_finite_errors():
    values, data = {"kappa": 0.5, "tau": 0.02, "sigma": 0.25}, {"size": 600}
    result = ana_cli.fit("cir", values=values, dt=1 / 12, data_options=data, progress=False)
    assert result.status == "converged" and result.fit.adequate
    for name, exact in result.reference.items():
        assert result.parameters[name].estimate == pytest.approx(exact.estimate, abs=exact.stderr)
        assert result.parameters[name].stderr == pytest.approx(exact.stderr, rel=0.4)
