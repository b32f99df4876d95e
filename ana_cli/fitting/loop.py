"""The loop around every method: iterate, record, roll back on divergence, and say why it ends."""

import time
from array import array
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ana_cli.compat.checkpoints import migrated
from ana_cli.density.scoring import LogLikelihood
from ana_cli.density.structure import NoDensity
from ana_cli.filtering.particles import Collapse
from ana_cli.fitting import law_trainers
from ana_cli.fitting.alternating.literal import Literal
from ana_cli.fitting.alternating.method import Alternating
from ana_cli.fitting.losses import load_loss
from ana_cli.fitting.search import find_start
from ana_cli.fitting.solved.rounds import Rounds
from ana_cli.fitting.solved.score_stages import ScoreStages
from ana_cli.fitting.trainer import Outcome, Stop, Trainer
from ana_cli.laws.state import Start, Unknowns
from ana_cli.noise import Noise
from ana_cli.settings import FitSettings
from ana_cli.sources import trial
from ana_cli.sources.solver import Spent
from ana_cli.sources.source import NotFinite, Source
from ana_cli.summaries.filtered import FilterSummary
from ana_cli.summaries.likelihood import LikelihoodSummary
from ana_cli.summaries.panels import PanelSummary
from ana_cli.summaries.protocol import Summary
from ana_cli.summaries.rows import RowSummary
from ana_cli.vocabulary import PROGRESS_COLUMNS

# Called after every iteration with its metrics row and a function that makes a checkpoint
# (plain tensors and containers). Returning True stops the fit as `interrupted`.
Watcher = Callable[[dict[str, float], Callable[[], dict[str, Any]]], bool]

FEW_ROWS = 200
RETREATS = 5
SNAPSHOT_DRAWS = 2000
_WITHOUT_DENSITY = "whole-number unknowns, entropy and method=alternating use none"
INTERRUPTED = Stop("interrupted", "it was asked to stop.")


class Training:
    """A fit under way, from its start or from a checkpoint."""

    def __init__(
        self,
        source: Source,
        settings: FitSettings,
        noise: Noise,
        checkpoint: dict[str, Any] | None = None,
        summary: Summary | None = None,
    ) -> None:
        """A `summary` takes the place of the one that suits a batched source."""
        self._began = time.perf_counter()
        self.source, self.noise = source, noise
        saved = checkpoint and migrated(_moved(checkpoint, source.device), source, settings)
        self._start = _start(
            source, settings, Start.unpack(saved["start"]) if saved else None, summary, noise
        )
        self._settings, self._summary = settings, summary
        self._by_density = summary is None and _may_use_density(source, settings)
        if saved and saved["trainer"] is not None:
            self._by_density = saved.get("by_density", False)
        self.notes: list[str] = []
        self.trainer = self._new_trainer(saved and saved["trainer"])
        self.metrics = {name: array("d") for name in (*PROGRESS_COLUMNS, *source.problem.scalars)}
        self.snapshots: dict[int, Tensor] = {}  # draws of the law, by iteration
        self.stop: Stop | None = None
        self._retreats = 0
        if saved:
            self._restore(saved)

    @property
    def iterations(self) -> int:
        return len(self.metrics["iteration"])

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def answer(self) -> Unknowns:
        unknowns = self.trainer.unknowns
        return replace(unknowns, scalars=self.source.rounded(unknowns.scalars))

    @property
    def log_likelihood(self) -> LogLikelihood | None:
        """That which the fit has climbed, if any."""
        rounds = self.trainer
        if not (isinstance(rounds, Rounds) and isinstance(rounds.stages, ScoreStages)):
            return None
        summary = rounds.stages.summary
        if not isinstance(summary, LikelihoodSummary):
            return None
        return summary.function(rounds.now.calibration)

    def _new_trainer(
        self, state: dict[str, Any] | None = None, cause: NoDensity | None = None
    ) -> Trainer:
        """The score of a density is the best summary. Without one, others serve."""
        source, settings, noise = self.source, self._settings, self.noise.at("fit")
        if self._by_density and cause is None:
            try:
                summary: Summary = LikelihoodSummary(source, settings.solved.components, noise)
                if source.has_steps and not (
                    source.problem.distributions or source.problem.summaries
                ):
                    summary = FilterSummary(source, noise)
                return _trainer(source, settings, self._start, summary, noise, state)
            except NoDensity as error:
                cause = error
        if isinstance(cause, Collapse):
            self.notes.append(f"The fit went by summaries of whole paths, as {cause}.")
        self._by_density, seen = False, source.units.observations
        if seen.needs_density and self._summary is None:
            raise cause or NoDensity(_WITHOUT_DENSITY)
        return _trainer(source, settings, self._start, self._summary, noise, state)

    def last_row(self) -> dict[str, float]:
        return {name: column[-1] for name, column in self.metrics.items()}

    def run(self, watcher: Watcher | None = None) -> Stop:
        while self.stop is None:
            self._record(self._iterate())
            asked = watcher is not None and watcher(self.last_row(), self.checkpoint)
            if asked and self.stop is None:
                return INTERRUPTED
        return self.stop

    def _iterate(self) -> Outcome:
        while True:
            try:
                with torch.no_grad():
                    return self.trainer.iterate(self.iterations + 1)
            except Spent:
                return Outcome(np.nan, np.nan, Stop("max_iterations", "the budget is spent."))
            except NoDensity as error:
                if self._summary is not None:
                    raise
                self.trainer = self._new_trainer(cause=error)
                continue
            except (NotFinite, FloatingPointError) as error:
                cause = str(error)
            except torch.linalg.LinAlgError:
                cause = "The features overflow."
            self.trainer.retreat()
            self._retreats += 1
            if self._retreats > RETREATS:
                message = f"it diverged, and {RETREATS} retries with smaller steps did not help."
                stop = Stop("failed", f"{message} {cause} {trial.DOMAIN_ADVICE}")
                return Outcome(np.nan, np.nan, stop)

    def _record(self, outcome: Outcome) -> None:
        iteration, unknowns = self.iterations + 1, self.trainer.unknowns
        row = [iteration, self.seconds, outcome.generator_loss, outcome.discriminator_loss]
        row += map(float, self.source.values(unknowns.scalars).values())
        for column, value in zip(self.metrics.values(), row, strict=True):
            column.append(value)
        self.stop = outcome.stop
        if self.stop is None and iteration >= self.trainer.max_iterations:
            self.stop = Stop("max_iterations", f"it reached the limit of {iteration:,} iterations.")
        if unknowns.law is not None and iteration & (iteration - 1) == 0:  # 1, 2, 4, 8, ...
            inputs = self.noise.at("snapshots").even_normal(SNAPSHOT_DRAWS, unknowns.inputs)
            self.snapshots[iteration] = unknowns.draw(inputs)

    def checkpoint(self) -> dict[str, Any]:
        state = {
            "format": 3,
            "start": self._start.pack(),
            "trainer": self.trainer.state(),
            "by_density": self._by_density,
            "metrics": {name: torch.from_numpy(np.array(c)) for name, c in self.metrics.items()},
            "snapshots": self.snapshots,
            "stop": None if self.stop is None else vars(self.stop),
            "notes": self.notes,
            "retreats": self._retreats,
            "simulations": self.source.simulations,
        }
        return dict(_moved(state, torch.device("cpu")))

    def _restore(self, saved: dict[str, Any]) -> None:
        if saved["trainer"] is not None:
            self.trainer.restore(saved["trainer"])
        self.notes = saved["notes"]
        self.metrics = {name: array("d", c.tolist()) for name, c in saved["metrics"].items()}
        self.snapshots, self._retreats = saved["snapshots"], saved["retreats"]
        self.stop = None if saved["stop"] is None else Stop(**saved["stop"])
        self.source.simulations = saved["simulations"]
        self._began = time.perf_counter() - self.metrics["seconds"][-1]


def _start(
    source: Source,
    settings: FitSettings,
    saved: Start | None,
    summary: Summary | None,
    noise: Noise,
) -> Start:
    trial.check_length(summary.source if summary else source)
    if summary is not None:  # its runs are paid for, and a probe has stood in for the trial
        return summary.given_start() or find_start(
            source, noise.at("start"), False, settings.starts
        )
    trial.check_runs(source, noise)
    if saved is None and law_trainers.inverts_first(source, settings):
        return law_trainers.inversion_start(source, settings, noise)
    searches = settings.starts if settings.method == "alternating" else 1  # rounds make their own
    start = saved or find_start(source, noise.at("start"), searches=searches)
    trial.examine(source, start, noise)
    return start


def _may_use_density(source: Source, settings: FitSettings) -> bool:
    """A law of many lone rows gets the game's flexible shapes, unless the data need a density."""
    units, problem = source.units, source.problem
    # The game needs many rows, and with one value each cannot tell a scalar from the law.
    is_faint = units.size < FEW_ROWS or (units.width == 1 and bool(problem.scalars))
    is_simple = (
        not problem.distributions or units.is_panel or law_trainers.as_groups(source, settings)
    )
    is_simple |= is_faint and len(problem.distributions) == 1
    is_usual = settings.method == "solved" and not settings.entropy and not source.integers
    is_chosen = is_simple and settings.solved.simulations is None and not problem.is_stand_in
    return is_usual and (is_chosen or units.observations.needs_density)


def _trainer(
    source: Source,
    settings: FitSettings,
    start: Start,
    summary: Summary | None,
    noise: Noise,
    state: dict[str, Any] | None,
) -> Trainer:
    has_law = bool(source.problem.distributions)
    if summary is None and (source.units.is_panel or law_trainers.as_groups(source, settings)):
        summary = PanelSummary(source, settings.solved, noise)
    if summary is None and (has_law or settings.method == "alternating"):
        trial.check_gradients(source, start, noise)
        if settings.method == "alternating":
            recipe = Alternating if settings.alternating.stabilise else Literal
            return recipe(source, settings, start, noise)
        return law_trainers.law_trainer(source, settings, start, noise, state)
    summary = summary or RowSummary(source, settings.solved.simulations, noise)
    stages = ScoreStages(summary, load_loss(settings.loss), noise)
    return Rounds(stages, source, settings, start, noise)


def _moved(tree: Any, device: torch.device) -> Any:
    """A copy of nested containers, with their tensors on `device`."""
    if isinstance(tree, dict):
        return {key: _moved(value, device) for key, value in tree.items()}
    if isinstance(tree, list):
        return [_moved(value, device) for value in tree]
    return tree.to(device, copy=True) if isinstance(tree, Tensor) else tree
