"""Functions phi of one row's outcome, whose span should hold the score of its law.

They come in nested sets, as in Grenander's method of sieves. The residual alone is exact for
choices and Poisson counts. Indicators of a floor or a ceiling add censoring and excess zeros,
squares a normal law, and cubes a slight skew. Linear splines on each row's own quantiles, and for
several columns radial functions, serve the rest: strong skew, heavy tails and several modes.
"""

import math
from enum import IntEnum
from statistics import NormalDist

import torch
from torch import Tensor

from ana_cli.solvers.scaling import (
    KNEE,
    SAMPLE,
    principal_axes,
    sorted_last,
    thinned,
    typical_size,
    usable_spread,
)
from ana_cli.summaries.bases import Multiquadrics, scattered
from ana_cli.summaries.frames import TIE, Frame, at_atoms, between_knots
from ana_cli.summaries.quadrature import Quadrature, by_cell, widening

MOST_COLUMNS = 128  # more are cut down to their principal components
MOST_CROSSED = 12  # columns or components, for products and splines
MOST_KNOTS, MOST_RADIAL = 32, 64
DRAWS_PER_FUNCTION = 64  # with fewer, the weights of the splines are mostly noise
KNOTS_PER_FUNCTION = 4  # a fine grid follows a skewed law, though only its smoothest sums are kept
PSEUDO_DRAW = 0.01  # its weight over that of the mean draw, about as in the far tails
WINSORISED = 8.0  # spreads: beside splines, polynomials stop here, or wild tails would rule them
_CACHED = 2**20  # bytes in one array
_FURTHEST = 1e15  # spreads; single precision holds its square


class Richness(IntEnum):
    LINEAR, ATOMS, QUADRATIC, CUBIC, SPLINES = range(1, 6)


class Sieve:
    """Outcomes are (cells, columns, draws), and their functions (cells, functions, draws)."""

    def __init__(self, richness: int, jumps: bool, rule: Quadrature, point: Tensor) -> None:
        """Sized for the draws of `rule`, and scaled to the simulations at `point`."""
        units, width = rule.source.units, rule.source.units.width
        self.has_knots, self._jumps = richness == Richness.SPLINES, jumps
        self._draws = draws = rule.draws * rule.replicates
        some = units.cells(max(SAMPLE // draws, MOST_KNOTS)).leaders
        sample = by_cell(rule.source.at_each(point[None], rule.regular(some))[0], len(some))
        centre, spread = self._location(sample)
        own = typical_size(spread[..., 0])
        misfit = typical_size(units.observed[some] - centre[..., 0])
        is_still = own < TIE * misfit  # such a column is measured in its misfit
        self._usual = usable_spread(own, misfit * is_still, typical_size(centre[..., 0]))[:, None]
        share = draws**-0.5 if jumps else TIE
        self._floor = self._usual * torch.where(own[:, None] < TIE * self._usual, 1.0, share)

        self._axes, self._live = None, 1
        if width > 1:
            z = self._winsorised((sample - centre) / spread.hypot(self._floor))
            z = thinned(z.mT.flatten(0, 1), SAMPLE)
            _, variances, axes = principal_axes(z)
            variances, axes = variances[:MOST_COLUMNS], axes[:, :MOST_COLUMNS]
            live = variances > TIE**2  # directions without noise get a linear function only
            self._axes, self._live = (axes / variances.where(live, 1).sqrt()).T, int(live.sum())
        self._crossed = min(self._live, MOST_CROSSED, math.isqrt(draws))
        self._pairs = torch.triu_indices(self._crossed, self._crossed, 1, device=point.device)

        room = draws // DRAWS_PER_FUNCTION
        self._ramped = min(width, MOST_CROSSED, max(room, 2))
        knots = max(
            min(MOST_KNOTS // min(width, 2), room // width * KNOTS_PER_FUNCTION), KNOTS_PER_FUNCTION
        )
        self._waves = min(max(room // width + 1, KNOTS_PER_FUNCTION), knots + 1)
        # The outer knots lie where no observation is expected beyond them.
        normal = NormalDist()
        edge = normal.cdf(normal.inv_cdf(1 / (4 * units.size)) / widening(rule.source.noise_dim))
        edge = max(edge, 1 / (2 * knots))
        self._levels = torch.linspace(edge, 1 - edge, knots, dtype=point.dtype, device=point.device)
        self._radial, radial = None, 0
        if self.has_knots and self._axes is not None and self._crossed > 1:
            leading = z @ self._axes[: self._crossed].T
            centres = scattered(leading, min(MOST_RADIAL, 2 * max(room, 1)), rule.noise)
            self._radial, radial = Multiquadrics(centres, narrowest=1 / KNEE), len(centres)
        # How many functions each set adds to the one before.
        self.counts = [
            1 if self._axes is None else len(self._axes),
            2 * self._ramped * jumps,
            self._live + self._pairs.shape[1],
            self._live * (not jumps),
            self._ramped * self._waves + radial,
        ][:richness]
        self._has_atoms = jumps and richness >= Richness.ATOMS

    def frame(self, x: Tensor) -> Frame:
        centre, spread = self._location(x)
        spread = spread.hypot(self._floor)
        z = ((x - centre) / spread)[:, : self._ramped]
        ramps = [(z[..., :0], z[..., :0])]
        if self._has_atoms or self.has_knots:
            z = sorted_last(z)
        if self._has_atoms:
            ramps.append(at_atoms(z))
        if self.has_knots:
            ramps.append(between_knots(z, self._levels))
        starts, widths = (torch.cat(part, dim=2)[..., None] for part in zip(*ramps, strict=True))
        return Frame(centre, spread, starts, 1 / widths)

    def __call__(self, x: Tensor, frame: Frame) -> Tensor:
        pieces = self._pieces((x - frame.centre).div_(frame.spread), frame)
        return self._smoothest_first(torch.cat(pieces, dim=1))

    def mean(self, x: Tensor, frame: Frame, weights: Tensor) -> Tensor:
        """(cells, functions): weighted sums, in pieces that stay in the processor's cache.

        They are worked out in the precision of `weights`.
        """
        z = (x - frame.centre).div_(frame.spread).clamp_(-_FURTHEST, _FURTHEST).to(weights.dtype)
        sums, size = [], _CACHED // weights.element_size() // sum(self.counts)
        together = max(size // x.shape[2], 1)
        for first in range(0, len(x), together):
            at = slice(first, first + together)
            parts = zip(z[at].split(size, dim=2), weights[at].mT.split(size, dim=2), strict=True)
            by_part = [
                torch.cat([(shares @ piece.mT)[:, 0] for piece in self._pieces(part, frame[at])], 1)
                for part, shares in parts
            ]
            sums.append(torch.stack(by_part).sum(dim=0))
        return self._smoothest_first(torch.cat(sums).to(x.dtype)[..., None])[..., 0]

    def ridge(self, frame: Frame, mean: Tensor) -> Tensor:
        """To add to each function's variance: that of a light further draw, a usual spread out.

        A row whose draws are nearly all equal would otherwise get an unbounded weight.
        """
        squares = torch.ones_like(mean)
        if self._jumps:
            probes = frame.centre + self._usual * mean.new_tensor([-1, 1])
            squares = (self(probes, frame) - mean[..., None]).square().mean(dim=2).clamp(min=1)
        ridge = squares * PSEUDO_DRAW / self._draws
        if not self._jumps:  # polynomials of a smooth outcome need none, and stay exact
            ridge[:, : sum(self.counts[: Richness.CUBIC])] = TIE**2
        if self._radial is not None:  # they overlap so much that their detail has little variance
            ridge[:, -len(self._radial) :] *= PSEUDO_DRAW
        return ridge

    def _location(self, x: Tensor) -> tuple[Tensor, Tensor]:
        if self.has_knots:
            centre = sorted_last(x)[:, :, x.shape[2] // 2, None]
            return centre, (x - centre).abs().mean(dim=2, keepdim=True)
        centre = x.mean(dim=2, keepdim=True)
        return centre, (x - centre).square().mean(dim=2, keepdim=True).sqrt()

    def _winsorised(self, z: Tensor) -> Tensor:
        return z.clamp(-WINSORISED, WINSORISED) if self.has_knots else z

    def _pieces(self, z: Tensor, frame: Frame) -> list[Tensor]:
        """The functions of standardised outcomes."""
        y = self._winsorised(z)
        y = y if self._axes is None else self._axes.to(z.dtype) @ y
        pieces = [y]
        if self._has_atoms:
            pieces.append(frame.ramps(z, slice(2)).clamp_(0, 1))
        if len(self.counts) >= Richness.QUADRATIC:
            pieces.append(squares := y[:, : self._live].square())
            if self._pairs.shape[1]:
                pieces.append(y[:, self._pairs[0]] * y[:, self._pairs[1]])
        if len(self.counts) >= Richness.CUBIC and not self._jumps:
            pieces.append(squares * y[:, : self._live])
        if self.has_knots:
            pieces.append(frame.ramps(z, slice(2 * self._has_atoms, -2)).clamp_(0, 1))
            pieces.append(frame.ramps(z, slice(-2, None)).relu_().add_(1).log_())
        if self._radial is not None:
            pieces.append(self._radial.of_columns(y[:, : self._crossed]))
        return pieces

    def _smoothest_first(self, functions: Tensor) -> Tensor:
        """Turn each column's ramps into cosine sums, which gathers the signal in the first few."""
        if not self.has_knots:
            return functions
        count, first = len(self._levels) + 1, sum(self.counts[:-1])
        before, own, after = functions.tensor_split([first, first + self._ramped * count], dim=1)
        inner, tails = (
            part.unflatten(1, (self._ramped, -1))
            for part in own.tensor_split([self._ramped * (count - 2)], dim=1)
        )
        ramps = torch.cat([-KNEE * tails[:, :, :1], inner, KNEE * tails[:, :, 1:]], dim=2)
        order = torch.arange(count, dtype=functions.dtype, device=functions.device)
        cosines = torch.cos(math.pi / count * order[: self._waves, None] * (order + 0.5))
        # For a single draw, a batch of tiny products would take ten times as long as one.
        waves = (ramps[..., 0] @ cosines.T)[..., None] if ramps.shape[3] == 1 else cosines @ ramps
        return torch.cat([before, waves.transpose(1, 2).flatten(1, 2), after], dim=1)
