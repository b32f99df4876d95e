"""The search on a solver itself: descents of the likelihood from independent starts.

Positive unknowns move in logarithms, and bounds are walls that a descent may leave again. Unknowns
that only `observe` uses cost no runs, and are fitted to each leap of the others (Loos and others,
2018). On a plateau the slopes say nothing, so unknowns that have lost their effect are drawn anew.

Starts go on until the best end has been found twice. Where most ends differ from it, a better one
may be rare, so they go on for longer, and longer still while it misfits the data.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ana_cli.fitting.landscape import IDLE, SETTLED, Landscape
from ana_cli.noise import Noise
from ana_cli.solvers.box_descent import Asking, Place, Value, descend, together
from ana_cli.sources.calls import to_numpy
from ana_cli.sources.solver import SolverRuns, Spent

BATCH, ABREAST = 64, (2, 8)  # points that keep workers busy, and the descents that share them
MOST_ENDS = 0.75  # their share at the best, from which it needs no thorough search
THOROUGH = 45  # so many searches miss a basin of a tenth of the box once in a hundred
MISFIT = 5.0  # deviations of a chi-square
MOST, MOST_RUNS, MOST_SECONDS = 1000, 200_000, 600.0  # that ANA spends unasked; the last in runs
AFTER_INIT = 0.05  # of those, where the user has said where to look
DESCENT = 30  # rounds, that a budget must allow for each descent under way
HOPS, DRAWS = 3, 8  # off a plateau, and the places that are tried for each
SAME = 0.1  # in log-likelihood: two ends are one optimum
SCATTER = 2.0, 0.5  # of further starts on an open scale, in long moves: and around an `init`
LADDER = np.arange(-24.0, 25.0, 3.0)  # logarithms of the sizes that are tried for a noise


@dataclass(frozen=True)
class End:
    u: Tensor
    log_likelihood: float


class Multistart:
    def __init__(
        self,
        landscape: Landscape,
        runs: SolverRuns,
        guess: Tensor,
        has_init: np.ndarray,
        noise: Noise,
    ) -> None:
        self._landscape, self._noise, self._runs = landscape, noise, runs
        self._guess, self._has_init = landscape.point_of(guess), has_init
        self.ends: list[End] = []
        self.best: Place | None = None  # of the ends, and of descents that were cut short
        self._begun = 0

    @property
    def times_found(self) -> int:
        top = max((end.log_likelihood for end in self.ends), default=math.inf)
        return sum(end.log_likelihood > top - SAME for end in self.ends)

    def run(self, starts: int, confirms: bool, kept: float, show: Callable[[Place], None]) -> None:
        """At least so many `starts`, but for the runs that are `kept` for later."""
        landscape, ledger = self._landscape, self._runs.paid.ledger
        abreast = int(np.clip(BATCH // (len(self._runs.acting) + 1), *ABREAST))
        rounds = (ledger.left - kept) / self._runs.a_round
        abreast = int(max(min(abreast, rounds / DESCENT), 1))
        is_alone = self._has_init.any() and starts == 1

        def begin(under_way: int) -> Asking[Place | None] | None:
            is_wanted = len(self.ends) + under_way < max(starts, confirms * max(abreast, 2))
            is_wanted |= confirms and self._goes_on(under_way)
            is_waiting = under_way >= (1 if is_alone and not self.ends else abreast)
            if is_waiting or not is_wanted or self._begun >= MOST + 4 * starts:
                return None
            self._begun += 1
            return self._search(self._begun - 1)

        def evaluate(points: np.ndarray) -> list[Value]:
            if ledger.left - len(points) * len(self._runs.sites) < kept:
                raise Spent
            values = landscape(points)
            index = int(np.argmin([value.cost for value in values]))
            if values[index].cost < self._lowest():
                self.best = Place.at(points[index], values[index])
                show(self.best)
            return values

        with suppress(Spent):
            for place in filter(None, together(evaluate, begin)):
                self.ends.append(End(landscape.as_u(place.point), -place.value.cost))
                if place.value.cost < self._lowest() + SETTLED:
                    self.best = place
        first = self.ends[0] if self.ends and self._has_init.any() else None
        self.ends.sort(key=lambda end: -end.log_likelihood)
        if first and self.best and first.log_likelihood > -self._lowest() - SAME:
            # Among equal answers, the user has chosen.
            self.best = Place(landscape.point_of(first.u), self.best.value, self.best.information)

    def _goes_on(self, under_way: int) -> bool:
        ledger, found, count = self._runs.paid.ledger, self.times_found, len(self.ends)
        spent = ledger.used * max(1 / MOST_RUNS, ledger.seconds_a_run / MOST_SECONDS)
        is_long = spent > (AFTER_INIT if self._has_init.any() else 1)
        if found + under_way >= MOST_ENDS * (count + under_way) or (is_long and not ledger.budget):
            return False
        assert self.best is not None
        z, values = np.split(self.best.value.terms, 2)[0], self._landscape.records.values
        return found < 2 or count < THOROUGH or z @ z > values + MISFIT * math.sqrt(2 * values)

    def _lowest(self) -> float:
        return math.inf if self.best is None else self.best.value.cost

    def _search(self, number: int) -> Asking[Place | None]:
        """None where the solver fails at the start."""
        box, point = self._landscape.box, self._start(number)
        # A noise of any size: far too little makes every value impossible.
        is_open, ladder = box.is_free & ~(self._has_init & (number == 0)), LADDER[:, None]
        sizes = np.where(np.isnan(box.origin), ladder, box.origin + box.long * np.exp(ladder))
        sizes = np.where(self._landscape.is_boxed, (1 + ladder / LADDER[-1]) / 2, sizes)
        others = np.where(is_open, sizes, point).clip(box.low, box.high)
        here = yield from self._descent(np.vstack([point, *others[: is_open.any() * len(ladder)]]))
        for hop in range(HOPS):
            if here is None:
                break
            is_idle = here.responses * box.long_moves(here.point, here.effects) < IDLE
            if (is_idle & ~box.is_free).any():
                draws = np.where(
                    is_idle, [self._start(number, hop, j) for j in range(DRAWS)], here.point
                )
                here = (yield from self._descent(draws, here.value.cost - SAME)) or here
        return here

    def _descent(self, points: np.ndarray, limit: float = math.inf) -> Asking[Place | None]:
        """From the best of these, if its cost is below the `limit`."""
        box, values = self._landscape.box, (yield points)
        index = int(np.argmin([value.cost for value in values]))
        if not values[index].cost < limit:
            return None

        def goal() -> float:
            return -max((end.log_likelihood for end in self.ends), default=-math.inf) + SAME

        here = Place.at(points[index], values[index])
        return (yield from descend(here, box, np.ones_like(box.is_free), SETTLED, goal))

    def _start(self, number: int, *keys: int) -> np.ndarray:
        landscape, guess = self._landscape, self._guess
        normal = self._noise.at(number, *keys).normal(1, len(guess))[0]
        spreads = landscape.box.long * np.where(self._has_init, SCATTER[1], SCATTER[0])
        near = guess + to_numpy(normal) * spreads
        drawn = np.where(landscape.is_boxed, to_numpy(torch.special.ndtr(normal)), near)
        return np.asarray(
            (drawn if number or keys else guess).clip(landscape.box.low, landscape.box.high)
        )
