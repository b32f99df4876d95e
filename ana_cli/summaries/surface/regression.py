"""The mean of some features near the runs, as a function of the unknowns (Box and Wilson, 1951).

It is linear in the scalars' free coordinates, or close to a bound in their own values, as the
bound would hide their slopes. For a law, the runs are reweighted (Geyer and Thompson, 1992).
"""

import math
from collections.abc import Sequence
from copy import copy

import torch
from torch import Tensor

from ana_cli.laws.mixture import Mixture
from ana_cli.laws.state import Generator, Unknowns
from ana_cli.sources.paid import PaidSource
from ana_cli.summaries.matching import LEAST_KEPT, MARGIN
from ana_cli.summaries.sieve import WINSORISED
from ana_cli.summaries.surface.discriminator import UnitFeatures, excess
from ana_cli.summaries.surface.experiment import Experiment

LEAST_EFFECTIVE = 0.3  # share of the draws that a reweighted law must rest on
DRAWS_A_FEATURE = 10  # at which a covariance is half believed
NEAR, PAIRS_NEAR = 3.0, 5.0  # axes from the runs: the surface is trusted, and pairs lend slopes


class Surface:
    """Slopes are for one axis of the last plan."""

    def __init__(
        self,
        source: PaidSource,
        experiments: Sequence[Experiment],
        discriminator: UnitFeatures,
        at_bound: Tensor,
        further: Sequence[Experiment] = (),
    ) -> None:
        """The `experiments` have the same units. The `further` ones lend only those of their
        pairs that lie near: further out, a polynomial feature has slopes many times too steep."""
        last, self._source, self._at_bound = experiments[-1].plan, source, at_bound
        self._per_axis, self.origin = torch.linalg.inv(last.axes), Unknowns(last.scalars, last.law)
        count = len(last.scalars)
        phi = torch.cat([discriminator.of(one.centre) for one in experiments])
        u = torch.cat([one.centre.u for one in experiments])
        ok = torch.cat([one.centre.ok for one in experiments])
        self.moves, self.changes = phi.new_zeros(0, count), phi.new_zeros(0, phi.shape[2])
        if every := [one for one in (*further, *experiments) if one.plan.pairs]:
            pairs = (torch.stack([one.ahead.u, one.behind.u])[:, one.paired] for one in every)
            ends = self.offset(torch.cat([*pairs], dim=1)[..., :count])
            of = discriminator.of
            changes = torch.cat([(of(one.ahead) - of(one.behind))[one.paired] for one in every])
            is_near = ends.norm(dim=2).amax(dim=0) <= PAIRS_NEAR
            self.moves = (ends[0] - ends[1])[is_near] / 2
            # Features that were whitened on few runs can leap on others, and drown every slope.
            self.changes = (changes[is_near] / 2).clamp(-WINSORISED, WINSORISED)
        self.slopes, self.slope_noise = regress(self.moves, self.changes)
        offsets = self.offset(u[..., :count])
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
        self.readout, self._proposal = torch.ones_like(self.covariance[0]).diag(), None
        if last.law is not None:  # the balance heuristic (Veach and Guibas, 1995)
            terms = [
                one.plan.law.log_density(self._draws) + math.log(one.plan.copies)
                for one in experiments
                if one.plan.law is not None
            ]
            self._proposal = torch.stack(terms).logsumexp(dim=0)

    def of_fold(self, fold: int) -> "Surface":
        """With the slopes of half the pairs, and for a law those of half the draws."""
        half, chosen = copy(self), _folds(self.moves) == fold
        half.slopes, half.slope_noise = regress(self.moves[chosen], self.changes[chosen])
        half.simulated = 2 * self.simulated * (_folds(self.simulated) == fold)[:, None]
        return half

    def cross_fitted(self, first: Tensor, second: Tensor) -> "Surface":
        """Under the weights of both folds. Each fold gives the slopes of the other's weights: its
        own would flatter them, and the errors would come out too small."""
        weights, root = torch.linalg.qr(first + second)

        def crossed(x: Tensor) -> Tensor:
            by_other = torch.where(_folds(x)[:, None] == 0, x @ second, x @ first)
            return 2 * by_other @ torch.linalg.pinv(root)

        found, simulated = self.through(weights), crossed(self.simulated)
        found.changes, found.simulated = crossed(self.changes), simulated - simulated.mean(dim=0)
        found.slopes, found.slope_noise = regress(self.moves, found.changes)
        return found

    def through(self, weights: Tensor) -> "Surface":
        """Of these combinations of the features."""
        found = copy(self)
        found.changes = self.changes @ weights
        found.slopes, found.slope_noise = regress(self.moves, found.changes)
        found.observed, found.simulated = self.observed @ weights, self.simulated @ weights
        found.covariance = weights.T @ self.covariance @ weights
        found.readout = self.readout @ weights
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

    def shares(self, law: Generator | None) -> Tensor:
        """Of each draw under this law."""
        if not isinstance(law, Mixture) or self._proposal is None:
            return self._draws.new_full((len(self._draws),), 1 / len(self._draws))
        return (law.log_density(self._draws) - self._proposal).softmax(dim=0)

    def effective(self, law: Generator | None) -> float:
        return float(1 / self.shares(law).square().sum())

    def variance(self, law: Generator | None) -> float:
        """Of the gap, over that of one unit."""
        return 1 / len(self.observed) + 1 / self.effective(law)

    def is_near(self, point: Unknowns) -> bool:
        is_supported = self.effective(point.law) >= LEAST_EFFECTIVE * len(self._draws)
        return is_supported and bool(self.offset(point.scalars).norm() <= NEAR)

    def offset(self, scalars: Tensor) -> Tensor:
        """In axes."""
        source, origin = self._source, self.origin.scalars
        linear = (source.stacked(scalars) - source.stacked(origin)) / source.stretch(origin)
        return linear.where(self._at_bound, scalars - origin) @ self._per_axis.T

    def per_move(self, scalars: Tensor) -> Tensor:
        """The derivative of `offset` there."""
        stretch = self._source.stretch
        return self._per_axis * (stretch(scalars) / stretch(self.origin.scalars)).where(
            self._at_bound, 1
        )

    def gap(self, point: Unknowns) -> Tensor:
        """Observed less simulated."""
        of_law = self._excess * self.shares(point.law) @ self.simulated
        return self.observed.mean(dim=0) - self.slopes @ self.offset(point.scalars) - of_law

    def jacobian(self, laws: Sequence[Mixture], step: float) -> tuple[Tensor, Tensor]:
        """(features, moves): the slopes, and the variance of their noise. After the scalars' axes
        come the moves of this `step` from the first of the `laws` to each of the others."""
        if not laws:
            return self.slopes, self.slope_noise
        shares, logs = self.shares(laws[0]), [law.log_density(self._draws) for law in laws]
        scores = torch.stack(logs[1:], dim=1) - logs[0][:, None]
        scores = shares[:, None] * (scores - shares @ scores) / step
        phi = self._excess * (self.simulated - shares @ self.simulated)
        slopes, noise = phi.T @ scores, phi.square().T @ scores.square()
        return torch.cat([self.slopes, slopes], dim=1), torch.cat([self.slope_noise, noise], dim=1)

    def instruments(self, laws: Sequence[Mixture], step: float) -> Tensor:
        """(features, moves): the slopes, under a Wiener filter.

        A feature whose observed values lie far outside the simulated ones is damped: its slope
        says little of them. The first lead the way there, and are not.
        """
        (slopes, noise), count = self.jacobian(laws, step), self.slopes.shape[1]
        weights = slopes.clone()
        for part in (slice(count), slice(count, None)):
            signal, error = (x[:, part].sum(dim=1, keepdim=True) for x in (slopes.square(), noise))
            # Of many features, some stand out by chance (Donoho and Johnstone, 1994).
            margin = MARGIN + math.log(len(slopes)) / max(slopes[:, part].shape[1], 1) ** 2
            weights[:, part] *= (1 - margin * error / (signal + 1e-300)).clamp(min=LEAST_KEPT)
        leading = max(len(laws) - 1, 1)
        weights[leading:] /= excess(self.observed)[leading:, None]
        return weights


def _folds(runs: Tensor) -> Tensor:
    return torch.arange(len(runs), device=runs.device) // 2 % 2


def regress(moves: Tensor, changes: Tensor) -> tuple[Tensor, Tensor]:
    """(features, axes): slopes by least squares, and White's variance of their noise."""
    inverse = torch.linalg.pinv(moves.T @ moves, hermitian=True)
    slopes = changes.T @ moves @ inverse
    squares = (changes - moves @ slopes.T).square() * len(moves) / max(len(moves) - len(inverse), 1)
    return slopes, squares.T @ (moves @ inverse).square()
