"""When some unknowns are distributions: rounds from coarse to fine, and when to stop."""

import math
from dataclasses import dataclass, field

from torch import Tensor

from ana_cli.methods.losses import Loss
from ana_cli.methods.solved.law_game import Comparison, Game, Penalties
from ana_cli.methods.solved.recipes import recipe_for
from ana_cli.methods.trainer import Stop
from ana_cli.moments.law_layer import LawLayers
from ana_cli.noise import Noise
from ana_cli.settings import FitSettings
from ana_cli.simulation.simulator import Simulator
from ana_cli.solvers.levenberg_marquardt import Step
from ana_cli.unknowns.mixture import Mixture
from ana_cli.unknowns.state import Unknowns

HOPELESS = 10.0  # noise levels: stuck above this, another start is worth a try


@dataclass(frozen=True)
class Stage:
    units: float  # as a share of the finest hidden layer
    size: int  # simulations, at the least
    patience: int  # rounds without progress


STAGES = (Stage(0.25, 1024, 3), Stage(0.5, 2048, 4), Stage(1.0, 4096, 6))


def components(simulator: Simulator, settings: FitSettings) -> int:
    return settings.solved.components or recipe_for(len(simulator.problem.distributions)).components


@dataclass
class LawProgress:
    stage: int = 0
    size: int = STAGES[0].size
    excesses: list[float] = field(default_factory=list)  # gap over noise level, at this size
    entropies: list[float] = field(default_factory=list)
    quiet: int = 0  # rounds at noise level
    dead_end: float | None = None  # the gap at which the first stage got hopelessly stuck


class LawRounds:
    """Every round has fresh noise and a fresh hidden layer, so its first gap is a fair test."""

    def __init__(
        self, simulator: Simulator, settings: FitSettings, loss: Loss, noise: Noise
    ) -> None:
        self._simulator, self._loss, self._noise = simulator, loss, noise
        self._settings, self._layers = settings, LawLayers(simulator)
        self._components = components(simulator, settings)
        dimension = len(simulator.problem.distributions)
        self._recipe = recipe_for(dimension)
        self._units = recipe_for(min(dimension, simulator.design.width)).units
        self.progress = LawProgress()

    def game(self, unknowns: Unknowns, steps: Tensor, noise: Noise) -> Game:
        assert isinstance(unknowns.law, Mixture)
        progress, root = self.progress, math.sqrt(self._simulator.design.size)
        units = int(STAGES[progress.stage].units * self._units)
        layer, observed = self._layers.build(unknowns, steps, units, noise)
        size = self._settings.solved.simulations or progress.size
        self._seen = Comparison(layer, observed, unknowns, size, noise)
        recent = progress.excesses[-2:]
        slowed = len(recent) == 2 and recent[1] > 0.4 * recent[0]
        has_room = len(unknowns.law.weights) < 2 * self._components
        if slowed and has_room and self._seen.gap > self._seen.data_noise:
            self._seen = self._seen.grown()
        roughness = self._recipe.roughness / root if progress.stage else 0.0
        penalties = Penalties(roughness, 2 * self._settings.entropy / root)
        return self._seen.game(self._loss, penalties, self._recipe)

    def review(self, game: Game, move: Step) -> tuple[Unknowns, Stop | None]:
        progress, seen, rows = self.progress, self._seen, self._simulator.design.size
        unknowns = game.moved(move.x)
        # The simulations' noise counts twice: the last round fitted its own.
        allowed = seen.data_noise + 2 * seen.simulation_noise + self._settings.entropy**2 / rows
        excess = seen.gap / max(allowed, 1e-3 / rows)
        progress.excesses.append(excess)
        patience = STAGES[progress.stage].patience
        earlier, recent = progress.excesses[:-patience], progress.excesses[-patience:]
        travelling = move.held_back and move.gain_ratio > 0.5 and seen.gap > 0.5
        stuck = bool(earlier) and min(recent) > 0.85 * min(earlier) and not travelling

        last_stage = progress.stage == len(STAGES) - 1
        largest = min(max(rows, 8192), 65536) if last_stage else min(max(rows // 4, 2048), 8192)
        noisy = seen.simulation_noise > 0.3 * seen.data_noise and progress.size < largest
        if noisy and excess < 8 and self._settings.solved.simulations is None:
            progress.size *= 2
            progress.excesses = [excess] if stuck else []
        if not last_stage:
            if stuck and progress.stage == 0 and excess > HOPELESS:
                progress.dead_end = seen.gap
            elif stuck or excess < 2:
                unknowns = self.next_stage(unknowns)
            return unknowns, None

        # A perfect fit scatters about 1. A misfit in a few units can hide there, but not its fall.
        gained = move.before - move.after > seen.simulation_noise + 1 / rows
        progress.quiet += excess < 1.3 and not (gained and self._recipe.waits_for_gains)
        if self._settings.entropy and self._widening():
            return unknowns, None
        if progress.quiet >= self._recipe.quiet_rounds and self._scalars_rest(game, move):
            return unknowns, Stop("converged", "the loss is down to the noise of the data.")
        if stuck:
            level = f"{min(recent):.1f} times its noise level"
            return unknowns, Stop("converged", f"the loss stopped falling, at {level}.")
        return unknowns, None

    def _scalars_rest(self, game: Game, move: Step) -> bool:
        """One scalar a few errors off is lost in the noise of many units, so watch its moves."""
        count = len(self._simulator.problem.scalars)
        movement = (
            game.problem.jacobian[:, :count] @ move.x[:count]
        ).norm() * self._simulator.design.size**0.5
        return bool(movement < 0.3) or self.progress.quiet >= 3 * self._recipe.quiet_rounds

    def next_stage(self, unknowns: Unknowns) -> Unknowns:
        assert isinstance(unknowns.law, Mixture)
        stage = self.progress.stage + 1
        self.progress = LawProgress(stage, max(self.progress.size, STAGES[stage].size))
        law = unknowns.law.redrawn(self._components, self._noise.at("redrawn", stage))
        return Unknowns(unknowns.scalars, law)

    def _widening(self) -> bool:
        entropies = self.progress.entropies
        entropies.append(self._seen.entropy())
        return len(entropies) <= 4 or entropies[-1] > max(entropies[:-4]) + 0.03
