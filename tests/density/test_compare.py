"""Rival models are ranked as exact AIC ranks them, with a density or without."""

import numpy as np
import pytest
from scipy import signal, stats

import ana_cli
from ana_cli import draws
from ana_cli.commands import plot
from ana_cli.observations import Observations
from ana_cli.runs.learnt_likelihood import learnt_log_likelihood

Y = np.random.default_rng(0).gamma(2.0, 3.0, 150)
POSITIVE = dict.fromkeys(["a", "b"], (0, None))


def fit(simulate, data=Y, **arguments):
    usual = {"noise_dim": 1, "scalars": ["a", "b"], "bounds": POSITIVE, "progress": False}
    return ana_cli.fit(simulate, data, **usual | arguments)


def normal_rows(w, theta):
    return theta["a"] + theta["b"] * w[:, 0]


@pytest.fixture(scope="module")
def fits():
    gamma = fit(lambda w, theta: draws.gamma(w[:, 0], theta["a"], theta["b"]), Y[::-1])
    return {"normal": fit(normal_rows), "gamma": gamma}


def test_the_best_comes_first_with_each_ones_shortfall(fits):
    table = ana_cli.compare(fits)
    exact = (
        stats.gamma.logpdf(Y, *stats.gamma.fit(Y, floc=0)).sum(),
        stats.norm.logpdf(Y, Y.mean(), Y.std()).sum(),
    )
    assert list(table.index) == ["gamma", "normal"] and not table.learnt.any()
    assert list(table.shortfall) == pytest.approx([0, 2 * (exact[0] - exact[1])], abs=0.02)
    assert list(table.aic) == [fits["gamma"].aic, fits["normal"].aic]


def test_other_data_and_unchecked_fits_are_refused(fits):
    with pytest.raises(ana_cli.InputError, match="different data"):
        ana_cli.compare(fits | {"fewer": fit(normal_rows, Y[1:])})
    with pytest.raises(ana_cli.InputError, match="'quick' has nothing"):
        ana_cli.compare(fits | {"quick": fit(normal_rows, checks=False)})
    with pytest.raises(ana_cli.InputError, match="by name"):
        ana_cli.compare(list(fits.values()))


def test_ana_plot_compares_runs_and_ranks_a_sweep(fits, tmp_path, capsys):
    box = fit(
        lambda theta, rng: rng.lognormal(theta["a"], theta["b"]), backend="blackbox", noise_dim=None
    )
    for name, result in (fits | {"box": box}).items():
        result.save(tmp_path / name)
    plot.main([str(tmp_path / name) for name in ("normal", "box", "gamma")])
    lines = capsys.readouterr().out.splitlines()[2:5]
    assert [line.split()[0].rpartition("/")[2] for line in lines] == ["gamma", "box", "normal"]
    exact = stats.lognorm.logpdf(Y, *stats.lognorm.fit(Y, floc=0)).sum()
    error = ana_cli.compare(fits | {"box": box}).log_likelihood_stderr["box"]
    assert float(lines[1].split()[2].removeprefix("~")) == pytest.approx(exact, abs=min(error, 3))
    plot.main([str(tmp_path)])
    rows = (tmp_path / "summary.csv").read_text().splitlines()[1:]
    assert [row.split(",")[0] for row in rows] == ["gamma", "box", "normal"]


def noisy_walk(rng):
    x = 0.4 * rng.normal(size=(801, 100)).cumsum(axis=1) + rng.normal(size=(801, 100))
    steps = np.arange(1, 101)
    covariance = 0.16 * np.minimum.outer(steps, steps) + np.eye(100)
    return x, stats.multivariate_normal(cov=covariance).logpdf(x[0])


def autoregression(rng):
    shocks = rng.normal(size=(801, 200))
    return signal.lfilter([1], [1, -0.8], shocks), stats.norm.logpdf(shocks[0]).sum()


def counts(rng):
    x = rng.negative_binomial(2, 0.3, (401, 200)).astype(float)
    return x, stats.nbinom.logpmf(x[0], 2, 0.3).sum()


def floored(rng):
    x = rng.normal(size=(401, 200)).clip(0)
    return x, np.where(x[0] > 0, stats.norm.logpdf(x[0]), np.log(0.5)).sum()


@pytest.mark.parametrize("make", [noisy_walk, autoregression, counts, floored])
def test_a_learnt_likelihood_is_near_the_exact_one(make):
    x, exact = make(np.random.default_rng(0))
    is_path = make in (noisy_walk, autoregression)
    seen = Observations(x[0, :, None], ("x",), is_trajectory=is_path)
    value, error = learnt_log_likelihood(seen, x[1:, :, None], is_path)
    assert value == pytest.approx(exact, abs=1.0) and error < 1
