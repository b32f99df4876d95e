"""The reverse Kullback-Leibler divergence: the mean of log((1 - D) / D) over simulations."""

import math

from torch import Tensor

from ana_cli.fitting.losses import Target, Value, vanilla
from ana_cli.fitting.losses._last_layer import best_response
from ana_cli.noise import Noise

DISCRIMINATOR = "free"
discriminator_loss = vanilla.discriminator_loss


def payoff(real: Tensor, fake: Tensor, weights: Tensor) -> Tensor:
    """Donsker and Varadhan's form: a maximum over D, as the envelope theorem needs."""
    return -2 * (weights @ fake + (-real).logsumexp(dim=0) - math.log(len(real)))


def solved(target: Target) -> Value:
    return best_response(target, payoff)


def generator_loss(real: Tensor, fake: Tensor, noise: Noise) -> Tensor:
    return -fake.mean()
