"""The solved method's generator: a weighted mixture of Gaussians, in free coordinates.

Its weights are parameters, so mass moves between distant modes without crossing the gap.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.noise import Noise

BLOCK = 16  # draws; a component gets a whole number of blocks
_OVERLAP = 4.0  # a redrawn component's variance, over that of its cell
_LIGHTEST = 1e-7
_LONGEST_MOVE = 2.0  # of one component in one round, in its own standard deviations


@dataclass(frozen=True)
class Mixture:
    """u = means[c] + factors[c] @ z, with z standard normal and c drawn by `weights`."""

    weights: Tensor  # (components,)
    means: Tensor  # (components, k)
    factors: Tensor  # (components, k, k), lower triangular

    kind = "mixture"

    @classmethod
    def normal(cls, mean: Tensor, factor: Tensor) -> "Mixture":
        return cls(mean.new_ones(1), mean[None], factor[None])

    @classmethod
    def around(cls, centre: Tensor, width: Tensor, components: int, noise: Noise) -> "Mixture":
        """Close to a Gaussian, with components that overlap."""
        own = min(1.6 * components ** (-1 / len(centre)) + 0.2, 0.75) if components > 1 else 1.0
        places = noise.even_normal(components, len(centre))
        return cls(
            centre.new_full((components,), 1 / components),
            centre + width * math.sqrt(1 - own**2) * places,
            (own * width).diag().repeat(components, 1, 1),
        )

    @property
    def inputs(self) -> int:
        return 1 + self.means.shape[1]

    def draw(self, normal: Tensor) -> Tensor:
        """Draws of equal weight, from standard normal rows of `inputs` columns."""
        level = torch.special.ndtr(normal[:, 0])
        chosen = torch.searchsorted(self.weights.cumsum(0)[:-1].contiguous(), level)
        return self.place(chosen, normal[:, 1:])

    def place(self, components: Tensor, z: Tensor) -> Tensor:
        return self.means[components] + (self.factors[components] * z[:, None, :]).sum(dim=2)

    def log_density(self, u: Tensor) -> Tensor:
        offsets = (u - self.means[:, None]).transpose(1, 2)
        z = torch.linalg.solve_triangular(self.factors, offsets, upper=False)
        log_scale = self.factors.diagonal(dim1=1, dim2=2).log().sum(dim=1)
        terms = (self.weights.log() - log_scale)[:, None] - z.square().sum(dim=1) / 2
        return terms.logsumexp(dim=0) - u.shape[1] * math.log(2 * math.pi) / 2

    def marginal_shares(self, places: Tensor) -> Tensor:
        """Each coordinate's distribution function, at (k, size) places."""
        z = (places - self.means[..., None]) / self.factors.norm(dim=2, keepdim=True)
        return torch.tensordot(self.weights, torch.special.ndtr(z), 1)

    def moments(self) -> tuple[Tensor, Tensor]:
        mean = self.weights @ self.means
        offsets = self.means - mean
        squares = offsets[:, :, None] * offsets[:, None] + self.factors @ self.factors.mT
        return mean, torch.tensordot(self.weights, squares, 1)

    def mapped(self, shift: Tensor, factor: Tensor) -> "Mixture":
        """The law of shift + factor @ u, for a lower triangular factor."""
        return Mixture(self.weights, shift + self.means @ factor.T, factor @ self.factors)

    def standardised(self) -> "Mixture":
        """With mean 0 and covariance I."""
        mean, covariance = self.moments()
        inverse = torch.linalg.inv(torch.linalg.cholesky(covariance)).tril()
        return self.mapped(-inverse @ mean, inverse)

    def redrawn(self, components: int, noise: Noise) -> "Mixture":
        """About the same law, from overlapping components of like weight.

        The way here leaves some components dead and others thin as streaks.
        """
        u = self.draw(noise.at("draws").even_normal(4096, self.inputs))
        return self.covering(u, components)

    @classmethod
    def covering(cls, u: Tensor, components: int) -> "Mixture":
        """A smooth law with the mean and covariance of the draws, which come in no order."""
        spread = u.quantile(0.9, dim=0) - u.quantile(0.1, dim=0) + 1e-100
        means = u[:components]
        for _ in range(5):  # k-means
            nearest = torch.cdist(u / spread, means / spread).argmin(dim=1)
            shares = (nearest == torch.arange(components, device=u.device)[:, None]).double() + 1e-9
            means = shares @ u / shares.sum(dim=1, keepdim=True)
        offsets = u - means[:, None]
        counts = shares.sum(dim=1)
        covariances = (offsets.mT * shares[:, None]) @ offsets / counts[:, None, None]
        variances = covariances.diagonal(dim1=1, dim2=2)
        floor = (0.03 * variances + (1e-4 * spread).square()).diag_embed()
        cells = cls(counts / counts.sum(), means, torch.linalg.cholesky(covariances + floor))
        return cells.blurred(_OVERLAP ** min(2 / u.shape[1], 1))

    def blurred(self, growth: float) -> "Mixture":
        """With each component's variance grown, and the whole shrunk back to its covariance."""
        mean = self.weights @ self.means
        offsets = self.means - mean
        between = offsets.T @ (self.weights[:, None] * offsets)
        within = (self.weights[:, None, None] * (self.factors @ self.factors.mT)).sum(dim=0)
        old, new = (torch.linalg.cholesky(between + share * within) for share in (1, growth))
        shrink = torch.linalg.solve_triangular(new, old, upper=False, left=False).tril()
        factors = math.sqrt(growth) * shrink @ self.factors
        return Mixture(self.weights, mean + offsets @ shrink.T, factors)

    def allot(self, blocks: int) -> Tensor:
        """The component of each block: one block for all, and the rest to the heavier ones."""
        count = len(self.weights)
        spare = max(blocks - count, 0)
        shares = self.weights**0.75
        edges = (shares.cumsum(0) / shares.sum() * spare).round().long()
        return torch.repeat_interleave(1 + edges.diff(prepend=edges.new_zeros(1)))

    # A round moves the mixture by a step of shape (components, 1 + k + k (k + 1) / 2): for each
    # component its log weight, its mean, and the lower triangle that multiplies its factor.

    def step_units(self) -> Tensor:
        """Sizes of step that change the law about equally, by Fisher's information."""
        count, k = self.means.shape
        row, column = self.triangle()
        own = torch.cat([self.means.new_ones(1 + k), 1 / (1 + (row == column).double()).sqrt()])
        return (self.weights + 0.1 / count).rsqrt()[:, None] * own

    def triangle(self) -> tuple[Tensor, Tensor]:
        k = self.means.shape[1]
        row, column = torch.tril_indices(k, k, device=self.means.device)
        return row, column

    def moved(self, step: Tensor) -> "Mixture":
        k = self.means.shape[1]
        step = _LONGEST_MOVE * (step / _LONGEST_MOVE).tanh()
        row, column = self.triangle()
        entries = step[:, 1 + k :]
        change = torch.zeros_like(self.factors)
        change[:, row, column] = torch.where(row == column, entries.exp(), entries)
        return Mixture(
            (self.weights.clamp(min=_LIGHTEST).log() + step[:, 0]).softmax(dim=0),
            self.means + (self.factors * step[:, None, 1 : 1 + k]).sum(dim=2),
            self.factors @ change,
        )
