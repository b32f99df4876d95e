"""The law's last mean and covariance: without bias, and without correlations if none are needed.

The working model is only about right. So simulated rows are inverted just as the data are, and the
law moves until both have the same score (Kuk, 1995).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.fitting.inversion.normal_law import LONGEST, Likelihoods, NormalLaw, Posteriors
from ana_cli.fitting.inversion.subspace import Subspace, smoothness
from ana_cli.laws.law_errors import REPLICATES
from ana_cli.noise import Noise

ROUNDS, SETTLED = 5, 3.0  # the last in log-likelihood
LEVEL = 0.005  # of each of the two tests for correlation
SIMULATED_NOISE = 1.25  # the variance of a corrected score, over that of the data's
HOPELESS = 4.0  # times a test's limit: further rounds would not bring it under
UNFINISHED = 1.5  # times the last step: the error of rounds that end early


@dataclass(frozen=True)
class Corrected:
    law: NormalLaw
    before: NormalLaw  # its last step
    seen: Posteriors
    subspace: Subspace
    precision: Tensor | None = None  # of the log-spreads, if the entries are independent

    def errors(self, noise: Noise) -> tuple[Tensor, Tensor]:
        """REPLICATES draws of the errors in the mean and in the covariance."""
        law, (means, covariances) = self.law, self.subspace.errors(self.seen, noise)
        if self.precision is not None:
            root = torch.linalg.cholesky(torch.linalg.inv(self.precision))
            logs = noise.at("spreads").normal(*means.shape) @ root.T
            covariances = (2 * logs * law.spreads.square()).diag_embed()
        left = UNFINISHED * noise.at("left").normal(REPLICATES, 1)
        return (
            means + left * (law.mean - self.before.mean),
            covariances + left[..., None] * (law.covariance - self.before.covariance),
        )


@dataclass(frozen=True)
class Correction:
    subspace: Subspace
    observed: Likelihoods  # within the subspace
    # The same for rows from a law of this mean and covariance. None if rows are inverted exactly.
    simulate: Callable[[NormalLaw], Likelihoods] | None

    def simplest(
        self, fitted: NormalLaw, spreads: Tensor, follows: Tensor, covariance: str | None
    ) -> Corrected:
        """From the plain fit, and the reference's `spreads`. `covariance` is the user's word."""
        if covariance != "full":
            start = NormalLaw(fitted.mean, spreads.diag())
            found, evidence = self._independent(start, follows, covariance is None)
            if evidence < 1 or covariance == "diagonal":
                return found
        return self._free(fitted)

    def _posteriors(self, law: NormalLaw) -> tuple[Posteriors, Posteriors | None]:
        ours = self.observed.posteriors(self.subspace.projected(law)).aligned()
        return ours, self.simulate and self.simulate(law).posteriors(ours.law)

    def _free(self, law: NormalLaw) -> Corrected:
        for _ in range(ROUNDS):
            ours, theirs = self._posteriors(law)
            shift, growth = ours.scoring_step(theirs)
            before, law = law, self.subspace.completed(ours.law.moved(shift, growth))
            if _gain(ours, shift, growth) < SETTLED:
                break
        return Corrected(law, before, ours, self.subspace)

    def _independent(
        self, law: NormalLaw, follows: Tensor, may_give_up: bool
    ) -> tuple[Corrected, float]:
        """Also the evidence of a correlation, which is significant from 1."""
        rows, subspace = len(self.observed.u), self.subspace
        for _ in range(ROUNDS):
            ours, theirs = self._posteriors(law)
            (shift, excess), information = ours.shift_and_excess(theirs), ours.information[1]
            axes = torch.linalg.solve(subspace.reference.factor, law.factor)[: subspace.rank]
            axes = torch.linalg.solve(ours.law.factor, axes).T  # (entries, rank)
            products, logs = axes[:, None] * axes, law.spreads.log()
            crossed = ((products @ information) * products).sum(dim=2)
            prior = smoothness(logs, follows)
            precision = 2 * rows * crossed + prior + torch.ones_like(logs).diag()
            score = rows * ((axes @ excess) * axes).sum(dim=1) - prior @ logs
            step = torch.linalg.solve(precision, score)
            growth = 2 * (axes.T * step) @ axes
            evidence = _correlation(excess - information * growth, information, axes, crossed, rows)
            evidence /= SIMULATED_NOISE if theirs else 1
            logs = logs + step.clamp(-LONGEST / 2, LONGEST / 2)
            before, law = law, NormalLaw(law.mean + law.factor @ axes @ shift, logs.exp().diag())
            if (may_give_up and evidence > HOPELESS) or _gain(ours, shift, growth) < SETTLED:
                break
        return Corrected(law, before, ours, subspace, precision), evidence


def _gain(seen: Posteriors, shift: Tensor, growth: Tensor) -> float:
    on_shift, on_growth = seen.information
    return len(seen.means) * float(on_shift @ shift**2 + (on_growth * growth**2).sum() / 2) / 2


def _correlation(
    excess: Tensor, information: Tensor, axes: Tensor, crossed: Tensor, rows: int
) -> float:
    """Score tests for many small correlations and for one large one: the larger over its limit."""
    k, rank = axes.shape
    freedom, tail = max(rank * (rank + 1) / 2 - min(k, rank), 1), -math.log(LEVEL)
    many = rows / 2 * float((excess.square() / (information + 1 / rows)).sum())
    variances = axes.square() @ information @ axes.square().T + crossed + 1 / rows
    one = rows * float(((axes @ excess @ axes.T).square() / variances).triu(1).max())
    # Bounds on the chi-square's quantile (Laurent and Massart, 2000), and on the largest square.
    limit = freedom + 2 * math.sqrt(freedom * tail) + 2 * tail
    return max(many / limit, one / (2 * (tail + math.log(k * k / 2))))
