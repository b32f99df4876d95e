"""A rough distance from the data, which slopes towards them from any order of magnitude.

For each view of an outcome it is the mean squared error of the simulator's mean, row by row, plus
the squared 2-Wasserstein distance between observed and simulated residuals. The cost adds the
logarithms of these, as a Gaussian likelihood does when its variances are profiled out.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ana_cli.errors import SimulatorError
from ana_cli.moments.scaling import KNEE, Scaling, principal_axes, sorted_last, thinned
from ana_cli.noise import Noise
from ana_cli.simulation.response import typical_size
from ana_cli.simulation.simulator import Batch, Simulator
from ana_cli.solvers.gauss_newton import Residuals

SIMULATIONS = 2048  # for one point, and as many observations at most
CONTEXTS = 256
LEAST_DRAWS = 8  # for one context
COLUMNS, PATTERNS = 12, 4  # the views: some columns, and their principal components
BLOCKS = 32  # means of sorted values follow a count smoothly, as single quantiles do not
WIDEST_MAPPED = 2.5  # a law wider than this in u piles up at its bounds


@dataclass(frozen=True)
class _Target:
    """The observations, measured in one spread."""

    spread: Tensor
    observed: Tensor  # (views, contexts, rows)
    unexplained: Tensor  # by view, the variance that no mean could explain
    blocks: Tensor | None


class QuantileDistance:
    """A point is u for every unknown, then the log-width of each distribution."""

    def __init__(self, simulator: Simulator, noise: Noise) -> None:
        design, widths = simulator.design, len(simulator.problem.distributions)
        self._simulator, self._count = simulator, len(simulator.intervals)
        size = SIMULATIONS * LEAST_DRAWS // max(simulator.noise_dim, design.width, LEAST_DRAWS)
        contexts = min(design.size, max(size // LEAST_DRAWS, CONTEXTS // 4, 2 * self._count))
        if design.context is None:
            contexts, rows = (
                1,
                design.spread_rows(min(design.size, SIMULATIONS, LEAST_DRAWS * size // 2)),
            )
        else:
            rows = design.spread_rows(contexts)
        draws = 2 ** int(math.log2(max(size // contexts, LEAST_DRAWS)))
        normal = noise.antithetic_normal(contexts, draws, widths + simulator.noise_dim).flatten(
            0, 1
        )
        self._z = normal[:, :widths]
        self._batch = Batch(normal[:, widths:], rows[:contexts].repeat_interleave(draws))
        self._observed = design.observed[rows].view(contexts, -1, design.width)

        scaling = Scaling.of(design.observed)
        self._centre = scaling.centre
        self._views = torch.eye(design.width, dtype=normal.dtype, device=normal.device)
        self._views = self._views[:, :: -(-design.width // COLUMNS)]
        if design.width > 1:
            patterns = principal_axes(scaling(thinned(design.observed, SIMULATIONS)))[2]
            self._views = torch.cat([self._views, patterns[:, :PATTERNS]], dim=1)
        self._usual = self._target(scaling.spread)
        self.evidence = min(len(rows), len(normal)) * math.sqrt(self._views.shape[1])
        mapped = [not one.is_line for one in simulator.intervals]
        self.is_log = noise.tensor(np.array(mapped + [True] * widths))

    def cost(self, points: Tensor) -> Tensor:
        residuals = self._residuals(self._simulate(points), self._usual)
        squares = residuals.square().sum(dim=2) + self._usual.unexplained
        return self.evidence * squares.log().mean(dim=1).nan_to_num(math.inf, math.inf)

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
        u, widths = points[:, None, : self._count], points[:, self._count :].exp()
        first = self._count - widths.shape[1]
        if widths.shape[1]:
            u = u.repeat(1, len(self._z), 1)
            u[:, :, first:] += widths[:, None] * self._z
        contexts, _, width = self._observed.shape
        try:
            outcomes = self._simulator.grid(u, self._batch)
        except SimulatorError:  # it may refuse extreme values, which rules out only those
            if len(points) > 1:
                return torch.cat([self._simulate(half) for half in points.chunk(2)])
            outcomes = points.new_full((1, len(self._batch), width), math.nan)
        if widths.shape[1]:
            too_wide = ((widths > WIDEST_MAPPED) & self.is_log[first : self._count]).any(dim=1)
            outcomes = outcomes.masked_fill(too_wide[:, None, None], math.nan)
        return outcomes.view(len(points), contexts, -1, width)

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
