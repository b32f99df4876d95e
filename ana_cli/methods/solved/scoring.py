"""When every unknown is a scalar: Fisher scoring on the optimal instruments.

A round estimates the score at the current point, freezes its weights, and moves to where its
simulated mean meets the observed one. Coarse rounds get within a standard error, and fine ones end.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from ana_cli.methods.losses import load_loss
from ana_cli.methods.solved.score_game import ScoreGame
from ana_cli.methods.start import STARTS, Start, approach, find_start
from ana_cli.methods.trainer import Outcome, Stop
from ana_cli.moments.calibration import COARSE, FINE, Calibration, ScoreBuilder
from ana_cli.noise import Noise
from ana_cli.settings import FitSettings
from ana_cli.simulation.simulator import Simulator
from ana_cli.solvers import aitken
from ana_cli.solvers.levenberg_marquardt import GOOD_GAIN, Step, take_step
from ana_cli.solvers.optimizers import load_optimizer
from ana_cli.unknowns.state import Unknowns

NEAR, SETTLED = 1.0, 0.2  # moves that end the coarse and the fine rounds, in standard errors (rms)
ROUNDS = 20  # of either kind, from one start
SIGNIFICANT = 3.0  # a gap in standard errors, and a misfit over its noise level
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
    def __init__(
        self, simulator: Simulator, settings: FitSettings, start: Start, noise: Noise
    ) -> None:
        self.max_iterations = settings.solved.max_iterations
        self._simulator, self._noise = simulator, noise
        self._loss, self._optimizer = load_loss(settings.loss), load_optimizer(settings.optimizer)
        self._builder = ScoreBuilder(simulator, settings.solved.simulations)
        self._now = self._sound = _Progress(start.centre)
        self._ends: list[tuple[float, _Progress]] = []  # of each start's coarse rounds, by misfit

    @property
    def unknowns(self) -> Unknowns:
        return Unknowns(self._now.point)

    @property
    def calibration(self) -> Calibration | None:
        return self._now.calibration

    def iterate(self, iteration: int) -> Outcome:
        now, builder = self._now, self._builder
        point, known = now.point, now.calibration
        if known is None:
            if self._simulator.problem.init:
                point = approach(self._simulator, point, self._noise)
            known = builder.survey(point, builder.calibrate(point))
        effort = FINE if now.is_fine else COARSE
        score, known = builder.score(point, known, effort)
        rule = builder.rule(score.moments.cells, known, effort, self._noise.at("means"))
        moves = known.units.diag()[:, known.free]
        game = ScoreGame(score, rule, point, moves, self._loss, self._noise)
        step = take_step(game.problem, self._optimizer, now.radius)

        def in_errors(move: Tensor) -> Tensor:
            return game.errors_per_move @ (move / known.units)[known.free]

        # The weights move with the estimate, which can make the rounds swing or creep.
        move, share = moves @ step.x, 1.0
        is_whole = not step.held_back and step.gain_ratio > GOOD_GAIN
        if is_whole and now.move is not None:
            share = aitken.relaxation(now.relaxation, in_errors(now.move), in_errors(move))
        movement = share * float(in_errors(move).square().mean().sqrt())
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

        # A move that the radius cut short may only seem small: growing ones leave a plateau.
        is_leaving = step.held_back and movement > now.movement and step.gain_ratio > GOOD_GAIN
        is_small = movement < (SETTLED if now.is_fine else NEAR) and not is_leaving
        failure = self._failure(after, game, step) if is_small or after.rounds == ROUNDS else None
        # A step that failed is tried again shorter, unless the equations are as good as solved.
        may_retry = step.gain_ratio < GOOD_GAIN and now.radius > RADII[0]
        may_retry = may_retry and game.gap(step.x).norm() > NEAR
        stop = None
        if (is_small and not may_retry) or after.rounds == ROUNDS:
            if now.is_fine:
                after, stop = self._after_fine(
                    after, known, failure or _verdict(is_small, movement)
                )
            else:
                after, stop = self._after_coarse(after, known, failure, is_small)
        self._sound, self._now = now, after
        return Outcome(generator_loss=step.after, discriminator_loss=-step.before, stop=stop)

    def _failure(self, now: _Progress, game: ScoreGame, step: Step) -> Stop | None:
        """Equations may stay unsolved where a bound is in the way, or no move has any effect."""
        gap, slopes = game.gap(step.x), game.errors_per_move
        if gap.norm() < SIGNIFICANT:
            return None
        norms = slopes.norm(dim=0).clamp(min=torch.finfo(gap.dtype).tiny)
        wanted = -torch.linalg.pinv(slopes / norms) @ gap / norms
        place = int(wanted.abs().argmax())
        if wanted.abs().max() < 1:
            return Stop(
                "failed",
                "no step lowers the loss, though the data are not matched. The simulator may be "
                "unable to reach them, or be undefined nearby (set problem.bounds).",
            )
        assert now.calibration is not None
        index = now.calibration.free[place]
        end = self._simulator.intervals[index].ends[bool(wanted[place] > 0)]
        if math.isfinite(end) or step.after >= step.before:
            return None
        name, value = list(self._simulator.values(now.point).items())[index]
        return Stop(
            "failed",
            f"{name} ran away, to {float(value):.3g}: the further it goes, the better the fit, so "
            f"these data give it no finite estimate. Limit it with "
            f"{self._simulator.problem.bounds_key(name)}, or make it known.",
        )

    def _after_coarse(
        self, now: _Progress, known: Calibration, failure: Stop | None, has_settled: bool
    ) -> tuple[_Progress, Stop | None]:
        """Start again while the misfit is large and starts end apart. Then refine the best."""
        known = self._builder.survey(now.point, known)
        misfit = self._builder.misfit(now.point, known)
        repeats = any(abs(misfit - other) < 1 + other / SIGNIFICANT**2 for other, _ in self._ends)
        self._ends.append((misfit, _Progress(now.point, known, True, movement=now.movement)))
        is_doubtful = misfit > SIGNIFICANT or failure is not None or not has_settled
        if is_doubtful and len(self._ends) < STARTS and not repeats:
            noise = self._noise.at("start", len(self._ends))
            return _Progress(find_start(self._simulator, noise, again=True).centre), None
        best = min(self._ends, key=lambda end: end[0])[1]
        return best, None

    def _after_fine(
        self, now: _Progress, known: Calibration, stop: Stop
    ) -> tuple[_Progress, Stop | None]:
        """Whole numbers are rounded and held, and the other scalars fitted again beside them."""
        free = [index for index in known.free if index not in self._simulator.integers]
        if stop.status != "converged" or free in ([], known.free):
            return now, stop
        point = self._simulator.rounded(now.point)
        return _Progress(point, self._builder.adapted_at(point, free), is_fine=True), None

    def retreat(self) -> None:
        self._now = self._sound = replace(self._sound, radius=self._sound.radius / 4)

    def state(self) -> dict[str, Any]:
        ends = [[misfit, end.pack()] for misfit, end in self._ends]
        return {"now": self._now.pack(), "sound": self._sound.pack(), "ends": ends}

    def restore(self, state: dict[str, Any]) -> str | None:
        if "unknowns" in state:  # format 1
            self._now = self._sound = _Progress(state["unknowns"]["scalars"])
            return (
                "The checkpoint is of format 1. Its estimates were carried over, and the rounds "
                "began again from there."
            )
        self._now, self._sound = _Progress.unpack(state["now"]), _Progress.unpack(state["sound"])
        self._ends = [(misfit, _Progress.unpack(end)) for misfit, end in state["ends"]]
        return None


def _verdict(has_settled: bool, movement: float) -> Stop:
    moved = f"the last round moved the estimates by {movement:.1g} standard errors."
    if has_settled:
        return Stop("converged", moved)
    return Stop("max_iterations", f"it did not settle in {ROUNDS} rounds: {moved}")
