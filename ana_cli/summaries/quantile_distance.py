"""A rough distance from the data, which slopes towards them from any order of magnitude.

For each view of an outcome it is the mean squared error of the simulator's mean, row by row, plus
the squared 2-Wasserstein distance between observed and simulated residuals. The cost adds the
logarithms of these, as a Gaussian likelihood does when its variances are profiled out.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.noise import Noise
from ana_cli.solvers.basin_hopping import TIE
from ana_cli.solvers.gauss_newton import Residuals
from ana_cli.solvers.scaling import (
    KNEE,
    Scaling,
    principal_axes,
    sorted_last,
    thinned,
    typical_size,
)
from ana_cli.sources.source import STEPS, Batch, Source
from ana_cli.summaries.rough import RoughDistance

SIMULATIONS = 2048  # for one point of a law, or half for scalars; as many observations at most
CONTEXTS = 64  # at least, if there are so many
LEAST_DRAWS = 8  # for one context
COLUMNS, PATTERNS = 12, 4  # the views: some columns, and their principal components
BLOCKS = 32  # means of sorted values follow a count smoothly, as single quantiles do not
GROSS = 2.0  # a factor between the observed and the simulated spread
MATCHED = 0.1  # of the data's spread, for a solver without noise
WIDEST_MAPPED = 2.5  # a law wider than this in u piles up at its bounds


@dataclass(frozen=True)
class _Target:
    """The observations, measured in one spread."""

    spread: Tensor
    observed: Tensor  # (views, contexts, rows)
    unexplained: Tensor  # by view, the variance that no mean could explain
    blocks: Tensor | None


class QuantileDistance(RoughDistance):
    """The steps of a trajectory count as rows, and their changes as further columns."""

    tie = TIE

    def __init__(
        self, source: Source, noise: Noise, with_widths: bool, is_close: bool = False
    ) -> None:
        super().__init__(source, with_widths)
        units, self.is_costly = source.units, source.is_paid
        contexts, draws = self._sizes()
        if is_close and source.is_paid and source.is_random:  # few places, each seen well
            runs = 1 if units.is_pooled or units.is_trajectory else 2
            contexts = runs * (min(int(units.lengths.max()), STEPS) if units.is_trajectory else 1)
            draws = max(source.runs_a_point // runs // 2, 1) * 2
        if units.is_trajectory:
            self._batch, self._z = source.batch(contexts * draws, noise, self.widths, draws)
            rows = self._batch.rows[::draws]
        else:
            columns, widths = self.widths + source.noise_dim, self.widths
            normal = noise.antithetic_normal(contexts, draws, columns).flatten(0, 1)
            rows = units.spread_rows(min(units.size, SIMULATIONS) if units.is_pooled else contexts)
            self._z = normal[:, :widths]
            self._batch = Batch(normal[:, widths:], rows[:contexts].repeat_interleave(draws))
            rows = rows[:, None]
        observed = self._with_changes(units.observed[rows]).flatten(0, 1)
        self._seen, self._draws = ~observed.isnan().all(dim=1), draws
        every = observed[self._seen] if units.is_trajectory else units.observed
        every = every.where(~every.isnan(), every.nanmean(dim=0)).nan_to_num(0)
        observed, width = every if units.is_trajectory else observed, every.shape[1]
        self._observed = observed[None] if units.is_pooled else observed[:, None]

        scaling = Scaling.of(every)
        self._centre = scaling.centre
        self._views = torch.ones_like(every[0]).diag()[:, :: -(-width // COLUMNS)]
        if width > 1:
            patterns = principal_axes(scaling(thinned(every, SIMULATIONS)))[2]
            self._views = torch.cat([self._views, patterns[:, :PATTERNS]], dim=1)
        self._usual = self._target(scaling.spread)
        # Exact runs would be spent on the last digits of a descent, and none on another.
        simulated = source.runs_a_point if not source.is_random else self._batch.rows.numel()
        self.evidence = min(len(observed), simulated) * math.sqrt(self._views.shape[1])

    def _sizes(self) -> tuple[int, int]:
        """The contexts, and the draws for each."""
        source, units = self.source, self.source.units
        size = SIMULATIONS * LEAST_DRAWS // max(source.noise_dim, units.width, LEAST_DRAWS)
        size //= 1 + (not source.problem.distributions)
        contexts, least = max(size // LEAST_DRAWS, CONTEXTS), LEAST_DRAWS
        if source.is_paid:
            runs = source.runs_a_point
            if source.is_random:
                size, least = runs, LEAST_DRAWS // 2
            contexts = max(runs // least, 1) if source.is_random else self.count
        if units.is_trajectory:
            return min(contexts, units.count) * min(int(units.lengths.max()), STEPS), LEAST_DRAWS
        contexts = 1 if units.is_pooled else min(units.size, max(contexts, 2 * self.count))
        return contexts, 2 ** int(math.log2(max(size // contexts, least)))

    def is_close(self, point: Tensor) -> bool:
        """The residuals are about as large as the simulations scatter, or all but none."""
        simulated = self._viewed(self._simulate(point[None]), self._usual.spread)[0]
        means = simulated.mean(dim=2, keepdim=True)
        ours, theirs = (
            (x - means).abs().mean(dim=(1, 2)) for x in (self._usual.observed, simulated)
        )
        is_alike = (ours / theirs).log().nan_to_num(math.inf).abs().mean() < math.log(GROSS)
        return bool(is_alike or ours.mean() < MATCHED)

    def cost(self, points: Tensor) -> Tensor:
        residuals = self._residuals(self._simulate(points), self._usual)
        squares = residuals.square().sum(dim=2) + self._usual.unexplained
        return self.evidence * squares.log().mean(dim=1).nan_to_num(math.inf, math.inf)

    def between(self, point: Tensor, others: Tensor) -> Tensor:
        """(others, views): from the simulations at `point`, in their variance. On common noise,
        the difference of two means has a known variance, which is taken off."""
        views = self._viewed(self._simulate(torch.cat([point[None], others])), self._usual.spread)
        changes, residuals = views[1:] - views[0], views - views.mean(dim=3, keepdim=True)
        levels = (changes.mean(dim=3).square() - changes.var(dim=3) / self._draws).mean(dim=2)
        ordered = sorted_last(residuals.flatten(2))
        shapes = (ordered[1:] - ordered[0]).square().mean(dim=2)
        return (levels + shapes) / (ordered[0].square().mean(dim=1) + 1e-300)

    def residuals_near(self, point: Tensor) -> Residuals:
        """Far from the data, outcomes are measured in their misfit, to keep the way straight."""
        outcomes = self._simulate(point[None])
        misfit = typical_size((outcomes[0] - self._observed[:, :1]).flatten(0, 1))
        spread = torch.maximum(self._usual.spread, misfit / 2)
        target = self._usual if spread.equal(self._usual.spread) else self._target(spread)
        residuals = self._residuals(outcomes, target)
        squares = residuals[0].square().sum(dim=1) + target.unexplained
        weights = (squares * len(squares)).rsqrt()[:, None]

        def weighted(points: Tensor) -> Tensor:
            if len(points) == 1 and points[0].equal(point):
                return (residuals * weights).flatten(1)
            return (self._residuals(self._simulate(points), target) * weights).flatten(1)

        return weighted

    def _simulate(self, points: Tensor) -> Tensor:
        """(points, contexts, draws, width), NaN where the simulator fails."""
        x, widths = points[:, None, : self.count], points[:, self.count :].exp()
        first = self.count - self.widths
        if self.widths:
            x = x.repeat(1, len(self._z), 1)
            x[:, :, first:] += widths[:, None] * self._z
        outcomes = self.source.forgiving(self.as_u(x), self._batch)
        if self.widths:
            too_wide = ((widths > WIDEST_MAPPED) & self.is_log[first : self.count]).any(dim=1)
            outcomes = outcomes.masked_fill(too_wide[:, None, None], math.nan)
        steps = self._batch.rows[0].numel()
        outcomes = outcomes.view(len(points), -1, self._draws, steps, outcomes.shape[2])
        outcomes = self._with_changes(outcomes).transpose(2, 3).flatten(1, 2)
        if self.is_costly:  # a run may fail by chance, and the others then stand in
            outcomes = outcomes.where(outcomes.isfinite(), outcomes.nanmedian(2, True).values)
        return outcomes[:, self._seen] if self.source.units.is_trajectory else outcomes

    def _with_changes(self, x: Tensor) -> Tensor:
        """For (..., steps, width)."""
        if not self.source.units.is_trajectory:
            return x
        return torch.cat([x, x.diff(dim=-2, prepend=x[..., :1, :])], dim=-1)

    def _viewed(self, outcomes: Tensor, spread: Tensor) -> Tensor:
        """Drawn in by asinh, spelt out: torch's own takes several times as long."""
        z = (outcomes - self._centre).div_(KNEE * spread)
        size = z.abs()
        z = size.add_(size.hypot(size.new_ones(()))).log_().copysign_(z)
        return (z @ (KNEE * self._views)).movedim(-1, -3)

    def _target(self, spread: Tensor) -> _Target:
        observed = self._viewed(self._observed, spread)
        unexplained = observed.var(dim=2, correction=0).mean(dim=1) + torch.finfo(spread.dtype).eps
        # With one context the observed residuals differ between points only by a shift.
        blocks = self._blocks(observed) if observed.shape[1] == 1 else None
        return _Target(spread, observed, unexplained, blocks)

    def _blocks(self, values: Tensor) -> Tensor:
        return _block_means(values, min(BLOCKS, self._observed[..., 0].numel()))

    def _residuals(self, outcomes: Tensor, target: _Target) -> Tensor:
        """(points, views, r)."""
        simulated, observed = self._viewed(outcomes, target.spread), target.observed
        means = simulated.mean(dim=3, keepdim=True)
        levels = (means[..., 0] - observed.mean(dim=2)) / math.sqrt(observed.shape[1])
        ours = self._blocks(observed - means) if target.blocks is None else target.blocks
        shapes = self._blocks(simulated - means) - (ours - ours.mean(dim=-1, keepdim=True))
        return torch.cat([levels, shapes / math.sqrt(shapes.shape[2])], dim=2)


def _block_means(values: Tensor, count: int) -> Tensor:
    """The means of `count` equal blocks of the sorted values in the last two dimensions."""
    ordered = sorted_last(values.flatten(-2))
    size = ordered.shape[-1]
    edges = torch.arange(count + 1, dtype=values.dtype, device=values.device) * size / count
    index = edges.long().clamp(max=size - 1)
    integrals = ordered.cumsum(dim=-1)[..., index] + (edges - index - 1) * ordered[..., index]
    return integrals.diff(dim=-1) * count / size
