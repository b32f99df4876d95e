"""Bring outcomes of any size and any tails to order one."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

HEAVY = 14.0  # spreads from the 0.1% to the 99.9% point; a normal has 6
LARGEST_GAP = 1.0  # squared and whitened
NEGLIGIBLE = 1e-9  # a share of a variance that is rounding
STILL = 1e-13  # a relative change that is rounding
KNEE = 3.0  # spreads, beyond which an outcome counts by its logarithm
SAMPLE = 4096  # rows that are enough for a scale, a covariance or a set of axes


@dataclass(frozen=True)
class Scaling:
    """Columns centred and scaled, and drawn in by asinh where the tails are heavy."""

    centre: Tensor
    spread: Tensor
    heavy: bool

    @classmethod
    def of(cls, sample: Tensor, other: Tensor | None = None) -> "Scaling":
        """From `sample`. `other` rows widen it where they lie far away."""
        ordered = thinned(sample, SAMPLE if sample.shape[1] <= 16 else 1024).T.sort(dim=1).values

        def between(share: float) -> Tensor:
            index = int(share * ordered.shape[1])
            return ordered[:, -1 - index] - ordered[:, index]

        centre = ordered[:, ordered.shape[1] // 2]
        spread = torch.maximum(between(0.25) / 1.35, between(0.05) / 15)
        deviation = (ordered - centre[:, None]).square().mean(dim=1).sqrt()
        spread = torch.where(spread > 1e-9 * deviation, spread, deviation)  # nearly all equal
        misfit = torch.zeros_like(spread) if other is None else typical_size(other - centre)
        spread = usable_spread(spread, misfit, centre.abs())
        tails = between(0.001) / spread
        return cls(
            centre, spread, bool((tails.max() if len(tails) <= 16 else tails.median()) > HEAVY)
        )

    def __call__(self, outcomes: Tensor) -> Tensor:
        z = (outcomes - self.centre) / self.spread
        return drawn_in(z, 2.0) if self.heavy else z


def usable_spread(spread: Tensor, misfit: Tensor, level: Tensor) -> Tensor:
    """A positive spread, also for a column that is constant or far from the observations."""
    floor = torch.where(spread <= STILL * level, 1e-5 * level, 0.0)
    spread = torch.maximum(torch.maximum(spread, 0.2 * misfit), floor)
    return torch.where(spread > 0, spread, 1.0)


def typical_size(values: Tensor) -> Tensor:
    """By column, a size that heeds neither outliers, nor a majority of zeros, nor NaN."""
    sizes = values[:: max(len(values) // 1024, 1)].abs()
    mean = sizes.nanmean(dim=0).nan_to_num(0)
    sizes = sizes.where(~sizes.isnan(), mean)
    usual = sizes.kthvalue(max(int(0.7 * len(sizes)), 1), dim=0).values
    return torch.where(usual > 1e-6 * mean, usual, mean)


def drawn_in(z: Tensor, knee: float = KNEE) -> Tensor:
    """Linear up to about `knee`, and logarithmic beyond."""
    return knee * (z / knee).asinh()


def sorted_last(values: Tensor) -> Tensor:
    if values.is_cpu:  # NumPy sorts several times as fast
        return torch.from_numpy(np.sort(values.numpy(), axis=-1))
    return values.sort(dim=-1).values


def thinned(rows: Tensor, most: int) -> Tensor:
    """At most `most` rows, evenly spread. The stride is odd, or Sobol points would lose strata."""
    return rows if len(rows) <= most else rows[:: -(-len(rows) // most) | 1]


def principal_axes(z: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The mean, then variances and directions (as columns) from the largest variance down."""
    mean = z.mean(dim=0)
    centred = z - mean
    if z.shape[1] > len(z):
        _, sizes, directions = torch.linalg.svd(centred, full_matrices=False)
        variances, directions = sizes.square() / len(z), directions.T
    else:
        variances, directions = torch.linalg.eigh(centred.T @ centred / len(z))
        variances, directions = variances.flip(0).clamp(min=0), directions.flip(1)
    # Either sign is an answer. A rule keeps the axes from flipping between similar samples.
    slant = torch.arange(1, z.shape[1] + 1, dtype=z.dtype, device=z.device).sqrt()
    return mean, variances, directions * torch.where(slant @ directions < 0, -1.0, 1.0)


def whitening(covariance: Tensor, ridge: float | Tensor) -> tuple[Tensor, Tensor]:
    """W with W' (covariance + diag(ridge)) W = I, and the ridge's share of each variance."""
    ridge = (ridge * torch.ones_like(covariance[0])).clamp(min=1e-300)
    scale = ridge.rsqrt()
    variances, directions = torch.linalg.eigh(covariance * scale * scale[:, None])
    total = variances.clamp(min=0) + 1
    return scale[:, None] * directions * total.rsqrt(), 1 / total


def blurred(white: Tensor, ridge: Tensor, gap: Tensor) -> tuple[Tensor, Tensor]:
    """Raise the ridge until the gap is at most LARGEST_GAP.

    A discriminator that tells the samples apart by their finest detail gives no useful slope.
    """
    factors = 2.0 ** torch.arange(60, dtype=gap.dtype, device=gap.device)
    variances = 1 + (factors[:, None] - 1) * ridge
    too_sharp = int((((gap @ white).square() / variances).sum(dim=1) > LARGEST_GAP).sum())
    chosen = min(too_sharp, len(factors) - 1)
    return white * variances[chosen].rsqrt(), factors[chosen] * ridge / variances[chosen]


def covariance_of(features: Tensor, weights: Tensor | None = None) -> Tensor:
    if weights is None:
        centred = features - features.mean(dim=0)
        return centred.T @ centred / len(features)
    weights = weights / weights.sum()
    centred = features - weights @ features
    return centred.T @ (centred * weights[:, None])


def moment_matched(draws: Tensor) -> Tensor:
    """With a mean of exactly 0 and a covariance of I. Each column changes by those before it."""
    root = torch.linalg.cholesky(covariance_of(draws))
    return torch.linalg.solve_triangular(root.T, draws - draws.mean(dim=0), upper=True, left=False)
