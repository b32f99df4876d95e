"""Which trainer learns a joint law of rows.

An inversion gives a simple law in any dimension, but needs rows that show their own parameters
through their mean. The game needs nothing of the kind, but follows noise, and loses directions of
small variance. So the inversion's law is kept whenever it can pass for the data. In many dimensions
it comes first, and in few the game does, and shows it where to begin.
"""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from ana_cli.fitting.inversion.method import Inversion, first_guess
from ana_cli.fitting.search import find_start
from ana_cli.fitting.solved.law_stages import LawProgress, LawStages
from ana_cli.fitting.solved.rounds import Rounds
from ana_cli.fitting.trainer import Outcome, Stop, Trainer
from ana_cli.laws.law_errors import LawErrors
from ana_cli.laws.state import Start, Unknowns
from ana_cli.noise import Noise
from ana_cli.settings import FitSettings
from ana_cli.solvers.scaling import SAMPLE, covariance_of, thinned, whitening
from ana_cli.sources.response import RESPONSE, effect_scales
from ana_cli.sources.source import FAULTS, Batch, NotFinite, Source
from ana_cli.sources.trial import examine
from ana_cli.summaries.bases import Projection, ShapeBasis
from ana_cli.summaries.conditioning import condition
from ana_cli.summaries.hidden_layer import HiddenLayer
from ana_cli.summaries.recipes import recipe_for

MANY = 6  # dimensions
SLACK = 0.6  # the misfit that a simple law may have beyond noise, or beyond the game's
CLOSER = 2.0  # times as close, for the game's law to replace an inversion's that did not pass
SIMULATIONS = 16384


def may_invert(source: Source, settings: FitSettings) -> bool:
    """Any setting of the game asks for the game alone."""
    usual = FitSettings()
    keys = ("method", "loss", "optimizer", "entropy")
    own = settings.solved.components, settings.solved.simulations
    is_usual = all(getattr(settings, key) == getattr(usual, key) for key in keys) and not any(own)
    is_joint = len(source.problem.distributions) > 1 and not source.units.is_panel
    return is_usual and is_joint and not source.integers


def as_groups(source: Source, settings: FitSettings) -> bool:
    """Independent entries that no inversion can find: each row then counts as a group."""
    count = len(source.problem.distributions)
    inverts = may_invert(source, settings) and (count >= MANY or source.units.width >= count)
    return count > 1 and source.problem.covariance == "diagonal" and not inverts


def inverts_first(source: Source, settings: FitSettings) -> bool:
    return may_invert(source, settings) and len(source.problem.distributions) >= MANY


def inversion_start(source: Source, settings: FitSettings, noise: Noise) -> Start:
    """The first guess, or a search if the simulator is undefined around that."""
    try:
        start = first_guess(source, noise.at("guess"))
        examine(source, start, noise)
    except NotFinite:
        start = find_start(source, noise.at("start"), searches=settings.starts)
        examine(source, start, noise)
    return start


def law_trainer(
    source: Source,
    settings: FitSettings,
    start: Start,
    noise: Noise,
    state: dict[str, Any] | None,
) -> Trainer:
    """A checkpoint's `state` goes on with the trainer that wrote it."""
    if inverts_first(source, settings) and ("inversion" in state if state else start.law is None):
        return _InversionFirst(source, settings, start, noise)
    kind = _GameFirst if may_invert(source, settings) else LawRounds
    return kind(source, settings, start, noise)


def misfit(source: Source, unknowns: Unknowns, noise: Noise) -> float:
    """The game's squared gap, over what sampling noise alone would give."""
    steps, units = unknowns.scalars, source.units
    if units.context is not None:  # only the instruments need them
        steps = RESPONSE * effect_scales(source, unknowns, noise.at("steps"))
    neurons = recipe_for(min(len(source.problem.distributions), units.width)).neurons
    conditioning = condition(source, unknowns, noise.at("moments"), steps)

    def simulations(size: int, noise: Noise) -> tuple[Tensor, Batch]:
        batch, _ = source.batch(size, noise.at("batch"))
        return unknowns.draw(noise.at("draws").normal(len(batch), unknowns.inputs)), batch

    # Simulations place the units: those that few rows have placed tell them from any others.
    u, batch = simulations(SAMPLE, noise.at("placing"))
    placing = conditioning.residuals(source(u, batch), batch.rows)
    projection = Projection(placing)
    basis = ShapeBasis(projection, projection(placing), neurons, noise.at("centres"))
    layer = HiddenLayer(source, steps, conditioning, basis, basis(placing).mean(dim=0))
    observed, simulated = layer.observed(), layer.simulated(*simulations(SIMULATIONS, noise))
    ours, theirs = (covariance_of(thinned(one, SIMULATIONS // 2)) for one in (observed, simulated))
    white, ridge = whitening((ours + theirs) / 2, layer.ridge)
    gap = (observed.mean(dim=0) - simulated.mean(dim=0)) @ white
    return float(gap @ gap / (1 - ridge).sum()) / (1 / len(observed) + 1 / len(simulated))


class LawRounds(Rounds[LawProgress]):
    def __init__(self, source: Source, settings: FitSettings, start: Start, noise: Noise) -> None:
        super().__init__(LawStages(source, settings, noise), source, settings, start, noise)

    @property
    def errors(self) -> LawErrors | None:
        return self.now.errors


class _GameFirst(LawRounds):
    def iterate(self, iteration: int) -> Outcome:
        outcome = super().iterate(iteration)
        if outcome.stop is not None:
            try:
                self._try_inversion(self._noise.at("inversion"))
            except FAULTS:
                if self._source.problem.covariance == "diagonal":
                    raise
        return outcome

    def _try_inversion(self, noise: Noise) -> None:
        inversion = Inversion.after(self.unknowns, self._source, self._settings, noise)
        is_needed = self._source.problem.covariance == "diagonal"  # the game's law cannot be so
        stop, round_ = None, 0
        while stop is None and (inversion.is_promising or is_needed):
            stop = inversion.iterate(round_ := round_ + 1).stop
        if not is_needed:
            if stop is None or stop.status != "converged":
                return
            simpler, own = (misfit(self._source, one.unknowns, noise) for one in (inversion, self))
            if simpler >= max(own, 1) + SLACK:
                return
        self.now = replace(self.now, unknowns=inversion.unknowns, errors=inversion.errors)


class _InversionFirst:
    def __init__(self, source: Source, settings: FitSettings, start: Start, noise: Noise) -> None:
        self.max_iterations = settings.solved.max_iterations
        self._source, self._settings = source, settings
        self._start, self._noise = start, noise
        self._inversion = Inversion(source, settings, start, noise)
        self._game: LawRounds | None = None
        self._earlier: tuple[float, Stop] | None = None  # the inversion's misfit, and its end

    @property
    def _current(self) -> Inversion | LawRounds:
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
        is_needed = self._source.problem.covariance == "diagonal"
        try:
            outcome = self._inversion.iterate(iteration)
            if (
                outcome.stop is None
                or is_last
                or is_needed
                or (found := self._misfit()) < 1 + SLACK
            ):
                return outcome
            self._earlier = found, outcome.stop
        except FAULTS:  # a row may lead it where the simulator is undefined, and the game need not
            if is_needed:
                raise
            outcome, self._earlier = Outcome(torch.nan, torch.nan), (torch.inf, Stop("failed", ""))
        self._game = self._new_game(find_start(self._source, self._noise.at("game")))
        return replace(outcome, stop=None)

    def _new_game(self, start: Start) -> LawRounds:
        return LawRounds(self._source, self._settings, start, self._noise)

    def _misfit(self) -> float:
        return misfit(self._source, self.unknowns, self._noise.at("misfit"))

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
