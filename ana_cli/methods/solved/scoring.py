"""When the unknowns are a few numbers: Fisher scoring on a simulated score.

A round estimates the score at the current point, freezes its weights, and moves to where its
simulated mean meets the observed one. Coarse rounds get near the answer, and fine ones end.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from torch import Tensor

from ana_cli.methods.losses import load_loss
from ana_cli.methods.solved.estimator import Estimator
from ana_cli.methods.solved.failures import SIGNIFICANT, unsolved
from ana_cli.methods.solved.score_game import ScoreGame
from ana_cli.methods.solved.whole_numbers import best_rounding
from ana_cli.methods.start import STARTS
from ana_cli.methods.trainer import Outcome, Stop
from ana_cli.moments.calibration import Calibration
from ana_cli.noise import Noise
from ana_cli.settings import FitSettings
from ana_cli.solvers import aitken
from ana_cli.solvers.levenberg_marquardt import GOOD_GAIN, Step, take_step
from ana_cli.solvers.optimizers import load_optimizer
from ana_cli.unknowns.state import Unknowns

NEAR, SETTLED = 2.0, 0.25  # moves that end the coarse and the fine rounds, in standard errors
CREEP = 3.0  # the way that may be left, over a first move
ROUNDS = 20  # of either kind, from one start
RADII = 1 / 64, 2.0  # the least and the most, in units


@dataclass(frozen=True)
class _Progress:
    """Since the rounds of this kind began."""

    point: Tensor
    calibration: Calibration | None = None
    is_fine: bool = False
    rounds: int = 0
    radius: float = 1.0
    relaxation: float = 1.0
    move: Tensor | None = None  # the last one, in u and before relaxation, if it was whole
    movement: float = 0.0  # its size after relaxation, in standard errors

    def pack(self) -> dict[str, Any]:
        return vars(self) | {"calibration": self.calibration and dict(vars(self.calibration))}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> "_Progress":
        known = packed["calibration"]
        return replace(cls(**packed), calibration=known and Calibration(**known))


class FisherScoring:
    errors = None

    def __init__(
        self, estimator: Estimator, settings: FitSettings, start: Tensor, noise: Noise
    ) -> None:
        self.max_iterations, self.estimator = settings.solved.max_iterations, estimator
        self._space, self._noise = estimator.space, noise
        self._loss, self._optimizer = load_loss(settings.loss), load_optimizer(settings.optimizer)
        self._now = self._sound = _Progress(start)
        self._ends: list[tuple[float, _Progress]] = []  # of each start's coarse rounds, by misfit
        self._score: tuple[Any, Calibration] | None = None  # of the last round
        self._relaxed: _Progress | None = None  # the last round before whole numbers were held

    @property
    def unknowns(self) -> Unknowns:
        return self.estimator.unknowns(self._now.point, self._now.calibration)

    @property
    def point(self) -> Tensor:
        return self._now.point

    @property
    def calibration(self) -> Calibration:
        return self._now.calibration or self.estimator.begin(self.point)[1]

    @property
    def score(self) -> tuple[Any, Calibration] | None:
        last = self._relaxed or self._sound
        if not (last.is_fine and last.calibration):
            return None
        kept = self._score if last is self._sound else None
        return kept or self.estimator.score(last.point, last.calibration, True)

    def iterate(self, iteration: int) -> Outcome:
        now, estimator = self._now, self.estimator
        point, known = (
            (now.point, now.calibration) if now.calibration else estimator.begin(now.point)
        )
        self._score = None  # on long data it is large
        score, known = estimator.score(point, known, now.is_fine)
        moves = known.units.diag()[:, known.free]
        frozen = estimator.frozen(score, point, known, now.is_fine)
        game = ScoreGame(frozen, point, moves, self._loss, self._noise)
        step = take_step(game.problem, self._optimizer, now.radius)

        def in_errors(move: Tensor) -> Tensor:
            return game.errors_per_move @ (move / known.units)[known.free]

        # The weights move with the estimate, which can make the rounds swing or creep.
        move, share = moves @ step.x, 1.0
        is_whole = not step.held_back and step.gain_ratio > GOOD_GAIN
        if is_whole and now.move is not None:
            share = aitken.relaxation(now.relaxation, in_errors(now.move), in_errors(move))
            share = min(share, RADII[1] / max(float(step.x.norm()), RADII[0]))
        movement = share * game.size_in_errors(step.x)
        after = _Progress(
            point + share * move,
            known,
            now.is_fine,
            now.rounds + 1,
            step.next_radius(now.radius, *RADII),
            share,
            move if is_whole else None,
            movement,
        )

        after, stop = self._review(after, known, game, step)
        self._sound, self._now, self._score = now, after, (score, known)
        return Outcome(generator_loss=step.after, discriminator_loss=-step.before, stop=stop)

    def _review(
        self, after: _Progress, known: Calibration, game: ScoreGame, step: Step
    ) -> tuple[_Progress, Stop | None]:
        """Whether the rounds of this kind are over, and what comes next."""
        now, has_gained = self._now, step.gain_ratio > GOOD_GAIN
        # A move that the radius cut short may only seem small: growing ones leave a plateau.
        # After a larger one, it takes another to show whether they grow.
        may_grow = after.movement > now.movement or (now.is_fine and now.movement > SETTLED)
        is_leaving = step.held_back and has_gained and may_grow
        # One move cannot tell a creep from the end. After two, the relaxation allows for it.
        settled = SETTLED if now.rounds else SETTLED / CREEP
        is_small = after.movement < (settled if now.is_fine else NEAR) and not is_leaving
        # A step that failed is tried again shorter, unless the equations are as good as solved.
        may_retry = not has_gained and now.radius > RADII[0] and game.gap(step.x).norm() > 1
        if after.rounds < ROUNDS and (may_retry or not is_small):
            if now.is_fine and after.movement > NEAR:
                after = replace(after, calibration=self.estimator.resurvey(after.point, known))
            return after, None
        failure = unsolved(self._space, after.point, known.free, game, step)
        if not now.is_fine:
            return self._after_coarse(after, known, failure is None and is_small), None
        if failure is None and all(misfit > SIGNIFICANT for misfit, _ in self._ends):
            failure = self.estimator.stranded(after.point, known.free, game.effects)
        return self._after_fine(after, known, game, failure or _verdict(is_small, after.movement))

    def _after_coarse(self, now: _Progress, known: Calibration, has_settled: bool) -> _Progress:
        """Start again while the misfit is large and starts end apart. Then refine the best."""
        known = self.estimator.survey(now.point, known)
        misfit = self.estimator.misfit(now.point, known)
        repeats = any(abs(misfit - other) < 1 + other / SIGNIFICANT**2 for other, _ in self._ends)
        self._ends.append((misfit, _Progress(now.point, known, True, movement=now.movement)))
        if (misfit > SIGNIFICANT or not has_settled) and len(self._ends) < STARTS and not repeats:
            return self._new_start()
        if len(self._ends) == 1:
            return self._ends[0][1]
        scores = [self.estimator.badness(end.point, end.calibration, x) for x, end in self._ends]
        return self._ends[scores.index(min(scores))][1]

    def _after_fine(
        self, now: _Progress, known: Calibration, game: ScoreGame, stop: Stop
    ) -> tuple[_Progress, Stop | None]:
        """Whole numbers are rounded and held, and the other scalars fitted again beside them."""
        space, estimator = self._space, self.estimator
        free = [index for index in known.free if index not in space.integers]
        if stop.status != "converged" or free == known.free:
            return now, stop
        self._relaxed, slopes = self._now, game.errors_per_move / known.units
        point = best_rounding(space, now.point, slopes, partial(estimator.misfit, known=known))
        if not free:
            return replace(now, point=point), stop
        return _Progress(point, estimator.holding(point, known, free), is_fine=True), None

    def retreat(self) -> None:
        """Coarse rounds that diverge with the shortest steps too have had a bad start."""
        sound, problem = self._sound, self._space.problem
        self._now = replace(sound, radius=sound.radius / 4)
        may_start = len(self._ends) + 1 < STARTS and len(problem.init) < len(problem.unknowns)
        if may_start and not sound.is_fine and self._now.radius < RADII[0]:
            self._ends.append((math.inf, sound))
            self._now = self._new_start()
        self._sound = self._now

    def _new_start(self) -> _Progress:
        noise = self._noise.at("start", len(self._ends))
        return _Progress(self.estimator.search(noise))

    def state(self) -> dict[str, Any]:
        ends = [[misfit, end.pack()] for misfit, end in self._ends]
        return {
            "now": self._now.pack(),
            "sound": self._sound.pack(),
            "ends": ends,
            "relaxed": self._relaxed and self._relaxed.pack(),
        }

    def restore(self, state: dict[str, Any]) -> str | None:
        if "unknowns" in state:  # format 1
            self._now = self._sound = _Progress(state["unknowns"]["scalars"])
            return (
                "The checkpoint is of format 1. Its estimates were carried over, and the rounds "
                "began again from there."
            )
        self._now, self._sound = _Progress.unpack(state["now"]), _Progress.unpack(state["sound"])
        self._ends = [(misfit, _Progress.unpack(end)) for misfit, end in state["ends"]]
        self._relaxed = state["relaxed"] and _Progress.unpack(state["relaxed"])
        return None


def _verdict(has_settled: bool, movement: float) -> Stop:
    moved = f"the last round moved the estimates by {movement:.1g} standard errors."
    if has_settled:
        return Stop("converged", moved)
    return Stop("max_iterations", f"it did not settle in {ROUNDS} rounds: {moved}")
