"""Frozen draws of a mixture, which follow it smoothly as it moves."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.laws.mixture import BLOCK, Mixture
from ana_cli.noise import Noise
from ana_cli.sources.source import Batch, Source
from ana_cli.summaries.hidden_layer import HiddenLayer

_SMOOTH_STEP, _ROUGH_STEP = 0.01, 0.2  # in a component's standard deviations
_SLOPES_SIZE = 2048


@dataclass(frozen=True)
class MixtureDraws:
    """Each block of stratified draws belongs to one component, and shares its weight."""

    batch: Batch
    z: Tensor  # (size, k)
    components: Tensor  # (size,)
    shares: Tensor  # (size,): of its component's weight

    @classmethod
    def of(cls, source: Source, law: Mixture, size: int, noise: Noise) -> "MixtureDraws":
        blocks = law.allot(min(size, source.largest_batch) // BLOCK)
        components = blocks.repeat_interleave(BLOCK)
        k, conditional = law.means.shape[1], source.units.context is not None
        normal = noise.even_normal(len(components), k + conditional + source.noise_dim)
        rows = torch.zeros_like(components)
        if conditional:  # every component must meet every context
            places = (torch.special.ndtr(normal[:, k]) * source.units.size).long()
            rows = source.units.spread_rows(source.units.size)[
                places.clamp(max=source.units.size - 1)
            ]
        batch = Batch(normal[:, k + conditional :], rows)
        return cls(batch, normal[:, :k], components, 1 / components.bincount()[components].double())

    def place(self, scalars: Tensor, law: Mixture) -> tuple[Tensor, Tensor]:
        """u for each draw, and the weights of the draws."""
        u = torch.cat([scalars.expand(len(self.z), -1), law.place(self.components, self.z)], dim=1)
        return u, law.weights[self.components] * self.shares

    def leading(self, size: int) -> tuple[Tensor, Tensor]:
        """About `size` draws, from each component's first blocks, and their shares of it."""
        sizes = self.components.bincount()
        kept = (sizes // (max(len(self.z) // size, 1) * BLOCK)).clamp(min=1) * BLOCK
        rank = torch.arange(len(self.z), device=sizes.device)
        rank = rank - (sizes.cumsum(0) - sizes)[self.components]
        rows = (rank < kept[self.components]).nonzero()[:, 0]
        return rows, 1 / kept[self.components[rows]].double()

    def error(self, features: Tensor, weights: Tensor) -> Tensor:
        """A draw of the error in the weighted mean, from the two halves of every block."""
        signs = weights.new_tensor([1.0, -1.0]).repeat_interleave(BLOCK // 2)
        return (weights.view(-1, BLOCK) * signs).flatten() @ features

    def slopes(self, layer: HiddenLayer, u: Tensor, features: Tensor, law: Mixture) -> Tensor:
        """(scalars + entries of a step of the law, features): slopes of the weighted mean.

        A row depends on its own u alone, so one difference serves every component at once.
        """
        count, k = law.means.shape
        means = features.new_zeros(count, features.shape[1])
        means.index_add_(0, self.components, features * self.shares[:, None])
        by_weight = means - law.weights @ means

        kept, shares = self.leading(_SLOPES_SIZE)  # slopes only shape the step
        u, batch, features, z = u[kept], self.batch[kept], features[kept], self.z[kept]
        components = self.components[kept]

        first = u.shape[1] - k
        weights = law.weights[components] * shares
        by_scalar = [weights @ layer.slope(u, batch, index) for index in range(first)]
        step = _SMOOTH_STEP if layer.source.differentiable else _ROUGH_STEP
        moments = torch.cat([torch.ones_like(z[:, :1]), z], dim=1) * shares[:, None] / step
        moments = moments.view(-1, BLOCK, 1 + k).transpose(1, 2)
        sums = features.new_zeros(k, count, 1 + k, features.shape[1])
        for axis in range(k):
            ahead = u.clone()
            ahead[:, first:] += step * law.factors[components, :, axis]
            change = layer.simulated(ahead, batch).sub_(features).view(len(moments), BLOCK, -1)
            sums[axis].index_add_(0, components[::BLOCK], moments @ change)
        row, column = law.triangle()
        sums = sums.transpose(0, 1)
        by_law = torch.cat([by_weight[:, None], sums[:, :, 0], sums[:, row, 1 + column]], dim=1)
        by_law = (law.weights[:, None, None] * by_law).flatten(0, 1)
        return torch.cat([*(slope[None] for slope in by_scalar), by_law])
