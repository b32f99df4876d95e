"""When the unknowns are a few numbers: Fisher scoring on a simulated summary.

A round linearises the summary at the current point, freezes its weights, and moves to where its
simulated mean meets the observed one.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from ana_cli.density.structure import NoDensity
from ana_cli.fitting.landscape import Landscape
from ana_cli.fitting.losses import Loss
from ana_cli.fitting.search import approach
from ana_cli.fitting.solved.failures import SIGNIFICANT, stranded, unsolved
from ana_cli.fitting.solved.rounds import LEAST_RADIUS, Advance, Landing, Verdict
from ana_cli.fitting.solved.score_game import ScoreGame
from ana_cli.fitting.solved.whole_numbers import best_rounding
from ana_cli.fitting.trainer import Stop
from ana_cli.laws.state import Start, Unknowns
from ana_cli.noise import Noise
from ana_cli.solvers import aitken
from ana_cli.solvers.levenberg_marquardt import GOOD_GAIN, LeastSquares, Step
from ana_cli.sources.source import FAULTS
from ana_cli.summaries.likelihood import LikelihoodSummary
from ana_cli.summaries.protocol import Calibration, Linearisation, Summary

NEAR, SETTLED = 2.0, 0.25  # moves that end the coarse and the fine rounds, in standard errors
PATIENCE = 4  # rounds, after which a likelihood is also climbed directly
ROUNDS = 20  # of either kind, from one start


@dataclass(frozen=True)
class Progress:
    """Since the rounds of this kind began."""

    point: Tensor
    calibration: Calibration
    is_fine: bool = False
    rounds: int = 0
    relaxation: float = 1.0
    move: Tensor | None = None  # the last one, in u and before relaxation, if it was whole
    movement: float = 0.0  # its size after relaxation, in standard errors
    misfit: float = 0.0  # where the coarse rounds ended
    judged: "Progress | None" = None  # before the last fine round in which every entry moved


class ScoreStages:
    radii = 1.0, 2.0

    def __init__(self, summary: Summary, loss: Loss, noise: Noise) -> None:
        self.summary, self._loss, self._noise = summary, loss, noise
        self._last: tuple[Tensor, Linearisation, Calibration] | None = None

    def begin(self, start: Start) -> Progress:
        summary, source = self.summary, self.summary.source
        if not source.problem.init or source.units.is_panel or source.problem.distributions:
            return Progress(*summary.begin(start))
        first = Progress(
            *summary.begin(replace(start, centre=approach(source, start.centre, self._noise)))
        )
        if not isinstance(summary, LikelihoodSummary) or source.device.type != "cpu":
            return first
        # A start that the user chose may lie far up a curved valley, which rounds are slow in.
        function = summary.function(first.calibration)
        if function.is_sum:
            return first
        own = function.likelihood.structure, summary.records, start.centre, range(len(first.point))
        with suppress(*FAULTS, NoDensity):
            top = max(
                map(Landscape(source, *own).top_from, (start.centre, first.point)), key=function
            )
            if function(top) > function(first.point):
                return Progress(*summary.begin(replace(start, centre=top)))
        return first

    def is_coarse(self, state: Progress) -> bool:
        return not state.is_fine

    def badness(self, state: Progress, misfit: float) -> float:
        return self.summary.badness(state.point, state.calibration, misfit)

    def refined(self, state: Progress) -> Progress:
        return replace(state, is_fine=True, rounds=0, relaxation=1.0, move=None)

    def unknowns(self, state: Progress) -> Unknowns:
        return self.summary.unknowns(state.point, state.calibration)

    def solved(self, state: Progress) -> tuple[Linearisation, Calibration]:
        """The equations that the fit solved, so that the checks judge the same ones."""
        judged = state.judged or state
        if self._last is not None and self._last[0] is judged.point:
            return self._last[1:]
        return self.summary.linearise(judged.point, judged.calibration, True)

    def game(self, state: Progress, iteration: int) -> tuple[LeastSquares, Advance[Progress]]:
        self._last = None  # on long data it is large
        found, calibration = self.summary.linearise(state.point, state.calibration, state.is_fine)
        self._last = state.point, found, calibration
        game = ScoreGame(
            found, calibration.scales.diag()[:, calibration.free], self._loss, self._noise
        )
        return game.problem, partial(self._advance, state, calibration, game)

    def _advance(
        self, now: Progress, calibration: Calibration, game: ScoreGame, step: Step, radius: float
    ) -> tuple[Progress, Verdict]:
        after, summary = self._moved(now, calibration, game, step), self.summary
        has_gained, found = step.gain_ratio > GOOD_GAIN, game.linearisation
        # A move that the radius cut short may only seem small: growing ones leave a plateau.
        # After a larger one, it takes another to show whether they grow.
        may_grow = after.movement > now.movement or (now.is_fine and now.movement > SETTLED)
        is_leaving = step.held_back and has_gained and may_grow
        is_small = after.movement < (SETTLED if now.is_fine else NEAR) and not is_leaving
        is_small |= found.is_top
        # A step that failed is tried again shorter, unless the equations are as good as solved.
        may_retry = not has_gained and radius > LEAST_RADIUS and game.gap(step.x).norm() > 1
        goes_on = (may_retry and not found.is_top) or not is_small or not found.is_enough
        if found.is_judged and after.rounds % PATIENCE == 0 and game.gap(0 * step.x).norm() > 1:
            # A long curved valley takes far more steps than there are rounds.
            after = replace(after, point=summary.refined(after.point, calibration))
        if goes_on and after.rounds < ROUNDS and not found.is_last:
            if now.is_fine and after.movement > NEAR:
                after = replace(after, calibration=summary.resurvey(after.point, calibration))
            return after, None

        failure = unsolved(summary, after.point, calibration.free, game, step)
        if not now.is_fine:
            calibration = summary.survey(after.point, calibration)
            misfit = summary.misfit(after.point, calibration)
            is_suspect = misfit > SIGNIFICANT or failure is not None or not is_small
            after = replace(after, calibration=calibration, misfit=misfit)
            # On a plateau, as where a curve has become a step, a wide noise can hide the misfit.
            is_flat = bool(torch.linalg.svdvals(game.errors_per_move)[-1] < summary.least_effect)
            return after, Landing(misfit, is_suspect or is_flat)
        if failure is None and now.misfit > SIGNIFICANT:
            failure = stranded(summary, after.point, calibration.free, game.effects, self._noise)
        return self._rounded(after, game, failure or _verdict(is_small, after.movement))

    def _moved(
        self, now: Progress, calibration: Calibration, game: ScoreGame, step: Step
    ) -> Progress:
        """The weights move with the estimate, which can make the rounds swing or creep."""

        def in_errors(move: Tensor) -> Tensor:
            return game.errors_per_move @ (move / calibration.scales)[calibration.free]

        move, share = game.moves @ step.x, 1.0
        # The last paid runs give a new surface, on which the earlier moves have no bearing.
        is_anew = self.summary.source.is_paid and now.is_fine and game.linearisation.is_enough
        is_whole = not (step.held_back or is_anew) and step.gain_ratio > GOOD_GAIN
        if is_whole and now.move is not None and not game.linearisation.is_judged:
            share = aitken.relaxation(now.relaxation, in_errors(now.move), in_errors(move))
            share = min(share, self.radii[1] / max(float(step.x.norm()), LEAST_RADIUS))
        is_judged = now.is_fine and len(calibration.free) == len(move)
        return replace(
            now,
            point=game.linearisation.point + share * move,
            calibration=calibration,
            rounds=now.rounds + 1,
            relaxation=share,
            move=move if is_whole else None,
            movement=share * game.size_in_errors(step.x),
            judged=replace(now, judged=None) if is_judged else now.judged,
        )

    def _rounded(self, now: Progress, game: ScoreGame, stop: Stop) -> tuple[Progress, Stop | None]:
        """Whole numbers are rounded and held, and the other entries fitted again beside them."""
        summary, calibration = self.summary, now.calibration
        free = [index for index in calibration.free if index not in summary.space.integers]
        if stop.status != "converged" or free == calibration.free:
            return now, stop
        misfit = partial(summary.misfit, calibration=calibration)
        slopes = game.errors_per_move / calibration.scales
        now = replace(now, point=best_rounding(summary.space, now.point, slopes, misfit))
        if not free:
            return now, stop
        held = summary.holding(now.point, calibration, free)
        return self.refined(replace(now, calibration=held, movement=0.0)), None

    def pack(self, state: Progress) -> dict[str, Any]:
        judged = state.judged and self.pack(state.judged)
        return vars(state) | {"calibration": dict(vars(state.calibration)), "judged": judged}

    def unpack(self, packed: dict[str, Any]) -> Progress:
        calibration = Calibration(**packed["calibration"])
        self.summary.restore(calibration)
        judged = packed["judged"] and self.unpack(packed["judged"])
        return replace(Progress(**packed), calibration=calibration, judged=judged)


def _verdict(has_settled: bool, movement: float) -> Stop:
    moved = f"the last round moved the estimates by {movement:.1g} standard errors."
    if has_settled:
        return Stop("converged", moved)
    return Stop("max_iterations", f"it did not settle in {ROUNDS} rounds: {moved}")
