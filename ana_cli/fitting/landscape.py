"""A likelihood as `box_descent` sees it: positive unknowns in logarithms, and bounds as walls."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ana_cli.density.squares import squares_at
from ana_cli.density.structure import Structure
from ana_cli.solvers.box_descent import Box, Place, Value, descend, together
from ana_cli.sources.calls import to_numpy
from ana_cli.sources.source import Source
from ana_cli.units.records import Records

SETTLED = 1e-3  # a promised rise, which a move of 0.05 errors gives
IDLE = 0.1  # errors in a long move, below which it has no effect
WALL = 1e-6  # of the box, that is left to each bound: u is infinite on it
ACROSS = 4.0  # long moves between two bounds, on a linear scale


class Landscape:
    """The likelihood in the search's coordinates: u, or between two bounds the share of the way."""

    def __init__(
        self,
        source: Source,
        structure: Structure,
        records: Records,
        guess: Tensor,
        acting: Sequence[int],
    ) -> None:
        self.source, self._structure, self.records = source, structure, records
        intervals, near = source.intervals, [one.without_far_ends() for one in source.intervals]
        self.is_boxed = np.array([one.is_finite for one in near])
        long = [
            1 / one.span if one.is_log else 1 / ACROSS if one.is_finite else 1.0 for one in near
        ]
        is_line = np.array([one.is_line for one in near])
        zero = np.array([float(one.free(guess.new_zeros(()))) for one in intervals])
        sizes = np.where(
            guess.numpy() != zero, np.abs(guess.numpy() - zero), 1 / source.stretch(guess).numpy()
        )
        self.box = Box(
            np.where(self.is_boxed, WALL, -np.inf),
            np.where(self.is_boxed, 1 - WALL, np.inf),
            np.where(is_line, sizes, long),
            np.where(is_line, zero, np.nan),
            ~np.isin(np.arange(len(near)), acting),
        )

    def __call__(self, points: np.ndarray) -> list[Value]:
        return squares_at(self.source, self._structure, self.records, self.as_u(points))

    def as_u(self, points: np.ndarray) -> Tensor:
        inside = torch.from_numpy(points.clip(self.box.low, self.box.high))
        return inside.logit().where(torch.from_numpy(self.is_boxed), inside)

    def point_of(self, u: Tensor) -> np.ndarray:
        found = np.where(self.is_boxed, to_numpy(u.sigmoid()), to_numpy(u))
        return np.asarray(found.clip(self.box.low, self.box.high))

    def information_in_u(self, place: Place) -> Tensor:
        slopes = np.where(self.is_boxed, place.point * (1 - place.point), 1)
        return torch.from_numpy(place.information * slopes * slopes[:, None])

    def top_from(self, u: Tensor) -> Tensor:
        """Where one descent ends, unless it has run off along a ridge."""
        here = Place.at(point := self.point_of(u), self(point[None])[0])
        if here.value.cost == np.inf:
            return u
        waiting = [descend(here, self.box, np.ones_like(self.box.is_free), SETTLED, lambda: np.inf)]
        (end,) = together(self, lambda _: waiting.pop() if waiting else None)
        long = self.box.long_moves(end.point, end.effects)
        is_peak = np.linalg.eigvalsh(end.information * long * long[:, None])[0] > IDLE**2
        return self.as_u(end.point) if is_peak else u
