"""Bands on a law, the directions that it leaves open, and misfit in small directions."""

import numpy as np
import pytest
import torch
from scipy import stats

import ana_cli
from ana_cli.checks.adequacy import minor_patterns
from ana_cli.engine import run_fit
from ana_cli.noise import Noise
from ana_cli.observations import Observations
from ana_cli.problem import Problem
from ana_cli.settings import FitSettings
from ana_cli.summaries.resolution import resolution
from benchmarks import fits


@pytest.mark.parametrize("components", [None, 8], ids=["family", "mixture"])
def test_a_medians_band_lies_between_those_of_the_mean_and_of_the_median(normal, components):
    settings, problem = FitSettings(), Problem(lambda _, theta: theta["x"], 0, (), ("x",))
    settings.solved.components = components
    result = run_fit(problem, Observations(normal[:1].T, ("x",)), settings)
    law = result.distributions["x"]
    low, high = law.quantiles_ci95["0.5"]
    assert law.determined and not result.undetermined
    assert 0.85 < (high - low) / (2 * 1.96 / 2000**0.5) < 1.25 * 1.15


def test_a_sum_leaves_the_difference_open(normal):
    def simulate(_, theta):
        return torch.column_stack([theta["a"] + theta["b"], theta["c"]])

    result = ana_cli.fit(simulate, normal[:2, :500].T, noise_dim=0, distributions=["a", "b", "c"])
    assert [law.determined for law in result.distributions.values()] == [False, False, True]
    (move,) = result.undetermined
    assert move.keys() == {"a", "b"} and move["a"] == pytest.approx(-move["b"], abs=0.15)
    assert "open along the move (a " in result.warnings[0]


def smallest_p(observed, simulated, nearby=None):
    observed, simulated = torch.tensor(observed), torch.tensor(simulated)
    noise = Noise((0,), torch.device("cpu"))
    return min(minor_patterns(observed, simulated, resolution(observed), 0, noise, nearby))


@pytest.fixture
def rows():
    """Twelve columns, whose principal spreads fall from 1 to a millionth."""
    rng, spreads = np.random.default_rng(0), np.geomspace(1, 1e-6, 12)
    turn = stats.ortho_group.rvs(12, random_state=0)
    return lambda count, last=1.0: rng.normal(size=(count, 12)) * spreads * [*[1] * 11, last] @ turn


def test_a_wrong_spread_is_seen_in_the_smallest_direction(rows):
    observed, simulated = (1e6 * rows(count, last) for count, last in ((1000, 1.4), (8000, 2)))
    p_value, words = smallest_p(observed, simulated)
    assert p_value < 1e-4 and "pattern 12" in words


@pytest.mark.parametrize(("errors_off", "passes"), [(1.5, True), (8, False)])
def test_a_shift_that_an_estimates_error_explains_is_no_misfit(rows, errors_off, passes):
    error = 0.2 * np.linalg.svd(rows(100))[2][9] * np.geomspace(1, 1e-6, 12)[9]
    observed, simulated, batch = rows(4000) + errors_off * error, rows(16000), rows(1024)
    assert smallest_p(observed, simulated)[0] < 1e-10
    nearby = torch.tensor(np.stack([batch, batch + error]))
    assert (smallest_p(observed, simulated, lambda: nearby)[0] > 0.01) == passes


@pytest.mark.parametrize("digits", [15, 5])
def test_a_true_model_passes_even_when_the_file_is_rounded(rows, digits):
    # The least of five uniform p-values has a median of 0.13.
    assert (
        np.median([smallest_p(rows(1000).round(digits), rows(8000))[0] for _ in range(25)]) > 0.05
    )


@pytest.mark.parametrize("form", ["{:.3f}", "{:.2e}"])
def test_the_resolution_is_the_size_of_the_rounding_errors(normal, form):
    exact = np.exp(normal[0, :500])
    rounded = np.array([float(form.format(one)) for one in exact])
    found = float(resolution(torch.tensor(rounded)[:, None]))
    assert found == pytest.approx((rounded - exact).std(), rel=0.3)


def test_a_far_draw_past_a_fold_is_possible_and_a_wrong_row_is_not():
    rows = fits.made(fits.seeded("problem=bimodal", 3)).observations.outcomes.copy()
    assert ana_cli.fit("bimodal", rows, seed=3, progress=False).warnings == []  # one has mu = -0.08
    rows[4] *= 3
    warnings = ana_cli.fit("bimodal", rows, seed=3, progress=False).warnings
    assert any("make observation 5 " in one and "impossible" in one for one in warnings)
