"""When rows each show a draw of a law: a Gaussian mixture, against ever finer discriminators.

Every round has fresh noise and a fresh hidden layer, so its first gap is a fair test.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from torch import Tensor

from ana_cli.fitting.losses import load_loss
from ana_cli.fitting.solved.failures import SEARCH_ADVICE
from ana_cli.fitting.solved.law_game import Comparison, Game, Penalties
from ana_cli.fitting.solved.rounds import HOPELESS, Advance, Landing, Verdict
from ana_cli.fitting.solved.simplest import simplest
from ana_cli.fitting.trainer import Stop
from ana_cli.laws.law_errors import LawErrors
from ana_cli.laws.mixture import Mixture
from ana_cli.laws.state import Start, Unknowns
from ana_cli.noise import Noise
from ana_cli.settings import FitSettings
from ana_cli.solvers.levenberg_marquardt import LeastSquares, Step
from ana_cli.sources.response import RESPONSE, effect_scales
from ana_cli.sources.source import NotFinite, Source
from ana_cli.summaries.law_layer import LawLayers
from ana_cli.summaries.recipes import recipe_for

# In noise levels: a stage ends, the fit is quiet, and another start is worth a try.
# A perfect fit scatters about 1.
CLOSE, QUIET, SUSPECT = 2.0, 1.3, 10.0
PROGRESS = 0.85  # of the lowest excess so far, which a stage's patience waits for
NOISY = 0.3  # of the data's noise, beyond which the simulations' is worth halving
STEPS_LAST = 4  # rounds, before the difference steps are sized again
WIDE_START = 1.0  # in u: it covers most of the range between two bounds


@dataclass(frozen=True)
class Stage:
    neurons: float  # as a share of the finest hidden layer
    size: int  # simulations, at the least
    patience: int  # rounds without progress


STAGES = (Stage(0.25, 1024, 3), Stage(0.5, 2048, 4), Stage(1.0, 4096, 6))


@dataclass(frozen=True)
class LawProgress:
    unknowns: Unknowns
    steps: Tensor | None = None  # of differences
    stage: int = 0
    size: int = STAGES[0].size
    excesses: tuple[float, ...] = ()  # gap over noise level, at this size
    entropies: tuple[float, ...] = ()
    quiet: int = 0  # rounds at noise level
    errors: LawErrors | None = None  # of a finished law, if they were found on the way


class LawStages:
    radii = 0.7, 0.7

    def __init__(self, source: Source, settings: FitSettings, noise: Noise) -> None:
        self._source, self._settings, self._noise = source, settings, noise
        self._loss, self._layers = load_loss(settings.loss), LawLayers(source)
        dimension = len(source.problem.distributions)
        self._recipe = recipe_for(dimension)
        self._components = settings.solved.components or self._recipe.components
        self._neurons = recipe_for(min(dimension, source.units.width)).neurons

    def begin(self, start: Start) -> LawProgress:
        count = len(self._source.problem.scalars)
        # The widest law that fits is sooner reached from a wider one than from a narrow one.
        width = start.width.clamp(min=WIDE_START) if self._settings.entropy else start.width
        law = Mixture.around(start.centre[count:], width, self._components, self._noise.at("law"))
        return LawProgress(Unknowns(start.centre[:count], start.law or law))

    def is_coarse(self, state: LawProgress) -> bool:
        return not state.stage

    def badness(self, state: LawProgress, misfit: float) -> float:
        return misfit

    def refined(self, state: LawProgress) -> LawProgress:
        stage, law = state.stage + 1, state.unknowns.law
        assert isinstance(law, Mixture)
        law = law.redrawn(self._components, self._noise.at("rounds", "redrawn", stage))
        size = max(state.size, STAGES[stage].size)
        return LawProgress(Unknowns(state.unknowns.scalars, law), state.steps, stage, size)

    def unknowns(self, state: LawProgress) -> Unknowns:
        return state.unknowns

    def game(self, state: LawProgress, iteration: int) -> tuple[LeastSquares, Advance[LawProgress]]:
        noise = self._noise.at("rounds", iteration)
        settings = self._settings
        unknowns = state.unknowns
        assert isinstance(unknowns.law, Mixture)
        if (steps := state.steps) is None or iteration % STEPS_LAST == 0:
            guess = None if steps is None else steps / RESPONSE
            steps = RESPONSE * effect_scales(self._source, unknowns, noise.at("steps"), guess)
        neurons = int(STAGES[state.stage].neurons * self._neurons)
        layer, observed = self._layers.build(unknowns, steps, neurons, noise)
        seen = Comparison(
            layer, observed, unknowns, settings.solved.simulations or state.size, noise
        )
        has_slowed = len(state.excesses) > 1 and state.excesses[-1] > 0.4 * state.excesses[-2]
        has_room = len(unknowns.law.weights) < (settings.solved.components or 2 * self._components)
        if has_slowed and has_room and seen.gap > seen.data_noise:
            seen = seen.grown()
        root = math.sqrt(self._source.units.size)
        roughness = self._recipe.roughness / root if state.stage else 0.0
        game = seen.game(
            self._loss, Penalties(roughness, 2 * settings.entropy / root), self._recipe
        )
        return game.problem, partial(self._advance, replace(state, steps=steps), seen, game, noise)

    def _advance(
        self, now: LawProgress, seen: Comparison, game: Game, noise: Noise, step: Step, _: float
    ) -> tuple[LawProgress, Verdict]:
        rows, settings = self._source.units.size, self._settings
        # The simulations' noise counts twice: the last round fitted its own.
        allowed = seen.data_noise + 2 * seen.simulation_noise + settings.entropy**2 / rows
        excess = seen.gap / max(allowed, 1e-3 / rows)
        now = replace(now, unknowns=game.moved(step.x), excesses=(*now.excesses, excess))
        patience = STAGES[now.stage].patience
        earlier, recent = now.excesses[:-patience], now.excesses[-patience:]
        is_stuck = bool(earlier) and min(recent) > PROGRESS * min(earlier)

        is_last = now.stage == len(STAGES) - 1
        largest = min(max(rows, 8192), 65536) if is_last else min(max(rows // 4, 2048), 8192)
        is_noisy = seen.simulation_noise > NOISY * seen.data_noise and now.size < largest
        if is_noisy and excess < SUSPECT and settings.solved.simulations is None:
            now = replace(now, size=2 * now.size, excesses=(excess,) * is_stuck)
        if not is_last:
            if not (is_stuck or excess < CLOSE):
                return now, None
            if now.stage:
                return self.refined(now), None
            misfit = seen.gap * rows / STAGES[0].neurons / self._neurons
            return now, Landing(misfit, excess > SUSPECT)

        now = replace(now, quiet=now.quiet + (excess < QUIET))
        if settings.entropy:
            now = replace(now, entropies=(entropies := (*now.entropies, seen.entropy())))
            if len(entropies) <= 4 or entropies[-1] > max(entropies[:-4]) + 0.03:
                return now, None
        if now.quiet >= self._recipe.quiet_rounds:
            stop = Stop("converged", "the loss is down to the noise of the data.")
        elif is_stuck:
            level = f"the loss stopped falling, at {min(recent):.3g} times its noise level."
            stop = Stop("converged", level)
            if min(recent) > HOPELESS and seen.gap > 1:  # on long data, a slight misfit is as sure
                stop = Stop("max_iterations", f"{level} {SEARCH_ADVICE}")
        else:
            return now, None
        return self._finished(now, noise), stop

    def _finished(self, now: LawProgress, noise: Noise) -> LawProgress:
        settings, is_single = self._settings, len(self._source.problem.distributions) == 1
        if is_single and not (settings.solved.components or settings.entropy):
            assert now.steps is not None
            with suppress(NotFinite):  # its cells reach beyond the law, and the simulator may not
                if found := simplest(self._source, now.unknowns, now.steps, noise.at("simplest")):
                    return replace(now, unknowns=found[0], errors=found[1])
        return now

    def pack(self, state: LawProgress) -> dict[str, Any]:
        errors = state.errors and vars(state.errors)
        return vars(state) | {"unknowns": state.unknowns.pack(), "errors": errors}

    def unpack(self, packed: dict[str, Any]) -> LawProgress:
        errors = packed["errors"] and LawErrors(**packed["errors"])
        unknowns = Unknowns.unpack(packed["unknowns"])
        return replace(LawProgress(**packed), unknowns=unknowns, errors=errors)
