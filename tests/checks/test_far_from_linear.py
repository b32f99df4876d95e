"""Intervals from the profile likelihood, and second optima."""

import re

import numpy as np
import pytest
from scipy.special import expit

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


@pytest.mark.parametrize(
    ("curve", "truth", "mirror"),
    [
        (lambda p, x: p[0] * np.sin(p[1] * x), [2, 1.3], lambda a, f: [-a, -f]),
        (
            lambda p, x: p[0] + (p[1] - p[0]) * expit(p[2] * (x - 3)),
            [1, 6, 1.5],
            lambda bottom, top, slope: [top, bottom, -slope],
        ),
        (
            lambda p, x: p[0] * np.exp(-p[1] * x) + p[2] * np.exp(-p[3] * x),
            [5, 3, 2, 0.3],
            lambda a, k, b, m: [b, m, a, k],
        ),
    ],
    ids=["two signs", "a swap and a sign", "two swaps"],
)
def test_a_mirror_image_of_two_moves_is_named(curve, truth, mirror):
    def simulate(w, theta, x):
        return curve(theta["p"].T, x[:, 0]) + 0.05 * w[:, 0]

    x = np.linspace(0, 6, 40)
    y = curve(truth, x) + 0.05 * np.random.default_rng(0).normal(size=40)
    settings = {"scalars": ["p"], "shapes": {"p": len(truth)}, "backend": "numpy"}
    settings["bounds"] = {"p": (0, None)} if len(truth) == 4 else {}
    result = fit(simulate, y, noise_dim=1, context=x, **settings, progress=False)
    (warning,) = result.warnings
    named = [float(one) for one in re.findall(r"\] = (-?[\d.]*\d)", warning)]
    estimates = [one.estimate for one in result.parameters.values()]
    assert named == pytest.approx(mirror(*estimates), rel=1e-3)
