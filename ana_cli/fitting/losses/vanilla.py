"""The original GAN, whose value is the Jensen-Shannon divergence. D is the sigmoid of a logit."""

import math

from torch import Tensor
from torch.nn.functional import logsigmoid

from ana_cli.fitting.losses import Target, Value
from ana_cli.fitting.losses._last_layer import best_response
from ana_cli.noise import Noise

DISCRIMINATOR = "free"


def payoff(real: Tensor, fake: Tensor, weights: Tensor) -> Tensor:
    return 4 * (logsigmoid(real).mean() + weights @ logsigmoid(-fake) + math.log(4))


def solved(target: Target) -> Value:
    return best_response(target, payoff)


def discriminator_loss(real: Tensor, fake: Tensor) -> Tensor:
    return -logsigmoid(real).mean() - logsigmoid(-fake).mean()


def generator_loss(real: Tensor, fake: Tensor, noise: Noise) -> Tensor:
    """-log D, which keeps its gradient where D is sure."""
    return -logsigmoid(fake).mean()
