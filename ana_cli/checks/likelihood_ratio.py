"""Intervals from the profile likelihood (Venzon and Moolgavkar, 1988).

An end lies where the signed root r of twice the fall reaches a level. That level is exact for a
normal linear model with n values and p unknowns, r^2 = n log(1 + t^2 / (n - p + 1)), and grows with
the sandwich's error over the model's. A bounded unknown that is orthogonal to the rest, such as a
spread, is shifted as by Cox and Reid's (1987) adjustment. One that k edges pin has a fall that
follows the gamma law of shape k.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.checks.intervals import Errors
from ana_cli.checks.skew import TIGHT, Z95, student_quantile
from ana_cli.density.scoring import Local, LogLikelihood
from ana_cli.laws.space import Space
from ana_cli.sources.solver import Spent
from ana_cli.sources.source import FAULTS

QUADRATIC = 0.1  # a root that is within this share of the expected one is extrapolated
CLOSE = 0.03  # errors: an end that is bracketed so closely is found
PROBE = 0.2  # errors
FEW = 50  # values
TRIALS, CLIMBS = 14, 8  # places along one side, and steps of the other unknowns at each
FURTHEST = 12.0  # long moves, beyond which a side is open
ORTHOGONAL = 0.3  # the largest correlation
SLIGHT = 0.02  # the shift is about p / sqrt(2 n), and below 0.1 not worth finding
PINNED = 1e-2  # the share of an unknown's variance that the edges leave
EDGE_FALLS = (2.996, 4.744, 6.296, 7.754)


@dataclass(frozen=True)
class ProfileInterval:
    ends: tuple[float, float]  # in the user's units, infinite where open
    curve: Tensor  # (points, 2): the value, and twice the fall
    is_pinned: bool
    is_rough: bool  # the others should have been fitted again, and the simulations were spent


def profiles(
    function: LogLikelihood, top: Local, space: Space, scales: Tensor, errors: Errors, count: int
) -> list[ProfileInterval | None]:
    """Of the first `count` entries, but for those that trade off with others."""
    source, values = function.likelihood.source, function.likelihood.records.values
    freedom = max(round(values) - len(scales) + 1, 1)
    level = math.sqrt(values * math.log1p(student_quantile(freedom) ** 2 / freedom))
    covariance = _covariance(top, scales)
    spreads = covariance.diagonal().sqrt()
    is_line = scales.new_tensor([one.without_far_ends().is_line for one in space.intervals]) > 0
    scales = scales.maximum(spreads * is_line)
    links = (covariance / spreads / spreads[:, None]).fill_diagonal_(0).abs().amax(dim=1)
    ratios = errors.stderr / space.stretch(top.point) / spreads
    # Student's level allows for the lost degrees of freedom already.
    ratios = (ratios * math.sqrt((freedom - 1) / values)).nan_to_num(1).clamp(min=1)
    if not count:
        return []
    traces, lengths = covariance / spreads[:, None], (level * ratios).minimum(2 * scales / spreads)
    looks = torch.stack([lengths * spreads, lengths, 0 * lengths], dim=1).repeat(2, 1, 1)
    if top.edges is not None or (spreads > TIGHT / 2 * scales).any() or values <= FEW:
        try:
            looks = _looks(function, top, covariance, (lengths[:, None] * traces)[:count])
        except Spent:
            return [None] * count
    last = source.simulations + max(source.simulations // 2, source.spare)
    found: list[ProfileInterval | None] = [None] * count
    for index in (spreads / scales)[:count].argsort().tolist():  # the loose ones cost the most
        if any(index in group and len(group) > 1 for group in errors.flat):
            continue
        side = _Sides(function, top, space, scales, index, traces[index])
        side.may_climb = source.simulations < last
        if [index] in errors.flat:  # the error says nothing, though one side may have an end
            if not side.may_climb:
                continue
            ratios[index], links[index], looks[:, index, 2] = 1, 1, math.inf
        pinning = _pinning(top, covariance, index)
        levels = [level * float(ratios[index])] * 2
        if any(pinning):
            looks[:, index, 2] = math.inf  # nothing is quadratic at an edge
            levels = [
                math.sqrt(2 * EDGE_FALLS[min(max(k, 1), len(EDGE_FALLS)) - 1]) for k in pinning
            ]
        elif (
            links[index] < ORTHOGONAL and not is_line[index] and len(scales) ** 2 > SLIGHT * values
        ):
            shift = min(max(side.adjustment(), -Z95 / 2), Z95 / 2)
            levels = [levels[0] - shift, levels[1] + shift]
        with suppress(Spent):
            low, high = (
                side.cliff(2 * j - 1)
                if any(pinning) and not pinning[j]
                else side.end(2 * j - 1, levels[j], *looks[j, index].tolist())
                for j in range(2)
            )
            found[index] = ProfileInterval((low, high), side.curve(), any(pinning), side.is_rough)
    return found


def _looks(function: LogLikelihood, top: Local, covariance: Tensor, moves: Tensor) -> Tensor:
    """(2, unknowns, 3): down and up each trace, its own move, the root there, and the slope that
    the others would find, along one direction that mixes them all (Hutchinson, 1989)."""
    sizes, turns = torch.linalg.eigh(
        covariance / (spreads := covariance.diagonal().sqrt()) / spreads[:, None]
    )
    aside = PROBE * spreads * (turns @ sizes.clamp(min=0).sqrt())
    own = moves.diagonal()
    aside = aside - moves * (aside[: len(own)] / own)[:, None]
    ends = top.point + torch.cat([-moves, moves])
    values = function.roughly(torch.cat([ends, ends + aside.repeat(2, 1)]), top.evaluation)
    there, beside = values.view(2, 2, -1)
    bends = (torch.linalg.solve(covariance, aside.T) * aside.T).sum(dim=0)
    slopes = ((beside - there + bends / 2) / PROBE).nan_to_num(math.inf)
    return torch.stack(
        [own.expand(2, -1), (2 * (top.value - there).clamp(min=0)).sqrt(), slopes], dim=2
    )


def band_covariance(function: LogLikelihood, top: Local, scales: Tensor) -> Tensor:
    """Along the axes, times the squared quantile that is exact for a normal linear model."""
    values, per_entry = function.likelihood.records.values, torch.linalg.inv(top.axes)
    freedom = max(round(values) - len(scales) + 1, 1)
    factor = student_quantile(freedom) ** 2 * values / freedom
    return factor * per_entry @ _covariance(top, scales) @ per_entry.T


def _covariance(local: Local, scales: Tensor) -> Tensor:
    """Of the point. A flat direction counts as FURTHEST squared long moves wide."""
    per_move = torch.linalg.inv(local.axes) * scales
    information = per_move.T @ local.information @ per_move
    ridge = (1e-15 * information.diagonal() + FURTHEST**-4).diag()
    return torch.linalg.inv(information + ridge) * scales * scales[:, None]


def _pinning(top: Local, covariance: Tensor, index: int) -> tuple[int, int]:
    """The edges that loosen as this unknown falls, and as it rises. None unless they fix it."""
    if top.edges is None:
        return 0, 0
    normals = top.edges.slopes @ torch.linalg.inv(top.axes)
    lengths = ((normals @ covariance) * normals).sum(dim=1).sqrt()
    normals = (normals / lengths[:, None])[top.edges.room < lengths]
    cosines = normals @ covariance @ normals.T
    normals = normals[~(cosines.tril(-1) > 1 - PINNED).any(dim=1)]
    along = normals @ covariance[index]
    weights = torch.linalg.pinv(normals @ covariance @ normals.T) @ along
    if weights @ along < (1 - PINNED) * covariance[index, index]:
        return 0, 0
    weights = weights / covariance[index, index].sqrt()
    return int((weights < -(PINNED**0.5)).sum()), int((weights > PINNED**0.5).sum())


class _Sides:
    """Of one unknown. `trace` is how all move as it rises by one error, if all is linear."""

    def __init__(
        self,
        function: LogLikelihood,
        top: Local,
        space: Space,
        scales: Tensor,
        index: int,
        trace: Tensor,
    ) -> None:
        self._function, self._top, self._scales = function, top, scales
        self._index, self._trace, self._interval = index, trace, space.intervals[index]
        self._seen = {0.0: 0.0}  # by move, the root
        self.may_climb, self.is_rough = True, False

    def adjustment(self) -> float:
        """The slope of -1/2 log det of the others' information, over one error.

        The others stay: they are orthogonal, and on a fold any move changes their information.
        """
        top = self._top
        others = torch.arange(len(self._scales), device=self._scales.device) != self._index
        share = min(0.5, float(self._scales[self._index] / self._trace[self._index]) / 2)
        if not (self.may_climb and others.any()):
            return 0.0
        try:
            here, there = (
                self._function.local(top.point + s * self._trace * ~others, top.axes, False)
                for s in (0, share)
            )
        except (*FAULTS, Spent):
            return 0.0
        logs = []
        for local in (here, there):
            covariance = _covariance(local, self._scales) / self._scales / self._scales[:, None]
            logs.append(float(covariance.logdet() - covariance[self._index, self._index].log()))
        # The outer product of scores, which a sum has, changes twice as fast as the information.
        slope = (logs[1] - logs[0]) / (2 * share) / (1 + self._function.is_sum)
        return slope if math.isfinite(slope) else 0.0

    def end(self, side: int, level: float, move: float, root: float, slope: float) -> float:
        """A straight look along the trace has found this `root` and `slope` after this `move`."""
        long, error = float(self._scales[self._index]), float(self._trace[self._index])
        is_straight = abs(root * error / move - 1) < QUADRATIC and level * error < 2 * long
        is_straight &= abs(slope) < math.sqrt(QUADRATIC) * root
        is_straight &= self._function.likelihood.records.values > FEW  # a spread would follow
        if is_straight or (not self.may_climb and 0 < root < math.inf):
            self._seen[side * move], self.is_rough = root, self.is_rough or not is_straight
            # The root bends a little, as it does from the top to the look.
            bend = (move / root - error) / root
            return self._value(side * level * (error + max(bend * level, -error / 2)))
        inner, outer, local = (0.0, 0.0), math.inf, self._top
        close = CLOSE * min(error, long)
        move = move * min(max(level / (root + 1e-9), 0.5), 2)
        for _ in range(TRIALS):
            root, reached = self._profiled(local, side * move)
            self._seen[side * move] = root
            # By the secant through the last place inside, kept within what is known.
            guess = move + (level - root) * (move - inner[0]) / max(root - inner[1], 1e-9)
            if abs(root / level - 1) < QUADRATIC / 2 and abs(guess / move - 1) < 2 * QUADRATIC:
                return self._value(side * guess)
            if root < level:
                inner, local = (move, root), reached
            else:
                outer = move
            if inner[0] > FURTHEST * long or outer - inner[0] < close:
                break
            width = min(outer, 4 * inner[0] or outer) - inner[0]
            guess = guess if root < math.inf else inner[0] + width / 4
            move = min(max(guess, inner[0] + width / 20), inner[0] + 0.9 * width)
        return (
            self._value(side * min(outer, move + close))
            if outer < math.inf
            else self._interval.ends[side > 0]
        )

    def cliff(self, side: int) -> float:
        """On a side where no edge loosens, the likelihood rises until a row is impossible."""
        assert self._top.edges is not None
        errors = self._top.edges.cliff(side * torch.linalg.solve(self._top.axes, self._trace))
        return self._value(side * errors * float(self._trace[self._index]))

    def curve(self) -> Tensor:
        points = [(self._value(move), root**2) for move, root in sorted(self._seen.items())]
        table = self._scales.new_tensor(points)
        return table[table.isfinite().all(dim=1)]

    def _profiled(self, local: Local, move: float) -> tuple[float, Local]:
        """With the others at their best, from a place where they were."""
        function, index = self._function, self._index
        shift = float(self._top.point[index] + move - local.point[index])
        following = local.point + local.step(self._scales, 2.0, index, shift)[0]
        alone = local.point.index_put((local.point.new_tensor(index).long(),), following[index])
        point = max(alone, following, key=function)
        try:
            found, promised = function.climb(
                function.like(local, point), self._scales, CLIMBS, QUADRATIC, index
            )
        except FAULTS:
            return math.inf, local
        return self._root(found.value + promised), found

    def _root(self, value: float) -> float:
        return math.sqrt(2 * max(self._top.value - value, 0))

    def _value(self, move: float) -> float:
        return float(self._interval.value(self._top.point[self._index] + move))
