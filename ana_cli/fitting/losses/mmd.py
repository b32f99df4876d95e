"""The squared maximum mean discrepancy. Its best discriminator is known, so none is trained."""

import math

import torch
from torch import Tensor

from ana_cli.fitting.losses import Target, Value
from ana_cli.noise import Noise

DISCRIMINATOR = "none"
WAVES = 32
BANDWIDTHS = (0.1, 0.5, 2.0)  # squared, as shares of the mean squared distance
LARGEST_BATCH = 1024  # the kernel matrix grows as its square


def solved(target: Target) -> Value:
    """A linear plus a Gaussian kernel on the hidden layer, by random Fourier features."""
    rank = target.whitening.shape[1]
    waves = target.whitening @ target.noise.normal(rank, WAVES) / math.sqrt(rank)

    def fourier(features: Tensor) -> Tensor:
        phases = features @ waves
        return torch.cat([phases.cos(), phases.sin()], dim=1) / math.sqrt(WAVES)

    mean, mean_wave = target.features.mean(dim=0), fourier(target.features).mean(dim=0)

    def value(simulated: Tensor, weights: Tensor) -> Tensor:
        linear = target.gap(simulated, weights, mean).square().sum()
        return linear + (weights @ fourier(simulated) - mean_wave).square().sum()

    return value


def discriminator_loss(real: Tensor, fake: Tensor) -> Tensor:
    """The unbiased estimate with a sum of Gaussian kernels, negated."""
    real, fake = real[:LARGEST_BATCH], fake[:LARGEST_BATCH]
    scale = 2 * real.var(dim=0).sum() + 1e-300

    def mean_kernel(a: Tensor, b: Tensor) -> Tensor:
        squares = a.square().sum(dim=1)[:, None] + b.square().sum(dim=1) - 2 * a @ b.T
        kernel = torch.stack([(-squares / (share * scale)).exp() for share in BANDWIDTHS]).mean(0)
        # Equal places are left out across the samples too, where they share a context.
        return (kernel.sum() - kernel.trace()) / (kernel.numel() - min(kernel.shape))

    return 2 * mean_kernel(real, fake) - mean_kernel(real, real) - mean_kernel(fake, fake)


def generator_loss(real: Tensor, fake: Tensor, noise: Noise) -> Tensor:
    return -discriminator_loss(real, fake)
