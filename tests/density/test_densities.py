"""The density that inversion finds, against SciPy, and the simulators for which it finds none."""

import numpy as np
import pytest
import torch
from scipy import special, stats

from ana_cli import draws
from ana_cli.density.proof import proved_likelihood
from ana_cli.density.quadrature import FINE
from ana_cli.density.structure import NoDensity
from ana_cli.laws.state import Unknowns
from ana_cli.observations import Observations
from ana_cli.problem import Problem
from ana_cli.sources.source import Source
from ana_cli.units import Units
from ana_cli.units.records import Records

N, CPU = stats.norm, torch.device("cpu")


def found(simulate, noise_dim, change=lambda y: y, **marks):
    """Some rows of `simulate(w)`, and their log-densities."""
    y = simulate(np.random.default_rng(0).normal(size=(60, noise_dim))).reshape(60, -1)
    seen = Observations(change(y.astype(float)), tuple("abc"[: y.shape[1]]), **marks)
    problem = Problem(lambda w, _: simulate(w), noise_dim, ("unused",), backend="numpy")
    records, at = Records.of(seen, False, CPU), Unknowns(torch.zeros(1, dtype=torch.float64))
    likelihood = proved_likelihood(Source(problem, Units(seen, CPU)), at, records)
    return seen.outcomes.squeeze(), likelihood.at(at, level=FINE).by_unit[records.of_row].numpy()


def mixed(*terms):
    return special.logsumexp([np.log(share) + logs for share, logs in terms], axis=0)


EXACT = {
    "falling": (lambda w: 1e6 - 2 * w[:, 0], 1, N(1e6, 2).logpdf),
    "tiny": (lambda w: 1e-9 * np.exp(2 * w[:, 0]), 1, stats.lognorm(2, scale=1e-9).logpdf),
    "heavy": (lambda w: draws.student(w[:, 0], 1), 1, stats.cauchy.logpdf),
    "kinked": (lambda w: stats.laplace.ppf(special.ndtr(w[:, 0])), 1, stats.laplace.logpdf),
    "uniform": (lambda w: draws.uniform(w[:, 0], 2, 5), 1, stats.uniform(2, 3).logpdf),
    "choice": (lambda w: w[:, 0] < -0.5, 1, stats.bernoulli(N.cdf(-0.5)).logpmf),
    "counts": (lambda w: draws.poisson(w[:, 0], 3), 1, stats.poisson(3).logpmf),
    "large counts": (lambda w: draws.poisson(w[:, 0], 1e6), 1, stats.poisson(1e6).logpmf),
    "floor": (
        lambda w: (900 * w[:, 0]).clip(0),
        1,
        lambda y: np.where(y > 0, N.logpdf(y, 0, 900), np.log(0.5)),
    ),
    "rounded": (
        lambda w: (10 * w[:, 0]).round() * 0.1,
        1,
        lambda y: np.log(N.cdf(y + 0.05) - N.cdf(y - 0.05)),
    ),
    "sum of two": (lambda w: 0.3 * w[:, 0] + 0.4 * w[:, 1], 2, N(0, 0.5).logpdf),
    "sum of five": (lambda w: w.sum(axis=1), 5, N(0, 5**0.5).logpdf),
    "gamma and Poisson": (
        lambda w: draws.poisson(w[:, 1], draws.gamma(w[:, 0], 3, 2)),
        2,
        stats.nbinom(3, 1 / 3).logpmf,
    ),
    "mixture, with a noise each": (
        lambda w: np.where(w[:, 0] < 0.3, w[:, 1], 4 - 0.5 * w[:, 2]),
        3,
        lambda y: mixed((N.cdf(0.3), N.logpdf(y)), (N.sf(0.3), N.logpdf(y, 4, 0.5))),
    ),
    "excess zeros": (
        lambda w: draws.poisson(w[:, 0], 2) * (w[:, 1] > 0),
        2,
        lambda y: np.log((y == 0) / 2 + stats.poisson.pmf(y, 2) / 2),
    ),
    "an atom within a slope": (
        lambda w: w[:, 0] * (w[:, 1] > 1),
        2,
        lambda y: np.where(y == 0, N.logcdf(1), N.logsf(1) + N.logpdf(y)),
    ),
    "columns in turn": (
        lambda w: np.c_[w[:, 1] + w[:, 0], w[:, 1]],
        2,
        stats.multivariate_normal(cov=[[2, 1], [1, 1]]).logpdf,
    ),
    "a shared noise": (
        lambda w: w[:, :1] + 0.1 * w[:, 1:],
        4,
        stats.multivariate_normal(cov=1 + 0.01 * np.eye(3)).logpdf,
    ),
    "a choice that feeds a column": (
        lambda w: np.c_[w[:, 0] > 0, 0.6 * w[:, 0] + 0.8 * w[:, 1]],
        2,
        lambda y: N.logpdf(y[:, 1]) + N.logcdf((2 * y[:, 0] - 1) * 0.75 * y[:, 1]),
    ),
}


@pytest.mark.parametrize("name", EXACT)
def test_it_is_the_exact_density(name):
    simulate, noise_dim, exact = EXACT[name]
    y, logs = found(simulate, noise_dim)
    assert logs == pytest.approx(exact(y), abs=3e-3)


@pytest.mark.parametrize(
    ("simulate", "noise_dim", "words"),
    [
        (lambda w: w[:, 0] ** 2, 1, "one direction"),
        (lambda w: w[:, 0] + 0.2 * np.sin(10 * w[:, 0]), 1, "one direction|give back"),
        (lambda w: w @ [[1, 1], [1, -1]], 2, "share their noise"),
        (lambda w: w @ [[1.0, 2.0]], 1, "fewer noises"),
        (lambda w: w.sum(axis=1), 40, "too many"),
        (lambda w: w.max(axis=1), 2, "do not depend|give back"),
        (lambda w: (100 + w[:, 0]).astype(np.float32), 1, "too few digits|give back"),
        (lambda w: w[:, 0] + draws.poisson(w[:, 1], 3) * w[:, 2], 3, "too many branches"),
    ],
)
def test_no_density_is_better_than_a_wrong_one(simulate, noise_dim, words):
    with pytest.raises(NoDensity, match=words):
        found(simulate, noise_dim)


def test_values_that_the_simulator_cannot_give_are_impossible():
    def spoilt(y):
        y[:3, 0] = 2.5, -1, 2.2
        return y

    _, logs = found(EXACT["counts"][0], 1, spoilt)
    assert np.isinf(logs).tolist() == [True] * 3 + [False] * 57


@pytest.mark.parametrize(
    ("name", "law", "gap"), [("falling", N(1e6, 2), 0), ("counts", stats.poisson(3), 1)]
)
def test_a_censored_value_has_the_mass_beyond_it(name, law, gap):
    flags = np.tile([1.0, -1.0], 30)
    y, logs = found(EXACT[name][0], 1, lambda y: y + 1, censored=flags)
    assert logs == pytest.approx(np.where(flags > 0, law.logcdf(y - gap), law.logsf(y)), abs=1e-4)


def test_a_missing_value_is_averaged_out():
    def with_gaps(y):
        y[:20, 0] = y[20:40, 1] = np.nan
        return y

    y, logs = found(EXACT["columns in turn"][0], 2, with_gaps)
    exact = [
        N.logpdf(y[:20, 1]),
        N.logpdf(y[20:40, 0], 0, 2**0.5),
        EXACT["columns in turn"][2](y[40:]),
    ]
    assert logs == pytest.approx(np.concatenate(exact), abs=1e-3)
