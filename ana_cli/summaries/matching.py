"""The best combinations of some summaries, one for each scalar: D' V^-1 s.

With an auxiliary model's scores for s, this is the efficient method of moments (Gallant and
Tauchen, 1996). V and D are simulated. Summaries come by block, as (runs, units, pieces, summaries).
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.solvers.spiked import spikes

RIDGE = 1e-3  # of each variance: finer differences between summaries are the first to be wrong
MARGIN = 1.5  # on the noise of a slope, which is itself estimated
NEEDED = 0.25  # a share of the information, from which summaries are heeded even if they misfit
LEAST_KEPT = 1e-3  # so that no direction is left without an equation


def total(summaries: list[Tensor]) -> Tensor:
    """(..., summaries): over all units, and averaged over the runs."""
    return sum((x.sum(dim=(-3, -2)).mean(dim=-2) for x in summaries), summaries[0].new_zeros(()))


def scatter(summaries: list[Tensor]) -> Tensor:
    """The covariance of the total in one run, if all pieces are independent."""
    centred = torch.cat([(x - x.mean(dim=0)).flatten(0, 2) for x in summaries])
    return centred.T @ centred / (len(summaries[0]) - 1)


def by_unit(summaries: list[Tensor]) -> list[Tensor]:
    return [x.sum(dim=-2, keepdim=True) for x in summaries]


def covariance_of_total(summaries: list[Tensor]) -> Tensor:
    """Pieces are many, and give a steady one. Whole units correct it where they plainly differ."""
    variance = scatter(summaries)
    level = total(summaries).abs() / math.sqrt(summaries[0][0, ..., 0].numel())
    ridge = (RIDGE * variance.diagonal() + (1e-5 * level).square() + 1e-200).diag()
    if all(x.shape[2] == 1 for x in summaries):
        return variance + ridge
    root = torch.linalg.cholesky(variance + ridge)
    inverse = _inverse(root)
    ratio = inverse @ (scatter(by_unit(summaries)) + ridge) @ inverse.T
    draws = (len(summaries[0]) - 1) * sum(x.shape[1] for x in summaries)
    return root @ spikes(ratio, draws) @ root.T + ridge


def whitening_of(summaries: list[Tensor]) -> Tensor:
    """W with W' V W = I. Each column adds what one summary says beyond those before it."""
    varies = torch.stack([(x != x[0]).flatten(0, 2).any(dim=0) for x in summaries]).any(dim=0)
    return _inverse(torch.linalg.cholesky(covariance_of_total(summaries))).T[:, varies]


def _inverse(root: Tensor) -> Tensor:
    return torch.linalg.solve_triangular(root, torch.ones_like(root[0]).diag(), upper=False)


@dataclass(frozen=True)
class Match:
    weights: Tensor  # (summaries, axes): the combinations have covariance I under the model
    slopes: Tensor  # (axes, axes): of their mean, for one step along each axis
    noise_share: float  # of the information, lost to the noise of the simulated slopes

    @classmethod
    def of(cls, white: Tensor, changes: list[Tensor], gap: Tensor, of_shape: int) -> "Match":
        """`changes` are (axes, runs, units, pieces, summaries), and `gap` is that of the data."""
        runs = changes[0].shape[1]
        changes = [x.sum(dim=3) @ white for x in changes]
        slopes = sum(x.sum(dim=2).mean(dim=1) for x in changes)
        noise = sum(x.var(dim=1).sum(dim=1) for x in changes) / runs
        assert isinstance(slopes, Tensor) and isinstance(noise, Tensor)
        # A Wiener filter, as for rows: a slope that is mostly noise only costs precision.
        signal = slopes.square() + 1e-300
        weights = slopes * (1 - MARGIN * noise / signal).clamp(min=LEAST_KEPT)
        real = slopes * (1 - noise / signal).clamp(min=LEAST_KEPT)
        lost = (noise * (weights / slopes).nan_to_num(0)).sum(dim=1) / (weights * slopes).sum(dim=1)
        if (further := white[len(white) - of_shape :].any(dim=0)).any():
            weights[:, further] *= _damping(weights, further, gap @ white)
        basis = torch.linalg.qr(weights.T).Q
        return cls(white @ basis, basis.T @ real.T, float(lost.nan_to_num(0).max()))


def _damping(weights: Tensor, further: Tensor, gap: Tensor) -> Tensor:
    """Summaries that add little, and that the data miss by far, would only carry that misfit in.

    Fat tails in real returns would push a Gaussian GARCH beyond its unit root.
    """
    share = torch.linalg.matrix_norm(torch.linalg.qr(weights.T).Q[further], ord=2).square()
    excess = (gap[further].square().mean() - 1).clamp(min=0)
    return 1 / (1 + excess * (1 - share / NEEDED).clamp(min=0))
