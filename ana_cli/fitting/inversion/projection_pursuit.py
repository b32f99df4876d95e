"""The axes along which a sample is least like a normal law, by FastICA (Hyvärinen, 1999)."""

import torch
from torch import Tensor

from ana_cli.solvers.scaling import covariance_of, whitening

STEPS = 30
# Of each contrast under a normal law: its mean, and its variance beyond the first two moments'.
_MEANS, _VARIANCES = (0.5**0.5, 0.0), (3**-0.5 - 0.5 - 1 / 16, 3**-1.5 - 1 / 8)


def least_normal_axes(z: Tensor, most: int, least_index: float) -> Tensor:
    """(axes, k), orthonormal: up to `most` whose index, a chi-square, is over `least_index`."""
    white, _ = whitening(covariance := covariance_of(z), 1e-6 * covariance.diagonal().mean())
    y, found = (z - z.mean(dim=0)) @ white, z[:0]
    # The axes of the fourth moments, and the coordinates themselves, serve as starts.
    fourth = torch.linalg.eigh((y * y.square().sum(dim=1, keepdim=True)).T @ y).eigenvectors
    starts = torch.cat([fourth.T, torch.linalg.inv(white).T])
    for _ in range(most):
        axes = torch.cat([_fixed_points(y, starts, found, kind) for kind in range(2)])
        even, odd = (
            (_contrast(y @ axes.T, kind)[0].mean(dim=0) - mean) ** 2 / variance
            for kind, (mean, variance) in enumerate(zip(_MEANS, _VARIANCES, strict=True))
        )
        best = (len(y) * (even + odd)).nan_to_num(0).max(dim=0)
        if best.values < least_index or len(found) == z.shape[1]:
            break
        found = torch.cat([found, axes[best.indices, None]])
    return torch.linalg.qr(white @ found.T).Q.T


def _contrast(x: Tensor, kind: int) -> tuple[Tensor, Tensor, Tensor]:
    """A bell for modes and tails, or its slope for skew, with two derivatives up to their sign."""
    bell = (-x.square() / 2).exp()
    hermite = [bell, x * bell, (x * x - 1) * bell]
    if kind:
        hermite = [*hermite[1:], x * hermite[2] - 2 * hermite[1]]
    return hermite[0], hermite[1], hermite[2]


def _fixed_points(y: Tensor, axes: Tensor, taken: Tensor, kind: int) -> Tensor:
    for step in range(STEPS + 1):
        if step:
            _, slope, bend = _contrast(y @ axes.T, kind)
            axes = slope.T @ y / len(y) + bend.mean(dim=0)[:, None] * axes
        axes = axes - axes @ taken.T @ taken
        axes = axes / (axes.norm(dim=1, keepdim=True) + 1e-300)
    return axes
