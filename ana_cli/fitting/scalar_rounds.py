"""When every unknown is a scalar: rounds from coarse to fine, and when to stop.

1. `moments`: match means and variances, which is hard to get wrong.
2. `shape`, only if shape says much more than they do: match the whole law, to find the right peak.
3. `score`: solve the score equations, on many simulations.
"""

import math
from dataclasses import dataclass, field
from itertools import pairwise

from torch import Tensor

from ana_cli.fitting.game import Game, Move
from ana_cli.fitting.generators import Unknowns
from ana_cli.fitting.law_layer import LawLayers
from ana_cli.fitting.losses import Loss
from ana_cli.fitting.noise import Noise
from ana_cli.fitting.scalar_games import score_game, shape_game
from ana_cli.fitting.score import SHAPE_MATTERS, build_score, shape_ridge, shape_share
from ana_cli.fitting.simulator import Simulator
from ana_cli.fitting.trainer import Stop
from ana_cli.settings import FitSettings

COARSE_SIZE, SLOPES_SIZE = 4096, 16384
COARSE_ROUNDS = 40  # in one stage, at most
SHAPE_UNITS = 24
HOPELESS = 2.5  # noise levels: stuck above this, another start is worth a try
TOLERANCE, SHORT_MOVE = 0.03, 0.3  # standard errors
RUNAWAY = 3.0  # long moves in one direction, with no end in sight


def fine_size(simulator: Simulator) -> int:
    """Enough simulations that their noise is a small part of the data's."""
    rows, even = simulator.size, simulator.problem.noise_dim <= 1  # one column stratifies best
    few_rows = min(max(64 * rows, COARSE_SIZE), 16384 if even else 32768)
    return max(few_rows, min(4 * rows, 2**19), rows if even else 2 * rows)


@dataclass
class ScalarProgress:
    stage: str = "moments"
    shape_share: float = 0.0
    drift: list[float] = field(default_factory=list)  # by scalar, since it last turned round
    movements: list[float] = field(default_factory=list)  # in standard errors, in this stage
    excesses: list[float] = field(default_factory=list)
    last_move: list[float] = field(default_factory=list)
    relaxation: float = 1.0
    stalls: int = 0
    dead_end: float | None = None  # the gap at which `shape` got hopelessly stuck

    def slowing(self, rounds: int) -> bool:
        """Growing moves, however small, mean that an unknown is leaving a plateau."""
        recent = [math.inf, *self.movements][-rounds - 1 :]
        pairs = pairwise(recent)
        return len(recent) > rounds and all(new <= old or new < 1e-6 for old, new in pairs)


class ScalarRounds:
    """The noise is frozen for a whole stage, so the rounds settle on a fixed point."""

    def __init__(
        self, simulator: Simulator, settings: FitSettings, loss: Loss, noise: Noise
    ) -> None:
        self._simulator, self._loss, self._noise = simulator, loss, noise
        self._fine_size = settings.solved.simulations or fine_size(simulator)
        self._layers = LawLayers(simulator)
        self.progress = ScalarProgress()

    def noise(self, iteration: int) -> Noise:
        return self._noise.at(self.progress.stage)

    def game(self, unknowns: Unknowns, steps: Tensor, noise: Noise) -> Game:
        progress, self._steps = self.progress, steps
        size = self._fine_size if progress.stage == "score" else min(COARSE_SIZE, self._fine_size)
        if progress.stage == "shape":
            layer, observed = self._layers.build(unknowns, steps, SHAPE_UNITS, noise)
            size = min(2 * size, self._fine_size)
            game, excess = shape_game(layer, observed, unknowns, size, self._loss, noise)
            progress.excesses.append(excess)
            return game
        ridge = shape_ridge(progress.shape_share)
        # The weights on shape are the noisier, so they get more simulations.
        slopes_size = min(size, SLOPES_SIZE) if ridge is None else min(2 * size, 4 * SLOPES_SIZE)
        score = build_score(self._simulator, unknowns, steps, slopes_size, ridge, noise)
        return score_game(score, unknowns, size, self._loss, noise)

    def review(self, game: Game, move: Move) -> tuple[Unknowns, Stop | None]:
        progress, root = self.progress, math.sqrt(self._simulator.size)
        change = game.slopes @ move.x
        movement = root * float(change.norm())
        if progress.movements and movement > 0.7 * progress.movements[-1]:
            # The score itself moves with the estimate, which can make it swing.
            turned = change @ (game.slopes @ move.x.new_tensor(progress.last_move)) < 0
            factor = 0.5 if turned and progress.stage != "shape" else 1.3
            progress.relaxation = min(max(factor * progress.relaxation, 1 / 8), 1.0)
        progress.movements.append(movement)
        progress.last_move = move.x.tolist()
        drifts = zip(progress.drift or [0.0] * len(move.x), progress.last_move, strict=True)
        progress.drift = [old + new if old * new > 0 else new for old, new in drifts]
        unknowns = game.moved(progress.relaxation * move.x)
        # A move that the radius cut short may only seem small: wait for a steady decline.
        steady = progress.slowing(4 if move.held_back else 1)

        if progress.stage != "score":
            coarse = max(1.0, root / math.sqrt(COARSE_SIZE))
            matched = root**2 * move.after < 0.05
            done = ((steady or matched) and movement < 2 * coarse) or progress.relaxation < 1 / 4
            if progress.stage == "shape":
                earlier, recent = progress.excesses[:-4], progress.excesses[-4:]
                done |= bool(earlier) and min(recent) > 0.9 * min(earlier) and move.before < 0.5
            if done or len(progress.movements) >= COARSE_ROUNDS:
                if progress.stage == "shape" and progress.excesses[-1] > HOPELESS:
                    progress.dead_end = progress.excesses[-1]
                else:
                    unknowns = self.next_stage(unknowns)
            return unknowns, None

        stalled = move.agreement < 0.05 and root * move.wanted > 1
        progress.stalls = progress.stalls + 1 if stalled else 0
        if progress.stalls >= 6:
            return unknowns, Stop(
                "failed",
                "no step lowers the loss, though the data are not matched. The simulator may be "
                "unable to reach them, be undefined nearby (set problem.bounds), or jump where its "
                "gradient cannot show it (set problem.backend=numpy).",
            )
        # Without shape the score hardly changes over a short move, so solving it once is enough.
        solved = root**2 * move.after < TOLERANCE**2 and shape_ridge(progress.shape_share) is None
        tolerance = max(
            TOLERANCE / progress.relaxation, SHORT_MOVE * (solved and not move.held_back)
        )
        if stalled or not steady or movement > tolerance:
            return unknowns, None
        return unknowns, self._runaway(unknowns, game, move) or Stop(
            "converged", f"the last round moved the estimates by {movement:.1g} standard errors."
        )

    def next_stage(self, unknowns: Unknowns) -> Unknowns:
        size = min(SLOPES_SIZE, max(self._fine_size // 2, COARSE_SIZE))
        share = shape_share(self._simulator, unknowns, self._steps, size, self._noise.at("share"))
        stage = "shape" if self.progress.stage == "moments" and share > SHAPE_MATTERS else "score"
        self.progress = ScalarProgress(stage, share, self.progress.drift)
        return unknowns

    def _runaway(self, unknowns: Unknowns, game: Game, move: Move) -> Stop | None:
        """A scalar bound for infinity: still striding, or stalled where the response has died."""
        rows = self._simulator.size
        for index, (name, value) in enumerate(self._simulator.values(unknowns.scalars).items()):
            interval, drift = self._simulator.intervals[index], self.progress.drift[index]
            place = float(unknowns.scalars[index])
            outwards = not interval.is_line or place * drift > 0
            striding = outwards and abs(drift) > RUNAWAY and abs(move.x[index]) > 0.2
            saturated = rows * game.slopes[:, index].square().sum() < 0.1 and rows * move.after > 4
            heading = drift if striding else place
            if (striding or saturated) and math.isinf(interval.ends[heading > 0]):
                return Stop(
                    "failed",
                    f"{name} ran away, to {float(value):.3g}: the further it goes, the better the "
                    f"fit, so these data give it no finite estimate. Limit it with "
                    f"problem.bounds.{name}, or make it known.",
                )
        return None
