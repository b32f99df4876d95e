"""The one training loop: iterate, record, roll back on divergence, and say why it stopped."""

import time
from array import array
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ana_cli.methods import law_trainers, panel_start
from ana_cli.methods.alternating.method import Alternating
from ana_cli.methods.solved.panel_estimator import PanelEstimator
from ana_cli.methods.solved.row_estimator import RowEstimator
from ana_cli.methods.solved.scoring import FisherScoring
from ana_cli.methods.start import Start, find_start
from ana_cli.methods.trainer import Outcome, Stop, Trainer
from ana_cli.noise import Noise
from ana_cli.settings import FitSettings
from ana_cli.simulation.panel import PanelSimulator
from ana_cli.simulation.preflight import DOMAIN_ADVICE, check_runs, examine
from ana_cli.simulation.simulator import NotFinite, Simulator
from ana_cli.unknowns.state import Unknowns
from ana_cli.vocabulary import PROGRESS_COLUMNS

# Called after every iteration with its metrics row and a function that makes a checkpoint
# (plain tensors and containers). Returning True stops the fit as `interrupted`.
Watcher = Callable[[dict[str, float], Callable[[], dict[str, Any]]], bool]

RETREATS = 5
SNAPSHOT_DRAWS = 2000
INTERRUPTED = Stop("interrupted", "it was asked to stop.")


class Training:
    """A fit under way, from its start or from a checkpoint."""

    def __init__(
        self,
        simulator: Simulator | PanelSimulator,
        settings: FitSettings,
        noise: Noise,
        checkpoint: dict[str, Any] | None = None,
    ) -> None:
        self._began = time.perf_counter()
        self.simulator, self._noise = simulator, noise
        saved = None if checkpoint is None else _moved(checkpoint, simulator.device)
        start = Start(**saved["start"]) if saved else None
        if isinstance(simulator, PanelSimulator):
            self._start = panel_start.prepare(simulator, start, noise)
        else:
            self._start = _prepare_rows(simulator, settings, start, noise)
        state = saved and saved["trainer"]
        self.trainer = _trainer(simulator, settings, self._start, noise.at("fit"), state)
        self.metrics = {
            name: array("d") for name in (*PROGRESS_COLUMNS, *simulator.problem.scalars)
        }
        self.snapshots: dict[int, Tensor] = {}  # draws of the law, by iteration
        self.stop: Stop | None = None
        self.notes: list[str] = []
        self._retreats = 0
        if saved:
            self._restore(saved)

    @property
    def iterations(self) -> int:
        return len(self.metrics["iteration"])

    @property
    def answer(self) -> Unknowns:
        unknowns = self.trainer.unknowns
        return Unknowns(self.simulator.rounded(unknowns.scalars), unknowns.law)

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
            except (NotFinite, FloatingPointError) as error:
                cause = str(error)
            except torch.linalg.LinAlgError:
                cause = "The features overflow."
            self.trainer.retreat()
            self._retreats += 1
            if self._retreats > RETREATS:
                message = f"it diverged, and {RETREATS} retries with smaller steps did not help."
                stop = Stop("failed", f"{message} {cause} {DOMAIN_ADVICE}")
                return Outcome(np.nan, np.nan, stop)

    def _record(self, outcome: Outcome) -> None:
        iteration, unknowns = self.iterations + 1, self.trainer.unknowns
        seconds = time.perf_counter() - self._began
        row = [iteration, seconds, outcome.generator_loss, outcome.discriminator_loss]
        row += map(float, self.simulator.values(unknowns.scalars).values())
        for column, value in zip(self.metrics.values(), row, strict=True):
            column.append(value)
        self.stop = outcome.stop
        if self.stop is None and iteration >= self.trainer.max_iterations:
            self.stop = Stop("max_iterations", f"it reached the limit of {iteration:,} iterations.")
        if unknowns.law is not None and iteration & (iteration - 1) == 0:  # 1, 2, 4, 8, ...
            inputs = self._noise.at("snapshots").even_normal(SNAPSHOT_DRAWS, unknowns.inputs)
            self.snapshots[iteration] = unknowns.draw(inputs)

    def checkpoint(self) -> dict[str, Any]:
        state = {
            "start": vars(self._start),
            "trainer": self.trainer.state(),
            "metrics": {name: torch.from_numpy(np.array(c)) for name, c in self.metrics.items()},
            "snapshots": self.snapshots,
            "stop": None if self.stop is None else vars(self.stop),
            "notes": self.notes,
            "retreats": self._retreats,
            "simulations": self.simulator.simulations,
        }
        return dict(_moved(state, torch.device("cpu")))

    def _restore(self, saved: dict[str, Any]) -> None:
        note = self.trainer.restore(saved["trainer"])
        self.notes = [note] if note else saved.get("notes", [])
        self.metrics = {name: array("d", c.tolist()) for name, c in saved["metrics"].items()}
        self.snapshots, self._retreats = saved["snapshots"], saved["retreats"]
        self.stop = None if saved["stop"] is None else Stop(**saved["stop"])
        self.simulator.simulations = saved["simulations"]
        self._began = time.perf_counter() - self.metrics["seconds"][-1]


def _prepare_rows(
    simulator: Simulator, settings: FitSettings, start: Start | None, noise: Noise
) -> Start:
    if start is None:
        check_runs(simulator, noise)
        if law_trainers.inverts_first(simulator, settings):
            return law_trainers.inversion_start(simulator, noise)
        start = find_start(simulator, noise.at("start"))
    examine(simulator, start.centre, start.width, noise)
    return start


def _trainer(
    simulator: Simulator | PanelSimulator,
    settings: FitSettings,
    start: Start,
    noise: Noise,
    state: dict[str, Any] | None,
) -> Trainer:
    if isinstance(simulator, PanelSimulator):
        estimator = PanelEstimator(simulator, settings.solved, noise)
        point = estimator.population.point(start.centre, start.width)
        return FisherScoring(estimator, settings, point, noise)
    if settings.method == "alternating":
        return Alternating(simulator, settings, start, noise)
    if simulator.problem.distributions:
        return law_trainers.law_trainer(simulator, settings, start, noise, state)
    rows = RowEstimator(simulator, settings.solved.simulations, noise)
    return FisherScoring(rows, settings, start.centre, noise)


def _moved(tree: Any, device: torch.device) -> Any:
    """A copy of nested containers, with their tensors on `device`."""
    if isinstance(tree, dict):
        return {key: _moved(value, device) for key, value in tree.items()}
    if isinstance(tree, list):
        return [_moved(value, device) for value in tree]
    return tree.to(device, copy=True) if isinstance(tree, Tensor) else tree
