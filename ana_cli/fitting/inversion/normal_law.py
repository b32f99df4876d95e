"""The mean and covariance of a law whose draws are each seen through normal noise of their own.

Fisher scoring, in the coordinates in which the law is N(0, I) and the mean information is diagonal.
A prior with heavy tails draws it towards N(0, I), and the data overrule that at little cost.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import torch
from torch import Tensor

STEPS, HALVINGS, TOLERANCE = 30, 6, 0.1  # the last in log-likelihood
LONGEST = 3.0  # of one step, in the logarithm of a variance
_NUMBERS = 2**21


@dataclass(frozen=True)
class NormalLaw:
    mean: Tensor
    factor: Tensor  # any root of the covariance

    @classmethod
    def standard(cls, like: Tensor) -> "NormalLaw":
        return cls(torch.zeros_like(like), torch.ones_like(like).diag())

    @property
    def covariance(self) -> Tensor:
        return self.factor @ self.factor.T

    @property
    def spreads(self) -> Tensor:
        return self.factor.norm(dim=1)

    @property
    def triangle(self) -> Tensor:
        """Cholesky's root of the covariance, without the rounding of squaring the factor."""
        root: Tensor = torch.linalg.qr(self.factor.T).R.T
        return root * root.diagonal().sign()

    def whitened(self, u: Tensor) -> Tensor:
        return (u - self.mean) @ torch.linalg.inv(self.factor).T

    def moved(self, shift: Tensor, growth: Tensor) -> "NormalLaw":
        """To N(shift, I + growth) in its own coordinates, but by a limited factor."""
        sizes, axes = torch.linalg.eigh(growth)
        sizes = (1 + sizes).clamp(min=0).log().clamp(-LONGEST, LONGEST)
        root = (axes * (sizes / 2).exp()) @ axes.T
        return NormalLaw(self.mean + self.factor @ shift, self.factor @ root)


@dataclass(frozen=True)
class Likelihoods:
    """A row's -2 log-likelihood at u + x is squares - 2 pulls' x + x' precisions x."""

    u: Tensor  # (n, k)
    precisions: Tensor  # (n, k, k)
    gradients: Tensor
    squares: Tensor
    inflation: Tensor  # of each row's noise variance

    def __getitem__(self, at: slice) -> "Likelihoods":
        return Likelihoods(*(getattr(self, field.name)[at] for field in fields(self)))

    def put(self, at: Tensor, part: "Likelihoods") -> None:
        for field in fields(self):
            getattr(self, field.name)[at] = getattr(part, field.name)

    def roots(self, law: NormalLaw) -> Tensor:
        """Cholesky factors of the posterior precisions, in the law's own coordinates."""
        precisions = law.factor.T @ (self.precisions @ law.factor)
        diagonal = precisions.diagonal(dim1=1, dim2=2)
        diagonal += 1 + 1e-15 * diagonal.sum(dim=1, keepdim=True)  # for the rounding of the rest
        return torch.linalg.cholesky(precisions)

    def posteriors(self, law: NormalLaw) -> "Posteriors":
        count, k = self.u.shape
        found = Posteriors(law, 0 * self.squares, 0 * self.u, torch.empty_like(self.precisions))
        for first in range(0, count, size := max(_NUMBERS // k**2, 1)):
            at = slice(first, first + size)
            part = self[at]
            root, z = part.roots(law), law.whitened(part.u)
            found.covariances[at] = torch.cholesky_inverse(root)
            downhill = part.gradients @ law.factor - z
            step = (found.covariances[at] @ downhill[..., None])[..., 0]
            least = part.squares + (z.square() - downhill * step).sum(dim=1)
            found.likelihoods[at] = -least / 2 - root.diagonal(dim1=1, dim2=2).log().sum(dim=1)
            found.means[at] = z + step
        return found


@dataclass(frozen=True)
class Posteriors:
    """Of each row's parameters, in the law's own coordinates."""

    law: NormalLaw
    likelihoods: Tensor  # (n,), as logarithms
    means: Tensor
    covariances: Tensor

    def standardised(self) -> tuple[Tensor, Tensor]:
        """The means and covariances by entry, each in its own spread."""
        turn = self.law.factor / self.law.spreads[:, None]
        return self.means @ turn.T, turn @ self.covariances @ turn.T

    def aligned(self) -> "Posteriors":
        """In the coordinates along which the mean covariance is diagonal."""
        axes = torch.linalg.eigh(self.covariances.mean(dim=0)).eigenvectors
        law = NormalLaw(self.law.mean, self.law.factor @ axes)
        return Posteriors(
            law, self.likelihoods, self.means @ axes, axes.T @ self.covariances @ axes
        )

    @cached_property
    def information(self) -> tuple[Tensor, Tensor]:
        """Of one row: on each shift, and twice that on each growth. They must be `aligned`."""
        shown = 1 - self.covariances.diagonal(dim1=1, dim2=2)
        crossed = self.covariances.square().mean(dim=0).fill_diagonal_(0)
        return shown.mean(dim=0), shown.T @ shown / len(shown) + crossed

    def shift_and_excess(self, less: "Posteriors | None") -> tuple[Tensor, Tensor]:
        """The scoring step of the mean, and then the score of a growth, for one row.

        With `less`, they lead to where these rows have the same score as those.
        """
        rows = len(self.means)
        score = self.means.mean(dim=0) - (less.means.mean(dim=0) if less else 0)
        shift = (score + _prior(self.law)[1] / rows) / (self.information[0] + 1 / rows)
        return shift, self._excess(shift) - (less._excess(0 * shift) if less else 0)

    def scoring_step(self, less: "Posteriors | None" = None) -> tuple[Tensor, Tensor]:
        (shift, excess), (rows, k) = self.shift_and_excess(less), self.means.shape
        return shift, (excess + 2 * _prior(self.law)[2] / rows) / (self.information[1] + k / rows)

    def _excess(self, shift: Tensor) -> Tensor:
        """Of the posteriors' second moments over the law's, once it has moved by `shift`."""
        z = self.means - shift + self.covariances @ shift
        return z.T @ z / len(z) + self.covariances.mean(dim=0) - torch.ones_like(shift).diag()

    @cached_property
    def fit(self) -> float:
        return float(self.likelihoods.sum() + _prior(self.law)[0])


def _prior(law: NormalLaw) -> tuple[Tensor, Tensor, Tensor]:
    """Its logarithm, and the slopes of that in a shift and a growth.

    The covariance's weighs as many rows as there are dimensions, as noise in it grows with them.
    """
    weight, (_, sizes, turns) = len(law.mean) / 4, torch.linalg.svd(law.factor)
    logs, squares = 2 * sizes.log(), law.mean.square()
    value = -squares.sum().div(len(squares)).log1p() * len(squares) / 2
    by_mean = -law.mean / (1 + squares.mean())
    by_growth = (turns.T * (-2 * weight * logs / (1 + logs.square()))) @ turns
    return value - weight * logs.square().log1p().sum(), by_mean @ law.factor, by_growth


def fit_normal_law(evidence: Likelihoods, law: NormalLaw) -> tuple[Posteriors, float]:
    """The aligned posteriors under the best law, and its gain over the given one."""
    seen = evidence.posteriors(law).aligned()
    first = seen.fit
    for _ in range(STEPS):
        (shift, growth), before = seen.scoring_step(), seen.fit
        moves = (seen.law.moved(shift / 2**j, growth / 2**j) for j in range(HALVINGS))
        trials = map(evidence.posteriors, moves)
        seen = next((trial.aligned() for trial in trials if trial.fit > before), seen)
        if seen.fit < before + TOLERANCE:
            break
    return seen, seen.fit - first
