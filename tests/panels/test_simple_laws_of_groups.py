"""A law is as simple as its units support, and says which it is."""

import numpy as np
import pytest
import torch
from scipy import stats

import ana_cli
from ana_cli.laws.shapes import choose_shape

POSITIVE = (0, None)


def fit_levels(levels, noise=0.3, rows=4, **arguments):
    """Each group has its own level in each column."""
    rng, (groups, columns) = np.random.default_rng(1), levels.shape
    data = levels.repeat(rows, axis=0) + noise * rng.normal(size=(groups * rows, columns))

    def simulate(w, theta):
        return theta["level"] + theta["noise"][:, None] * w

    usual = {"distributions": ["level"], "shapes": {"level": columns}, "scalars": ["noise"]}
    usual |= {"group": np.arange(groups).repeat(rows), "bounds": {"noise": POSITIVE}}
    return ana_cli.fit(simulate, data, noise_dim=columns, progress=False, **usual | arguments)


def test_few_normal_groups_are_seldom_a_mixture():
    rng, mixtures = np.random.default_rng(0), 0
    for groups in np.tile(np.arange(5, 13), 25):
        z, blur = torch.tensor(rng.normal(size=(groups, 1))), rng.choice([1e-3, 0.03, 0.3])
        means = (z - z.mean()) / z.std(correction=0) * (1 - blur) ** 0.5
        mixtures += choose_shape(means, torch.full_like(z, blur)[..., None], None, 1) is not None
    assert mixtures <= 4


def test_components_fixes_the_number_and_the_table_says_which_and_why():
    levels = np.tile([-3.0, 3.0], 20)[:, None] + np.random.default_rng(0).normal(0, 0.4, (40, 1))
    free, one = fit_levels(levels), fit_levels(levels, components=1)
    assert "2 normals (40 units show that many)" in " ".join(str(free).split())
    law = one.distributions["level[0]"]
    assert (law.family, law.family_reason) == ("normal", "as components= says")
    assert law.std == pytest.approx(levels.std(), rel=0.05)
    low, high = free.distributions["level[0]"].quantiles_ci95["0.25"]
    assert -3.6 < low < -3 < high


@pytest.mark.parametrize(("covariance", "free"), [(None, 8), ("full", 14)])
def test_six_subjects_with_four_parameters_get_a_warning(covariance, free):
    result = fit_levels(np.random.default_rng(0).normal(size=(6, 4)), covariance=covariance)
    assert any(f"has {free} free parameters" in warning for warning in result.warnings)
    assert (result.distributions["level[0]"].correlations is None) == (covariance is None)


@pytest.mark.parametrize(
    "design",
    [{}, {"group": None, "rows": 1, "values": {"noise": 0.3}, "scalars": [], "bounds": {}}],
)
def test_a_diagonal_covariance_gives_independent_entries(design):
    levels = np.random.default_rng(0).multivariate_normal([0, 2], [[1, 0.8], [0.8, 1]], 150)
    for covariance, link in (("diagonal", 0), ("full", stats.pearsonr(*levels.T)[0])):
        draws = fit_levels(levels, covariance=covariance, checks=False, **design).samples
        assert np.corrcoef([*draws.values()])[0, 1] == pytest.approx(link, abs=0.07)
        assert draws["level[1]"].std() == pytest.approx(levels[:, 1].std(), abs=0.07)


def test_a_spread_at_zero_is_flagged():
    result = fit_levels(np.full((20, 1), 2.0))
    law = result.distributions["level[0]"]
    assert any("spread of level[0] is at zero" in warning for warning in result.warnings)
    assert law.std_estimate.identified is False
    assert law.mean_estimate.stderr == pytest.approx(0.3 / 80**0.5, rel=0.35)


def test_ties_of_rounded_values_are_no_misfit(fit_groups, subjects):
    rounded = subjects.assign(y=subjects["y"].round(1))
    rounded.loc[rounded["y"].nsmallest(2).index, "y"] = rounded["y"].min()
    assert fit_groups(rounded).fit.adequate


def test_a_slope_beside_a_law_of_rows_has_the_error_of_weighted_least_squares():
    rng = np.random.default_rng(0)
    noise, x = 0.5 / np.sqrt(rng.integers(11, 600, 500)), rng.normal(size=500)
    y = rng.normal(0.5, 0.02, 500) + 0.03 * x + noise * rng.normal(size=500)
    result = ana_cli.fit(
        lambda w, t, c: t["m"] + t["b"] * c[:, 1] + c[:, 0] * w[:, 0],
        y,
        context=np.c_[noise, x],
        noise_dim=1,
        distributions=["m"],
        scalars=["b"],
    )
    slope, exact = result.parameters["b"], np.sum(x**2 / (0.02**2 + noise**2)) ** -0.5
    assert slope.identified and slope.stderr == pytest.approx(exact, rel=0.3)
    assert abs(slope.estimate - 0.03) < 3 * exact
