"""The paper's algorithm converges, stops by itself, and is reviewed as any fit is."""

import numpy as np
import pytest
import torch
from scipy import stats

import ana_cli
from ana_cli.laws.networks import MixedNetwork
from ana_cli.noise import Noise

NOISE = Noise((0,), torch.device("cpu"))


def test_two_networks_learn_two_modes_with_bands(normal, tmp_path):
    hidden = np.where(normal[0, :400] < -0.5, -2, 1) + 0.3 * normal[1, :400]
    result = ana_cli.fit(
        lambda w, theta: theta["a"].sinh(),
        np.sinh(hidden),
        noise_dim=0,
        distributions=["a"],
        method="alternating",
        optimizer="adam",
        progress=False,
    )
    assert result.status == "converged" and result.fit.adequate
    result.save(tmp_path / "run")
    assert (
        stats.wasserstein_distance(ana_cli.load(tmp_path / "run").sample(20_000)["a"], hidden)
        < 0.05
    )
    mean = result.distributions["a"].mean_estimate
    assert mean.stderr == pytest.approx(stats.sem(hidden), rel=0.3)
    low, high = result.distributions["a"].quantiles_ci95["0.75"]
    assert low < np.quantile(hidden, 0.75) < high < low + 0.3


def test_the_generator_begins_as_the_start():
    law = MixedNetwork.initial(
        torch.tensor([5.0, -1.0]).double(), torch.tensor([2.0, 0.1]).double(), NOISE
    )
    draws = law.draw(NOISE.even_normal(4096, law.inputs))
    assert ((draws.mean(dim=0) - law.centre) / law.width).abs().max() < 0.15
    assert (draws.std(dim=0) / law.width).tolist() == pytest.approx([1, 1], abs=0.15)


def test_weighted_draws_follow_shares_that_have_moved():
    held = MixedNetwork.initial(torch.zeros(1).double(), torch.ones(1).double(), NOISE)
    x = held.trained + 0.1 * NOISE.at("move").normal(len(held.trained), 1)[:, 0]
    moved, normal = held.trained_to(x), NOISE.even_normal(2**14, held.inputs)
    draws, weights = moved.weighted(normal, held)
    assert float(weights @ draws) == pytest.approx(float(moved.draw(normal).mean()), abs=0.003)
    assert abs(float(weights @ draws - draws.mean())) > 0.02
