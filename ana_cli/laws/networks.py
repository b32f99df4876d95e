"""The alternating method's generators: three tanh layers of 20, held as flat vectors."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from ana_cli.laws.mixture import Mixture
from ana_cli.noise import Noise

HIDDEN = (20, 20, 20)
GENERATOR_INPUTS = 10
COMPONENTS = 16
SPARE_INPUTS = 2  # beyond one for each output: Sobol points lose their evenness in more
LOGIT_UNIT = 4.0  # mass has further to go than a weight, in the same number of steps
QUIET = 0.01  # times the last layer at the start, so that the law begins nearly normal


def initial_weights(sizes: Sequence[int], noise: Noise, bias: float = 0.0) -> Tensor:
    """Glorot and Bengio's (2010), with biases uniform up to `bias`."""
    rng, pieces = noise.rng(), []
    for fan_in, fan_out in pairwise(sizes):
        limit = math.sqrt(6 / (fan_in + fan_out))
        pieces.append(rng.uniform(-limit, limit, fan_in * fan_out))
        pieces.append(rng.uniform(-bias, bias, fan_out) if bias else np.zeros(fan_out))
    return noise.tensor(np.concatenate(pieces))


def apply_network(
    weights: Tensor,
    x: Tensor,
    sizes: Sequence[int] = (*HIDDEN, 1),
    activation: Callable[[Tensor], Tensor] = torch.tanh,
    shifts: Tensor | None = None,
) -> Tensor:
    """`sizes` are those of the layers, the last of them linear. `shifts` add to the first."""
    shapes = list(pairwise((x.shape[1], *sizes)))
    pieces = weights.split([size for rows, columns in shapes for size in (rows * columns, columns)])
    x = torch.addmm(
        pieces[1] if shifts is None else pieces[1] + shifts, x, pieces[0].view(shapes[0])
    )
    for index, shape in enumerate(shapes[1:], start=1):
        x = torch.addmm(pieces[2 * index + 1], activation(x), pieces[2 * index].view(shape))
    return x


def _uniform(normal: Tensor) -> Tensor:
    return torch.erf(normal / math.sqrt(2))


@dataclass(frozen=True)
class Network:
    """The paper's generator: u = centre + width * network(uniform inputs)."""

    weights: Tensor
    centre: Tensor
    width: Tensor
    # The paper's output is the absolute value of the unknown itself, not a free coordinate.
    # (k, 2) bounds, infinite where open, say how to convert it. Empty: no absolute value.
    absolute_within: Tensor

    kind = "network"
    inputs = GENERATOR_INPUTS

    @classmethod
    def initial(cls, centre: Tensor, width: Tensor, within: Tensor, noise: Noise) -> "Network":
        return cls(
            initial_weights((cls.inputs, *HIDDEN, len(centre)), noise), centre, width, within
        )

    @property
    def trained(self) -> Tensor:
        return self.weights

    def trained_to(self, x: Tensor) -> "Network":
        return replace(self, weights=x)

    def weighted(self, normal: Tensor, held: "Network") -> tuple[Tensor, Tensor]:
        return self.draw(normal), normal.new_full((len(normal),), 1 / len(normal))

    def draw(self, normal: Tensor) -> Tensor:
        out = apply_network(self.weights, _uniform(normal), (*HIDDEN, len(self.centre)))
        out = self.centre + self.width * out
        if len(self.absolute_within) == 0:
            return out
        out, (low, high) = out.abs(), self.absolute_within.T
        above = torch.where(low.isfinite(), out - low, 1.0).clamp(min=1e-100).log()
        below = torch.where(high.isfinite(), high - out, 1.0).clamp(min=1e-100).log()
        return torch.where(low.isfinite() | high.isfinite(), above - below, out)


@dataclass(frozen=True)
class MixedNetwork:
    """u = centre + width * (mean[c] + scale[c] * (z + shear[c] z + network(z, c))), for a normal z.

    The discrete input c has learnt shares, as in DeLiGAN (Gurumurthy and others, 2017), so mass
    moves between modes without crossing the gap. The linear part gives the law its tails.
    """

    weights: Tensor
    components: Tensor  # a row each: logit, mean, log scale, shear, shifts of the first layer
    centre: Tensor
    width: Tensor

    kind = "mixed_network"

    @classmethod
    def initial(cls, centre: Tensor, width: Tensor, noise: Noise) -> "MixedNetwork":
        k = len(centre)
        weights = initial_weights((k + SPARE_INPUTS, *HIDDEN, k), noise.at("weights"))
        weights[-(HIDDEN[-1] + 1) * k :] *= QUIET
        law = Mixture.around(0 * centre, torch.ones_like(width), COMPONENTS, noise.at("places"))
        scales, shears = law.factors.diagonal(dim1=1, dim2=2), 0 * law.factors.flatten(1)
        shifts = noise.tensor(noise.at("shifts").rng().uniform(-0.5, 0.5, (COMPONENTS, HIDDEN[0])))
        columns = [0 * law.weights, law.means, scales.log(), shears, shifts]
        return cls(weights, torch.column_stack(columns), centre, width)

    @property
    def inputs(self) -> int:
        return 1 + len(self.centre) + SPARE_INPUTS

    @property
    def trained(self) -> Tensor:
        return torch.cat([self.weights, self.components.flatten()])

    def trained_to(self, x: Tensor) -> "MixedNetwork":
        weights, components = x.split([len(self.weights), self.components.numel()])
        return replace(self, weights=weights, components=components.view_as(self.components))

    def weighted(self, normal: Tensor, held: "MixedNetwork") -> tuple[Tensor, Tensor]:
        """Draws and their weights. `held` chooses the components, so both are smooth in self."""
        chosen = held._choose(normal)
        counts = torch.zeros_like(held.components[:, 0]).index_add_(0, chosen, 0 * normal[:, 0] + 1)
        weights = (self._shares() / counts.clamp(min=1))[chosen]
        return self._place(chosen, normal[:, 1:]), weights / weights.sum()

    def draw(self, normal: Tensor) -> Tensor:
        return self._place(self._choose(normal), normal[:, 1:])

    def _shares(self) -> Tensor:
        return (LOGIT_UNIT * self.components[:, 0]).softmax(dim=0)

    def _choose(self, normal: Tensor) -> Tensor:
        return torch.searchsorted(self._shares().cumsum(0)[:-1], torch.special.ndtr(normal[:, 0]))

    def _place(self, chosen: Tensor, z: Tensor) -> Tensor:
        k, own = len(self.centre), self.components.index_select(0, chosen)
        _, mean, log_scale, shear, shifts = own.split([1, k, k, k * k, HIDDEN[0]], dim=1)
        bent = apply_network(self.weights, _uniform(z), (*HIDDEN, k), shifts=shifts)
        linear = z[:, :k] + (shear.unflatten(1, (k, k)) * z[:, None, :k]).sum(dim=2)
        return self.centre + self.width * (mean + log_scale.exp() * (linear + bent))
