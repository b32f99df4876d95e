"""When some unknowns are distributions: Levenberg-Marquardt steps of a Gaussian mixture."""

from contextlib import suppress
from dataclasses import asdict
from typing import Any

from torch import Tensor

from ana_cli.methods.losses import load_loss
from ana_cli.methods.solved.law_rounds import LawProgress, LawRounds, components
from ana_cli.methods.solved.simplest import simplest
from ana_cli.methods.start import STARTS, Start, find_start
from ana_cli.methods.trainer import Outcome
from ana_cli.noise import Noise
from ana_cli.settings import FitSettings
from ana_cli.simulation.response import difference_steps
from ana_cli.simulation.simulator import NotFinite, Simulator
from ana_cli.solvers.levenberg_marquardt import take_step
from ana_cli.solvers.optimizers import load_optimizer
from ana_cli.unknowns.law_errors import LawErrors
from ana_cli.unknowns.mixture import Mixture
from ana_cli.unknowns.state import Unknowns

RADII = 0.02, 0.7  # the least and the most
STEPS_LAST = 4  # rounds, before the difference steps are sized again
WIDE_START = 1.0  # in u: it covers most of the range between two bounds


class LawFitting:
    score = None

    def __init__(
        self, simulator: Simulator, settings: FitSettings, start: Start, noise: Noise
    ) -> None:
        self.max_iterations = settings.solved.max_iterations
        self._simulator, self._optimizer = simulator, load_optimizer(settings.optimizer)
        self._settings, self._noise = settings, noise
        self._rounds = LawRounds(simulator, settings, load_loss(settings.loss), noise.at("rounds"))
        self._longest = RADII[1]
        self._dead_ends: list[tuple[float, Unknowns]] = []
        self.errors: LawErrors | None = None
        self._begin(self._around(start))

    def _around(self, start: Start) -> Unknowns:
        count = len(self._simulator.problem.scalars)
        size = components(self._simulator, self._settings)
        # The widest law that fits is sooner reached from a wider one than from a narrow one.
        width = start.width.clamp(min=WIDE_START) if self._settings.entropy else start.width
        law = Mixture.around(start.centre[count:], width, size, self._noise.at("law"))
        return Unknowns(start.centre[:count], law)

    def _begin(self, unknowns: Unknowns) -> None:
        self.unknowns = self._sound = unknowns
        self._steps: Tensor | None = None
        self._radius = self._longest

    def iterate(self, iteration: int) -> Outcome:
        noise = self._noise.at("rounds", iteration)
        steps = self._steps
        if steps is None or iteration % STEPS_LAST == 0:
            steps = difference_steps(self._simulator, self.unknowns, noise.at("steps"), steps)
        game = self._rounds.game(self.unknowns, steps, noise)
        move = take_step(game.problem, self._optimizer, self._radius)
        self._radius = move.next_radius(self._radius, RADII[0], self._longest)
        self._sound, self._steps = self.unknowns, steps
        self.unknowns, stop = self._rounds.review(game, move)
        if self._rounds.progress.dead_end is not None:
            self._start_again(self._rounds.progress.dead_end)
        is_free = not (self._settings.solved.components or self._settings.entropy)
        if stop is not None and is_free and len(self._simulator.problem.distributions) == 1:
            with suppress(NotFinite):  # its cells reach beyond the law, and the simulator may not
                found = simplest(self._simulator, self.unknowns, steps, noise.at("simplest"))
                self.unknowns, self.errors = found or (self.unknowns, None)
        return Outcome(generator_loss=move.after, discriminator_loss=-move.before, stop=stop)

    def _start_again(self, gap: float) -> None:
        """If every start gets stuck, the model is probably wrong: refine the best of them."""
        self._dead_ends.append((gap, self.unknowns))
        if len(self._dead_ends) < STARTS:
            self._rounds.progress = LawProgress()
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
            "errors": self.errors and vars(self.errors),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.unknowns = Unknowns.unpack(state["unknowns"])
        self._sound = Unknowns.unpack(state["sound"])
        self._steps, self._radius, self._longest = state["steps"], state["radius"], state["longest"]
        self._dead_ends = [(gap, Unknowns.unpack(packed)) for gap, packed in state["dead_ends"]]
        self._rounds.progress = LawProgress(**state["progress"])
        self.errors = LawErrors(**state["errors"]) if state.get("errors") else None
