"""Losses. Each is a module with the three functions of `Loss`. Observations are labelled 1."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, cast

from torch import Tensor

from ana_cli.noise import Noise


@dataclass(frozen=True)
class Target:
    """The observed side of a solved game."""

    features: Tensor  # (n, m): the hidden layer on the observations
    whitening: Tensor  # (m, r): makes the variance of the features, plus a ridge, the identity
    ridge: Tensor  # (r,): the ridge's share of that
    noise: Noise

    def gap(self, simulated: Tensor, weights: Tensor, mean: Tensor) -> Tensor:
        """The whitened mean of simulated features, less `mean`."""
        return (weights @ simulated - mean) @ self.whitening


# The value of the game at its best discriminator, from (N, m) simulated features and their
# weights, which sum to 1. Every loss is scaled so that a small shift has the value |gap|^2.
Value = Callable[[Tensor, Tensor], Tensor]


class Loss(Protocol):
    # "free" or "lipschitz": the network of the paper's recipe. Such a loss also has a `payoff`, as
    # in `_last_layer`. With "none", `generator_loss` gets the inputs themselves.
    DISCRIMINATOR: str

    def solved(self, target: Target) -> Value: ...

    def discriminator_loss(self, real: Tensor, fake: Tensor) -> Tensor: ...

    def generator_loss(self, real: Tensor, fake: Tensor, noise: Noise) -> Tensor: ...


def load_loss(name: str) -> Loss:
    return cast(Loss, importlib.import_module(f"{__name__}.{name}"))
