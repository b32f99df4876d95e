"""The output is linear in w, so unit vectors give its mean and covariance without sampling."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from ana_cli.assembly import assemble
from ana_cli.errors import InputError
from ana_cli.observations import Observations
from ana_cli.settings import DataSettings


def moments(settings, conductivity, noise):
    problem = assemble(settings, DataSettings(size=5)).problem
    w = torch.eye(problem.noise_dim + 1, dtype=torch.float64)[:, 1:]
    theta = {"conductivity": conductivity, "noise": noise}
    x = problem.simulate(w, {name: w.new_full((len(w),), value) for name, value in theta.items()})
    return x[0].numpy(), ((x[1:] - x[0]).T @ (x[1:] - x[0])).numpy()


def test_mode_variances_are_exact(problem_settings):
    places, times = np.arange(1, 200) / 200, [0.02, 0.3, 2.0]
    options = {"places": places.tolist(), "times": times}
    _, covariance = moments(replace(problem_settings("problem=heat"), options=options), 0.1, 0.5)
    waves = np.pi * np.arange(1, 9)
    projection = np.kron(np.eye(3), np.sqrt(2) * np.sin(waves[:, None] * places) / 200)
    rates = 0.1 * waves**2
    exact = [0.25 * (1 - np.exp(-2 * rates * time)) / (2 * rates) for time in times]
    found = np.diag(projection @ covariance @ projection.T)
    np.testing.assert_allclose(found, np.ravel(exact), rtol=0.005)


@pytest.mark.parametrize("conductivity", [0.05, 0.1, 3.0])
def test_default_rows_have_the_moments_of_the_untruncated_equation(problem_settings, conductivity):
    settings = problem_settings("problem=heat")
    mean, covariance = moments(settings, conductivity, 0.2)
    t, x = np.repeat(settings.options["times"], 4), np.tile(settings.options["places"], 3)
    waves = np.pi * np.arange(1, 50_000)[:, None, None]
    rates = conductivity * waves**2
    in_time = np.exp(-rates * np.abs(t[:, None] - t)) - np.exp(-rates * (t[:, None] + t))
    exact = 0.2**2 * (np.sin(waves * x[:, None]) * np.sin(waves * x) * in_time / rates).sum(axis=0)
    np.testing.assert_allclose(covariance, exact, atol=1e-4 * exact.max())
    decayed = np.sin(np.pi * x) * np.exp(-conductivity * np.pi**2 * t)
    np.testing.assert_allclose(mean, decayed, atol=1e-14)


def test_columns_must_match_places_and_times(problem_settings):
    table = Observations(np.ones((9, 2)), ("a", "b"))
    with pytest.raises(InputError, match="2 columns, but 3 times at 4 places make 12"):
        assemble(problem_settings("problem=heat"), DataSettings(), table)
