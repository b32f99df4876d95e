"""A start from few runs: the cross-entropy method (Rubinstein, 1999), in the manner of ABC.

Each observed unit votes for the runs nearest to it, and a cloud of parameters moves to the votes.
It needs no slopes, and begins narrow: far out, a run of an event loop may never end.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ana_cli.costly.sampler import Sample, Sampler
from ana_cli.moments.scaling import Scaling, drawn_in, thinned
from ana_cli.noise import Noise
from ana_cli.unknowns.space import Space

# The first widths: in a logit; in a logarithm, or on a line in asinh; and about an `init`.
BOXED, OPEN, NEAR_INIT = 1.0, 0.7, 0.15
WIDE = 1.8  # in a logarithm, for a deterministic solver
ELITE = 1 / 4  # the least share of the runs that the votes rest on
LEARNING = 0.6  # of the covariance in one generation
GAIN = 0.2  # in the log of the distance, below which a generation is quiet
CLOSE = 0.03  # a distance, in spreads, below which no gain counts
QUIET_GENERATIONS = 2
VOTERS, BLOCKS = 256, 8  # observed units that vote; parts of a long unit that count apart


@dataclass(frozen=True)
class Cloud:
    """Uniform in a box, in free coordinates with those on a line drawn in by asinh."""

    mean: Tensor
    root: Tensor  # of the covariance
    is_line: Tensor

    @classmethod
    def first(cls, space: Space, on_half_lines: float = OPEN) -> "Cloud":
        guess, problem = space.first_guess(), space.problem
        is_line = guess.new_tensor([one.is_line for one in space.intervals]) > 0
        mean = torch.where(is_line, guess.asinh(), guess)
        widths = guess.new_tensor([BOXED if one.is_finite else OPEN for one in space.intervals])
        is_half = (
            guess.new_tensor([not (one.is_line or one.is_finite) for one in space.intervals]) > 0
        )
        widths = widths.masked_fill(is_half, on_half_lines)
        near = NEAR_INIT * torch.where(is_line & (guess != 0), mean.abs().clamp(max=1), 1)
        has_init = guess.new_tensor([name in problem.init for name in problem.unknowns]) > 0
        return cls(mean, near.where(has_init, widths).diag(), is_line)

    def points(self, noise: Noise, count: int, width: float = 1.0) -> Tensor:
        """As u."""
        x = self.mean + width * even_box(noise, count, len(self.mean)) @ self.root.T
        return torch.where(self.is_line, x.sinh(), x)

    def moves_to(self, u: Tensor) -> Tensor:
        """In its own widths, and no longer than to a corner of its box."""
        offsets = torch.where(self.is_line, u.asinh(), u) - self.mean
        moves = torch.linalg.solve(self.root, offsets.T).T
        return moves / (moves.norm(dim=1, keepdim=True) / math.sqrt(3 * len(self.mean))).clamp(
            min=1
        )

    def linear(self) -> tuple[Tensor, Tensor]:
        """The centre in u, and a root of the covariance there."""
        centre = torch.where(self.is_line, self.mean.sinh(), self.mean)
        return centre, torch.where(self.is_line, self.mean.cosh(), 1.0)[:, None] * self.root


def even_box(noise: Noise, count: int, columns: int) -> Tensor:
    """Uniform with variance 1, evenly spread, and in no order that a context could share."""
    points = math.sqrt(12) * (torch.special.ndtr(noise.even_normal(count, columns)) - 0.5)
    return points[noise.at("order").rng().permutation(count)]


def search(
    sampler: Sampler, cloud: Cloud, size: int, most: float, is_random: bool, noise: Noise
) -> Cloud:
    """With generations of about `size` runs, and at most `most` in all.

    The earlier runs of a deterministic solver go on counting: none was just lucky.
    """
    layout = sampler.layout
    units = layout.spread_units(size * ELITE / 2)
    cost = len(layout.sites(units)[0])
    copies, count = max(size // cost, round(1 / ELITE)), len(cloud.mean)
    kept: list[Sample] = []
    lowest, quiet = math.inf, 0
    for generation in range(int(most // (copies * cost))):
        u = cloud.points(noise.at(generation), copies * len(units))
        kept = [] if is_random else kept
        kept.append(sampler.draw(u.view(copies, -1, count), units, noise.at(generation)))
        sample = Sample.joined(kept)
        if not sample.ok.any():
            cloud = Cloud(cloud.mean, cloud.root / 2, cloud.is_line)
            continue
        if not is_random and not generation:
            continue
        weights, distance = _votes(
            sampler, sample, ELITE * copies * len(units), noise.at(generation)
        )
        moves = cloud.moves_to(sample.u.flatten(0, 1))
        shift = weights @ moves
        # About the old mean, so that the cloud stretches along a slope.
        covariance = (1 - LEARNING) * torch.ones_like(shift).diag()
        covariance += LEARNING * (moves.T * weights) @ moves
        root = cloud.root @ torch.linalg.cholesky(covariance)
        cloud = Cloud(cloud.mean + cloud.root @ shift, root, cloud.is_line)
        is_moving = shift.square().sum() / weights.square().sum() > count + math.sqrt(8 * count)
        quiet = 0 if is_moving or distance < lowest - GAIN else quiet + 1
        lowest = min(lowest, distance)
        if quiet == QUIET_GENERATIONS:
            break
    return cloud


def _votes(sampler: Sampler, sample: Sample, elite: float, noise: Noise) -> tuple[Tensor, float]:
    """Weights that rest on about `elite` simulated units, and the log distance to the nearest."""
    layout, seen = sampler.layout, sampler.observed
    scaling = Scaling.of(seen.where(~seen.isnan(), seen.nanmean(dim=0)))

    def figures(outcomes: Tensor) -> Tensor:
        y = drawn_in((outcomes - scaling.centre) / scaling.spread)
        if layout.is_panel:
            units = y.split(layout.lengths[sample.units].tolist(), dim=1)
            y = torch.stack([*map(_of_unit, units)], dim=1)
        return y.nan_to_num(0)

    theirs = figures(sample.outcomes)
    if layout.is_pooled:
        distances = torch.cdist(theirs[:, 0], figures(thinned(seen, VOTERS)))
    else:
        distances = (theirs - figures(seen[None, layout.rows(sample.units)])).norm(dim=2)
    distances = distances.masked_fill(~sample.ok, math.inf)
    ties = 1e-9 * noise.tensor(noise.at("ties").rng().random(distances.shape))
    ranks = 1 + (distances + ties).argsort(dim=0).argsort(dim=0).double()
    for nearest in np.geomspace(1.5, 2 * len(ranks), 32):
        votes = (nearest / ranks).log().clamp(min=0) * sample.ok
        weights = votes.sum(dim=1) if layout.is_pooled else votes.flatten()
        weights = weights / weights.sum()
        if 1 / weights.square().sum() >= min(elite, int(sample.ok.sum()) / 2) - 1e-9:
            break
    closest = distances.amin(dim=0)
    return weights, float(closest[closest.isfinite()].mean().add(CLOSE).log())


def _of_unit(y: Tensor) -> Tensor:
    """(copies, figures) from (copies, rows, width): its course, its spread, and its changes."""
    course = [part.nanmean(dim=1) / math.sqrt(BLOCKS) for part in y.tensor_split(BLOCKS, dim=1)]
    centred = y - y.nanmean(dim=1, keepdim=True)
    sizes = [(x.abs().nanmean(dim=1) + 0.01).log() for x in (centred, y.diff(dim=1))]
    return torch.cat([*course, *sizes], dim=1)
