"""Trajectories as a forecaster sees them: transformed, without gaps, and about their mean path."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.solvers.scaling import typical_size
from ana_cli.units import Block

FURTHEST = 1e3  # spreads; beyond, single precision would overflow in the squares' sums
MOST_COVARIATES = 8
SHORTEST_PIECE, PIECES, LONGEST_PIECE = 16, 32, 512  # steps; of the whole data; steps
KNEES = (0.0, 1.0, 0.1, 0.001)  # of a column's typical size; 0 leaves it as it is


@dataclass(frozen=True)
class SeenSteps:
    """Which steps of a block count. Those with nothing seen are left out, and noted as a gap."""

    take: Tensor  # (units, steps, width): the last step seen in each column
    seen: Tensor  # (width, 1, units, steps), as 0 and 1
    given: Tensor  # (features, units, steps): the log of the gap, and any covariates
    pieces: int  # equal runs of steps, whose sums are nearly independent

    @classmethod
    def of(cls, block: Block, units: int) -> "SeenSteps":
        any_seen = block.seen.any(dim=2)
        count = max(int(any_seen.sum(dim=1).max()), 1)
        pieces = max(min(count // SHORTEST_PIECE, max(PIECES // units, count // LONGEST_PIECE)), 1)
        places = torch.arange(count + -count % pieces, device=any_seen.device)
        order = (~any_seen).long().argsort(dim=1, stable=True)[:, places.clamp(max=count - 1)]
        each = torch.arange(len(block), device=order.device)[:, None]
        seen = block.seen[each, order] & (places < count)[:, None]
        first = block.seen.long().argmax(dim=1, keepdim=True)
        take = torch.where(seen, order[..., None], first).cummax(dim=1).values
        given = [order.diff(dim=1, prepend=order[:, :1] - 1).clamp(min=1).double().log()[None]]
        if block.context is not None:
            given.append(block.context[each, order, :MOST_COVARIATES].permute(2, 0, 1))
        return cls(take, seen.permute(2, 0, 1)[:, None].float(), torch.cat(given), pieces)

    def gathered(self, outcomes: Tensor, knees: Tensor) -> Tensor:
        """(width, runs, units, steps) from (runs, units, length, width), drawn in at the knees."""
        values = outcomes.gather(2, self.take.expand(len(outcomes), -1, -1, -1)).permute(3, 0, 1, 2)
        return torch.stack([drawn_in(x, float(at)) for x, at in zip(values, knees, strict=True)])


def drawn_in(x: Tensor, knee: float) -> Tensor:
    """asinh(x / knee): a logarithm that allows for zero and below."""
    if not knee:
        return x
    size = x.abs().div_(knee)
    return size.add_(size.hypot(size.new_ones(()))).log_().copysign_(x)


def choose_knees(observed: Tensor, simulated: list[Tensor], seen_steps: list[SeenSteps]) -> Tensor:
    """By column, after Box and Cox: the transform under which the steps are nearest to normal.

    Only a column that is never negative gets one. Its knee stays above the gap from zero.
    """
    knees = observed.new_zeros(observed.shape[1])
    raw = [at.gathered(x, knees) for at, x in zip(seen_steps, simulated, strict=True)]
    for column, values in enumerate(observed.T):
        values = values[~values.isnan()]
        if values.min() < 0 or values.max() == 0:
            continue
        least = float(values[values > 0].min()) if values.min() == 0 else 0.0
        size = float(typical_size(values[:, None]))
        parts = [(x[column], at.seen[column] > 0) for x, at in zip(raw, seen_steps, strict=True)]
        choices = [share and max(share * size, least) for share in KNEES]
        knees[column] = min(choices, key=lambda knee: _deviance(parts, knee))
    return knees


def _deviance(parts: list[tuple[Tensor, Tensor]], knee: float) -> float:
    """Of a first-order autoregression about the mean path, with the transform's Jacobian."""
    rows = []
    for x, seen in parts:
        y = drawn_in(x, knee)
        y = y - y.mean(dim=0)
        stretch = x.hypot(x.new_tensor(knee)).log() if knee else torch.zeros_like(x)
        table = torch.stack([y.roll(1, dims=2), y, stretch], dim=3)
        table[:, :, 0, 0] = 0
        rows.append(table[seen.expand_as(x)])
    before, after, stretch = torch.cat(rows).T
    residuals = after - before * (before @ after) / (before @ before + 1e-300)
    return float((residuals.square().mean() + 1e-300).log() + 2 * stretch.mean())


class MeanPath:
    """Each step's mean and spread in a pilot, shrunk to constants as far as they are noise.

    The pilot is antithetic, so that the path of a model with additive noise is exact.
    """

    def __init__(self, pilot: list[Tensor], seen_steps: list[SeenSteps]) -> None:
        self._seen = [at.seen > 0 for at in seen_steps]
        pairs = [(one + other) / 2 for one, other in (y.chunk(2, dim=1) for y in pilot)]
        self.means = self._shrunk(pairs)
        offsets = [y - mean for y, mean in zip(pilot, self.means, strict=True)]
        sizes = typical_size(self._flat(offsets).T)
        self.scale = sizes.maximum(1e-12 * self._flat(self.means).abs().mean(dim=1)) + 1e-300
        squares = [
            (y / self.scale[:, None, None, None]).clamp(-FURTHEST, FURTHEST) ** 2 for y in offsets
        ]
        variances = self._shrunk(
            [sum(y.chunk(2, dim=1), torch.zeros_like(y[:, :1])) / 2 for y in squares]
        )
        self.spreads = [(variance + 1e-6).sqrt() for variance in variances]  # in `scale`

    def offsets(self, number: int, values: Tensor) -> Tensor:
        """From the mean path of block `number`, in single precision."""
        scaled = (values - self.means[number]).div_(self.scale[:, None, None, None])
        return scaled.clamp_(-FURTHEST, FURTHEST).float()

    def _flat(self, by_block: list[Tensor]) -> Tensor:
        """(width, values). Where a column is missing, its last value stands in."""
        return torch.cat(
            [
                y.flatten(2)[..., at.any(dim=0).flatten()].flatten(1)
                for y, at in zip(by_block, self._seen, strict=True)
            ],
            dim=1,
        )

    def _shrunk(self, draws: list[Tensor]) -> list[Tensor]:
        """By James and Stein's rule, with a margin: steps that hang together hide their noise."""
        means = [y.mean(dim=1, keepdim=True) for y in draws]
        noise = self._flat([y.var(dim=1, keepdim=True) / y.shape[1] for y in draws]).mean(dim=1)
        flat = self._flat(means)
        kept = (1 - 2 * noise / (flat.var(dim=1) + 1e-300)).clamp(min=0)[:, None, None, None]
        return [torch.lerp(flat.mean(dim=1)[:, None, None, None], mean, kept) for mean in means]
