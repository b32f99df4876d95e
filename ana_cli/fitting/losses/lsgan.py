"""The least-squares GAN: D is fitted to 1 on observations and to 0 on simulations."""

from torch import Tensor

from ana_cli.fitting.losses import Target, Value
from ana_cli.fitting.losses._last_layer import best_response
from ana_cli.noise import Noise

DISCRIMINATOR = "free"


def solved(target: Target) -> Value:
    def payoff(real: Tensor, fake: Tensor, weights: Tensor) -> Tensor:
        """The fall in squared error from D = 1/2 to D = 1/2 + f / 4, times 8."""
        return (2 * real - real.square() / 2).mean() - weights @ (2 * fake + fake.square() / 2)

    return best_response(target, payoff)


def discriminator_loss(real: Tensor, fake: Tensor) -> Tensor:
    return (real - 1).square().mean() + fake.square().mean()


def generator_loss(real: Tensor, fake: Tensor, noise: Noise) -> Tensor:
    return (fake - 1).square().mean()
