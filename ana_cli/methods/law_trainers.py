"""Which trainer learns a joint law of rows.

An inversion gives a simple law in any dimension, but needs rows that show their own parameters
through their mean. The game needs nothing of the kind, but follows noise, and loses directions of
small variance. So the inversion's law is kept whenever it can pass for the data. In many dimensions
it comes first, and in few the game does, and shows it where to begin.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from ana_cli.errors import SimulatorError
from ana_cli.methods.inversion.method import Inversion, first_guess
from ana_cli.methods.solved.laws import LawFitting
from ana_cli.methods.solved.recipes import recipe_for
from ana_cli.methods.start import Start, find_start
from ana_cli.methods.trainer import Outcome, Stop, Trainer
from ana_cli.moments.bases import Projection, ShapeBasis
from ana_cli.moments.conditioning import condition
from ana_cli.moments.hidden_layer import HiddenLayer
from ana_cli.moments.scaling import SAMPLE, covariance_of, thinned, whitening
from ana_cli.noise import Noise
from ana_cli.settings import FitSettings
from ana_cli.simulation.preflight import examine
from ana_cli.simulation.response import difference_steps
from ana_cli.simulation.simulator import Batch, NotFinite, Simulator
from ana_cli.unknowns.law_errors import LawErrors
from ana_cli.unknowns.state import Unknowns

MANY = 6  # dimensions
SLACK = 0.6  # the misfit that a simple law may have beyond noise, or beyond the game's
CLOSER = 2.0  # times as close, for the game's law to replace an inversion's that did not pass
SIMULATIONS = 16384
FAULTS = (NotFinite, SimulatorError, torch.linalg.LinAlgError)


def may_invert(simulator: Simulator, settings: FitSettings) -> bool:
    """Any setting of the game asks for the game alone."""
    usual = FitSettings()
    keys = ("method", "loss", "optimizer", "entropy")
    own = settings.solved.components, settings.solved.simulations
    is_usual = all(getattr(settings, key) == getattr(usual, key) for key in keys) and not any(own)
    return is_usual and len(simulator.problem.distributions) > 1 and not simulator.integers


def inverts_first(simulator: Simulator, settings: FitSettings) -> bool:
    return may_invert(simulator, settings) and len(simulator.problem.distributions) >= MANY


def inversion_start(simulator: Simulator, noise: Noise) -> Start:
    """The first guess, or a search if the simulator is undefined around that."""
    try:
        start = first_guess(simulator, noise.at("guess"))
        examine(simulator, start.centre, start.width, noise)
    except NotFinite:
        start = find_start(simulator, noise.at("start"))
        examine(simulator, start.centre, start.width, noise)
    return start


def law_trainer(
    simulator: Simulator,
    settings: FitSettings,
    start: Start,
    noise: Noise,
    state: dict[str, Any] | None,
) -> Trainer:
    """A checkpoint's `state` goes on with the trainer that wrote it."""
    if inverts_first(simulator, settings) and (state is None or "inversion" in state):
        return _InversionFirst(simulator, settings, start, noise)
    kind = _GameFirst if may_invert(simulator, settings) else LawFitting
    return kind(simulator, settings, start, noise)


def misfit(simulator: Simulator, unknowns: Unknowns, noise: Noise) -> float:
    """The game's squared gap, over what sampling noise alone would give."""
    steps, design = unknowns.scalars, simulator.design
    if design.context is not None:  # only the instruments need them
        steps = difference_steps(simulator, unknowns, noise.at("steps"))
    units = recipe_for(min(len(simulator.problem.distributions), design.width)).units
    conditioning = condition(simulator, unknowns, noise.at("moments"), steps)

    def simulations(size: int, noise: Noise) -> tuple[Tensor, Batch]:
        batch, _ = simulator.batch(size, noise.at("batch"))
        return unknowns.draw(noise.at("draws").normal(len(batch), unknowns.inputs)), batch

    # Simulations place the units: those that few rows have placed tell them from any others.
    u, batch = simulations(SAMPLE, noise.at("placing"))
    placing = conditioning.residuals(simulator(u, batch), batch.rows)
    projection = Projection(placing)
    basis = ShapeBasis(projection, projection(placing), units, noise.at("centres"))
    layer = HiddenLayer(simulator, steps, conditioning, basis, basis(placing).mean(dim=0))
    observed, simulated = layer.observed(), layer.simulated(*simulations(SIMULATIONS, noise))
    ours, theirs = (covariance_of(thinned(one, SIMULATIONS // 2)) for one in (observed, simulated))
    white, ridge = whitening((ours + theirs) / 2, layer.ridge)
    gap = (observed.mean(dim=0) - simulated.mean(dim=0)) @ white
    return float(gap @ gap / (1 - ridge).sum()) / (1 / len(observed) + 1 / len(simulated))


class _GameFirst(LawFitting):
    def iterate(self, iteration: int) -> Outcome:
        outcome = super().iterate(iteration)
        if outcome.stop is not None:
            with suppress(*FAULTS):
                self._try_inversion(self._noise.at("inversion"))
        return outcome

    def _try_inversion(self, noise: Noise) -> None:
        inversion = Inversion.after(self.unknowns, self._simulator, self._settings, noise)
        stop, round_ = None, 0
        while stop is None and inversion.is_promising:
            stop = inversion.iterate(round_ := round_ + 1).stop
        if stop is None or stop.status != "converged":
            return
        simpler, own = (misfit(self._simulator, one.unknowns, noise) for one in (inversion, self))
        if simpler < max(own, 1) + SLACK:
            self.unknowns, self.errors = inversion.unknowns, inversion.errors


class _InversionFirst:
    score = None

    def __init__(
        self, simulator: Simulator, settings: FitSettings, start: Start, noise: Noise
    ) -> None:
        self.max_iterations = settings.solved.max_iterations
        self._simulator, self._settings = simulator, settings
        self._start, self._noise = start, noise
        self._inversion = Inversion(simulator, settings, start, noise)
        self._game: LawFitting | None = None
        self._earlier: tuple[float, Stop] | None = None  # the inversion's misfit, and its end

    @property
    def _current(self) -> Inversion | LawFitting:
        return self._game or self._inversion

    @property
    def unknowns(self) -> Unknowns:
        return self._current.unknowns

    @property
    def errors(self) -> LawErrors | None:
        return self._current.errors

    def iterate(self, iteration: int) -> Outcome:
        is_last = iteration >= self.max_iterations
        if self._game is None:
            return self._invert(iteration, is_last)
        assert self._earlier is not None
        outcome = self._game.iterate(iteration)
        if (outcome.stop or is_last) and CLOSER * self._misfit() > self._earlier[0]:
            self._game = None
            return replace(outcome, stop=self._earlier[1])
        return outcome

    def _invert(self, iteration: int, is_last: bool) -> Outcome:
        try:
            outcome = self._inversion.iterate(iteration)
            if outcome.stop is None or is_last or (found := self._misfit()) < 1 + SLACK:
                return outcome
            self._earlier = found, outcome.stop
        except FAULTS:  # a row may lead it where the simulator is undefined, and the game need not
            outcome, self._earlier = Outcome(torch.nan, torch.nan), (torch.inf, Stop("failed", ""))
        self._game = self._new_game(find_start(self._simulator, self._noise.at("game")))
        return replace(outcome, stop=None)

    def _new_game(self, start: Start) -> LawFitting:
        return LawFitting(self._simulator, self._settings, start, self._noise)

    def _misfit(self) -> float:
        return misfit(self._simulator, self.unknowns, self._noise.at("misfit"))

    def retreat(self) -> None:
        if self._game is not None:
            self._game.retreat()

    def state(self) -> dict[str, Any]:
        earlier = self._earlier and [self._earlier[0], vars(self._earlier[1])]
        game = self._game and self._game.state()
        return self._inversion.state() | {"game": game, "earlier": earlier}

    def restore(self, state: dict[str, Any]) -> None:
        self._inversion.restore(state)
        self._earlier = state["earlier"] and (state["earlier"][0], Stop(**state["earlier"][1]))
        if state["game"] is not None:
            self._game = self._new_game(self._start)
            self._game.restore(state["game"])
