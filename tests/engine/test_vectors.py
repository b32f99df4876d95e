"""Vector parameters and whole-number unknowns."""

import numpy as np
import pytest
from scipy import special, stats

import ana_cli

POSITIVE = (0, None)


def linear(w, theta, x):
    return (theta["b"] * x).sum(1) + theta["s"] * w[:, 0]


@pytest.fixture
def regression(normal):
    x = np.c_[np.ones(300), normal[1, :300], 100 * normal[2, :300]]
    return x @ [1, 2, 0.03] + normal[0, :300], x


@pytest.mark.parametrize("backend", ["torch", "numpy"])
def test_a_vector_is_fitted_by_entry_and_simulated_whole(regression, backend, tmp_path):
    y, x = regression
    settings = {"shapes": {"b": 3}, "bounds": {"s": POSITIVE}, "backend": backend}
    result = ana_cli.fit(linear, y, noise_dim=1, scalars=["b", "s"], context=x, **settings)
    assert list(result.parameters) == ["b[0]", "b[1]", "b[2]", "s"]
    exact = np.linalg.lstsq(x, y, rcond=None)[0]
    assert result.summary()["estimate"][:3].tolist() == pytest.approx(exact, rel=2e-3)
    inverse = np.linalg.inv(x.T @ x)
    correlation = inverse[0, 1] / np.sqrt(inverse[0, 0] * inverse[1, 1])
    assert result.correlation["b[0]"]["b[1]"] == pytest.approx(correlation, abs=0.15)

    result.save(tmp_path)
    rows = ana_cli.load(tmp_path).simulate(3000, simulator=linear).to_numpy()
    assert np.linalg.lstsq(rows[:, :3], rows[:, 3], rcond=None)[0] == pytest.approx(exact, rel=0.1)


@pytest.mark.parametrize(("given", "whole"), [([1, 2, 0.03], [1, 2, 0.03]), (0.5, [0.5] * 3)])
def test_a_known_vector_takes_one_value_or_one_for_each_entry(regression, given, whole):
    y, x = regression
    settings = {"shapes": {"b": 3}, "values": {"b": given}, "bounds": {"s": POSITIVE}}
    result = ana_cli.fit(linear, y, noise_dim=1, scalars=["s"], context=x, **settings)
    assert result.parameters["s"].estimate == pytest.approx(
        np.sqrt(np.mean((y - x @ whole) ** 2)), rel=0.01
    )


def test_an_intercept_may_have_any_constant_column(regression):
    y, x = regression
    unknowns = {"scalars": ["b", "s"], "shapes": {"b": 3}, "bounds": {"s": POSITIVE}}
    result = ana_cli.fit(linear, y, noise_dim=1, context=x * [0.0731, 1, 1], **unknowns)
    assert not result.warnings and 0 < result.distance < 0.2


def test_a_vector_may_be_a_distribution_and_one_bound_serves_every_entry(normal):
    x = np.exp(np.c_[normal[0], 0.6 * normal[0] + 0.8 * normal[1]] / 2)
    settings = {"shapes": {"m": 2}, "bounds": {"m": POSITIVE}, "checks": False}
    result = ana_cli.fit(lambda w, t: t["m"], x, noise_dim=0, distributions=["m"], **settings)
    logs = np.log([result.samples["m[0]"], result.samples["m[1]"]])
    assert np.cov(logs) == pytest.approx(np.cov(np.log(x).T), abs=0.02)


@pytest.mark.parametrize("declared", [["n"], []])
def test_a_whole_number_is_found_whether_declared_or_rounded_by_the_simulator(declared):
    def simulate(w, theta):
        assert not declared or (theta["n"] % 1 == 0).all()
        return stats.binom.ppf(special.ndtr(w[:, 0]), theta["n"].round(), theta["p"])

    y = np.random.default_rng(0).binomial(9, 0.8, 1000)
    settings = {"bounds": {"n": (1, 40), "p": (0, 1)}, "integers": declared, "backend": "numpy"}
    result = ana_cli.fit(simulate, y, noise_dim=1, scalars=["n", "p"], **settings)
    n, p = result.parameters.values()
    assert (n.estimate, p.estimate) == (9, pytest.approx(y.mean() / 9, abs=0.003))
    assert n.ci95[0] >= 8 and n.ci95[1] <= 10
    assert all(end % 1 == 0 for end in n.ci95)
    assert not declared or (result.sample(99, uncertainty=True)["n"] % 1 == 0).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"shapes": {"c": 3}}, "names c, which is not a parameter"),
        ({"shapes": {"b": 0}}, "must be from 1"),
        ({"shapes": {"b": 2.5}}, "a whole number"),
        ({"init": {"b": [1, 2]}}, "has 2 numbers, but"),
        ({"init": {"b": [1, 2, np.nan]}}, "finite number"),
        ({"init": {"b": [1, 2, -1]}, "bounds": {"b": POSITIVE}}, "is -1, but must lie"),
        ({"init": {"s": [1, 2]}}, r'For a vector, set shapes=\{"s": 2\}'),
        ({"bounds": {"b[1]": POSITIVE}}, "not a parameter"),
        ({"values": {"b[1]": 0}}, "an entry of the vector b"),
        ({"integers": ["s"], "bounds": {"s": (0.5, 3)}}, "must be whole"),
        ({"scalars": ["b"], "distributions": ["s"], "integers": ["s"]}, "only scalars"),
    ],
)
def test_what_cannot_work_is_refused_by_name(regression, settings, message):
    usual = {"noise_dim": 1, "scalars": ["b", "s"], "shapes": {"b": 3}, "context": regression[1]}
    with pytest.raises(ana_cli.InputError, match=message):
        ana_cli.fit(linear, regression[0], **usual | settings)
