"""Levenberg and Marquardt's method within a box, for a function whose every value is paid for.

With slopes J of the `terms`, a step x minimises gradient' x + |J x|^2 / 2 within a trust region,
where gradient = J' weights. A step that gains too little gets a second-order correction from the
value that it has paid for, which is geodesic acceleration (Transtrum and Sethna, 2012). Where
the cost falls slowly, the terms' own curvature counts too, as in NL2SOL (Dennis, Gay and Welsch,
1981): without it steps overshoot, and the region shrinks until flat directions only creep.

A descent is a generator: it yields points and is sent their values. So many can share each batch.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ana_cli.solvers.levenberg_marquardt import GOOD_GAIN, POOR_GAIN

ITERATIONS, TRIALS = 400, 20  # and steps that may fail in one, each a quarter of the last
PACE = 8  # iterations, over which a descent's progress is measured
WIDEST = 4.0  # radius, in long moves
# A difference step changes the terms by so much: a solver's tolerance drowns less, and more bends.
RESPONSE, STEPS = 1e-2, (1e-8, 1e-4, 1e-2)  # the least, first and most, in long moves
STALE = 30.0  # times the wanted step, from which slopes are taken again before they are blamed
COASTING = 4  # paid slopes, for each step that may be tried without new ones
LEAP, SLOW = 10.0, 1.0  # falls in cost: above one the free coordinates catch up

Found = TypeVar("Found")
Solver = Callable[[np.ndarray], np.ndarray]  # from a change in the terms to the move that undoes it


@dataclass(frozen=True)
class Value:
    cost: float  # infinite where it is undefined
    terms: np.ndarray
    weights: np.ndarray


Asking = Generator[np.ndarray, list[Value], Found]


@dataclass(frozen=True)
class Box:
    low: np.ndarray
    high: np.ndarray
    long: np.ndarray  # a long move; on a line, only a guess of one
    origin: np.ndarray  # NaN unless the coordinate is on a line, whose scale is not known
    is_free: np.ndarray  # a change in these costs nothing

    def room(self, point: np.ndarray, long: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (self.low - point) / long, (self.high - point) / long

    def long_moves(
        self, point: np.ndarray, effects: np.ndarray, is_bold: bool = False
    ) -> np.ndarray:
        """On a line, its own size. A weak effect may level off, so it counts only if bold."""
        effects = np.where(is_bold & np.isfinite(effects), effects, np.minimum(effects, self.long))
        own = np.maximum(np.abs(point - self.origin), effects)
        return np.where(own > 0, own, self.long)


@dataclass(frozen=True)
class Place:
    point: np.ndarray
    value: Value
    information: np.ndarray  # J' J, with zeros for slopes that are not known

    @classmethod
    def at(cls, point: np.ndarray, value: Value) -> "Place":
        return cls(point, value, np.zeros((len(point), len(point))))

    @property
    def responses(self) -> np.ndarray:
        return np.asarray(np.sqrt(self.information.diagonal()))

    @property
    def effects(self) -> np.ndarray:
        """The moves that change the terms by their own size."""
        with np.errstate(divide="ignore"):
            return np.asarray(np.linalg.norm(self.value.weights) / self.responses)


@dataclass(frozen=True)
class Model:
    """Of the cost near a place, for moves of the `moving` coordinates in long ones."""

    slopes: np.ndarray
    bends: np.ndarray  # further rows of J, whose terms have no weight
    moving: np.ndarray
    long: np.ndarray

    def move(self, here: Place, box: Box, radius: float) -> tuple[np.ndarray, float, Solver]:
        """With the fall that it promises, and the damped solver behind it."""
        rows, padding = np.vstack([self.slopes, self.bends]) * self.long, np.zeros(len(self.bends))
        weights, room = np.append(here.value.weights, padding), box.room(here.point, self.long)
        move, solve = _bounded_move(rows, weights, self.moving, room, radius)
        promised = -(change := rows @ move) @ (weights + change / 2)
        return move, promised, lambda terms: solve(np.append(terms, padding))


def descend(
    here: Place, box: Box, moving: np.ndarray, least: float, goal: Callable[[], float]
) -> Asking[Place]:
    """Until a step promises less than `least`, or the cost falls too slowly to reach the `goal`."""
    radius, costs, fall, free = 1.0, [], np.inf, moving & box.is_free
    before: tuple[Place, np.ndarray] | None = None
    curvature = np.zeros((len(moving), len(moving)))
    for left in range(ITERATIONS, 0, -1):
        if fall > LEAP and free.any() and (moving != free).any():
            here = yield from descend(here, box, free, 1.0, lambda: np.inf)
        costs.append(cost := here.value.cost)
        if len(costs) > PACE and (costs[-1 - PACE] - cost) / PACE * left < cost - goal():
            break
        slopes, here, is_stale = yield from _slopes(here, box, moving)
        if is_stale:
            slopes, here, _ = yield from _slopes(here, box, moving)
        is_slow = before is not None and fall < SLOW
        curvature = (
            _updated(curvature, *before, here, slopes) if before and is_slow else 0 * curvature
        )
        long, bold = (box.long_moves(here.point, here.effects, one) for one in (False, True))
        sizes, axes = np.linalg.eigh(curvature * long * long[:, None])
        model = Model(slopes, (axes * sizes.clip(min=0) ** 0.5).T / long, moving, long)
        there, radius = yield from _step(here, box, model, radius, least)
        if there is None and (bold > WIDEST * long)[moving].any():
            there, radius = yield from _step(here, box, replace(model, long=bold), 1.0, least)
        if there is None:
            break
        before = here, slopes
        here = yield from _coasted(here, there, box, model, radius, least)
        fall = cost - here.value.cost
    return here


def _updated(
    curvature: np.ndarray, before: Place, earlier: np.ndarray, here: Place, slopes: np.ndarray
) -> np.ndarray:
    """Of the sum of each term's Hessian times its weight, by NL2SOL's secant formula."""
    way, own = here.point - before.point, here.value.weights @ (slopes - earlier)
    turn = here.value.weights @ slopes - before.value.weights @ earlier
    if not (along := turn @ way) > 0:
        return curvature
    curvature = curvature * min(abs(way @ own) / (abs(way @ curvature @ way) + 1e-300), 1)
    miss = own - curvature @ way
    half = np.outer(miss - (miss @ way) / (2 * along) * turn, turn) / along
    return np.asarray(curvature + half + half.T)


def _slopes(here: Place, box: Box, moving: np.ndarray) -> Asking[tuple[np.ndarray, Place, bool]]:
    """Forward differences, away from the nearer bound. Also whether a step was far too long."""

    def steps_for(place: Place) -> np.ndarray:
        long, is_known = box.long_moves(place.point, place.effects), place.responses > 0
        wanted = RESPONSE / np.where(is_known, place.responses, 1)
        return np.where(is_known, wanted.clip(STEPS[0] * long, STEPS[2] * long), STEPS[1] * long)

    at, point = np.flatnonzero(moving), here.point
    steps = steps_for(here) * np.where(box.high - point < point - box.low, -1, 1)
    values = yield point + np.diag(steps)[at]
    slopes = np.zeros((len(here.value.terms), len(point)))
    for index, value in zip(at, values, strict=True):
        if value.cost < np.inf:
            slopes[:, index] = (value.terms - here.value.terms) / steps[index]
    kept = np.diag(here.information.diagonal() * ~moving)
    here = replace(here, information=slopes.T @ slopes + kept)
    return slopes, here, bool((np.abs(steps) > STALE * steps_for(here))[at].any())


def _step(
    here: Place, box: Box, model: Model, radius: float, least: float
) -> Asking[tuple[Place | None, float]]:
    """A lower place, unless none is promised, and the next radius."""
    long, room = model.long, box.room(here.point, model.long)
    for _ in range(TRIALS):
        move, promised, solve = model.move(here, box, radius)
        change, length = model.slopes @ (long * move), float(np.linalg.norm(move))
        if not promised > least:
            break
        (value,) = yield (here.point + long * move)[None]
        if here.value.cost - GOOD_GAIN * promised < value.cost < np.inf:
            back = solve(value.terms - here.value.terms - change)
            if 0 < np.linalg.norm(back) < length:
                bent = (move + back).clip(*room)
                (other,) = yield (here.point + long * bent)[None]
                move, value = (bent, other) if other.cost < value.cost else (move, value)
        gain = (here.value.cost - value.cost) / promised
        if gain < POOR_GAIN:
            radius = length / (2 if gain > 0 else 4)
        elif gain > GOOD_GAIN:
            radius = min(max(radius, 2 * length), WIDEST)
        if gain > 0:
            return replace(here, point=here.point + long * move, value=value), radius
    return None, radius


def _coasted(
    before: Place, here: Place, box: Box, model: Model, radius: float, least: float
) -> Asking[Place]:
    """Further steps on slopes that Broyden's (1965) formula keeps up, while they pay their way."""
    paid, long = int((model.moving & ~box.is_free).sum()), model.long
    worth = max((before.value.cost - here.value.cost) / (paid + 1), least)
    for _ in range(paid // COASTING):
        way = (here.point - before.point) / long
        miss = here.value.terms - before.value.terms - model.slopes @ (long * way)
        model = replace(model, slopes=model.slopes + np.outer(miss, way / long) / (way @ way))
        move, *_ = model.move(here, box, radius)
        (value,) = yield (here.point + long * move)[None]
        if value.cost < here.value.cost:
            before, here = here, replace(here, point=here.point + long * move, value=value)
        if here.value is not value or before.value.cost - value.cost < worth:
            break
    return here


def _bounded_move(
    slopes: np.ndarray,
    weights: np.ndarray,
    moving: np.ndarray,
    room: tuple[np.ndarray, np.ndarray],
    radius: float,
) -> tuple[np.ndarray, Solver]:
    """The move, and the damped solver behind it. It stops at a bound, and goes on along it."""
    move, gradient = np.zeros(len(moving)), weights @ slopes
    moving = moving & ~(np.abs(np.where(gradient > 0, *room)) < STEPS[0])
    while True:
        left, sizes, axes = np.linalg.svd(slopes * moving, full_matrices=False)
        rest = weights + slopes @ (move * ~moving)
        dampings = (sizes[0] ** 2 + 1) * 1e-24 * 1.3 ** np.arange(300)[:, None]
        shares = sizes / (sizes**2 + dampings)
        is_long = np.square(shares * (rest @ left)).sum(axis=1) > radius**2
        inverse = -(axes.T * shares[min(is_long.sum(), len(shares) - 1)]) * moving[:, None]
        way = np.where(moving, inverse @ (rest @ left), move) - move
        with np.errstate(all="ignore"):
            allowed = np.where(way != 0, (np.where(way < 0, *room) - move) / way, np.inf)
        move = move + min(max(allowed.min(), 0), 1) * way
        if not allowed.min() < 1:
            return move, lambda terms: inverse @ (terms @ left)  # noqa: B023
        moving = moving & (allowed > allowed.min())


def together(
    evaluate: Callable[[np.ndarray], list[Value]], begin: Callable[[int], Asking[Found] | None]
) -> Iterator[Found]:
    """What each descent finds, as it ends. `begin` gives another, told how many are under way."""
    asking: dict[Asking[Found], np.ndarray] = {}
    while True:
        while (new := begin(len(asking))) is not None:
            asking[new] = next(new)
        if not asking:
            return
        values = iter(evaluate(np.concatenate([*asking.values()])))
        for descent, points in list(asking.items()):
            try:
                asking[descent] = descent.send([next(values) for _ in points])
            except StopIteration as stop:
                del asking[descent]
                yield stop.value
