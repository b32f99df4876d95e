"""Functions of one standardised outcome: the units of the discriminator's hidden layer."""

import math

import torch
from torch import Tensor

from ana_cli.noise import Noise
from ana_cli.solvers.scaling import KNEE, Scaling, drawn_in, principal_axes, thinned


class Multiquadrics:
    """sqrt(|y - centre|^2 + width^2), each as wide as the gap to its neighbours.

    They grow without limit, so a simulation far from all the data still has a slope.
    """

    def __init__(self, centres: Tensor, narrowest: float, seen: Tensor | None = None) -> None:
        """`seen`, shaped like `centres`, is 1 for the coordinates that a unit looks at."""
        seen = torch.ones_like(centres) if seen is None else seen
        alike = torch.cdist(seen, seen) < 0.5
        distances = torch.cdist(centres * seen, centres * seen).masked_fill(~alike, math.inf)
        nearest = distances.sort(dim=1).values[:, : min(3, len(centres))]
        widths = nearest.nan_to_num(posinf=0).amax(dim=1).clamp(min=narrowest)
        self._slopes = torch.cat([-2 * centres * seen, seen], dim=1).T
        self._offsets = (centres * seen).square().sum(dim=1) + widths.square()

    def __len__(self) -> int:
        return len(self._offsets)

    def __call__(self, y: Tensor) -> Tensor:
        return torch.addmm(self._offsets, torch.cat([y, y.square()], dim=1), self._slopes).sqrt_()

    def of_columns(self, y: Tensor) -> Tensor:
        """The same for (batch, coordinates, points), giving (batch, units, points)."""
        squares = self._slopes.T.to(y.dtype) @ torch.cat([y, y.square()], dim=1)
        return squares.add_(self._offsets[:, None].to(y.dtype)).sqrt_()


class Projection:
    """Outcomes as a few coordinates of order one, fitted to the observations.

    The principal components are half whitened: full whitening would blow up the noise.
    """

    MOST_AXES = 10

    def __init__(self, observed: Tensor) -> None:
        self._scaling = Scaling.of(observed)
        z = self._scaling(thinned(observed, 4096))
        self._mean, variances, axes = principal_axes(z)
        self._total = float(variances.sum()) or 1.0
        variances, self._axes = variances[: self.MOST_AXES], axes[:, : self.MOST_AXES]
        self._has_rest = z.shape[1] > self._axes.shape[1]
        self._rest_floor = 1e-4 * self._total
        variances = variances + 1e-5 * self._total
        self._scales = variances**-0.25 / variances.sqrt().sum().sqrt()
        # In many dimensions, round units miss the edges that single columns show.
        is_full = float(variances[3:].sum()) > 0.05 * self._total
        self.columns = z.shape[1] if is_full and not self._has_rest else 0

    def __call__(self, outcomes: Tensor) -> Tensor:
        z = self._scaling(outcomes) - self._mean
        components = z @ self._axes
        y = components * self._scales
        if self._has_rest:  # the size of what the axes miss, as measurement noise
            rest = torch.linalg.vector_norm(z, dim=1).square() - components.square().sum(dim=1)
            size = ((rest.clamp(min=0) + self._rest_floor) / self._total).sqrt()
            y = torch.cat([y, size[:, None]], dim=1)
        return drawn_in(torch.cat([y, z / KNEE], dim=1) if self.columns else y)


class ShapeBasis:
    """For distributions: units all over the observations, to tell any two laws apart."""

    RIDGE = 1e-5

    def __init__(
        self, projection: Projection, observed: Tensor, neurons: int, noise: Noise
    ) -> None:
        """`observed` is already projected."""
        self._projection = projection
        self._axes = axes = observed.shape[1] - projection.columns
        single = neurons // 2 if projection.columns else 0
        centres = scattered(observed[:, :axes], neurons - single, noise)
        seen = torch.ones_like(centres)
        if projection.columns:
            knots = _quantile_design(
                observed[:, axes:], max(single // projection.columns, 2), noise
            )
            centres = torch.block_diag(centres, torch.cat(list(knots.diag_embed())))
            seen = torch.block_diag(seen, torch.cat(list(torch.ones_like(knots).diag_embed())))
        self._shape = Multiquadrics(centres, narrowest=0.01, seen=seen)
        self.ridge = torch.full_like(self.of_projected(observed[:1])[0], self.RIDGE)

    def of_projected(self, y: Tensor) -> Tensor:
        axes = y[:, : self._axes]
        return torch.cat([axes, axes.square(), self._shape(y)], dim=1)

    def __call__(self, residuals: Tensor) -> Tensor:
        return self.of_projected(self._projection(residuals))


def _quantile_design(y: Tensor, count: int, noise: Noise) -> Tensor:
    """Centres at fixed quantiles of each coordinate, drawn out a little towards the tails."""
    ranks = noise.even_normal(count, y.shape[1]).argsort(dim=0).argsort(dim=0)
    levels = torch.special.ndtr(1.4 * torch.special.ndtri((ranks.double() + 0.5) / count))
    ordered = thinned(y, 8192).sort(dim=0).values
    return ordered.gather(0, (levels * len(ordered)).long().clamp(max=len(ordered) - 1))


def scattered(y: Tensor, count: int, noise: Noise) -> Tensor:
    """Rows of y: some as the density falls, then more where centres are few, as in a rare mode."""
    rng = noise.rng()
    y = y[noise.tensor(rng.permutation(len(y))[:4096])]
    count = min(count, max(len(y) // 4, 2))
    centres = y[: max(count // 4, 1)]
    distance = torch.cdist(y, centres).amin(dim=1)
    while len(centres) < count:
        more = min(max(count // 8, 1), count - len(centres))
        keys = (distance + 1e-9) ** 1.5 / noise.tensor(rng.exponential(size=len(y)))
        chosen = y[keys.topk(more).indices]
        centres = torch.cat([centres, chosen])
        distance = torch.minimum(distance, torch.cdist(y, chosen).amin(dim=1))
    return centres
