"""Laws of one number: their families against SciPy, and the choice among them."""

import numpy as np
import pytest
import torch
from scipy import stats

import ana_cli
from ana_cli.laws import families, selection
from ana_cli.laws.copula import Copula
from ana_cli.laws.mixture import Mixture
from benchmarks.cases.noisy_laws import trial

EDGES = np.linspace(-6, 6, 121)
MASSES = np.diff(stats.norm.cdf(EDGES))


def standard(law):
    return lambda z: law.cdf(law.mean() + law.std() * z)


@pytest.mark.parametrize(
    ("name", "shape", "cdf"),
    [
        ("normal", [], stats.norm.cdf),
        ("shifted gamma", [0.8], stats.pearson3(0.8).cdf),
        ("shifted gamma", [-1.5], stats.pearson3(-1.5).cdf),
        ("shifted log-normal", [1.5], stats.lognorm(0.5, -2, 2).cdf),
        ("Student", [-1], stats.t(8 / np.e).cdf),
        ("symmetric beta", [np.log(0.25)], standard(stats.uniform())),
        ("shifted beta", np.log([0.5, 2]), standard(stats.beta(2, 8))),
    ],
)
def test_families_agree_with_scipy(name, shape, cdf):
    (family,) = (one for one in families.one_peaked(EDGES, MASSES) if one.name == name)
    found = family(np.array([[0.3, np.log(1.2), *shape]]))[0]
    np.testing.assert_allclose(found[1:-1], cdf((family.places[1:-1] - 0.3) / 1.2), atol=1e-9)


def test_a_mixture_begins_at_a_rare_mode():
    truth = 0.98 * stats.norm.cdf(EDGES) + 0.02 * stats.norm.cdf(EDGES, 4.5, 0.3)
    family = families.mixtures(EDGES, np.diff(truth), 2)[1]
    np.testing.assert_allclose(family(family.start[None])[0], truth, atol=2e-3)


def test_a_copula_has_the_given_marginals_and_its_bases_ranks():
    factor = torch.tensor([[[1.0, 0], [0.6, 0.8]]]).double()
    base, laws = Mixture(factor.new_ones(1), 0 * factor[:, 0], factor), [stats.expon, stats.uniform]
    grids = [law.ppf(np.linspace(1e-6, 1 - 1e-6, 2000)) for law in laws]
    copula = Copula.of(base, [(at, law.cdf(at)) for at, law in zip(grids, laws, strict=True)])
    draws = copula.draw(torch.tensor(np.random.default_rng(0).normal(size=(20_000, 3)))).numpy()
    assert all(stats.kstest(x, law.cdf).pvalue > 0.01 for x, law in zip(draws.T, laws, strict=True))
    assert stats.spearmanr(draws).statistic == pytest.approx(6 / np.pi * np.arcsin(0.3), abs=0.015)


@pytest.mark.parametrize("name", ["normal", "gamma", "bimodal"])
def test_through_noise_a_law_is_near_its_own_familys_mle(name):
    trials = [trial(name, 2000, seed) for seed in range(2)]
    assert sum(one["w1"] for one in trials) < 1.5 * sum(one["best"] for one in trials)
    assert np.mean([one["covers"] for one in trials]) > 0.7
    assert not any(one["rejected"] for one in trials)


@pytest.mark.parametrize("law", [stats.uniform, stats.expon])
def test_a_sharp_edge_is_followed_without_spilling(law):
    data = law.rvs(size=2000, random_state=0)
    result = ana_cli.fit(lambda _, theta: theta["x"], data, noise_dim=0, distributions=["x"])
    draws, (low, high) = result.samples["x"], law.support()
    assert np.mean((draws < low - 0.01) | (draws > high + 0.01)) < 0.002


def test_a_steep_direction_leaves_the_other_to_the_prior():
    root = selection._covariance_root(1e9 * np.ones((1, 2)))
    unseen = np.array([1, -1]) / 2**0.5
    assert root @ root.T == pytest.approx(selection.PRIOR**2 * np.outer(unseen, unseen), abs=1e-5)
