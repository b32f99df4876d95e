"""Priors from SciPy, torch and YAML become plain records, and mean the same laws."""

import json

import numpy as np
import pytest
import torch
from scipy import stats
from torch import distributions as laws

import ana_cli
from ana_cli.priors.foreign import record_of
from ana_cli.priors.prior import Prior
from ana_cli.settings import ProblemSettings

V = np.linspace(-3, 3, 7)


def prior_of(law, **more):
    record = json.loads(json.dumps(record_of("k", law)))
    return Prior.of(ProblemSettings(scalars=["k"], priors={"k": record}, **more))


@pytest.mark.parametrize(
    "law",
    [
        laws.Normal(1.0, 2.0),
        laws.LogNormal(0.5, 0.25),
        laws.HalfNormal(2.0),
        laws.Uniform(-1.0, 3.0),
        laws.Exponential(4.0),
        laws.Gamma(2.0, 4.0),
        laws.Chi2(3.0),
        laws.InverseGamma(3.0, 2.0),
        laws.Weibull(2.0, 1.5),
        laws.Beta(2.0, 5.0),
        laws.Cauchy(1.0, 2.0),
        laws.HalfCauchy(2.0),
        laws.StudentT(4.0, 1.0, 2.0),
        laws.Laplace(1.0, 2.0),
        laws.Gumbel(1.0, 2.0),
        laws.Pareto(2.0, 3.0),
        laws.Poisson(4.0),
    ],
    ids=lambda law: type(law).__name__,
)
def test_torchs_laws_keep_their_density(law):
    (marginal,) = prior_of(law).marginals.values()
    values = marginal.values(V)
    wanted = law.log_prob(torch.tensor(values))
    np.testing.assert_allclose([*map(marginal.log_density, values)], wanted, atol=1e-5)


def test_bounds_cut_a_prior_off_and_far_tails_keep_their_digits():
    found = prior_of(stats.norm(1, scale=2), bounds={"k": [0, 4]}).values(V[:, None])
    np.testing.assert_allclose(found[:, 0], stats.truncnorm.ppf(stats.norm.cdf(V), -0.5, 1.5, 1, 2))
    found = prior_of(stats.lognorm(0.5)).values(10 * V[:, None])
    np.testing.assert_allclose(np.log(found[:, 0]), 5 * V, atol=1e-9)


def test_a_vector_takes_a_law_for_each_entry_or_a_joint_one():
    each = prior_of(
        laws.Independent(laws.Uniform(torch.zeros(2), torch.tensor([2.0, 4])), 1), shapes={"k": 2}
    )
    np.testing.assert_allclose(each.values(np.zeros((1, 2))), [[1, 2]])
    covariance = [[4, -1], [-1, 1]]
    moves = prior_of(stats.multivariate_normal([1, 2], covariance), shapes={"k": 2}).values(
        np.eye(2)
    ) - [1, 2]
    np.testing.assert_allclose(moves.T @ moves, covariance)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"priors": {"a": stats.norm(0, -1)}}, "no scipy.norm law with loc=0, scale=-1"),
        ({"priors": {"a": {"family": "uniform", "low": 2, "high": 1}}}, "no uniform law"),
        ({"priors": {"a": {"family": "normal", "mean": 0}}}, "takes mean, std, but it has mean"),
        ({"priors": {"a": {"family": "normel"}}}, "Did you mean normal"),
        ({"priors": {"a": {"family": "scipy.describe"}}}, "Choose from"),
        ({"priors": {"a": stats.norm([0, 1])}}, "must be a number"),
        ({"priors": {"a": stats.dirichlet([1, 1])}}, "cannot be recorded"),
        ({"priors": {"b": stats.norm()}}, "names b"),
        ({"priors": {"a": stats.lognorm(1)}, "bounds": {"a": (-2, -1)}}, "conflicts with bounds"),
        ({"posterior": True, "bounds": {"a": (0, None)}}, "needs a prior for a"),
    ],
)
def test_a_bad_prior_is_named(arguments, words):
    with pytest.raises(ana_cli.InputError, match=words):
        ana_cli.fit(lambda w, t: t["a"] + w[:, 0], [1.0], noise_dim=1, scalars=["a"], **arguments)
