"""The mean of some features near the runs, as a function of the unknowns (Box and Wilson, 1951).

It is linear in the scalars. For a law, the runs are reweighted (Geyer and Thompson, 1992).
"""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.costly.discriminator import Discriminator
from ana_cli.costly.experiment import Experiment
from ana_cli.unknowns.mixture import Mixture

LEAST_EFFECTIVE = 0.3  # share of the draws that a reweighted law must rest on
DRAWS_A_FEATURE = 10  # at which a covariance is half believed
_STEP = 1e-5


@dataclass(frozen=True)
class Point:
    scalars: Tensor
    law: Mixture | None


def law_steps(law: Mixture) -> Tensor:
    """(parameters, *step): each changes the law about equally. The first weight follows."""
    units = law.step_units()
    return units.flatten().diag().view(-1, *units.shape)[1:]


class Surface:
    """Moves are in `axes` for the scalars, and then in `law_steps`."""

    def __init__(
        self,
        experiments: Sequence[Experiment],
        discriminator: Discriminator,
        further: Sequence[Experiment] = (),
    ) -> None:
        """The `experiments` have the same units. The `further` ones lend only their pairs."""
        last = experiments[-1].design
        self.axes, self.origin = last.axes, Point(last.scalars, last.law)
        count = len(last.scalars)
        phi = torch.cat([discriminator.of(one.centre) for one in experiments])
        u = torch.cat([one.centre.u for one in experiments])
        ok = torch.cat([one.centre.ok for one in experiments])
        self.moves, self.changes = phi.new_zeros(0, count), phi.new_zeros(0, phi.shape[2])
        if every := [one for one in (*further, *experiments) if one.design.pairs]:
            self.moves = self._in_axes(torch.cat([one.moves[one.paired] for one in every]))
            self.changes = torch.cat(
                [
                    (discriminator.of(one.ahead) - discriminator.of(one.behind))[one.paired] / 2
                    for one in every
                ]
            )
        self.slopes, self.slope_noise = regress(self.moves, self.changes)
        offsets = self._in_axes(u[..., :count] - last.scalars)
        phi, self.mean_offset = phi - offsets @ self.slopes.T, offsets[ok].mean(dim=0)

        # Each observed unit is compared with its own simulations.
        copies = ok.sum(dim=0)
        means = (phi * ok[..., None]).sum(dim=0) / copies.clamp(min=1)[:, None]
        seen = discriminator.of_data(last.units) - means
        self.compared = copies.expand(len(seen)) > 0
        self.observed = seen[self.compared]
        self._excess = float(ok.sum() / (ok.sum() - (copies > 0).sum()).clamp(min=1))
        self.simulated, self._draws = (phi - means)[ok], u[ok][:, count:]
        self.covariance = self._excess * self.simulated.T @ self.simulated / len(self.simulated)
        self._proposal = None
        if last.law is not None:  # the balance heuristic (Veach and Guibas, 1995)
            terms = [
                one.design.law.log_density(self._draws) + math.log(one.design.copies)
                for one in experiments
                if one.design.law is not None
            ]
            self._proposal = torch.stack(terms).logsumexp(dim=0)

    def of_fold(self, fold: int) -> "Surface":
        """With the slopes of half the pairs."""
        half, chosen = copy(self), self._folds == fold
        half.slopes, half.slope_noise = regress(self.moves[chosen], self.changes[chosen])
        return half

    def cross_fitted(self, first: Tensor, second: Tensor) -> "Surface":
        """Under the weights of both folds. Each fold gives the slopes of the other's weights: its
        own would flatter them, and the errors would come out too small."""
        weights, root = torch.linalg.qr(first + second)
        found, is_first = self.through(weights), (self._folds == 0)[:, None]
        changes = torch.where(is_first, self.changes @ second, self.changes @ first)
        found.changes = 2 * changes @ torch.linalg.pinv(root)
        found.slopes, found.slope_noise = regress(self.moves, found.changes)
        return found

    def through(self, weights: Tensor) -> "Surface":
        """Of these combinations of the features."""
        found = copy(self)
        found.changes = self.changes @ weights
        found.slopes, found.slope_noise = regress(self.moves, found.changes)
        found.observed, found.simulated = self.observed @ weights, self.simulated @ weights
        found.covariance = weights.T @ self.covariance @ weights
        return found

    def whitened(self) -> "Surface":
        """Again, as far as these runs show the features to have changed since their choice."""
        identity = torch.ones_like(self.covariance[0]).diag()
        trust = len(self.simulated) / (len(self.simulated) + DRAWS_A_FEATURE * len(identity))
        root = torch.linalg.cholesky(torch.lerp(identity, self.covariance, trust))
        found = self.through(torch.linalg.inv(root).T)
        # Weights that are chosen on these runs vary less on them than on others.
        found.covariance = found.covariance / (1 - trust * len(identity) / len(self.simulated)) ** 2
        return found

    @property
    def _folds(self) -> Tensor:
        return torch.arange(len(self.moves), device=self.moves.device) // 2 % 2

    def moved(self, point: Point, move: Tensor) -> Point:
        count = len(point.scalars)
        law = point.law and point.law.moved(torch.tensordot(move[count:], law_steps(point.law), 1))
        return Point(point.scalars + self.axes @ move[:count], law)

    def shares(self, law: Mixture | None) -> Tensor:
        """Of each draw under this law."""
        if law is None or self._proposal is None:
            return self._draws.new_full((len(self._draws),), 1 / len(self._draws))
        return (law.log_density(self._draws) - self._proposal).softmax(dim=0)

    def effective(self, law: Mixture | None) -> float:
        return float(1 / self.shares(law).square().sum())

    def is_supported(self, law: Mixture | None) -> bool:
        return self.effective(law) >= LEAST_EFFECTIVE * len(self._draws)

    def offset(self, point: Point) -> Tensor:
        return self._in_axes(point.scalars - self.origin.scalars)

    def gap(self, point: Point) -> Tensor:
        """Observed less simulated."""
        of_law = self._excess * self.shares(point.law) @ self.simulated
        return self.observed.mean(dim=0) - self.slopes @ self.offset(point) - of_law

    def jacobian(self, point: Point) -> tuple[Tensor, Tensor]:
        """(features, moves): of the simulated mean, and the variance of its noise."""
        if (law := point.law) is None:
            return self.slopes, self.slope_noise
        shares, here = self.shares(law), law.log_density(self._draws)
        scores = torch.stack(
            [law.moved(_STEP * step).log_density(self._draws) - here for step in law_steps(law)], 1
        )
        scores = shares[:, None] * (scores - shares @ scores) / _STEP
        phi = self._excess * (self.simulated - shares @ self.simulated)
        slopes, noise = phi.T @ scores, phi.square().T @ scores.square()
        return torch.cat([self.slopes, slopes], dim=1), torch.cat([self.slope_noise, noise], dim=1)

    def _in_axes(self, moves: Tensor) -> Tensor:
        return moves @ torch.linalg.inv(self.axes).T


def regress(moves: Tensor, changes: Tensor) -> tuple[Tensor, Tensor]:
    """(features, axes): slopes by least squares, and White's variance of their noise."""
    inverse = torch.linalg.pinv(moves.T @ moves, hermitian=True)
    slopes = changes.T @ moves @ inverse
    squares = (changes - moves @ slopes.T).square() * len(moves) / max(len(moves) - len(inverse), 1)
    return slopes, squares.T @ (moves @ inverse).square()
