"""Run a fit from Python: show its progress, and stop it at Ctrl-C or at its time limit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ana_cli import engine
from ana_cli.api.autograd import Simulate, outside_inference_mode
from ana_cli.api.messages import Wording
from ana_cli.assembly import assemble
from ana_cli.data import describe
from ana_cli.observations import Observations
from ana_cli.problem import Problem
from ana_cli.result import Estimate, Result
from ana_cli.runs.folder import traced_names
from ana_cli.runs.wording import verdict
from ana_cli.settings import DataSettings, FitSettings, ProblemSettings
from ana_cli.terminal.guest import GuestDisplay
from ana_cli.terminal.stopping import CtrlC, Deadline


@dataclass(frozen=True)
class Runner:
    settings: FitSettings
    time_limit: float | None
    display: GuestDisplay
    wording: Wording

    def run(
        self,
        problem: ProblemSettings,
        function: Simulate | None,
        summaries: Simulate | None,
        data: DataSettings,
        observations: Observations | None,
    ) -> Result:
        """Fit the user's `function`, or without one the built-in `problem`."""
        with outside_inference_mode(function) as simulate:
            if simulate is not None:
                assert observations is not None and problem.noise_dim is not None
                own = Problem.of(problem, simulate, problem.noise_dim, summaries)
                return self._fit(own, observations)
            assembly = assemble(problem, data, observations)
            result = self._fit(assembly.problem, assembly.observations)
            assembly.annotate(result)
            return result

    def _fit(self, problem: Problem, observations: Observations) -> Result:
        self.wording.reword_notes(observations)
        # Plain arrays hold no surprise, but whatever ANA chose or guessed is told.
        if any(observations.summary.get(key) for key in ("path", "synthetic", "guessed", "notes")):
            self.display.say(self.wording("\n".join(describe(observations))))

        deadline, stop = Deadline(self.time_limit), CtrlC(on_ctrl_c=self.display.acknowledge_stop)
        rows: list[dict[str, float]] = []

        def watch(row: dict[str, float], _: Any) -> bool:
            if row["iteration"] > len(rows):  # the bootstrap repeats the last
                rows.append(row)
            self.display.update(row)
            return stop.requested or deadline.has_passed

        limit = getattr(self.settings, self.settings.method).max_iterations
        try:
            with stop, self.display.fitting(limit):
                result = engine.run_fit(problem, observations, self.settings, watch, None)
        except KeyboardInterrupt:
            if stop.requested or not rows:  # a second Ctrl-C, or nothing to return
                raise
            result = _cut_short(rows, observations)
        deadline.explain(result)
        if result.status != "converged":
            self.display.say(self.wording(verdict(result).details[0]))
        return result


def _cut_short(rows: list[dict[str, float]], observations: Observations) -> Result:
    """What was seen of a fit that the program's own handler of Ctrl-C ended in mid-iteration."""
    result = Result("interrupted", "it was asked to stop.", _observations=observations)
    result.metrics = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    result.parameters = {name: Estimate(rows[-1][name]) for name in traced_names(result)}
    result.iterations, result.seconds = len(rows), rows[-1]["seconds"]
    return result
