"""Functions of an outcome, on observations and simulations, with derivatives in the unknowns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from ana_cli.sources.response import shifted
from ana_cli.sources.source import Batch, NotFinite, Source

_CACHE_NUMBERS = 2**18  # arrays this small stay in the processor's cache
_LARGEST_GRAPH = 24  # parts; a larger batch is simulated again in the backward pass


@dataclass
class Features(ABC):
    source: Source
    steps: Tensor  # for finite differences, by unknown

    @abstractmethod
    def __call__(self, outcomes: Tensor, rows: Tensor | slice) -> Tensor:
        """(len(outcomes), features), where `rows` are the observed rows that lend the contexts."""

    @property
    def neurons(self) -> int:
        """The width of the widest array on the way to the features."""
        return self.source.units.width

    def parts(self, size: int) -> list[slice]:
        rows = min(max(_CACHE_NUMBERS // self.neurons, 512), self.source.chunk)
        return [slice(start, start + rows) for start in range(0, size, rows)]

    def observed(self) -> Tensor:
        outcomes = self.source.units.observed
        return torch.cat([self(outcomes[at], at) for at in self.parts(len(outcomes))])

    def simulated(self, u: Tensor, batch: Batch) -> Tensor:
        """(batch, features), differentiable in u under either backend."""
        parts = self.parts(len(batch))
        if u.requires_grad and (len(parts) > _LARGEST_GRAPH or not self.source.differentiable):
            return _Replay.apply(u, batch, self)  # type: ignore[no-any-return]
        pieces = [self(self.source(u[at], batch[at]), batch.rows[at]) for at in parts]
        features = pieces[0] if len(pieces) == 1 else torch.cat(pieces)
        if not features.detach().sum().isfinite():
            raise NotFinite(f"The simulations overflow near {self.source.describe(u[0])}.")
        return features

    def slope(self, u: Tensor, batch: Batch, index: int, shorten: float = 1.0) -> Tensor:
        """d features / d u[:, index], by central differences on the same noise.

        Differences of features, not of outcomes, stay right on average where outcomes jump.
        """
        step = self.steps[index] * shorten
        ahead = self.simulated(shifted(u, index, step), batch)
        return ahead.sub_(self.simulated(shifted(u, index, -step), batch)).div_(2 * step)


class _Replay(torch.autograd.Function):
    """Keeps no graph: the backward pass simulates again, a chunk at a time."""

    @staticmethod
    def forward(ctx: Any, u: Tensor, batch: Batch, layer: Features) -> Tensor:
        ctx.arguments = u.detach(), batch, layer
        return layer.simulated(*ctx.arguments[:2])

    @staticmethod
    def backward(ctx: Any, outer: Tensor) -> tuple[Tensor, None, None]:  # type: ignore[override]
        u, batch, layer = ctx.arguments
        gradient = torch.empty_like(u)
        for at in layer.parts(len(batch)):
            if layer.source.differentiable:
                with torch.enable_grad():
                    part = u[at].clone().requires_grad_()
                    features = layer.simulated(part, batch[at])
                    gradient[at] = torch.autograd.grad(features, part, outer[at])[0]
            else:
                for index in range(u.shape[1]):
                    gradient[at, index] = (layer.slope(u[at], batch[at], index) * outer[at]).sum(1)
        return gradient, None, None
