"""The optimal instruments of the method of simulated moments (Chamberlain, 1987; McFadden, 1989).

For row i, let functions phi of the outcome have mean m_i, covariance V_i and slopes D_i. The best
estimating equations that they can give are

    sum_i D_i' V_i^-1 (phi(x_i) - m_i) = 0,

which become the likelihood's as the span of phi comes to hold its score.
"""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ana_cli.sources.source import NotFinite, Source
from ana_cli.summaries.frames import Frame
from ana_cli.summaries.quadrature import Piece, Quadrature, by_cell
from ana_cli.summaries.sieve import Sieve
from ana_cli.units import Cells

MARGIN = 1.5  # on the noise of a slope, which is itself estimated
LEAST_KEPT = 1e-3  # so that no direction is left without an equation
_ROWS_AT_ONCE = 4096


@dataclass(frozen=True)
class Moments:
    """Each cell's functions, made orthonormal in their order, and their slopes along some axes."""

    source: Source
    cells: Cells
    sieve: Sieve
    frame: Frame
    means: Tensor  # (cells, k): of phi
    whitening: Tensor  # (cells, k, k): V^-1/2, lower triangular
    slopes: Tensor  # (cells, k, axes): V^-1/2 D
    errors: Tensor  # (cells, draws, k, axes): their squares add to the variance of `slopes`
    observed: Tensor  # (members, k): V^-1/2 (phi(x) - m)

    def products(self, factors: Tensor) -> Tensor:
        """(k, axes, axes): by function, the mean over rows of its slopes' outer product."""
        by_function = factors.reshape(-1, *factors.shape[-2:]).transpose(0, 1)
        shares = self.cells.shares.repeat_interleave(by_function.shape[1] // len(self.cells))
        return (by_function.mT * shares) @ by_function


def measure_moments(
    rule: Quadrature, sieve: Sieve, point: Tensor, axes: Tensor, central: bool
) -> Moments:
    """Slopes are for one step along each column of `axes`, by differences on common noise."""
    source = rule.source
    frames, *parts = zip(
        *(_of_block(rule, one, sieve, point, axes, central) for one in rule.blocks()), strict=True
    )
    means, whitening, slopes, errors = map(torch.cat, parts)
    frame, cells = Frame.joined(frames), rule.cells
    outcomes = source.units.observed[cells.members]
    observed = _weighted(sieve, frame, means, whitening.mT, outcomes, cells.of_member)
    if not (slopes.sum() + errors.sum() + observed.sum()).isfinite():
        raise NotFinite(f"The simulations overflow near {source.describe(point)}.")
    return Moments(source, cells, sieve, frame, means, whitening, slopes, errors, observed)


def _of_block(
    rule: Quadrature, block: Piece, sieve: Sieve, point: Tensor, axes: Tensor, central: bool
) -> tuple[Frame, Tensor, Tensor, Tensor, Tensor]:
    source, weights, replicates = rule.source, block.weights, rule.replicates
    count = len(weights) // replicates

    def outcomes_at(at: Tensor) -> Tensor:
        return by_cell(source.at_each(at[None], block.batch)[0], len(weights))

    outcomes = outcomes_at(point)
    if sieve.has_knots:  # knots from the same draws would pass their noise off as signal
        regular = rule.regular(rule.cells.leaders[block.cells])
        frame = sieve.frame(by_cell(source.at_each(point[None], regular)[0], count))
    else:
        frame = sieve.frame(outcomes.unflatten(0, (count, -1)).permute(0, 2, 1, 3).flatten(2))
    frames = frame[torch.arange(count, device=point.device).repeat_interleave(replicates)]

    def moments_of(x: Tensor) -> tuple[Tensor, Tensor]:
        functions = sieve(x, frames)
        means = (weights.mT @ functions.mT).mT
        centred = functions.sub_(means).mul_(weights.mT.sqrt())
        return means[..., 0], centred @ centred.mT

    means, covariances = moments_of(outcomes)
    points = point + (torch.cat([axes.T, -axes.T]) if central else axes.T)
    if central and not sieve.has_knots:
        # A rare event may show after a step only. It then counts in V too, which bounds its weight.
        moved = []
        for at in points:
            mean, covariance = moments_of(outcomes_at(at))
            moved.append(mean)
            covariances += (covariance - covariances) / (len(moved) + 1)
    else:
        shares = weights.float() if central else weights  # long steps need fewer digits
        moved = [sieve.mean(outcomes_at(at), frames, shares) for at in points]
    _, ahead, behind = torch.stack([means, *moved], 2).tensor_split([1, 1 + axes.shape[1]], dim=2)
    slopes = (ahead - behind) / 2 if central else ahead - means[..., None]

    means, slopes, covariances = (
        part.unflatten(0, (count, replicates)) for part in (means, slopes, covariances)
    )
    mean = means.mean(dim=1)
    covariances = covariances + sieve.ridge(frame, mean).diag_embed()[:, None]
    whitening = _inverse_root(covariances.mean(dim=1))
    errors = _inverse_root(covariances) @ slopes
    errors = (errors - errors.mean(dim=1, keepdim=True)) / math.sqrt(max(replicates - 1, 1))
    # Two replicates err by equal and opposite amounts, so one will do.
    errors = errors[:, :1] if replicates == 2 else errors / math.sqrt(replicates)
    return frame, mean, whitening, whitening @ slopes.mean(dim=1), errors


@dataclass(frozen=True)
class Score:
    """psi = A_i' (phi(x) - m_i): one number for each axis, which estimates a row's score."""

    moments: Moments
    instruments: Tensor  # (cells, k, r): A
    observed: Tensor  # (members, r)
    slopes: Tensor  # (r, axes): of the mean of psi
    covariance: Tensor  # (r, r): of psi, under the model

    @classmethod
    def of(cls, moments: Moments) -> "Score":
        signals = moments.products(moments.slopes)
        filters = _reliability(moments, signals)
        weights = (moments.slopes.transpose(0, 1) @ filters).transpose(0, 1)
        instruments = moments.whitening.mT @ weights
        cells = moments.cells.of_member.split(_ROWS_AT_ONCE)
        parts = zip(moments.observed.split(_ROWS_AT_ONCE), cells, strict=True)
        observed = torch.cat([(part[:, None] @ weights[at])[:, 0] for part, at in parts])
        slopes = (filters.mT @ signals).sum(dim=0)
        covariance = (filters.mT @ signals @ filters).sum(dim=0)
        return cls(moments, instruments, observed, slopes, covariance)

    def through(self, readout: Tensor) -> "Score":
        """The combinations of psi in the columns of `readout`."""
        return replace(
            self,
            instruments=self.instruments @ readout,
            observed=self.observed @ readout,
            slopes=readout.T @ self.slopes,
            covariance=readout.T @ self.covariance @ readout,
        )

    def mean(self, points: Tensor, rule: Quadrature) -> Tensor:
        """(points, r): the mean of psi over the rows, under the model at each point."""
        moments, shares = self.moments, self.moments.cells.shares
        total = points.new_zeros(len(points), self.instruments.shape[2])
        for block in rule.blocks():
            at, batch = block.cells, block.batch
            weights = (self.instruments[at] * shares[at, None, None]).flatten(0, 1)
            frame, centre = moments.frame[at], moments.means[at]
            for index, point in enumerate(points):
                x = by_cell(moments.source.at_each(point[None], batch)[0], len(centre))
                sums = moments.sieve.mean(x, frame, block.weights) - centre * block.weights.sum(1)
                total[index] += sums.flatten() @ weights
        return total

    def of_outcomes(self, outcomes: Tensor, cells: Tensor) -> Tensor:
        own = self.moments
        return _weighted(own.sieve, own.frame, own.means, self.instruments, outcomes, cells)


def _weighted(
    sieve: Sieve, frame: Frame, means: Tensor, weights: Tensor, outcomes: Tensor, cells: Tensor
) -> Tensor:
    if len(weights) == 1:
        parts = [sieve(x.T[None], frame)[0].T - means for x in outcomes.split(_ROWS_AT_ONCE)]
        return torch.cat(parts) @ weights[0]
    size = max(_ROWS_AT_ONCE * 256 // weights[0].numel(), 1)
    return torch.cat(
        [
            ((sieve(x[..., None], frame[at]).mT - means[at, None]) @ weights[at])[:, 0]
            for x, at in zip(outcomes.split(size), cells.split(size), strict=True)
        ]
    )


def _inverse_root(covariance: Tensor) -> Tensor:
    """Of Cholesky's factor, so that each function is made orthogonal to those before it."""
    identity = torch.eye(covariance.shape[-1], dtype=covariance.dtype, device=covariance.device)
    factor = torch.linalg.cholesky(covariance * (1 + 1e-10 * identity))
    return torch.linalg.solve_triangular(factor, identity.expand_as(factor), upper=False)


def _reliability(moments: Moments, signals: Tensor) -> Tensor:
    """(k, axes, axes): a Wiener filter on each function's slopes, direction by direction.

    A weight that is mostly noise costs precision, and where the model is wrong that noise is
    multiplied by the misfit. Slopes with t times the variance of their noise keep 1 - MARGIN / t.
    """
    noise = moments.products(moments.errors)
    total, cells, count = signals.sum(dim=0), moments.errors[..., 0, 0].numel(), signals.shape[1]
    # Few cells show the noise along a few directions only.
    noise = (cells * noise + count * noise.diagonal(dim1=1, dim2=2).diag_embed()) / (cells + count)
    uncertainty = noise + (1e-12 * total.diagonal() + 1e-300).diag()
    white = _inverse_root(uncertainty)
    ratios, directions = torch.linalg.eigh(white @ signals @ white.mT)
    kept = (1 - MARGIN / ratios.clamp(min=MARGIN)).clamp(min=LEAST_KEPT)
    return white.mT @ (directions * kept[:, None]) @ directions.mT @ white @ uncertainty
