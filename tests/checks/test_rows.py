"""Rows that depend on their neighbours, that dominate a fit, or that repeat one value."""

import numpy as np
import pytest
import torch

from ana_cli import fit
from ana_cli.checks.neighbours import dependence_on_neighbours
from ana_cli.checks.ties import excess_ties
from ana_cli.observations import Observations
from ana_cli.units import Units


def fit_line(x):
    def simulate(w, theta):
        return theta["a"] + theta["b"] * w[:, 0]

    return fit(simulate, x, noise_dim=1, scalars=["a", "b"], bounds={"b": (0, None)})


def in_groups(rng, correlation):
    shared = rng.normal(size=20).repeat(5)
    return correlation**0.5 * shared + (1 - correlation) ** 0.5 * rng.normal(size=100)


def neighbours(observed, simulate, context=None):
    context = (None, ()) if context is None else (context[:, None], ("c",))
    design = Units(Observations(observed[:, None], ("x",), *context), torch.device("cpu"))
    rows = design.spread_rows(16 * design.size)
    simulated = torch.tensor(simulate(rows.numpy()))[:, None]
    return [p for p, _ in dependence_on_neighbours(design, simulated, rows)]


@pytest.mark.parametrize(("correlation", "least", "most"), [(0, 0, 0.02), (0.5, 0.9, 1)])
def test_the_power_against_twenty_groups_of_five(correlation, least, most):
    rng = np.random.default_rng(0)
    found = [
        neighbours(in_groups(rng, correlation), lambda rows: rng.normal(size=len(rows)))
        for _ in range(300)
    ]
    assert least <= np.mean(np.array(found) < 0.05 / 6) <= most  # one test of the six made


def test_choices_sorted_by_a_covariate_are_not_taken_for_dependent():
    rng, x = np.random.default_rng(0), np.linspace(-3, 3, 400)

    def simulate(rows):
        return (x[rows] + rng.normal(size=len(rows)) > 0).astype(float)

    found = [neighbours(simulate(np.arange(400)), simulate, x) for _ in range(100)]
    assert np.mean(np.array(found) < 0.05) < 0.12


def test_repeated_measures_fail_the_fit_check_and_sorted_rows_do_not():
    x = in_groups(np.random.default_rng(0), 0.7)
    assert "neighbours are alike" in fit_line(x).fit.misfit[0]
    assert fit_line(np.sort(x)).fit.adequate


@pytest.mark.parametrize("wild", [1e3, 1e8])
def test_a_wild_row_is_named_and_no_scalar_is_blamed(normal, wild):
    x = 3 + 2 * normal[0, :1000]
    x[417] = wild
    result = fit_line(x)
    (warning,) = result.warnings
    assert f"observation 418 (x = {wild:g})" in warning
    assert all(one.identified for one in result.parameters.values())


def test_exact_zeros_are_named_and_rounding_is_forgiven(normal):
    x, simulated = torch.tensor(normal[0]), torch.tensor(normal[1:].ravel())
    ((p_value, words),) = excess_ties("x", x.where(torch.arange(2000) % 10 > 0, 0), simulated)
    assert p_value < 1e-9 and words.startswith("10% of x are exactly 0")
    assert all(p > 0.05 for p, _ in excess_ties("x", (3 * x).round() / 3, simulated))
    steps = (100 + x.cumsum(0)).round(decimals=1).diff()  # equal but for their last digits
    assert all(p > 0.05 for p, _ in excess_ties("x", steps, simulated))


def test_a_rate_that_moves_in_rare_steps_is_said_to():
    rng = np.random.default_rng(0)
    rates = 0.05 + 0.0025 * (rng.choice([-1, 1], 1000) * (rng.random(1000) < 0.02)).cumsum()
    misfit = fit("cir", rates, dt=1 / 252).fit.misfit
    share = np.mean(np.diff(rates) == 0)
    assert any(f"{share:.0%} of the steps of x are exactly 0" in words for words in misfit), misfit


def test_a_coefficient_that_may_be_zero_is_still_identified(normal):
    def simulate(w, theta, years):
        return theta["a"] + theta["b"] * years[:, 0] + w[:, 0]

    result = fit(
        simulate, normal[0, :30], noise_dim=1, scalars=["a", "b"], context=np.r_[1990:2020]
    )
    assert not result.warnings
