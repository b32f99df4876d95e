"""One contract for every loss, and each against what it should measure."""

import numpy as np
import pytest
import torch
from scipy import optimize, special

from ana_cli.fitting.losses import Target, load_loss, sliced
from ana_cli.fitting.losses._last_layer import EXTRA_RIDGE
from ana_cli.noise import Noise
from ana_cli.validation import losses

NOISE = Noise((0,), torch.device("cpu"))
OBSERVED = NOISE.even_normal(2048, 2)
WEIGHTS = torch.full((2048,), 1 / 2048, dtype=torch.float64)
TARGET = Target(OBSERVED, torch.eye(2).double(), torch.zeros(2).double(), NOISE)


@pytest.mark.parametrize("name", losses())
def test_a_small_shift_costs_about_its_square(name):
    value = load_loss(name).solved(TARGET)
    assert float(value(OBSERVED, WEIGHTS)) == pytest.approx(0, abs=1e-9)
    assert 0.95 < float(value(OBSERVED + 0.1, WEIGHTS)) / 0.02 < 1.3


@pytest.mark.parametrize("name", losses())
def test_the_gradient_with_the_discriminator_fixed_is_the_values(name):
    value = load_loss(name).solved(TARGET)

    def at(move):
        weights = (move[1] * OBSERVED[:, 1]).softmax(dim=0)
        return value(OBSERVED * 1.2 + move[0], weights)

    move = torch.tensor([0.4, 0.3], dtype=torch.float64, requires_grad=True)
    (gradient,) = torch.autograd.grad(at(move), move)
    for index, step in enumerate(0.02 * torch.eye(2).double()):
        slope = (at(move.detach() + step) - at(move.detach() - step)) / 0.04
        assert float(gradient[index]) == pytest.approx(float(slope), rel=0.02)


def test_vanilla_solves_the_logistic_regression():
    real, fake = OBSERVED.numpy(), OBSERVED.numpy() * 0.7 + 1

    def cost(layer):
        gains = special.log_expit(real @ layer[1:] + layer[0]).mean()
        gains += special.log_expit(-fake @ layer[1:] - layer[0]).mean()
        return EXTRA_RIDGE * layer[1:] @ layer[1:] - 4 * (gains + np.log(4))

    best = -(1 + EXTRA_RIDGE) * optimize.minimize(cost, np.zeros(3)).fun
    found = load_loss("vanilla").solved(TARGET)(torch.tensor(fake), WEIGHTS)
    assert float(found) == pytest.approx(best, rel=1e-4)


def test_weighted_slices_are_distances_between_sorted_repeats():
    rng = np.random.default_rng(0)
    values, counts = rng.normal(size=5), np.array([1, 4, 2, 2, 3])
    observed = np.sort(rng.normal(size=4))
    exact = np.mean((np.sort(values.repeat(counts)) - observed.repeat(3)) ** 2)
    found = sliced.squared_distance(*map(torch.tensor, (values[None], counts / 12, observed[None])))
    assert float(found) == pytest.approx(exact)


@pytest.mark.parametrize("name", losses())
def test_the_alternating_players_pull_the_right_ways(name):
    loss = load_loss(name)
    real, fake = OBSERVED[:256] + 1, OBSERVED[256:512]
    if loss.DISCRIMINATOR != "none":  # outputs of a discriminator that scores observations higher
        real, fake = real[:, 0] / 5 + 0.6, fake[:, 0] / 5
        assert loss.discriminator_loss(real, fake) < loss.discriminator_loss(fake, real)
    assert loss.generator_loss(real, fake + 0.2, NOISE) < loss.generator_loss(real, fake, NOISE)
