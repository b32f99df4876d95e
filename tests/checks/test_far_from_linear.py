"""Intervals from the profile likelihood, and second optima."""

import numpy as np
import pytest

from ana_cli import fit
from benchmarks.gauntlet.case import profile_widths
from benchmarks.gauntlet.samples import sea_levels

NORMAL = np.random.default_rng(0).normal(3, 2, 500)


def test_few_extremes_get_intervals_about_as_wide_as_the_profile_likelihood():
    case = sea_levels(25, seed=1)
    result = fit(case.simulate, case.data, **case.arguments, progress=False)
    widths = [one.ci95[1] - one.ci95[0] for one in result.parameters.values()]
    ratios = widths / profile_widths(case)
    assert ratios.min() > 0.9 and ratios.max() < 1.5


@pytest.mark.parametrize(
    ("mean", "bounds", "named"),
    [
        (lambda a: a, {}, "b = -2.0"),
        (lambda a: (a - 5) ** 2, {"b": (0, None)}, "a = 6.7"),
        (lambda a: (a - 5) ** 2, {"a": (None, 5), "b": (0, None)}, None),
    ],
)
def test_a_second_optimum_is_named_unless_the_bounds_rule_it_out(mean, bounds, named):
    def simulate(w, theta):
        return mean(theta["a"]) + theta["b"] * w[:, 0]

    result = fit(simulate, NORMAL, noise_dim=1, scalars=["a", "b"], bounds=bounds, progress=False)
    assert [named in warning for warning in result.warnings] == ([True] if named else [])


def test_two_rates_that_can_change_places_are_a_second_optimum():
    def simulate(w, theta, t):
        return (-theta["rate"] * t).exp().sum(dim=1) + 0.02 * w[:, 0]

    rng = np.random.default_rng(0)
    t = rng.uniform(0, 3, 200)
    y = np.exp(-0.3 * t) + np.exp(-3 * t) + 0.02 * rng.normal(size=200)
    settings = {"scalars": ["rate"], "shapes": {"rate": 2}, "bounds": {"rate": (0, None)}}
    (warning,) = fit(simulate, y, noise_dim=1, context=t, **settings, progress=False).warnings
    assert "second, distant answer" in warning and 'bounds["rate"]' in warning
