"""The paper's networks: three tanh layers of 20, Glorot initialised, as flat vectors."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from ana_cli.noise import Noise

HIDDEN = (20, 20, 20)
GENERATOR_INPUTS = 10


def initial_weights(inputs: int, outputs: int, noise: Noise) -> Tensor:
    rng, pieces = noise.rng(), []
    for fan_in, fan_out in pairwise((inputs, *HIDDEN, outputs)):
        limit = math.sqrt(6 / (fan_in + fan_out))
        pieces += [rng.uniform(-limit, limit, fan_in * fan_out), np.zeros(fan_out)]
    return noise.tensor(np.concatenate(pieces))


def apply_network(weights: Tensor, x: Tensor, outputs: int) -> Tensor:
    shapes = list(pairwise((x.shape[1], *HIDDEN, outputs)))
    pieces = weights.split([size for rows, columns in shapes for size in (rows * columns, columns)])
    for index, shape in enumerate(shapes):
        x = torch.addmm(pieces[2 * index + 1], x, pieces[2 * index].view(shape))
        if index < len(HIDDEN):
            x = x.tanh()
    return x


@dataclass(frozen=True)
class Network:
    """The alternating method's generator: u = centre + width * network(uniform inputs)."""

    weights: Tensor
    centre: Tensor
    width: Tensor
    # The paper's output is the absolute value of the unknown itself, not a free coordinate.
    # (k, 2) bounds, infinite where open, say how to convert it. Empty: no absolute value.
    absolute_within: Tensor

    kind = "network"
    inputs = GENERATOR_INPUTS

    def draw(self, normal: Tensor) -> Tensor:
        uniform = torch.erf(normal / math.sqrt(2))
        out = self.centre + self.width * apply_network(self.weights, uniform, len(self.centre))
        if len(self.absolute_within) == 0:
            return out
        out, (low, high) = out.abs(), self.absolute_within.T
        above = torch.where(low.isfinite(), out - low, 1.0).clamp(min=1e-100).log()
        below = torch.where(high.isfinite(), high - out, 1.0).clamp(min=1e-100).log()
        return torch.where(low.isfinite() | high.isfinite(), above - below, out)
