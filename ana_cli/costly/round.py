"""What one experiment says: where to move, whether a move gained, and how to size the next."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ana_cli.costly.discriminator import Discriminator
from ana_cli.costly.experiment import Experiment
from ana_cli.costly.solving import solve, variance_of_gap
from ana_cli.costly.surface import Surface

# An axis has this length in Fisher's metric for one unit, or so many errors if that is more.
# Near the answer it is shorter: a skewed law bends the slopes by a third at 0.2.
REACH, LAST_REACH, ERRORS = 0.3, 0.15, 2.0
FEW_RUNS = 15.0  # over the root of the runs: the length that stands out from their noise
WIDEST_MAPPED, RESIZING = 0.8, (0.25, 2.0)  # in a logarithm or a logit; in one round
NOISE = 3.0  # times its usual square, up to which a gap may be noise
STEADY = 0.8  # the cosine between two moves


def least_reach(units: int, runs: int) -> float:
    return max(ERRORS / math.sqrt(units), min(FEW_RUNS / math.sqrt(max(runs, 1)), 2 * REACH))


@dataclass(frozen=True)
class Round:
    discriminator: Discriminator
    surface: Surface
    weights: Tensor  # (features, moves), orthonormal

    @property
    def gap(self) -> float:
        return self._gap_of(self.surface)

    @property
    def is_near(self) -> bool:
        """Its gap is noise, or lies among its pairs."""
        noise = NOISE * self.weights.shape[1] * variance_of_gap(self.surface)
        return self.gap <= max(noise, REACH**2 / 2)

    def follows(self, earlier: "Round") -> bool:
        """Whether its move is long, and goes on in the direction of the earlier one."""
        surface = self.surface
        ahead = surface.offset(solve(surface, surface.origin, self.weights))
        behind = -surface.offset(earlier.surface.origin)
        return bool(ahead.norm() > 1 and torch.cosine_similarity(ahead, behind, dim=0) > STEADY)

    def gain(self, later: Experiment) -> float:
        """The share of its gap that is gone at a later point, noise aside."""
        there = Surface([replace(later, design=replace(later.design, pairs=0))], self.discriminator)
        spread = float((self.weights.T @ there.covariance @ self.weights).trace())
        noise = spread * (variance_of_gap(there) + variance_of_gap(self.surface))
        return 1 - (self._gap_of(there) - noise) / (self.gap + 1e-300)

    def axes(self, reach: float, is_mapped: Tensor) -> Tensor:
        """Along the eigenvectors of the information, resized towards `reach`."""
        surface = self.surface
        if not len(is_mapped):
            return surface.axes
        _, sizes, turns = torch.linalg.svd(self.weights.T @ surface.slopes, full_matrices=False)
        # Noise that passed for a slope would shorten the axes, and so make more of itself.
        noise = turns.square() @ (self.weights.square().T @ surface.slope_noise).sum(dim=0)
        sizes = (sizes.square() - noise).maximum(sizes.square() / 4).sqrt()
        axes = surface.axes @ turns.T * (reach / sizes).clamp(*RESIZING)
        return axes / (axes[is_mapped].norm(dim=0) / WIDEST_MAPPED).clamp(min=1)

    def _gap_of(self, surface: Surface) -> float:
        return float((self.weights.T @ surface.gap(surface.origin)).square().sum())
