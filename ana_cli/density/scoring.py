"""The log-likelihood as a function of a point: its scores, its curvature, and steps up it.

A lone value has the log-density -z^2 / 2 - log(dx/dz), whose Fisher information is the mean of
a a' + b b', with a and b the gradients of z and of the logarithm. Summed over the data, that is a
generalised Gauss-Newton matrix (Schraudolph, 2002): it comes free with the scores, is never
negative, and is singular just where the simulator is. Sums over branches or nodes have no such
form, and get the Hessian by differences.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ana_cli.density.edges import Edges, edges_at
from ana_cli.density.inversion import Roots
from ana_cli.density.likelihood import Evaluation, Likelihood
from ana_cli.density.quadrature import Proposal
from ana_cli.laws.state import Unknowns
from ana_cli.solvers.levenberg_marquardt import damping_for
from ana_cli.solvers.normal import log_normal
from ana_cli.sources.source import FAULTS, Batch, NotFinite, where_defined

SECOND = 10.0  # axes, for second differences
SHORTENINGS = 5  # of an axis whose step leaves the possible
INVARIANT = 1e-6  # of the curvature: along a direction where no unit's score is more, it is none
LEAST_DAMPING = 1e-4  # on a chi-square scale, for a long move


@dataclass(frozen=True)
class Local:
    """To second order, for a move to point + axes x."""

    point: Tensor
    value: float
    axes: Tensor  # (entries, free)
    scores: Tensor  # (units, free)
    gradient: Tensor
    information: Tensor
    edges: Edges | None
    evaluation: Evaluation

    def step(
        self, scales: Tensor, radius: float = math.inf, held: int | None = None, shift: float = 0.0
    ) -> tuple[Tensor, float]:
        """The best move of the point within `radius` long moves, and the rise that it promises.
        A `held` entry moves by `shift`."""
        moving = self.axes.any(dim=1)
        per_move = torch.linalg.inv(self.axes[moving]) * scales[moving]
        free = torch.arange(len(scales), device=scales.device)[moving] != (
            -1 if held is None else held
        )
        x = per_move[:, ~free].sum(dim=1) * shift / float(scales[held or 0])
        basis = per_move[:, free]
        sizes, turns = torch.linalg.eigh(basis.T @ self.information @ basis)
        basis, sizes = basis @ turns, sizes.clamp(min=0)
        slopes = basis.T @ (self.gradient - self.information @ x)
        damping = damping_for(
            radius, sizes.sqrt(), sizes.new_ones(len(sizes)).diag(), slopes, LEAST_DAMPING
        )
        basis = basis * (sizes + damping).rsqrt()
        move = slopes * (sizes + damping).rsqrt()
        if self.edges is not None and len(move):
            normals = self.edges.slopes
            move = _projected(move, normals @ basis, self.edges.room + normals @ x)
        x = x + basis @ move
        return self.axes @ x, float(x @ self.gradient - x @ self.information @ x / 2)


def _projected(move: Tensor, normals: Tensor, room: Tensor) -> Tensor:
    """The nearest to `move` with room + normals x >= 0, as in Lawson and Hanson's LDP."""
    lengths = normals.norm(dim=1)
    normals, lacks = (
        x[lengths > 0] for x in (normals / lengths[:, None], -(room + normals @ move) / lengths)
    )
    if not (lacks > 0).any():
        return move
    from scipy.optimize import nnls  # slow to import, and needed only at an edge

    matrix = torch.cat([normals.T, lacks[None] / lacks.max()])
    target = torch.zeros_like(matrix[:, 0])
    target[-1] = 1
    rest = matrix @ matrix.new_tensor(nnls(matrix.cpu().numpy(), target.cpu().numpy())[0]) - target
    return move - lacks.max() * rest[:-1] / rest[-1] if rest[-1] < -1e-12 else 0 * move


class LogLikelihood:
    """Every evaluation adapts its nodes from the same `start`, so their order does not matter."""

    def __init__(
        self, likelihood: Likelihood, unknowns: Callable[[Tensor], Unknowns], start: Proposal | None
    ) -> None:
        self.likelihood, self._unknowns, self.start = likelihood, unknowns, start
        self.is_sum = likelihood.dimension > 0 or likelihood.structure.switch is not None
        self._last: tuple[Tensor, Evaluation] | None = None

    def at(self, point: Tensor) -> Evaluation:
        if self._last is None or not self._last[0].equal(point):
            self._last = point.clone(), self.likelihood.at(self._unknowns(point), self.start)
        return self._last[1]

    def __call__(self, point: Tensor) -> float:
        try:
            return float(
                self.likelihood.total(self.at(point).by_unit).nan_to_num(
                    -math.inf, -math.inf, -math.inf
                )
            )
        except FAULTS:
            return -math.inf

    def roughly(self, points: Tensor, start: Evaluation) -> Tensor:
        def totals(some: Tensor) -> Tensor:
            return self.likelihood.totals([*map(self._unknowns, some)], start)

        return where_defined(totals, points, points.new_full((1,), -math.inf))

    def local(self, point: Tensor, axes: Tensor, with_hessian: bool = True) -> Local:
        """Without its Hessian, a sum gets the scores' outer product (Berndt and others, 1974)."""
        likelihood, here, value = self.likelihood, self.at(point), self(point)
        by_hessian, count = self.is_sum and with_hessian, len(here.unknowns.scalars)
        if 0 < count < len(point) == axes.shape[1]:  # turned so that few axes need simulations
            axes = axes @ torch.linalg.qr(axes[:count].T, "complete").Q
            axes[:count, count:] = 0
        for _ in range(SHORTENINGS * math.isfinite(value)):
            edges = None if self.is_sum else edges_at(likelihood, here, point + axes.T)
            if by_hessian:
                scores, information = self._second(here, point, axes)
            else:
                scores, information = self._first(here, point, axes, edges)
            is_sound = scores.isfinite().all(dim=0) & information.diagonal().isfinite()
            if is_sound.all() and information.isfinite().all():
                gradient = likelihood.total(scores.T)
                return Local(point, value, axes, scores, gradient, information, edges, here)
            axes = axes.where(is_sound & ~is_sound.all(), -axes / 8)
        runs = likelihood.runs([here.unknowns], here.places)
        likelihood.source(runs.u, Batch(runs.w, runs.rows))  # NaN there has its own message
        where = likelihood.source.describe(point[:count])
        raise NotFinite(f"Some observations are impossible at or next to {where}.")

    def climb(
        self, local: Local, scales: Tensor, steps: int, least: float, held: int | None = None
    ) -> tuple[Local, float]:
        """By the method of Levenberg and Marquardt, until the promised rise is below `least`.
        Also that rise."""
        radius = 1.0
        for _ in range(steps):
            move, promised = local.step(scales, radius, held)
            if promised < least:
                break
            point = local.point + move
            if -math.inf < self(point) < local.value + promised / 2:
                # A second-order correction (Fletcher, 1982): back to the floor of a curved valley.
                with suppress(*FAULTS):
                    back = self.like(local, point).step(
                        scales, float((move / scales).norm()) / 2, held
                    )[0]
                    point = max(point, point + back, key=self)
            gain = (self(point) - local.value) / promised
            radius = float((move / scales).norm()) * (2 if gain > 0.5 else 1 if gain > 0 else 0.25)
            if gain > 0:
                local = self.like(local, point)
        return local, local.step(scales, radius, held)[1]

    def like(self, other: Local, point: Tensor) -> Local:
        """A sum keeps the `other`'s Hessian, which costs far more than its scores."""
        found = self.local(point, other.axes, False)
        if not self.is_sum:
            return found
        ratios = torch.linalg.lstsq(other.axes, found.axes).solution
        return replace(found, information=ratios.T @ other.information @ ratios)

    def _first(
        self, here: Evaluation, point: Tensor, axes: Tensor, edges: Edges | None
    ) -> tuple[Tensor, Tensor]:
        """The likelihood ratio less 1 has mean zero under the model, however long the step."""
        likelihood, records = self.likelihood, self.likelihood.records
        if self.is_sum:
            moved = likelihood.near(here, [*map(self._unknowns, point + axes.T)])
            scores = _ratios(moved - here.by_unit).T
            return scores, scores.T * records.unit_counts @ scores
        roots, points = here.branches.as_seen(records.censored), point + axes.T
        scores = point.new_empty(len(points), len(here.by_unit))
        factors = point.new_empty(len(points), 2, *roots.low.shape)
        for at in likelihood.in_batches(here, torch.arange(len(points), device=point.device)):
            conditional, branches = likelihood.moved(here, [*map(self._unknowns, points[at])])
            censored = None if records.censored is None else records.censored.repeat(len(at))
            scores[at] = _ratios(conditional[..., 0] - here.by_unit)
            factors[at] = _gauss_newton_factors(roots, branches.as_seen(censored))
        factors *= records.counts.sqrt()[:, None] * (1 if edges is None else edges.weights)
        return scores.T, factors.flatten(1) @ factors.flatten(1).T

    def _second(self, here: Evaluation, point: Tensor, axes: Tensor) -> tuple[Tensor, Tensor]:
        likelihood, moves, count = self.likelihood, SECOND * axes.T, axes.shape[1]
        row, column = torch.tril_indices(count, count, -1, device=axes.device)
        points = point + torch.cat([moves, -moves, moves[row] + moves[column]])
        rises = likelihood.near(here, [*map(self._unknowns, points)]) - here.by_unit
        scores = (rises[:count] - rises[count : 2 * count]).T / (2 * SECOND)
        ahead, behind, both = likelihood.total(rises).tensor_split([count, 2 * count])
        bends = -(ahead + behind).diag()
        bends[row, column] = bends[column, row] = ahead[row] + ahead[column] - both
        if not bends.isfinite().all():
            return scores, bends
        sizes, turns = torch.linalg.eigh(bends / SECOND**2)
        root = turns * sizes.abs().sqrt()  # where it bends upwards, a step still leads uphill
        if len(scores) > count:  # a curved ridge has a Hessian, but no unit's score moves along it
            white = scores @ turns / sizes.abs().sqrt().clamp(min=1e-150)
            shares, directions = torch.linalg.eigh(white.T * likelihood.records.unit_counts @ white)
            root = root @ (directions * (shares > INVARIANT))
        return scores, root @ root.T


def _ratios(rises: Tensor) -> Tensor:
    """To second order only: far from the data, a rise may be anything."""
    return rises + rises.clamp(-0.1, 0.1).square() / 2


def _gauss_newton_factors(here: Roots, moved: Roots) -> Tensor:
    """(points, 2, records, width), whose products add to the Gauss-Newton matrix.

    An interval's normal mass is log-concave in its ends, and these factor that curvature.
    """
    low, high, logs = (
        (getattr(moved, name).view(-1, *here.low.shape) - getattr(here, name)).nan_to_num(0, 0, 0)
        for name in ("low", "high", "log_slopes")
    )
    if not here.is_atom.any():
        return torch.stack([low, logs], dim=1)
    masses = here.log_densities()
    below, above = ((log_normal(end[..., None]) - masses).exp() for end in (here.low, here.high))
    of_low = (below * (below - here.low)).nan_to_num(0)
    of_high = (above * (above + here.high)).nan_to_num(0)
    link = (below * above / of_low.sqrt()).nan_to_num(0, 0, 0)
    first = of_low.sqrt() * low - link * high
    second = (of_high - link.square()).clamp(min=0).sqrt() * high
    return torch.stack([first.where(here.is_atom, low), second.where(here.is_atom, logs)], dim=1)
