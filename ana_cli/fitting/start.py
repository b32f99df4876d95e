"""Find a starting point on any scale, from simulations alone."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ana_cli.fitting.noise import Noise
from ana_cli.fitting.quasi_likelihood import STRAYING, QuasiLikelihood
from ana_cli.fitting.simulator import Simulator

SWEEPS = 8
# Of equally good candidates the nearest wins. Going further, onto a plateau where an unknown has
# no effect, would leave the fit no slope to follow.
INDIFFERENCE = 1.0  # in log-likelihood
DEAD = 0.01
_FURTHEST = 16.0  # e-folds
_NEAR = (0.1, 0.3, 0.6, 1.0, 2.0, 3.0)
_FAR = (4.5, 6.0, 8.0, 10.0, 12.0, 14.0, 17.0, 20.0, 24.0, 28.0)
_NEAR_ON_LINE = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0, 2.0, 5.0, 15.0)
_FAR_ON_LINE = tuple(10 ** (power / 2) for power in range(-24, 25))


@dataclass(frozen=True)
class Start:
    centre: Tensor  # u of every unknown
    width: Tensor  # of each distribution, in u


def first_guess(simulator: Simulator) -> Tensor:
    """u at `problem.init`, and otherwise at zero: 0, 1 from a bound, or between two bounds."""
    init = simulator.problem.init
    guess = simulator.observed.new_zeros(len(simulator.intervals))
    for index, name in enumerate(simulator.problem.unknowns):
        if name in init:
            guess[index] = simulator.intervals[index].free(guess.new_tensor(init[name]))
    return guess


def find_start(simulator: Simulator, noise: Noise, shaken: bool = False) -> Start:
    """Search over the centres that have no `init`, and the log-widths of the distributions."""
    problem, search = simulator.problem, _Search(simulator, noise)
    count, widths = len(problem.unknowns), len(problem.distributions)
    guess = torch.cat([first_guess(simulator), simulator.observed.new_zeros(widths)])
    free = [i for i, name in enumerate(problem.unknowns) if name not in problem.init]
    free += range(count, count + widths)
    if shaken:  # a further start must not retrace the first
        guess[free] += 2 * noise.at("shake").normal(1, len(free))[0]
        free = noise.at("order").rng().permutation(free).astype(int).tolist()
    # An unknown with two bounds has its scale already, and must not make up for those without.
    boxed = [index for index, one in enumerate(simulator.intervals) if one.is_finite]
    unscaled = [index for index in free if index not in boxed]
    point = search.rescale(guess, unscaled)
    point = search.descend(point, unscaled)[0] if boxed else point
    point, cost = search.descend(point, free)
    if free:
        rival, rival_cost = search.evolve(guess, point, free)
        if rival_cost < cost - 3 * INDIFFERENCE:
            point, _ = search.descend(rival, free)
        point = search.explore(guess, point, free)
        point = search.revive(guess, search.retrace(guess, point, free), free)
    return Start(point[:count], point[count:].exp())


class _Search:
    def __init__(self, simulator: Simulator, noise: Noise) -> None:
        self._costs, self._noise = QuasiLikelihood(simulator, noise), noise
        self._count, widths = len(simulator.intervals), len(simulator.problem.distributions)
        self._on_line = [one.is_line for one in simulator.intervals] + [False] * widths
        self._is_cheap = simulator.context is None  # one set of simulations serves every row

    def rescale(self, point: Tensor, indices: list[int]) -> Tensor:
        """Scale all positive unknowns together, or the first to move takes all the blame."""
        line = torch.zeros_like(point)
        line[[index for index in indices if not self._on_line[index]]] = 1
        if line.sum() < 2:
            return point
        moves = point.new_tensor([0.0, *(-size for size in (*_NEAR, *_FAR[:6]))])
        return self.best(point + moves[:, None] * line)[0]

    def descend(self, point: Tensor, free: list[int]) -> tuple[Tensor, float]:
        """Move one coordinate at a time. This finds the orders of magnitude."""
        point, cost = self.best(point[None])
        reach = [max(abs(value), 1.0) for value in point.tolist()]
        for _ in range(SWEEPS):
            before, cost_before = point, cost
            for index in free:
                old = float(point[index])
                point, cost = self.along(
                    point, index, reach[index] if self._on_line[index] else None
                )
                reach[index] = abs(float(point[index]) - old) or reach[index] / 10
            if math.isfinite(cost_before):  # follow a valley that the coordinates zigzag along
                shares = point.new_tensor([0, 0.5, 1, 2])
                point, cost = self.best(point + shares[:, None] * (point - before))
            if not cost < cost_before - 3 * INDIFFERENCE:
                break
        return point, cost

    def evolve(self, guess: Tensor, found: Tensor, free: list[int]) -> tuple[Tensor, float]:
        """Differential evolution around both points. This finds a deeper valley, if one is near."""
        size, generations = (96, 20) if self._is_cheap else (24, 6)
        noise = self._noise.at("evolve")
        rng, normal = noise.rng(), noise.at("spread").even_normal(size, len(guess))
        anchors = torch.stack([guess, found]).repeat(size // 2, 1)
        scales = anchors.abs().clamp(min=1) * noise.tensor(10 ** rng.uniform(-1, 0.3, normal.shape))
        on_line = noise.tensor(np.array(self._on_line))
        members = anchors.clone()
        members[:, free] += (torch.where(on_line, scales, 1.5) * normal)[:, free]
        members[:, self._count :] -= 1  # a wide law hides the valleys

        def scores(points: Tensor) -> Tensor:
            wandering = torch.minimum((points - guess).abs(), (points - found).abs())
            return self._costs(points) + 0.1 * wandering[:, ~on_line].square().sum(dim=1)

        costs = scores(members)
        for _ in range(generations):
            first, second = noise.tensor(rng.integers(size, size=(2, size)))
            leaders = costs.argsort(stable=True)[noise.tensor(rng.integers(size // 4, size=size))]
            shares = noise.tensor(rng.uniform(0.2, 0.9, (size, 1)))
            moves = (members[leaders] - members) / 2 + members[first] - members[second]
            trials = members + shares * moves * noise.tensor(rng.random(moves.shape) < 0.8)
            trial_costs = scores(trials)
            better = trial_costs < costs
            members[better], costs[better] = trials[better], trial_costs[better]
        return self.best(members[costs.argmin()][None])

    def retrace(self, guess: Tensor, point: Tensor, free: list[int]) -> Tensor:
        """Go back along valleys in which a product or a ratio of two unknowns stays the same."""
        limit = self.best(point[None])[1] + 2 * INDIFFERENCE
        shares = point.new_tensor([1.0, 0.85, 0.7, 0.5, 0.3, 0.0])[:, None]
        mapped = [index for index in free if index < self._count and not self._on_line[index]]
        for pair, sign in itertools.product(itertools.combinations(mapped, 2), (1.0, -1.0)):
            line = torch.zeros_like(point)
            line[list(pair)] = point.new_tensor([1.0, sign])
            away = line @ (point - guess) / 2
            if away.abs() > 0.5:
                candidates = point - shares * away * line
                point = candidates[int((self._costs(candidates) <= limit).long().argmax())]
        return point if math.isfinite(limit) else guess

    def revive(self, guess: Tensor, point: Tensor, free: list[int]) -> Tensor:
        """Undo a move that switched other unknowns off, as a jump rate of zero does jump sizes."""
        dead = len(self._faint(point, free, DEAD))
        cost = self.best(point[None])[1] if dead else math.inf
        for index in free:
            if dead and abs(point[index] - guess[index]) > 1:
                trial = point.clone()
                trial[index] = guess[index]
                trial, trial_cost = self.descend(trial, [i for i in free if i != index])
                still_dead = len(self._faint(trial, free, DEAD))
                if trial_cost < cost + STRAYING and still_dead < dead:
                    point, dead = trial, still_dead
        return point

    def explore(self, guess: Tensor, point: Tensor, free: list[int]) -> Tensor:
        """Try all magnitudes at once of unknowns that hide each other, as in A exp(-k t)."""
        faint = self._faint(point, free, 0.1 * INDIFFERENCE)
        if len(faint) < 2:
            return point
        normal = self._noise.at("explore").even_normal(256, len(point))
        powers = _FURTHEST * normal.erf()
        signs = self._noise.at("signs").normal(*normal.shape).sign()
        on_line = point.new_tensor(self._on_line) > 0
        candidates = point.repeat(len(normal), 1)
        candidates[:, faint] = torch.where(on_line, signs * powers.exp(), guess + powers)[:, faint]
        rival, rival_cost = self.best(candidates)
        if rival_cost < self.best(point[None])[1] - 3 * INDIFFERENCE:
            return self.descend(rival, free)[0]
        return point

    def _faint(self, point: Tensor, free: list[int], limit: float) -> list[int]:
        """The coordinates along which a long step changes the cost by less than `limit`."""
        sizes = torch.where(point.new_tensor(self._on_line) > 0, point.abs().clamp(min=1), 1.0)
        costs = self._costs(torch.cat([point[None], point + sizes.diag()[free]]))
        changes = (costs[1:] - costs[0]).abs().tolist()
        return [index for index, change in zip(free, changes, strict=True) if change < limit]

    def along(self, point: Tensor, index: int, reach: float | None) -> tuple[Tensor, float]:
        """Extreme values can be slow to simulate, so they are tried only if near ones fail."""

        def ladder(sizes: tuple[float, ...], unit: float) -> Tensor:
            moves = [0.0, *(sign * size * unit for size in sizes for sign in (1, -1))]
            candidates = point.repeat(len(moves), 1)
            candidates[:, index] += point.new_tensor(moves)
            return candidates

        candidates = ladder(_NEAR, 1.0) if reach is None else ladder(_NEAR_ON_LINE, reach)
        costs = self._costs(candidates)
        chosen = _nearest_best(costs)
        if chosen >= len(costs) - 2 or not costs.max() - costs.min() > INDIFFERENCE:
            far = ladder(_FAR if reach is None else _FAR_ON_LINE, 1.0)[1:]
            candidates, costs = torch.cat([candidates, far]), torch.cat([costs, self._costs(far)])
            chosen = _nearest_best(costs)
        return candidates[chosen], float(costs[chosen])

    def best(self, candidates: Tensor) -> tuple[Tensor, float]:
        costs = self._costs(candidates)
        chosen = _nearest_best(costs)
        return candidates[chosen], float(costs[chosen])


def _nearest_best(costs: Tensor) -> int:
    """The first candidate that is about as good as any."""
    return int((costs <= costs.min() + INDIFFERENCE).long().argmax())
