"""Rounds of the solved method when every unknown is a scalar."""

import math
from dataclasses import dataclass, field

from torch import Tensor

from ana_cli.fitting.game import Game, Move
from ana_cli.fitting.generators import Unknowns
from ana_cli.fitting.losses import Loss, Target
from ana_cli.fitting.noise import Noise
from ana_cli.fitting.response import scalar_units
from ana_cli.fitting.scaling import covariance_of, whitening
from ana_cli.fitting.score import build_score
from ana_cli.fitting.simulator import Simulator
from ana_cli.fitting.trainer import Stop
from ana_cli.settings import FitSettings

COARSE_SIZE, SLOPES_SIZE = 4096, 16384
TOLERANCE = 0.03  # standard errors
RUNAWAY = 3.0  # long moves in one direction, with no end in sight


def fine_size(rows: int) -> int:
    """Enough simulations that their noise is a small part of the data's."""
    return max(min(max(64 * rows, COARSE_SIZE), 32768), 4 * rows)


@dataclass
class ScalarProgress:
    fine: bool = False
    last_movement: float = math.inf
    last_move: list[float] = field(default_factory=list)
    relaxation: float = 1.0
    stalls: int = 0
    drift: list[float] = field(default_factory=list)  # by scalar, since it last turned round


class ScalarRounds:
    """The noise is frozen for a whole stage, so the rounds settle on a fixed point."""

    def __init__(
        self, simulator: Simulator, settings: FitSettings, loss: Loss, noise: Noise
    ) -> None:
        self._simulator, self._loss, self._noise = simulator, loss, noise
        self._fine_size = settings.solved.simulations or fine_size(simulator.size)
        self.progress = ScalarProgress()

    def noise(self, iteration: int) -> Noise:
        return self._noise.at(self.progress.fine)

    def game(self, unknowns: Unknowns, steps: Tensor, noise: Noise) -> Game:
        simulator = self._simulator
        size = self._fine_size if self.progress.fine else min(COARSE_SIZE, self._fine_size)
        score = build_score(simulator, unknowns, steps, min(size, SLOPES_SIZE), noise)
        observed = score.layer.observed()
        gap = score.simulated.mean(dim=0) - observed.mean(dim=0)
        pooled = (covariance_of(observed) + covariance_of(score.simulated)) / 2 + gap.outer(gap) / 4
        # Far from the data some variances are huge, and the ridge must survive their rounding.
        white, ridge = whitening(pooled, 0.01 + 1e-12 * pooled.diagonal())
        value = self._loss.solved(Target(observed, white, ridge, noise.at("loss")))

        batch, _ = simulator.batch(size, noise.at("game"))
        weights = observed.new_full((len(batch),), 1 / len(batch))
        units = scalar_units(simulator, unknowns.scalars, steps)

        def moved(x: Tensor) -> Unknowns:
            return Unknowns(unknowns.scalars + units * x)

        def value_at(x: Tensor) -> Tensor:
            u = moved(x).scalars.expand(len(batch), -1)
            return value(score.layer.simulated(u, batch), weights)

        return Game(value_at, moved, white.T @ score.slopes * units, 1e-4 / simulator.size)

    def review(self, game: Game, move: Move) -> tuple[Unknowns, Stop | None]:
        progress, root = self.progress, math.sqrt(self._simulator.size)
        change = game.slopes @ move.x
        movement = root * float(change.norm())  # in standard errors
        if progress.last_move and movement > 0.7 * progress.last_movement:
            turned = change @ (game.slopes @ move.x.new_tensor(progress.last_move)) < 0
            if turned:  # the score itself moves with the estimate, which can make it swing
                progress.relaxation = max(progress.relaxation / 2, 1 / 8)
        # Growing moves, however small, mean that an unknown is leaving a plateau.
        slowing = movement <= progress.last_movement or movement < 1e-6
        progress.last_movement, progress.last_move = movement, move.x.tolist()
        drifts = zip(progress.drift or [0.0] * len(move.x), progress.last_move, strict=True)
        progress.drift = [old + new if old * new > 0 else new for old, new in drifts]
        unknowns = game.moved(progress.relaxation * move.x)

        stalled = move.agreement < 0.05 and root * move.wanted > 1
        progress.stalls = progress.stalls + 1 if stalled else 0
        if not progress.fine:
            coarse = max(1.0, math.sqrt(self._simulator.size / COARSE_SIZE))
            if (movement < 0.5 * coarse and slowing) or progress.relaxation < 1 / 4:
                self.progress = ScalarProgress(fine=True, drift=progress.drift)
            return unknowns, None
        if progress.stalls >= 4:
            return unknowns, Stop(
                "failed",
                "no step lowers the loss, though the data are not matched. The simulator may be "
                "undefined nearby (set problem.bounds), or jump where its gradient cannot show it "
                "(set problem.backend=numpy).",
            )
        if stalled or not slowing or movement > TOLERANCE / progress.relaxation:
            return unknowns, None
        return unknowns, self._runaway(unknowns, move) or Stop(
            "converged", f"the last round moved the estimates by {movement:.1g} standard errors."
        )

    def _runaway(self, unknowns: Unknowns, move: Move) -> Stop | None:
        simulator = self._simulator
        values = simulator.values(unknowns.scalars).items()
        moves = zip(values, simulator.intervals, self.progress.drift, move.x.tolist(), strict=True)
        for (name, value), interval, drift, last in moves:
            outwards = not interval.is_line or value * drift > 0
            if math.isinf(interval.ends[drift > 0]) and outwards and abs(drift) > RUNAWAY:
                if abs(last) > 0.2:
                    return Stop(
                        "failed",
                        f"{name} ran away, to {float(value):.3g}: the further it goes, the better "
                        f"the fit, so these data give it no finite estimate. Limit it with "
                        f"problem.bounds.{name}, or make it known.",
                    )
        return None
