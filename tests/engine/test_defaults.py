"""The defaults on simulators of many kinds and scales, against estimators known in closed form."""

import numpy as np
import pytest
import torch
from scipy import optimize, stats

from ana_cli import fit

POSITIVE = (0, None)


def line(w, theta):
    return theta["a"] + theta["b"] * w[:, 0]


def assert_near(result, expected, errors=0.2):
    assert result.status == "converged"
    for name, value in expected.items():
        found = result.parameters[name]
        assert abs(found.estimate - value) <= errors * found.stderr, name


@pytest.mark.parametrize("backend", ["torch", "numpy"])
@pytest.mark.parametrize(("a", "b"), [(3e6, 2e5), (2e-6, 1e-6), (1e6, 1e-2), (1e-6, 1e6)])
def test_any_scale(normal, backend, a, b):
    x = a + b * normal[0]
    result = fit(line, x, noise_dim=1, scalars=["a", "b"], bounds={"b": POSITIVE}, backend=backend)
    assert_near(result, {"a": x.mean(), "b": x.std()})
    assert result.parameters["a"].stderr == pytest.approx(stats.sem(x), rel=0.05)


def test_a_bad_starting_point(normal):
    x, init = 1 + 2 * normal[0], {"a": 500, "b": 1e-3}
    result = fit(line, x, noise_dim=1, scalars=["a", "b"], bounds={"b": POSITIVE}, init=init)
    assert_near(result, {"a": x.mean(), "b": x.std()})


def test_tails_with_no_mean(normal):
    def simulate(w, theta):
        return theta["a"] + theta["b"] * w[:, 0] / w[:, 1]

    x = 100 + 3 * normal[0] / normal[1]
    result = fit(simulate, x, noise_dim=2, scalars=["a", "b"], bounds={"b": POSITIVE})
    assert_near(result, dict(zip("ab", stats.cauchy.fit(x), strict=True)), errors=0.6)


def test_constant_columns(normal):
    def simulate(w, theta):
        return torch.stack([line(w, theta), theta["c"], 0 * w[:, 0]], dim=1)

    x = np.c_[normal[0], np.full(2000, 7.5), np.zeros(2000)]
    result = fit(simulate, x, noise_dim=1, scalars=["a", "b", "c"], bounds={"b": POSITIVE})
    assert_near(result, {"a": normal[0].mean(), "b": normal[0].std()})
    assert result.parameters["c"].estimate == pytest.approx(7.5, rel=1e-8)


@pytest.mark.parametrize("known_noise", [2.0, 0.0])
def test_a_regression_on_years(normal, known_noise):
    def simulate(w, theta, context):
        return theta["a"] + theta["b"] * context[:, 0] + known_noise * w[:, 0]

    years = 2000 + 10 * normal[1]
    y = 50 - 3 * years + 2 * normal[0]
    result = fit(simulate, y, noise_dim=1, scalars=["a", "b"], context=years)
    exact = stats.linregress(years, y)
    assert_near(result, {"a": exact.intercept, "b": exact.slope})
    assert result.parameters["b"].stderr == pytest.approx(exact.stderr, rel=0.1)


def test_unknowns_that_hide_each_other_at_the_first_guess(normal):
    def simulate(w, theta, context):
        return theta["size"] * torch.exp(-theta["rate"] * context[:, 0]) + theta["s"] * w[:, 0]

    times = 1e4 * stats.norm.cdf(normal[1])
    y, names = 5e3 * np.exp(-3e-4 * times) + 50 * normal[0], ["size", "rate", "s"]
    bounds = dict.fromkeys(names, POSITIVE)
    result = fit(simulate, y, noise_dim=1, scalars=names, bounds=bounds, context=times)
    exact, _ = optimize.curve_fit(lambda t, a, k: a * np.exp(-k * t), times, y, (5e3, 3e-4))
    assert_near(result, dict(zip(names, exact, strict=False)))


def test_outcomes_that_jump(normal):
    def simulate(w, theta):
        return w[:, 0] < theta["a"]

    x = normal[0] < 0.5
    result = fit(simulate, x, noise_dim=1, scalars=["a"], backend="numpy")
    assert_near(result, {"a": stats.norm.ppf(x.mean())})


@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize("backend", ["torch", "numpy"])
def test_a_law_with_two_modes_seen_through_noise(normal, scale, backend):
    def simulate(w, theta):
        return theta["m"] + 0.3 * scale * w[:, 0]

    hidden = np.where(normal[0] > 0.5, 2, -2) + 0.5 * normal[1]
    x = scale * (hidden + 0.3 * normal[2])
    result = fit(simulate, x, noise_dim=1, distributions=["m"], backend=backend)
    assert stats.wasserstein_distance(result.samples["m"] / scale, hidden) < 0.05


def test_a_random_slope_beside_a_scalar(normal):
    def simulate(w, theta, context):
        return theta["a"] + theta["m"] * context[:, 0] + 0.1 * w[:, 0]

    dose, slopes = 2 * normal[0], 2 + 0.5 * normal[1]
    y = 4 + slopes * dose + 0.1 * normal[2]
    result = fit(simulate, y, noise_dim=1, scalars=["a"], distributions=["m"], context=dose)
    assert_near(result, {"a": 4}, errors=3)
    assert result.parameters["a"].stderr < 0.03
    assert stats.wasserstein_distance(result.samples["m"], slopes) < 0.05


def test_smoothing_does_not_inflate_a_joint_law(normal):
    x = np.c_[normal[0], normal[0] + 0.2 * normal[1]]
    result = fit(
        lambda w, t: torch.stack([t["m"], t["k"]], 1), x, noise_dim=0, distributions=["m", "k"]
    )
    m, k = result.samples.values()
    assert (m.std(), (k - m).std()) == pytest.approx(
        (normal[0].std(), 0.2 * normal[1].std()), rel=0.02
    )


def test_entropy_picks_the_widest_of_equal_laws(normal):
    def fitted(entropy):
        return fit(
            lambda w, theta: theta["m"] + theta["k"],
            normal[0] / 2,
            noise_dim=0,
            distributions=["m", "k"],
            bounds={"m": (-3, 3), "k": (-3, 3)},
            entropy=entropy,
        ).samples

    plain, wide = fitted(0.0), fitted(1.0)
    assert (wide["m"] - wide["k"]).std() > max(2.2, 1.2 * (plain["m"] - plain["k"]).std())
    assert (wide["m"] + wide["k"]).std() == pytest.approx(0.5, rel=0.1)
