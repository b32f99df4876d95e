"""Where each cell's outcomes lie: their centre and spread, their atoms and their knots."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.solvers.scaling import KNEE

TIE = 1e-4  # of a spread: values this close count as equal, which forgives a file's rounding

Ramps = tuple[Tensor, Tensor]  # starts and widths, each (cells, columns, ramps)


@dataclass(frozen=True)
class Frame:
    """A ramp of the standardised outcome rises from 0 to 1, over 1 / slope from its start."""

    centre: Tensor  # (cells, columns, 1)
    spread: Tensor
    starts: Tensor  # (cells, columns, ramps, 1): two for atoms, then the splines' and two tails
    slopes: Tensor

    def __getitem__(self, cells: slice | Tensor) -> "Frame":
        return Frame(*(part[cells] for part in vars(self).values()))

    @classmethod
    def joined(cls, frames: tuple["Frame", ...]) -> "Frame":
        return cls(*map(torch.cat, zip(*(vars(one).values() for one in frames), strict=True)))

    def ramps(self, z: Tensor, at: slice) -> Tensor:
        """(cells, columns * ramps, draws), not yet cut off at 0 and 1."""
        shifted = z[:, : self.starts.shape[1], None] - self.starts[:, :, at].to(z.dtype)
        return shifted.mul_(self.slopes[:, :, at].to(z.dtype)).flatten(1, 2)


def at_atoms(ordered: Tensor) -> Ramps:
    """Steps just inside the least and the greatest of sorted draws, where that value repeats."""
    ends, inwards = ordered[..., [0, -1]], TIE * ordered.new_tensor([1, -1])
    return ends + inwards, inwards.where(ends == ordered[..., [1, -2]], math.inf)


def between_knots(ordered: Tensor, levels: Tensor) -> Ramps:
    """Ramps from one quantile of sorted draws to the next, and then one into each tail."""
    size = ordered.shape[2]
    below, above = ((ordered == ordered[..., [end]]).sum(2, keepdim=True) - 1 for end in (0, -1))
    ranks = (below + levels * (size - below - above)).long().clamp(1, size - 1)  # atoms need none
    # Between the outer two they are even in rank plus value: a score turns fastest between modes.
    place = torch.arange(size, device=ordered.device).clamp(ranks[..., :1], ranks[..., -1:])
    length = _rising(place.to(ordered.dtype)) + _rising(ordered.gather(2, place).asinh())
    wanted = length[..., -1:] * _rising(levels)
    ranks = torch.searchsorted(length, wanted).clamp(ranks[..., :1], ranks[..., -1:])
    knots = (ordered.gather(2, ranks - 1) + ordered.gather(2, ranks)) / 2
    gaps = knots.diff(dim=2)
    # Between equal knots, ramps step just above and just below them in turn.
    sides = 1 - 3 * (torch.arange(gaps.shape[2], device=ordered.device) % 2)
    starts = knots[..., :-1] + (gaps == 0) * sides * TIE

    ends, outwards = knots[..., [0, -1]], ordered.new_tensor([-1, 1])
    excess = ((ordered[:, :, None] - ends[..., None]) * outwards[:, None]).relu_()
    # One further draw, a spread out, sizes a tail that has few.
    lengths = (excess.sum(dim=3) + 1) / ((excess > 0).sum(dim=3) + 1)
    widths = [gaps.where(gaps > 0, TIE), KNEE * outwards * lengths]
    return torch.cat([starts, ends], dim=2), torch.cat(widths, dim=2)


def _rising(values: Tensor) -> Tensor:
    """From 0 at the first to 1 at the last."""
    above = values - values[..., :1]
    return above / above[..., -1:].clamp(min=TIE)
