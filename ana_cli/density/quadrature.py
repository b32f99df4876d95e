"""Adaptive Gauss-Hermite quadrature (Naylor and Smith, 1982), for many small integrals at once.

Each integral has a normal proposal, which moves to its integrand's own mean and covariance. Where a
few nodes hold all the weight, a quadratic is fitted to the integrand's logarithm instead, as in
efficient importance sampling (Richard and Zhang, 2007). In more than three dimensions, Sobol
points take the place of the grid.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import torch
from torch import Tensor

from ana_cli.noise import Noise
from ana_cli.solvers.normal import log_normal
from ana_cli.solvers.scaling import moment_matched

ORDERS = {1: (7, 11, 21), 2: (3, 7, 13), 3: (3, 5, 8)}  # by dimension and level
SOBOL_POINTS = (64, 256, 1024)
ROUGH, USUAL, FINE = range(3)  # the levels: to adapt, to fit, and to report
PASSES = 15
SETTLED = 0.3  # of a proposal's spread: a move or a growth
BALANCED = 0.5  # of the rule's own effective number of nodes, from which moments are trusted
LONGEST_MOVE, MOST_GROWTH = 3.0, 2.0  # in one pass, in spreads

# From (integrals, nodes, k) places, and those integrals' indices, to (integrals, nodes).
LogIntegrand = Callable[[Tensor, Tensor], Tensor]


@dataclass(frozen=True)
class Rule:
    nodes: Tensor  # (nodes, k), for the standard normal
    weights: Tensor


@cache
def rule_for(dimension: int, level: int, device: torch.device) -> Rule:
    if dimension not in ORDERS:
        half = Noise((0,), device).at("nodes").even_normal(SOBOL_POINTS[level] // 2, dimension)
        nodes = moment_matched(torch.cat([half, -half])) if dimension else half[:1]
        return Rule(nodes, nodes.new_full((len(nodes),), 1 / len(nodes)))
    line = np.polynomial.hermite_e.hermegauss(ORDERS[dimension][level])
    nodes, weights = (
        torch.cartesian_prod(*[torch.tensor(one, device=device)] * dimension).view(-1, dimension)
        for one in line
    )
    return Rule(nodes, weights.prod(dim=1) / weights.prod(dim=1).sum())


@dataclass(frozen=True)
class Proposal:
    means: Tensor  # (integrals, k)
    factors: Tensor  # (integrals, k, k)

    def __getitem__(self, at: Tensor) -> "Proposal":
        return Proposal(self.means[at], self.factors[at])

    def places(self, rule: Rule) -> Tensor:
        return self.means[:, None] + rule.nodes @ self.factors.mT

    def log_density(self, places: Tensor) -> Tensor:
        z = (places - self.means[:, None]) @ torch.linalg.inv(self.factors).mT
        return log_normal(z) - torch.linalg.slogdet(self.factors)[1][:, None]

    def log_weights(self, rule: Rule) -> Tensor:
        """(integrals, nodes): with the integrand's logarithm, they give the integral's terms."""
        volumes = torch.linalg.slogdet(self.factors)[1][:, None]
        return rule.weights.log() - log_normal(rule.nodes) + volumes


def adapted(log_integrand: LogIntegrand, proposal: Proposal) -> Proposal:
    means, factors = proposal.means.clone(), proposal.factors.clone()
    at = torch.arange(len(means) * bool(means.shape[1]), device=means.device)
    rule = rule_for(means.shape[1], ROUGH, means.device)
    for _ in range(PASSES):
        if not len(at):
            break
        moves, sizes, axes = _fitted(
            log_integrand(Proposal(means, factors)[at].places(rule), at), rule
        )
        means[at] += (factors[at] @ moves[..., None])[..., 0]
        factors[at] = factors[at] @ (axes * sizes[:, None]) @ axes.mT
        at = at[moves.norm(dim=1).maximum(sizes.log().abs().amax(dim=1)) > SETTLED]
    return Proposal(means, factors)


def moments(shares: Tensor, places: Tensor) -> tuple[Tensor, Tensor]:
    """Means and covariances, from (integrals, nodes) shares."""
    means = (shares[..., None] * places).sum(dim=1)
    offsets = places - means[:, None]
    return means, (offsets.mT * shares[:, None]) @ offsets


def _fitted(logs: Tensor, rule: Rule) -> tuple[Tensor, Tensor, Tensor]:
    """In the proposal's own coordinates: the new mean, and the spreads along the new axes."""
    t, is_possible = rule.nodes, logs.isfinite()
    shares = (logs - log_normal(t) + rule.weights.log()).softmax(dim=1).nan_to_num(0)
    means, covariances = moments(shares, t)
    variances, axes = torch.linalg.eigh(covariances)
    is_balanced = BALANCED * shares.square().sum(dim=1) <= rule.weights.square().sum()

    # Where the integrand vanishes, it counts as a little below the lowest elsewhere.
    lowest = logs.where(is_possible, math.inf).amin(dim=1, keepdim=True).nan_to_num(0, 0)
    logs = (logs.where(is_possible, lowest - LONGEST_MOVE**2) - lowest) * rule.weights.sqrt()
    design = torch.cat([1 + 0 * t[:, :1], t, (t[:, :, None] * t[:, None]).flatten(1)], dim=1)
    found = logs @ torch.linalg.pinv(design * rule.weights.sqrt()[:, None]).T
    slopes, bends = found[:, 1 : 1 + t.shape[1]], found[:, 1 + t.shape[1] :].view_as(covariances)
    precisions, turns = torch.linalg.eigh(-(bends + bends.mT).nan_to_num(0, 0, 0))
    precisions = precisions.clamp(min=MOST_GROWTH**-2)
    newton = ((turns / precisions[:, None]) @ turns.mT @ slopes[..., None])[..., 0]
    newton = newton / (newton.norm(dim=1, keepdim=True) / LONGEST_MOVE).clamp(min=1)

    by_moments = (is_balanced & is_possible.any(dim=1))[:, None]
    spreads = variances.clamp(min=MOST_GROWTH**-2).sqrt().where(by_moments, precisions.rsqrt())
    moves = means.where(by_moments, newton.nan_to_num(0))
    return moves, spreads, axes.where(by_moments[..., None], turns)
