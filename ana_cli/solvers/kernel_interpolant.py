"""Radial basis interpolation over a linear trend, tuned by leave-one-out error (Rippa, 1999).

The kernel is the inverse multiquadric. It converges as fast as a Gaussian on a smooth function,
and suffers less at a kink and outside its points.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

TUNED_POINTS, TUNED_COLUMNS, STEPS = 250, 12, 25  # at most
LEAST_NUGGET = 1e-11  # of the kernel's peak: below it, rounding rules the solution
TREND = 1e-2  # the variance of a slope, beside that peak
_PIECE = 2**17  # entries of the kernel at once, which stay in the processor's cache


@dataclass(frozen=True)
class Tuning:
    lengths: Tensor  # by input
    nugget: float


def tune(x: Tensor, y: Tensor, weights: Tensor, slack: Tensor) -> Tuning:
    """For inputs of order 1. The errors count by `weights`. `slack` adds to each point's nugget."""
    kept = (weights + 1e-9 / (1 + slack)).argsort(descending=True, stable=True)[:TUNED_POINTS]
    x, y, weights, slack = x[kept], y[kept] - y[kept].mean(dim=0), weights[kept], slack[kept]
    y = y @ torch.linalg.svd(y, full_matrices=False).Vh[:TUNED_COLUMNS].T
    floor = 1e-18 * y.square().sum(dim=1).mean() + 1e-300

    def loss(logs: Tensor) -> Tensor:
        nuggets = logs[-1].mul(4).exp() + LEAST_NUGGET + slack
        errors = _solve(x / logs[:-1].exp(), x, nuggets, y)[1].square().sum(dim=1)
        # Roots, so that one point beyond the others does not decide.
        return (weights @ (errors + floor).sqrt()).log() + 1e-3 * logs[:-1].square().sum()

    starts = [
        x.new_tensor([length] * x.shape[1] + [nugget / 4])
        for length in (-2.0, -1.0, 0.0, 1.0, 2.0)
        for nugget in (-20.0, -7.0)
    ]
    best = min(starts, key=lambda logs: float(loss(logs).nan_to_num(math.inf)))
    logs, lowest = best.clone().requires_grad_(), math.inf
    speeds, signs = torch.full_like(best, 0.3), torch.zeros_like(best)
    for _ in range(STEPS):  # Rprop (Riedmiller and Braun, 1993), which needs no scale
        with torch.enable_grad():
            value = loss(logs)
            slopes = torch.autograd.grad(value, logs)[0].nan_to_num(0).sign()
        if float(value.detach()) < lowest:
            best, lowest = logs.detach().clone(), float(value.detach())
        speeds, signs = speeds * torch.where(slopes * signs < 0, 0.5, 1.2), slopes
        logs = (logs.detach() - speeds.clamp(max=1) * slopes).requires_grad_()
    return Tuning(best[:-1].exp(), math.exp(4 * float(best[-1])) + LEAST_NUGGET)


class KernelInterpolant:
    def __init__(self, x: Tensor, y: Tensor, slack: Tensor, tuning: Tuning) -> None:
        self.lengths, self._mean = tuning.lengths, y.mean(dim=0)
        self._centres, nugget = x / tuning.lengths, tuning.nugget
        while (
            not (found := _solve(self._centres, x, nugget + slack, y - self._mean))[0]
            .isfinite()
            .all()
        ):
            if (nugget := 10 * nugget) > 1:
                raise torch.linalg.LinAlgError("The runs overflow.")
        self._weights, errors = found
        self._slopes = TREND * x.T @ self._weights
        # Each point from the others. By way of its own value, so that rounding shows too.
        self.left_out = self(x) + (nugget + slack)[:, None] * self._weights - errors

    def __call__(self, x: Tensor) -> Tensor:
        pieces = (x / self.lengths).split(max(_PIECE // len(self._centres), 1))
        bends = torch.cat([_kernel(one, self._centres) @ self._weights for one in pieces])
        return torch.addmm(bends + self._mean + self._weights.sum(dim=0), x, self._slopes)


def _kernel(x: Tensor, centres: Tensor) -> Tensor:
    left = torch.cat([x, x.square().sum(dim=1, keepdim=True)], dim=1)
    right = torch.cat([-2 * centres, torch.ones_like(centres[:, :1])], dim=1)
    return torch.addmm(1 + centres.square().sum(dim=1), left, right.T).rsqrt_()


def _solve(scaled: Tensor, x: Tensor, nuggets: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    """The weights and the leave-one-out errors, or NaN where the matrix is singular to rounding."""
    matrix = _kernel(scaled, scaled) + 1 + TREND * x @ x.T + nuggets.diag()
    root, failure = torch.linalg.cholesky_ex(matrix)
    if failure:
        return (matrix @ y * math.nan,) * 2
    weights = torch.cholesky_solve(y, root)
    return weights, weights / torch.cholesky_inverse(root).diagonal()[:, None]
