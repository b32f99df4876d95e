"""The solved method: the discriminator is at its optimum whenever the unknowns move."""

from dataclasses import asdict
from typing import Any

from torch import Tensor

from ana_cli.fitting.game import play
from ana_cli.fitting.generators import Unknowns
from ana_cli.fitting.law_rounds import LawRounds, components
from ana_cli.fitting.losses import load_loss
from ana_cli.fitting.mixture import Mixture
from ana_cli.fitting.noise import Noise
from ana_cli.fitting.optimizers import load_optimizer
from ana_cli.fitting.response import difference_steps
from ana_cli.fitting.scalar_rounds import ScalarRounds
from ana_cli.fitting.simulator import Simulator
from ana_cli.fitting.start import Start, find_start
from ana_cli.fitting.trainer import Outcome
from ana_cli.settings import FitSettings

STARTS = 4
SMALLEST_RADIUS = 0.02


class Solved:
    def __init__(
        self, simulator: Simulator, settings: FitSettings, start: Start, noise: Noise
    ) -> None:
        self.max_iterations = settings.solved.max_iterations
        self._simulator, self._optimizer = simulator, load_optimizer(settings.optimizer)
        self._settings, self._noise = settings, noise
        rounds = LawRounds if simulator.problem.distributions else ScalarRounds
        self._rounds = rounds(simulator, settings, load_loss(settings.loss), noise.at("rounds"))
        self._longest = 0.7 if simulator.problem.distributions else 1.0
        self._dead_ends: list[tuple[float, Unknowns]] = []
        self._begin(self._around(start))

    def _around(self, start: Start) -> Unknowns:
        count, law = len(self._simulator.problem.scalars), None
        if len(start.width):
            size = components(self._simulator, self._settings)
            law = Mixture.around(start.centre[count:], start.width, size, self._noise.at("law"))
        return Unknowns(start.centre[:count], law)

    def _begin(self, unknowns: Unknowns) -> None:
        self.unknowns = self._sound = unknowns
        self._steps: Tensor | None = None
        self._radius = self._longest

    def iterate(self, iteration: int) -> Outcome:
        noise = self._rounds.noise(iteration)
        steps = self._steps
        if steps is None or self.unknowns.law is None or iteration % 4 == 0:
            steps = difference_steps(self._simulator, self.unknowns, noise.at("steps"), steps)
        game = self._rounds.game(self.unknowns, steps, noise)
        move = play(game, self._optimizer, self._radius)
        if move.agreement < 0.25:
            self._radius = max(self._radius / 2, SMALLEST_RADIUS)
        elif move.agreement > 0.6 and move.held_back:
            self._radius = min(2 * self._radius, self._longest)
        self._sound, self._steps = self.unknowns, steps
        self.unknowns, stop = self._rounds.review(game, move)
        if self._rounds.progress.dead_end is not None:
            self._start_again(self._rounds.progress.dead_end)
        return Outcome(generator_loss=move.after, discriminator_loss=-move.before, stop=stop)

    def _start_again(self, gap: float) -> None:
        """If every start gets stuck, the model is probably wrong: refine the best of them."""
        self._dead_ends.append((gap, self.unknowns))
        if len(self._dead_ends) < STARTS:
            self._rounds.progress = type(self._rounds.progress)()  # type: ignore[assignment]
            start = find_start(self._simulator, self._noise.at("start", len(self._dead_ends)), True)
            self._begin(self._around(start))
        else:
            self._begin(self._rounds.next_stage(min(self._dead_ends, key=lambda end: end[0])[1]))

    def retreat(self) -> None:
        self.unknowns = self._sound
        self._radius /= 4
        self._longest /= 2

    def state(self) -> dict[str, Any]:
        return {
            "unknowns": self.unknowns.pack(),
            "sound": self._sound.pack(),
            "steps": self._steps,
            "radius": self._radius,
            "longest": self._longest,
            "dead_ends": [[gap, unknowns.pack()] for gap, unknowns in self._dead_ends],
            "progress": asdict(self._rounds.progress),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.unknowns = Unknowns.unpack(state["unknowns"])
        self._sound = Unknowns.unpack(state["sound"])
        self._steps, self._radius, self._longest = state["steps"], state["radius"], state["longest"]
        self._dead_ends = [(gap, Unknowns.unpack(packed)) for gap, packed in state["dead_ends"]]
        self._rounds.progress = type(self._rounds.progress)(**state["progress"])  # type: ignore
