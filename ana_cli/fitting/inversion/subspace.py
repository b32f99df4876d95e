"""The directions of a law that the rows show: a likelihood-informed subspace (Cui et al., 2014).

Along the others, the errors of linearising outweigh what the rows say. There the law is that of a
reference with independent entries, whose spreads follow those of their visible neighbours.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.fitting.inversion.normal_law import Likelihoods, NormalLaw, Posteriors
from ana_cli.laws.law_errors import REPLICATES
from ana_cli.noise import Noise

LEAST_SHOWN = 0.03  # of a direction's variance, by one row
SURPRISE = 5.0  # a direction also counts if rows stray along it this many times as far, in square
NEIGHBOURS = 0.3  # the usual change in a log-spread from one entry of a vector to the next
TRUSTED_ROWS = 256  # for the reference: with more, the errors of linearising would steer it


@dataclass(frozen=True)
class Subspace:
    """The first `rank` of the reference's own coordinates."""

    reference: NormalLaw
    rank: int
    shown: Tensor  # (k, k): the part of the entries' covariance that a row explains, as shares

    @classmethod
    def of(cls, evidence: Likelihoods, reference: NormalLaw, direct: int) -> "Subspace":
        """Only `direct` directions can move the outcomes. In others, rows stray by their bends."""
        seen = evidence.posteriors(reference)
        covariance = seen.covariances.mean(dim=0)
        hidden, axes = torch.linalg.eigh(covariance)
        strays = (seen.means @ axes).square().mean(dim=0) > SURPRISE * (1 - hidden).clamp(min=1e-9)
        strays[direct:] = False
        is_shown = (1 - hidden > LEAST_SHOWN) | strays
        order = (~is_shown).long().argsort(stable=True)
        turned = NormalLaw(reference.mean, reference.factor @ axes[:, order])
        shown = (axes * (1 - hidden) * is_shown) @ axes.T
        return cls(turned, max(int(is_shown.sum()), 1), shown)

    def reduced(self, evidence: Likelihoods) -> Likelihoods:
        """Of these coordinates alone, with the rest integrated out."""
        seen = evidence.posteriors(self.reference)
        y, covariances = seen.means[:, : self.rank], seen.covariances[:, : self.rank, : self.rank]
        identity = torch.ones_like(y[0]).diag()
        root = torch.linalg.cholesky(covariances + 1e-15 * identity)
        volumes = root.diagonal(dim1=1, dim2=2).log().sum(dim=1)
        squares = 2 * (volumes - seen.likelihoods) - y.square().sum(dim=1)
        return Likelihoods(
            y, torch.cholesky_inverse(root) - identity, y, squares, evidence.inflation
        )

    def projected(self, law: NormalLaw) -> NormalLaw:
        factor = torch.linalg.solve(self.reference.factor, law.factor)[: self.rank]
        mean = self.reference.whitened(law.mean)[: self.rank]
        return NormalLaw(mean, NormalLaw(mean, factor).triangle)

    def completed(self, law: NormalLaw) -> NormalLaw:
        """The law nearest to the reference that is `law` in these coordinates."""
        shown, hidden = self.reference.factor.tensor_split([self.rank], dim=1)
        factor = torch.cat([shown @ law.factor, hidden], dim=1)
        return NormalLaw(self.reference.mean + shown @ law.mean, factor)

    def next_spreads(self, law: NormalLaw, follows: Tensor) -> Tensor:
        """Of the reference, by Whittaker's smoother."""
        logs = law.spreads.log()
        weights = 2 * TRUSTED_ROWS * self.shown.square() + 1e-3 * torch.ones_like(logs).diag()
        system = weights + smoothness(logs, follows)
        return torch.exp(torch.linalg.solve(system, weights @ logs))

    def errors(self, seen: Posteriors, noise: Noise) -> tuple[Tensor, Tensor]:
        """REPLICATES draws of the errors in the whole law's mean and covariance."""
        count, k = len(seen.means), len(self.shown)
        on_shift, on_growth = (
            torch.nn.functional.pad(count * one, (0, k - self.rank) * one.dim())
            for one in seen.information
        )
        shifts = noise.at("mean").normal(REPLICATES, k) / (on_shift + 1).sqrt()
        draws = noise.at("covariance").normal(REPLICATES, k * k).view(-1, k, k)
        # What is not shown may be off by its own size, but few of k correlations can be large.
        unseen = torch.full_like(on_growth, k).fill_diagonal_(1)
        growths = (draws + draws.mT) / (2 * (on_growth + unseen)).sqrt()
        factor = self.completed(seen.law).factor
        return shifts @ factor.T, factor @ growths @ factor.T


def smoothness(logs: Tensor, follows: Tensor) -> Tensor:
    """The precision of a prior on log-spreads, which yields where they clearly jump.

    `follows` is 1 for each entry whose next belongs to the same vector.
    """
    changes = torch.ones_like(logs).diag().diff(dim=0)
    return changes.T * follows / (NEIGHBOURS**2 + logs.diff().square() / 4) @ changes
