"""A Gaussian mixture from draws that are each seen through Gaussian noise of their own.

This is extreme deconvolution (Bovy, Hogg and Roweis, 2011), with the number of components chosen
by Schwarz's criterion. What a draw shows of z is exp(gradient' z - z' precision z / 2), so it may
show nothing at all in some directions.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

MOST_COMPONENTS = 6
FIRST_STEPS, MOST_STEPS = 15, 300  # of EM: for every split, and then for the best
TOLERANCE = 0.01  # in the log-likelihood
PRIOR_DRAWS, PRIOR_VARIANCE = 1.0, 0.05  # keep a component from closing in on a point
SPLIT = 0.8  # of a component's spread, to either side

Components = tuple[Tensor, Tensor, Tensor]  # weights, means and covariances


@dataclass(frozen=True)
class Evidence:
    precisions: Tensor  # (draws, k, k)
    gradients: Tensor  # (draws, k)

    @classmethod
    def of_posteriors(cls, means: Tensor, covariances: Tensor) -> "Evidence":
        """Under the prior N(0, I)."""
        identity = torch.ones_like(means[0]).diag()
        inverse = torch.linalg.inv(covariances + 1e-12 * identity)
        return cls(inverse - identity, (inverse @ means[..., None])[..., 0])

    def posteriors(self, law: Components) -> tuple[Tensor, Tensor, Tensor]:
        """By component and draw: the log of the joint chance, then the mean and covariance of z."""
        weights, means, covariances = law
        # With the draws along the last axis, tiny matrices take a fifth of LAPACK's time.
        precisions = self.precisions.permute(1, 2, 0).contiguous()
        gradients = self.gradients.T.contiguous()
        spread, log_volume = _swept(torch.linalg.inv(covariances)[..., None] + precisions)
        gradient = gradients - torch.tensordot(means, precisions, 1)
        move = (spread * gradient[:, None]).sum(dim=2)
        squares = (means[..., None] * (gradients + gradient) + gradient * move).sum(dim=1)
        return (
            weights.log()[:, None] + (squares - log_volume - covariances.logdet()[:, None]) / 2,
            (means[..., None] + move).mT,
            spread.permute(0, 3, 1, 2),
        )


def _swept(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Inverses and log-determinants of (components, k, k, draws), by the sweep operator."""
    logs = torch.zeros_like(matrices[:, 0, 0])
    for j in range(matrices.shape[1]):
        pivot, row = matrices[:, j, j].clone(), matrices[:, j].clone()
        column = row / pivot[:, None]
        matrices.addcmul_(column[:, :, None], row[:, None], value=-1)
        matrices[:, j] = matrices[:, :, j] = column
        matrices[:, j, j] = -1 / pivot
        logs += pivot.log()
    return matrices.neg_(), logs


def deconvolve(
    evidence: Evidence, components: int | None, repeats: float, tolerance: float = TOLERANCE
) -> Components:
    """With that many components, or else as many as the draws support.

    A resample holds a draw `repeats` times on average, which multiplies the gains of chance.
    """
    draws, size = evidence.gradients.shape
    one = evidence.gradients.new_ones(1, size)
    best, fit = _improved(evidence, (one[:, 0], 0 * one, one.diag_embed()), MOST_STEPS, tolerance)
    while len(best[0]) < (components or MOST_COMPONENTS):
        price = repeats * (
            _penalty(len(best[0]) + 1, size, draws) - _penalty(len(best[0]), size, draws)
        )
        if components is None and not price < math.inf:
            break
        splits = [_improved(evidence, law, FIRST_STEPS, tolerance) for law in _splits(best)]
        law, found = _improved(
            evidence, max(splits, key=lambda split: split[1])[0], MOST_STEPS, tolerance
        )
        if components is None and found < fit + price:
            break
        best, fit = law, found
    return best


def _penalty(components: int, size: int, draws: int) -> float:
    """Schwarz's, with the factor for small samples of Hurvich and Tsai (1989)."""
    count = components * (size + 1) * (size + 2) // 2 - 1
    spare = draws - count - 1
    return count / 2 * math.log(draws) * draws / spare if spare > 0 else math.inf


def _splits(law: Components) -> list[Components]:
    """Each component in two, along each column of its factor and along its longest axis."""
    weights, means, covariances = law
    found = []
    for index, covariance in enumerate(covariances):
        values, axes = torch.linalg.eigh(covariance)
        for axis in [*torch.linalg.cholesky(covariance).T[:3], axes[:, -1] * values[-1].sqrt()][
            : 1 if len(values) == 1 else None
        ]:
            order = [*range(len(weights)), index]
            new = weights[order], means[order], covariances[order]
            for at, side in ((index, SPLIT), (-1, -SPLIT)):
                new[0][at] /= 2
                new[1][at] += side * axis
                new[2][at] -= SPLIT**2 * axis.outer(axis)
            found.append(new)
    return found


def _improved(
    evidence: Evidence, law: Components, steps: int, tolerance: float
) -> tuple[Components, float]:
    fit, prior = -math.inf, PRIOR_DRAWS * PRIOR_VARIANCE * torch.ones_like(law[1][0]).diag()
    for _ in range(steps):
        chances, means, spreads = evidence.posteriors(law)
        before, fit = fit, float(chances.logsumexp(dim=0).sum())
        if abs(fit - before) < tolerance:
            break
        shares = chances.softmax(dim=0) + 1e-12
        counts = shares.sum(dim=1)
        centres = (shares[..., None] * means).sum(dim=1) / counts[:, None]
        offsets = means - centres[:, None]
        squares = (offsets.mT * shares[:, None]) @ offsets + (
            shares[..., None, None] * spreads
        ).sum(1)
        law = (
            counts / counts.sum(),
            centres,
            (squares + prior) / (counts + PRIOR_DRAWS)[:, None, None],
        )
    return law, fit
