from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from ana_cli.assembly import assemble
from ana_cli.errors import InputError
from ana_cli.settings import DataSettings


def mixture(*modes):
    return lambda x: sum(weight * stats.norm.cdf(x, mean, std) for weight, mean, std in modes)


SPREAD = np.sqrt(0.1)
MARGINALS = {
    "normal": [stats.norm(0.3, 0.1).cdf],
    "bimodal": [mixture((0.4, 0.3, 0.1), (0.6, 0.8, 0.05))],
    "exponential": [stats.expon.cdf],
    "f": [stats.f(5, 2).cdf],
    "arcsine": [stats.arcsine.cdf],
    "beta": [stats.beta(1, 3).cdf],
    "cauchy": [stats.cauchy(0, 0.5).cdf],
    "raised_cosine": [stats.cosine(0.5, 0.5 / np.pi).cdf],
    "narrow": [stats.norm(0.4, 0.005).cdf],
    "three_modes": [mixture((0.3, 0.15, 0.04), (0.45, 0.5, 0.05), (0.25, 0.85, 0.03))],
    "rare_mode": [mixture((0.98, 0.3, 0.07), (0.02, 0.8, 0.03))],
    "gaussian_2d": [stats.norm(0.3, SPREAD).cdf, stats.foldnorm(1 / SPREAD, scale=SPREAD).cdf],
    "dirichlet_111": [stats.beta(1, 2).cdf, stats.beta(1, 2).cdf],
    "dirichlet_123": [stats.beta(1, 5).cdf, stats.beta(2, 4).cdf],
}


@pytest.fixture
def draw(problem_settings):
    def draw(overrides):
        assembly = assemble(problem_settings(overrides), DataSettings(size=5))
        return assembly.draw_truth(40_000, seed=1)

    return draw


@pytest.mark.parametrize("law", MARGINALS)
def test_marginals_match_scipy(draw, law):
    draws = draw(f"problem=bimodal law={law}")
    for name, cdf in zip(("mu", "sigma"), MARGINALS[law], strict=False):
        assert stats.kstest(draws[name], cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("law", "correlation"),
    [("gaussian_2d", -0.5), ("dirichlet_111", -0.5), ("dirichlet_123", -np.sqrt(0.1))],
)
def test_joint_laws_are_correlated(draw, law, correlation):
    draws = draw(f"problem=poisson law={law}")
    assert np.corrcoef(draws["mu"], draws["sigma"])[0, 1] == pytest.approx(correlation, abs=0.02)


@pytest.mark.parametrize(("problem", "law"), [("poisson", "normal"), ("bimodal", "bimodal")])
def test_default_laws(draw, problem, law):
    default, chosen = draw(f"problem={problem}"), draw(f"problem={problem} law={law}")
    np.testing.assert_array_equal(default["mu"], chosen["mu"])


def test_two_distributions_need_no_joint_law(draw):
    draws = draw("problem=poisson problem.scalars=[] problem.distributions=[mu,sigma]")
    assert set(draws["sigma"]) == {0.1}
    assert draws["mu"].std() == pytest.approx(0.1, rel=0.02)


def test_a_value_takes_the_place_of_the_default_law(draw):
    assert set(draw("problem=poisson problem.values.mu=0.7")["mu"]) == {0.7}


def test_a_law_can_be_adjusted_and_serves_any_model(draw):
    draws = draw(
        "problem=option problem.scalars=[] problem.distributions=[sigma] "
        "problem.values.sigma=null law=narrow problem.law.mean=0.25"
    )
    assert (draws["sigma"].mean(), draws["sigma"].std()) == pytest.approx((0.25, 0.005), rel=0.02)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("problem=cir law=normal", "law=normal would not be used"),
        ("problem=poisson law=cauchy problem.values.mu=0.3", "law=cauchy would not be used"),
        ("problem=poisson law=dirichlet_111 problem.values.sigma=0.2", "Both law=dirichlet_111"),
        ("problem=poisson law=beta problem.values.sigma=null", r"Set problem\.values\.sigma="),
        ("problem=poisson law=normal problem.law.std=-1", "no normal law with mean=0.3, std=-1"),
        ("problem=poisson law=normal problem.law.std=wide", "no normal law"),
        ("problem=poisson law=normal +problem.law.sd=1", r"problem\.law\.sd is not a setting"),
        ("problem=poisson law=normal problem.law.family=zipf", "must be one of normal"),
        ("problem=poisson law=bimodal problem.law.weights=[1]", "lists of one length"),
        ("problem=poisson law=dirichlet_111 problem.law.alpha=[1,1]", r"draws 1 number\(s\)"),
        (
            "problem=option problem.scalars=[] problem.distributions=[sigma] "
            "problem.values.sigma=null law=cauchy",
            "sigma must be above zero, but problem.law draws -",
        ),
    ],
)
def test_a_law_that_cannot_be_used_is_refused(draw, overrides, message):
    with pytest.raises(InputError, match=message):
        draw(overrides)


def test_a_joint_law_needs_its_parameters_unknown(problem_settings):
    settings = problem_settings("problem=poisson law=gaussian_2d problem.values.sigma=0.1")
    with pytest.raises(InputError, match="sigma is not an unknown"):
        assemble(replace(settings, distributions=["mu"]), DataSettings())
