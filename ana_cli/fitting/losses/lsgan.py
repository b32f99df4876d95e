"""The least-squares GAN: D is fitted to 1 on observations and to 0 on simulations."""

from torch import Tensor

from ana_cli.fitting.losses import Target, Value, wgan
from ana_cli.fitting.losses._last_layer import best_response
from ana_cli.noise import Noise

DISCRIMINATOR = "free"


# The fall in squared error from D = 1/2 to `output`, times 8, is the Fisher IPM's payoff.
payoff = wgan.payoff


def output(f: Tensor) -> Tensor:
    return 1 / 2 + f / 4


def solved(target: Target) -> Value:
    return best_response(target, payoff)


def discriminator_loss(real: Tensor, fake: Tensor) -> Tensor:
    return (real - 1).square().mean() + fake.square().mean()


def generator_loss(real: Tensor, fake: Tensor, noise: Noise) -> Tensor:
    return (fake - 1).square().mean()
