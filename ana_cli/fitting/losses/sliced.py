"""The sliced Wasserstein distance: the mean squared 2-Wasserstein distance along random lines."""

import torch
from torch import Tensor

from ana_cli.fitting.losses import Target, Value
from ana_cli.noise import Noise

DISCRIMINATOR = "none"
SLICES = 32


def solved(target: Target) -> Value:
    """The shift of the mean is taken exactly, and only the change of shape is sliced."""
    lines = target.whitening @ _directions(target.whitening.shape[1], target.noise)
    mean = target.features.mean(dim=0)
    observed = ((target.features - mean) @ lines).T.sort(dim=1).values

    def value(simulated: Tensor, weights: Tensor) -> Tensor:
        projected = (simulated @ lines).T
        shape = squared_distance(projected - (projected @ weights)[:, None], weights, observed)
        return target.gap(simulated, weights, mean).square().sum() + shape.mean()

    return value


def squared_distance(simulated: Tensor, weights: Tensor, observed: Tensor) -> Tensor:
    """For each row, between weighted `simulated` values and sorted `observed` ones."""
    simulated, order = simulated.sort(dim=1)
    weights, count = weights[order], observed.shape[1]
    # The integral of the observed quantile function up to each simulated level.
    place = weights.cumsum(dim=1) * count
    index = place.detach().long().clamp(max=count - 1)
    before = (observed.cumsum(dim=1) - observed).gather(1, index)
    integral = (before + (place - index) * observed.gather(1, index)) / count
    matched = integral.diff(dim=1, prepend=torch.zeros_like(integral[:, :1]))
    return (simulated * (weights * simulated - 2 * matched)).sum(1) + observed.square().mean(1)


def discriminator_loss(real: Tensor, fake: Tensor) -> Tensor:
    return -generator_loss(real, fake, Noise((0,), real.device))


def generator_loss(real: Tensor, fake: Tensor, noise: Noise) -> Tensor:
    lines = _directions(real.shape[1], noise)
    weights = fake.new_full((len(fake),), 1 / len(fake))
    return squared_distance((fake @ lines).T, weights, (real @ lines).T.sort(dim=1).values).mean()


def _directions(dimension: int, noise: Noise) -> Tensor:
    lines = noise.normal(dimension, min(SLICES, dimension**2))
    return lines / lines.norm(dim=0)
