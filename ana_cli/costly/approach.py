"""From far away to near the data: Gauss-Newton on a handful of runs with frozen seeds.

While the misfit dwarfs the simulator's noise, a few runs show the slopes well. The distance is the
mean's squared error plus the squared 2-Wasserstein distance of the residuals, by column.
"""

import math

import torch
from torch import Tensor

from ana_cli.costly.sampler import Sampler
from ana_cli.moments.scaling import drawn_in, thinned
from ana_cli.noise import Noise
from ana_cli.solvers.gauss_newton import Residuals, descend

VALUES, LEAST_COPIES, MOST_COLUMNS = 16, 2, 12  # simulated for one point
POINTS, MOST_VALUES = 400, 64  # runs that suffice for so many points buy more values for each
LEAST_UNITS = 4  # if there are so many, or a law would pass for noise
STEEPEST_RISE = 1.0  # of a logarithm in one step: at a far higher rate, a run may never end
GROSS = 2.0  # a mismatch in level or in spread, over the smaller spread


class Approach:
    """A point is u for every unknown, then the log-width of each distribution."""

    def __init__(self, sampler: Sampler, most: float, noise: Noise) -> None:
        self._sampler, self._noise, layout = sampler, noise, sampler.layout
        self._count, self._last = len(sampler.space.intervals), sampler.ledger.used + most
        least = max(VALUES // LEAST_COPIES, 2 * self._count)
        share = max(least / len(sampler.observed), LEAST_UNITS / len(layout.lengths))
        self._units = layout.spread_units(share * layout.site_count + 1e-9)
        rows = layout.rows(self._units)
        values = max(VALUES, 4 * self._count, int(min(most / POINTS, MOST_VALUES)))
        self._copies = max(-(-values // len(rows)), LEAST_COPIES)
        self._cost = self._copies * len(layout.sites(self._units)[0])
        self._columns = slice(None, None, -(-sampler.observed.shape[1] // MOST_COLUMNS))
        seen = (
            thinned(sampler.observed, 512)[:, None]
            if layout.is_pooled
            else sampler.observed[None, rows]
        )
        self._observed = seen[..., self._columns]  # (copies, rows, columns), like simulations
        laws = len(sampler.problem.distributions)
        self._z = noise.even_normal(self._copies * len(self._units), laws).view(
            self._copies, len(self._units), laws
        )
        self._known: dict[bytes, Tensor] = {}
        self.evidence = float(self._copies * len(rows))
        self.is_log = (
            seen.new_tensor([not one.is_line for one in sampler.space.intervals] + [1] * laws) > 0
        )

    def descend(self, point: Tensor, only: int | None = None) -> Tensor:
        free = point.new_tensor([only in (None, index) for index in range(len(point))]) > 0
        return descend(self, point, free).point

    def is_gross(self, point: Tensor) -> bool:
        x = self._simulate(point[None])[0]
        theirs = _size(x - x.nanmean(dim=0)) * math.sqrt(len(x) / (len(x) - 1))
        misfits = self._observed - x.nanmean(dim=0)
        ours = torch.stack([_size(misfits), _size(misfits - misfits.nanmean(dim=(0, 1)))])
        if misfits[..., 0].numel() == 1:  # one value has no spread
            ours = ours[:1]
        mismatch = (ours / theirs).log().nan_to_num(0, 9, -9).abs().mean(dim=1).max()
        return bool(mismatch > math.log(GROSS) or x.isnan().all())

    def cost(self, points: Tensor) -> Tensor:
        squares = [self._residuals(x, None).square().sum(dim=0) for x in self._simulate(points)]
        return self.evidence * (torch.stack(squares) + 1e-300).log().mean(dim=1).nan_to_num(
            math.inf
        )

    def residuals_near(self, point: Tensor) -> Residuals:
        here = self._simulate(point[None])[0]
        scale = (
            _size(self._observed - here.nanmean(dim=0)).maximum(_size(here - here.nanmean(dim=0)))
            + 1e-300
        )
        norms = self._residuals(here, scale).norm(dim=0) * math.sqrt(len(scale)) + 1e-300

        def residuals(points: Tensor) -> Tensor:
            too_high = ((points - point)[:, self.is_log] > STEEPEST_RISE).any(dim=1)
            runs = self._simulate(points.masked_fill(too_high[:, None], math.nan))
            return torch.stack([(self._residuals(x, scale) / norms).flatten() for x in runs])

        return residuals

    def _residuals(self, x: Tensor, scale: Tensor | None) -> Tensor:
        """(residuals, columns)."""
        mean, seen = x.mean(dim=0), self._observed
        levels = (mean - seen.mean(dim=0)).where(~seen[0].isnan(), 0) / math.sqrt(len(mean))
        shares = (torch.arange(VALUES, dtype=x.dtype, device=x.device) + 0.5) / VALUES
        theirs = (x - mean).flatten(0, 1) * math.sqrt(len(x) / (len(x) - 1))
        ours = (seen - mean).flatten(0, 1)
        ours, theirs = (
            one.nanquantile(shares, dim=0) for one in (ours - ours.nanmean(dim=0), theirs)
        )
        # Pooled rows keep their own scatter, or a small gain within the noise would look large.
        scatter = _size(seen - seen.nanmean(dim=0))[None]
        found = torch.cat([levels, (theirs - ours) / math.sqrt(VALUES), scatter])
        return found if scale is None else drawn_in(found / scale)

    def _simulate(self, points: Tensor) -> Tensor:
        """(points, copies, rows, columns), NaN where a run failed or cannot be afforded."""
        keys = [point.numpy().tobytes() for point in points]
        new = {key: at for key, at in zip(keys, points, strict=True) if key not in self._known}
        room = max(int((self._last - self._sampler.ledger.used) // self._cost), 0)
        new = dict([(key, at) for key, at in new.items() if at.isfinite().all()][:room])
        if new:
            chosen = torch.stack([*new.values()])[:, None, None]
            u = chosen[..., : self._count].repeat(1, *self._z.shape[:2], 1)
            u[..., self._count - self._z.shape[2] :] += chosen[..., self._count :].exp() * self._z
            sample = self._sampler.draw(
                u.flatten(0, 1), self._units, self._noise, fresh=self._copies
            )
            outcomes = sample.outcomes[..., self._columns].unflatten(0, (len(new), -1))
            self._known |= dict(zip(new, outcomes, strict=True))
        missing = self._observed.new_full((self._copies, *self._observed.shape[1:]), math.nan)
        return torch.stack([self._known.get(key, missing) for key in keys])


def _size(x: Tensor) -> Tensor:
    """By column."""
    return x.abs().flatten(0, 1).nanmean(dim=0)
