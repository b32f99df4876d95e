import numpy as np
import pytest
import torch
from scipy.linalg import solve_banded

from ana_cli.assembly import assemble
from ana_cli.errors import InputError
from ana_cli.observations import Observations
from ana_cli.settings import DataSettings


def banded_solution(mu, sigma, nodes):
    h = 1 / (nodes + 1)
    a = 1 - 0.9 * np.exp(-((h * (np.arange(nodes + 1) + 0.5) - mu) ** 2) / (2 * sigma**2))
    bands = [np.r_[0, -a[1:-1]], a[:-1] + a[1:], np.r_[-a[1:-1], 0]]
    return solve_banded((1, 1), np.array(bands), np.full(nodes, h * h))


def table(columns):
    return Observations(np.ones((5, columns)), tuple(map(str, range(columns))))


@pytest.mark.parametrize("nodes", [1, 2, 17, 100, 500])
def test_grid_follows_the_columns_and_matches_a_banded_solve(problem_settings, nodes):
    rng = np.random.default_rng(nodes)
    mu, sigma = np.r_[rng.uniform(-0.5, 1.5, 38), -1e4, 1e4], 10 ** rng.uniform(-3, 1, 40)
    problem = assemble(problem_settings("problem=poisson"), DataSettings(), table(nodes)).problem
    u = problem.simulate(torch.empty(40, 0), {"mu": torch.tensor(mu), "sigma": torch.tensor(sigma)})
    expected = [banded_solution(*pair, nodes) for pair in zip(mu, sigma, strict=True)]
    np.testing.assert_allclose(u, expected, rtol=1e-8)
    assert problem.noise_dim == 0


def test_sensors_interpolate_between_nodes_and_boundaries(problem_settings):
    places = [0.9, 0.004, 0.5, 0.999]
    settings = problem_settings(
        f"problem=poisson problem.options.sensors={places}".replace(", ", ",")
    )
    assembly = assemble(settings, DataSettings(size=10))
    for mu, row in zip(assembly.hidden["mu"], assembly.observations.outcomes, strict=True):
        u = np.r_[0, banded_solution(mu, 0.1, 100), 0]
        np.testing.assert_allclose(row, np.interp(places, np.linspace(0, 1, 102), u))


def test_measurement_noise_is_independent_and_of_the_given_size(problem_settings):
    base = "problem=poisson problem.options.sensors=[0.2,0.5,0.8]"
    clean, noisy = (
        assemble(problem_settings(base + more), DataSettings()).observations.outcomes
        for more in ("", " problem.values.noise=0.01")
    )
    np.testing.assert_allclose(np.cov((noisy - clean).T / 0.01), np.eye(3), atol=0.1)


def test_unknown_noise_gets_draws_whatever_its_true_value(problem_settings):
    settings = problem_settings("problem=poisson problem.scalars=[noise]")
    assert assemble(settings, DataSettings(), table(4)).problem.noise_dim == 4


@pytest.mark.parametrize("option", ["sensors=[0.2,0.5]", "nodes=2"])
def test_columns_must_match_the_options(problem_settings, option):
    settings = problem_settings(f"problem=poisson problem.options.{option}")
    with pytest.raises(InputError, match=r"have 3 columns.*asks for 2"):
        assemble(settings, DataSettings(), table(3))
