"""The Wasserstein GAN: the critic raises mean D(observed) - mean D(simulated)."""

from torch import Tensor

from ana_cli.fitting.losses import Target, Value
from ana_cli.noise import Noise

DISCRIMINATOR = "lipschitz"


def payoff(real: Tensor, fake: Tensor, weights: Tensor) -> Tensor:
    return (2 * real - real.square() / 2).mean() - weights @ (2 * fake + fake.square() / 2)


def solved(target: Target) -> Value:
    """d' C^-1 d, for a gap d in the features' means.

    A bound on the critic's variance replaces clipping. This is the squared Fisher IPM (Mroueh and
    Sercu, 2017), and the objective of the method of simulated moments (McFadden, 1989).
    """
    mean = target.features.mean(dim=0)
    return lambda simulated, weights: target.gap(simulated, weights, mean).square().sum()


def discriminator_loss(real: Tensor, fake: Tensor) -> Tensor:
    return fake.mean() - real.mean()


def generator_loss(real: Tensor, fake: Tensor, noise: Noise) -> Tensor:
    return -fake.mean()
