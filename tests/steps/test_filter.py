"""The filter's answers, against Kalman's, the forward algorithm, and closed forms."""

import numpy as np
import pytest
import torch
from scipy import optimize, stats
from statsmodels.tsa.statespace.structural import UnobservedComponents

import ana_cli
from ana_cli import draws
from ana_cli.filtering.particles import Filter
from ana_cli.filtering.pivots import find_pivots
from ana_cli.laws.state import Unknowns
from ana_cli.noise import Noise
from ana_cli.observations import Observations
from ana_cli.problem import Problem
from ana_cli.settings import ProblemSettings
from ana_cli.sources.source import Source
from ana_cli.sources.steps import with_steps
from ana_cli.summaries import filtered
from ana_cli.units import Units
from benchmarks.gauntlet.steps import forward_backward

CPU = torch.device("cpu")


def kalman(data, drift, noise):
    model = UnobservedComponents(data, "local level", loglikelihood_burn=0)
    model.ssm.initialize_known(np.zeros(1), np.array([[drift**2]]))
    return model.smooth([noise**2, drift**2])


def log_likelihood(step, data, state, noise_dim, at=0.5):
    """At a = `at`, and whether a shortcut served."""
    settings = ProblemSettings(scalars=["a"], state=state)
    seen = Observations(np.reshape(data, (len(data), -1)) * 1.0, ("x",), is_trajectory=True)
    problem = with_steps(Problem.of(settings, step, noise_dim), settings)
    source, point = Source(problem, Units(seen, CPU)), [[at]]
    pivots = find_pivots(source, Unknowns(u := torch.tensor(point).double()[0]))
    found = Filter(source, pivots).by_row(u[None], 2048, Noise((0,), CPU), np.zeros(1, int))
    return found.sum(), pivots.shortcut is not None


def test_a_local_level_with_gaps_ends_at_kalmans_maximum(level, level_data):
    best = optimize.minimize(lambda at: -kalman(level_data, *at).llf, [0.8, 1.0])
    for one, exact, variance in zip(
        level.parameters.values(), best.x, best.hess_inv.diagonal(), strict=True
    ):
        assert one.estimate == pytest.approx(exact, abs=0.15 * variance**0.5)
        assert one.stderr == pytest.approx(variance**0.5, rel=0.35)
    assert level.log_likelihood == pytest.approx(-best.fun, abs=0.05)
    assert level.aic == pytest.approx(4 - 2 * level.log_likelihood)


@pytest.mark.parametrize("kind", ["smoothed", "filtered"])
def test_its_states_are_kalmans(level, level_data, kind):
    exact = kalman(level_data, *(one.estimate for one in level.parameters.values()))
    mean, spread = (
        getattr(exact, f"{kind}_state")[0],
        getattr(exact, f"{kind}_state_cov")[0, 0] ** 0.5,
    )
    states = level.states(filtered=kind == "filtered")
    assert list(states) == ["level", "level_low", "level_high"]
    assert np.abs((states["level"] - mean) / spread).max() < 0.1
    for name, side in (("level_low", -1), ("level_high", 1)):
        beyond = side * (states[name] - mean) / spread - 1.96  # for the errors of the scalars
        assert beyond.min() > -0.3 and 0 < beyond.mean() < 0.3


@pytest.mark.parametrize("posterior", [False, True])
def test_a_band_carries_the_error_of_a_scalar(fit_level, posterior):
    def step(state, w, theta):
        level = state["level"] + theta["rise"]
        return {"level": level}, level + w[:, 0]

    times = np.arange(1, 31)
    data = times / 2 + np.random.default_rng(0).normal(size=30)
    arguments = {"scalars": ["rise"], "bounds": {"rise": (0, 1)}, "posterior": posterior}
    states = fit_level(step, data, noise_dim=1, **arguments).states()
    rise, error = times @ data / (times @ times), (times @ times) ** -0.5
    for name, z in zip(states, (0, -1.96, 1.96), strict=True):
        assert ((states[name] / times - rise) / error).to_numpy() == pytest.approx(z, abs=0.4)


def test_a_step_that_fails_within_an_interval_keeps_its_states(fit_level, monkeypatch):
    def failing(*arguments):
        raise ana_cli.SimulatorError("Too far out.")

    monkeypatch.setattr("ana_cli.checks.states._plausible_scalars", failing)
    result = fit_level()
    assert len(result.states()) == 40 and result.log_likelihood is not None
    assert any("leave out the scalars' errors" in one for one in result.warnings)


def test_its_forecast_is_kalmans(level, level_data):
    exact = kalman(level_data, *(one.estimate for one in level.parameters.values())).get_forecast(5)
    paths = level.forecast(5, repeats=20_000)
    assert paths.loc[3, "time"].tolist() == [20, 20.5, 21, 21.5, 22]
    values = paths["x"].unstack()
    assert values.mean().to_numpy() == pytest.approx(exact.predicted_mean, abs=0.06)
    assert values.std().to_numpy() == pytest.approx(exact.se_mean, rel=0.03)


@pytest.mark.parametrize(
    ("outcome", "density", "has_shortcut"),
    [
        (lambda w, m: m + w, lambda y, m: stats.norm.pdf(y, m), True),
        (lambda w, m: (m + w).exp(), lambda y, m: stats.lognorm.pdf(y, 1, scale=np.exp(m)), False),
        (draws.poisson, stats.poisson.pmf, True),
        (
            lambda w, m: 9 - draws.binomial(w, 9, m / 4),
            lambda y, m: stats.binom.pmf(9 - y, 9, m / 4),
            True,
        ),
        (
            lambda w, m: draws.poisson(w, m).clamp(max=5),
            lambda y, m: np.where(y < 5, stats.poisson.pmf(y, m), stats.poisson.sf(4, m)),
            False,
        ),
    ],
    ids=["a line", "a curve", "a count", "a count taken away", "a capped count"],
)
def test_two_regimes_have_the_forward_algorithms_likelihood(outcome, density, has_shortcut):
    def step(state, w, theta):
        high = draws.bernoulli(w[:, 0], 0.1 + theta["a"] * state["high"])
        return {"high": high}, outcome(w[:, 1], 1 + 2 * high)

    data = np.array([1, 2, 5, 4, 5, 1, 3, 1, 1, 2, 5, 3])
    moves, densities = np.array([[0.9, 0.1], [0.4, 0.6]]), density(data[:, None], np.array([1, 3]))
    exact = forward_backward(np.array([1.0, 0]), moves, densities)[0].sum()
    assert log_likelihood(step, data, {"high": 0}, 2) == (
        pytest.approx(exact, abs=0.06),
        has_shortcut,
    )


def test_a_state_that_the_data_fix_gives_the_exact_maximum():
    def step(state, w, theta):
        x = theta["memory"] * state["last"] + theta["s"] * w[:, 0]
        return {"last": x}, x

    data = np.random.default_rng(0).normal(size=40).cumsum() / 4
    arguments = {"scalars": ["memory", "s"], "bounds": {"s": (0, None)}, "backend": "numpy"}
    result = ana_cli.fit(step, data, state={"last": 0}, noise_dim=1, **arguments, progress=False)
    before = np.append(0, data[:-1])
    memory = before @ data / (before @ before)
    residuals = data - memory * before
    assert result.parameters["memory"].estimate == pytest.approx(memory, abs=0.003)
    exact = stats.norm.logpdf(residuals, 0, np.sqrt(np.mean(residuals**2))).sum()
    assert (result.log_likelihood, result.log_likelihood_stderr) == pytest.approx(
        (exact, 0), abs=0.01
    )
    assert result.states()["last_high"].to_numpy() == pytest.approx(data)


def test_an_outcome_without_noise_gets_an_approximate_filter(fit_level):
    def step(state, w, theta):
        return {"level": state["level"] / 2 + theta["drift"] * w[:, 0]}, state["level"]

    data = np.append(0, np.random.default_rng(0).normal(size=29))
    result = fit_level(step, data, scalars=["drift"], noise_dim=1)
    assert any("approximate filter" in one for one in result.warnings)
    assert result.log_likelihood is None and "has no density" in result.likelihood_note
    assert np.median(np.abs(result.states()["level"][:-1] - data[1:])) < 0.02


def test_a_filter_that_grows_too_noisy_gives_way_to_whole_paths(fit_level, monkeypatch):
    def step(state, w, theta):
        level = state["level"] / 2 + theta["m"] + w[:, 0]
        return {"level": level}, level + w[:, 1]

    data = 2 + np.random.default_rng(0).normal(0, 1.5, 60)
    by_filter = fit_level(step, data, scalars=["m"], bounds={})
    monkeypatch.setattr(filtered, "NOISIEST", 1e-6)
    by_paths = fit_level(step, data, scalars=["m"], bounds={})
    assert not by_filter.warnings and "summaries of whole paths" in by_paths.warnings[0]
    first, second = (one.parameters["m"] for one in (by_filter, by_paths))
    assert second.estimate == pytest.approx(first.estimate, abs=first.stderr)
    assert by_paths.log_likelihood == pytest.approx(by_filter.log_likelihood, abs=0.5)


def test_a_collapse_is_named_by_its_step(fit_level):
    def step(state, w, theta):
        level = state["level"] / 2 + theta["m"] + w[:, 0]
        return {"level": level}, level + 0.3 * w[:, 1]

    data = np.random.default_rng(0).normal(size=16)
    data[12] = 30
    result = fit_level(step, data, scalars=["m"], bounds={})
    assert result.log_likelihood is None
    assert any("collapses at step 13" in one for one in result.warnings)
