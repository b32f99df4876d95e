"""The rounds of the solved method, for every design, source and kind of unknown.

A round solves the discriminator, freezes the game, and takes one Levenberg-Marquardt step on it.
Coarse rounds run from one start after another, until one fits or an end is found twice. Fine
rounds then go on from the best.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from ana_cli.fitting.search import find_start
from ana_cli.fitting.trainer import Outcome, Stop
from ana_cli.laws.state import Start, Unknowns
from ana_cli.noise import Noise
from ana_cli.settings import FitSettings
from ana_cli.solvers.levenberg_marquardt import LeastSquares, Step, take_step
from ana_cli.solvers.optimizers import load_optimizer
from ana_cli.sources.source import Source

STARTS = 4  # at most, unless the user asks for more
HOPELESS = 1000.0  # a misfit, over its noise level
LEAST_RADIUS = 1 / 64  # of a long move

State = TypeVar("State")


@dataclass(frozen=True)
class Landing:
    """The end of one start's coarse rounds."""

    misfit: float  # over its noise level
    is_suspect: bool  # another start is worth a try


Verdict = Stop | Landing | None
Advance = Callable[[Step, float], tuple[State, Verdict]]  # given the step and its radius


class Stages(Protocol[State]):
    """Which game each round plays, and when the rounds of its kind are over."""

    radii: tuple[float, float]  # the first and the largest

    def begin(self, start: Start) -> State: ...

    def game(self, state: State, iteration: int) -> tuple[LeastSquares, Advance[State]]: ...

    def is_coarse(self, state: State) -> bool: ...

    def badness(self, state: State, misfit: float) -> float:
        """By which landings are compared."""

    def refined(self, state: State) -> State:
        """The first state of the fine rounds, from a landing."""

    def unknowns(self, state: State) -> Unknowns: ...

    def pack(self, state: State) -> dict[str, Any]: ...

    def unpack(self, packed: dict[str, Any]) -> State: ...


class Rounds(Generic[State]):
    now: State
    _radius: float
    _largest: float

    def __init__(
        self,
        stages: Stages[State],
        source: Source,
        settings: FitSettings,
        start: Start,
        noise: Noise,
    ) -> None:
        self.max_iterations = settings.solved.max_iterations * _least_starts(source, settings)
        self.stages, self._source, self._settings, self._noise = stages, source, settings, noise
        self._optimizer = load_optimizer(settings.optimizer)
        self._landings: list[tuple[float, State]] = []
        self._go_to(stages.begin(start))

    @property
    def unknowns(self) -> Unknowns:
        return self.stages.unknowns(self.now)

    def iterate(self, iteration: int) -> Outcome:
        problem, advance = self.stages.game(self.now, iteration)
        step = take_step(problem, self._optimizer, self._radius)
        after, verdict = advance(step, self._radius)
        self._sound, self.now = (self.now, self._radius), after
        self._radius = step.next_radius(self._radius, LEAST_RADIUS, self._largest)
        if isinstance(verdict, Landing):
            self._land(verdict)
            verdict = None
        return Outcome(generator_loss=step.after, discriminator_loss=-step.before, stop=verdict)

    def retreat(self) -> None:
        """Coarse rounds that diverge with the shortest steps too have had a bad start."""
        (self.now, radius), self._largest = self._sound, self._largest / 2
        self._radius, self._sound = radius / 4, (self.now, radius / 4)
        if self._radius < LEAST_RADIUS and self.stages.is_coarse(self.now) and self._may_start(1):
            self._landings.append((math.inf, self.now))
            self._start_again()

    def _land(self, landing: Landing) -> None:
        is_found_again = any(_are_alike(landing.misfit, other) for other, _ in self._landings)
        is_found_again &= landing.misfit < HOPELESS  # a wide false valley is found every time
        self._landings.append((landing.misfit, self.now))
        is_wanted = len(self._landings) < _least_starts(self._source, self._settings)
        if is_wanted or (landing.is_suspect and not is_found_again and self._may_start(0)):
            return self._start_again()
        misfit, best = first = self._landings[0]
        if len(self._landings) > 1:
            misfit, best = min(self._landings, key=lambda one: self.stages.badness(one[1], one[0]))
        if self._source.problem.init and _are_alike(first[0], misfit):
            best = first[1]  # among equal answers, the user has chosen
        self._go_to(self.stages.refined(best))

    def _may_start(self, further: int) -> bool:
        return len(self._landings) + further < STARTS and self._source.affords_a_search

    def _start_again(self) -> None:
        noise = self._noise.at("start", len(self._landings))
        self._go_to(self.stages.begin(find_start(self._source, noise, again=True)))

    def _go_to(self, state: State) -> None:
        self.now, (self._radius, self._largest) = state, self.stages.radii
        self._sound = state, self._radius

    def state(self) -> dict[str, Any]:
        pack = self.stages.pack
        return {
            "now": pack(self.now),
            "sound": pack(self._sound[0]),
            "radii": [self._radius, self._sound[1], self._largest],
            "landings": [[misfit, pack(state)] for misfit, state in self._landings],
        }

    def restore(self, state: dict[str, Any]) -> None:
        unpack, (self._radius, before, self._largest) = self.stages.unpack, state["radii"]
        self.now, self._sound = unpack(state["now"]), (unpack(state["sound"]), before)
        self._landings = [(misfit, unpack(packed)) for misfit, packed in state["landings"]]


def _least_starts(source: Source, settings: FitSettings) -> int:
    """Paid runs go to the user's `starts` in the first search, and not to rounds from each."""
    return 1 if source.is_paid or not source.affords_a_search else settings.starts


def _are_alike(misfit: float, other: float) -> bool:
    """Within the noise level, or a tenth of a large misfit."""
    return abs(misfit - other) < 1 + min(misfit, other) / 10
