"""What the discriminator sees of a group: its own parameters, and how it leans on each scalar.

A working model takes a group's rows as independent and normal, with the mean and variance that a
few simulations give them. Iterated posterior linearisation (Garcia-Fernandez and others, 2015)
finds the group's parameters under it and the current law. The summaries are that model's scores.
Simulated groups are treated alike, so the working model's errors cost precision but add no bias.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.noise import Noise
from ana_cli.sources.source import Source
from ana_cli.units import Block

ITERATIONS = 5
LONGEST_MOVE = 2.0  # in one iteration, in the law's spreads
SLACK = 0.1  # of each spread, added in every direction: a law that is flat would hide them
ROUGH_DRAWS = 32  # for a row's mean and variance, where a grid of four moments will not do
_ROWS_AT_ONCE = 2**18


@dataclass(frozen=True)
class Fits:
    """Of some groups. Their parameters are in coordinates that make the working law N(0, I)."""

    means: Tensor  # (groups, k)
    covariances: Tensor  # (groups, k, k)
    scores: Tensor  # (groups, 2 scalars)
    fitted: Tensor  # (groups, length, width)


class GroupSummaries:
    of_shape = 0

    def __init__(
        self,
        source: Source,
        scalars: Tensor,
        law: tuple[Tensor, Tensor],
        structure: dict[str, Tensor],
    ) -> None:
        """`structure` says if outcomes jump or have memory, and has a step for each scalar."""
        self._source, self._scalars, self.structure = source, scalars, structure
        self._jumps, self._has_memory = bool(structure["jumps"]), bool(structure["memory"])
        covariance = law[1] @ law[1].T
        self.centre = law[0]
        self.factor = torch.linalg.cholesky(covariance + SLACK**2 * covariance.diagonal().diag())
        observed = source.units.observed
        self._variances = (observed - observed.nanmean(dim=0)).square().nanmean(dim=0) + 1e-300

    def __call__(self, outcomes: list[Tensor]) -> list[Tensor]:
        """By block, (runs, units, 1, summaries) from (runs, units, length, width)."""
        found = []
        for block, x in zip(self._source.units.blocks, outcomes, strict=True):
            fits, size = self.fits(block, x), len(self.centre)
            row, column = torch.tril_indices(size, size, device=x.device)
            second = fits.covariances + fits.means[:, :, None] * fits.means[:, None]
            sums = torch.cat([fits.means, second[:, row, column], fits.scores], dim=1)
            found.append(sums.view(*x.shape[:2], 1, -1))
        return found

    def rows_of_pieces(self) -> Tensor:
        """(units, 2): the first and the last row of each, block by block."""
        return torch.cat([block.rows[:, [0, -1]] for block in self._source.units.blocks])

    def fits(self, block: Block, outcomes: Tensor) -> Fits:
        flat, w = outcomes.flatten(0, 1), self._grid(block)
        members = torch.arange(len(flat), device=flat.device) % len(block)
        size = max(
            _ROWS_AT_ONCE
            * (1 + 3 * self._source.units.is_trajectory)
            // (block.length * len(w) * (2 * len(self.centre) + 1)),
            1,
        )
        pairs = zip(members.split(size), flat.split(size), strict=True)
        parts = [vars(self._fit(block, some, x, w)).values() for some, x in pairs]
        return Fits(*map(torch.cat, zip(*parts, strict=True)))

    def _grid(self, block: Block) -> Tensor:
        """(draws, steps, columns): the same for every seed and every group."""
        steps, columns = self._source.noise_shape(block.length)
        noise = Noise((0,), self._source.device).at("working model")
        if self._has_memory:
            return noise.balanced_normal(ROUGH_DRAWS, steps * columns).view(-1, steps, columns)
        draws = ROUGH_DRAWS if self._jumps else 2 if columns <= 1 else min(4 * columns, ROUGH_DRAWS)
        grid = noise.balanced_normal(draws, columns) if columns else noise.normal(1, 0)
        return grid[:, None].expand(-1, steps, -1)

    def _values(self, x: Tensor) -> Tensor:
        """(..., values). With memory the steps count too, or it would not be seen."""
        if self._has_memory:
            x = torch.cat([x, x.diff(dim=-2)], dim=-2)
        return x.flatten(-2)

    def _moments(
        self, block: Block, members: Tensor, scalars: Tensor, z: Tensor, w: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Means and variances (groups, points, values), at z of shape (groups, points, k)."""
        u = torch.cat([scalars.expand(*z.shape[:2], -1), self.centre + z @ self.factor.T], dim=2)
        u = u.flatten(0, 1).repeat(len(w), 1)
        runs = torch.arange(len(u), device=u.device)
        each = len(u) // len(w)
        x = self._source.run(block, members[runs % each // z.shape[1]], u, w, runs // each)
        x = self._values(x.view(len(w), *z.shape[:2], *x.shape[1:]))
        mean = x.mean(dim=0)
        return mean, x.sub_(mean).square_().mean(dim=0)

    def _fit(self, block: Block, members: Tensor, outcomes: Tensor, w: Tensor) -> Fits:
        size, y, seen = len(self.centre), self._values(outcomes), block.seen[members]
        if self._has_memory:
            seen = torch.cat([seen, seen[:, 1:] & seen[:, :-1]], dim=1)
        usual = self._variances.expand_as(seen).flatten(1)
        seen, floor = seen.flatten(1), usual * (1 / ROUGH_DRAWS if self._jumps else 1e-10)
        identity = torch.eye(size, dtype=y.dtype, device=y.device)
        means, roots = y.new_zeros(len(y), size), identity.expand(len(y), -1, -1)
        radius = min(size, 3) ** 0.5
        offsets = radius * torch.cat([0 * identity[:1], identity, -identity])
        for _ in range(ITERATIONS):
            z = means[:, None] + offsets @ roots.mT
            mean, variance = self._moments(block, members, self._scalars, z, w)
            (middle, ahead, behind), noises = (
                x.tensor_split([1, 1 + size], dim=1) for x in (mean, variance)
            )
            bends = (ahead + behind) / 2 - middle
            level = middle[:, 0] + bends.sum(dim=1) / radius**2
            noise = variance.mean(dim=1)
            noise = noise.maximum(floor) if self._jumps else noise + floor
            total = noise + 2 * bends.square().sum(dim=1) / radius**4
            # Where the simulator is undefined, a row says nothing: that is alike for all groups.
            weights = (seen / total).nan_to_num(0, 0, 0)
            slopes = ((ahead - behind) / (2 * radius)).nan_to_num(0, 0, 0)
            errors = (y - level).nan_to_num(0, 0, 0)
            precision = roots.mT @ roots + (slopes * weights[:, None]) @ slopes.mT
            gradient = slopes @ (errors * weights)[..., None] - roots.mT @ means[..., None]
            if not self._jumps:  # for counts and choices, the variance only repeats the mean
                growths = ((noises[1] - noises[2]) / (2 * radius) * weights[:, None]).nan_to_num(
                    0, 0, 0
                )
                first = errors - (torch.linalg.solve(precision, gradient).mT @ slopes)[:, 0]
                precision = precision + growths @ growths.mT / 2
                gradient = gradient + growths @ (first.square() * weights - 1)[..., None] / 2
            narrowing = torch.linalg.solve_triangular(
                torch.linalg.cholesky_ex(precision).L, identity, upper=False
            ).mT
            narrowing = narrowing.nan_to_num(0, 0, 0)
            step = narrowing @ (narrowing.mT @ gradient)
            step = step / ((roots @ step).norm(dim=1, keepdim=True) / LONGEST_MOVE).clamp(min=1)
            means, roots = means + (roots @ step)[..., 0], roots @ narrowing
        errors = errors - (step.mT @ slopes)[:, 0]
        squares = errors.square() + (narrowing.mT @ slopes).square().sum(dim=1)
        scores = self._scores(
            block, members, means, w, errors * weights, (squares * weights - 1) * weights / 2
        )
        fitted = (y - errors)[:, : outcomes[0].numel()].view_as(outcomes)
        return Fits(means, roots @ roots.mT, scores, fitted)

    def _scores(
        self,
        block: Block,
        members: Tensor,
        means: Tensor,
        w: Tensor,
        by_mean: Tensor,
        by_variance: Tensor,
    ) -> Tensor:
        """Two mixes of each scalar's two parts: one part alone may be nothing but rounding."""
        steps = self.structure["steps"]
        if not len(steps):
            return means[:, :0]
        behind = -steps.diag() if self._jumps else 0 * steps[None]
        points = self._scalars + torch.cat([steps.diag(), behind])
        both = self._moments(block, members, points, means[:, None].expand(-1, len(points), -1), w)
        first, second = (
            ((x[:, : len(steps)] - x[:, len(steps) :]).nan_to_num(0, 0, 0) @ by[..., None])[..., 0]
            for x, by in zip(both, (by_mean, by_variance), strict=True)
        )
        return torch.cat([first + second, first + second / 2], dim=1) / steps.repeat(2)
