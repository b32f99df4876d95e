"""Run a fit from Python: show its progress, and stop it at Ctrl-C or at its time limit."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ana_cli import dispatch
from ana_cli.api.autograd import Simulate, outside_inference_mode
from ana_cli.api.messages import Wording
from ana_cli.assembly import assemble
from ana_cli.blackbox.executors import Placement
from ana_cli.data import describe
from ana_cli.observations import Observations
from ana_cli.problem import Problem
from ana_cli.result import Estimate, Result
from ana_cli.runs import locks
from ana_cli.runs.folder import traced_names
from ana_cli.runs.wording import verdict
from ana_cli.settings import DataSettings, FitSettings, ProblemSettings, RunSettings
from ana_cli.sources.steps import with_steps
from ana_cli.terminal.guest import GuestDisplay
from ana_cli.terminal.stopping import CtrlC, Deadline


@dataclass(frozen=True)
class Runner:
    settings: FitSettings
    limits: RunSettings
    scheduler: Any  # as it was given: an address, or a Client
    store: str | None
    display: GuestDisplay
    wording: Wording

    def run(
        self,
        problem: ProblemSettings,
        function: Simulate | None,
        summaries: Simulate | None,
        observe: Simulate | None,
        data: DataSettings,
        observations: Observations | None,
    ) -> Result:
        """Fit the user's `function`, or without one the built-in `problem`."""
        with outside_inference_mode(function) as simulate:
            if simulate is not None:
                assert observations is not None and function is not None
                simulate = function if problem.is_black_box else simulate
                own = Problem.of(problem, simulate, problem.noise_dim or 0, summaries, observe)
                return self._fit(with_steps(own, problem), problem, observations)
            assembly = assemble(problem, data, observations)
            result = self._fit(assembly.problem, problem, assembly.observations)
            assembly.annotate(result)
            return result

    def _fit(self, problem: Problem, named: ProblemSettings, observations: Observations) -> Result:
        self.wording.reword_notes(observations)
        # Plain arrays hold no surprise, but whatever ANA chose or guessed is told.
        if any(observations.summary.get(key) for key in ("path", "synthetic", "guessed", "notes")):
            self.display.say(self.wording("\n".join(describe(observations))))

        deadline = Deadline(self.limits.time_limit)
        stop = CtrlC(on_ctrl_c=self.display.acknowledge_stop)
        rows: list[dict[str, float]] = []

        def watch(row: dict[str, float], _: Any) -> bool:
            if row["iteration"] > len(rows):  # the bootstrap repeats the last
                rows.append(row)
            self.display.update(row)
            return around.must_stop()

        placement = Placement(self.limits.workers, self.scheduler, self.limits.run_time_limit)
        folder = None if self.store is None else Path(self.store)
        around = dispatch.Surroundings(
            named, placement, self.display, lambda: stop.requested or deadline.has_passed, folder
        )
        limit = getattr(self.settings, self.settings.method).max_iterations
        try:
            with _held(folder), stop, self.display.fitting(limit):
                result = dispatch.run(problem, observations, self.settings, around, watch)
        except KeyboardInterrupt:
            if stop.requested or not rows:  # a second Ctrl-C, or nothing to return
                raise
            result = _cut_short(rows, observations)
        deadline.explain(result)
        if result.status != "converged":
            self.display.say(self.wording(verdict(result).details[0]))
        return result


def _held(folder: Path | None) -> AbstractContextManager[Any]:
    return (
        nullcontext() if folder is None else locks.locked(locks.make_folder(folder, unique=False))
    )


def _cut_short(rows: list[dict[str, float]], observations: Observations) -> Result:
    """What was seen of a fit that the program's own handler of Ctrl-C ended in mid-iteration."""
    result = Result("interrupted", "it was asked to stop.", _observations=observations)
    result.metrics = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    result.parameters = {name: Estimate(rows[-1][name]) for name in traced_names(result)}
    result.iterations, result.seconds = len(rows), rows[-1]["seconds"]
    return result
