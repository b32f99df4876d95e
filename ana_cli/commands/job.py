"""Take the run in one folder to its end. New, resumed and requeued runs all go this way."""

import dataclasses
import os
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ana_cli.assembly import assemble, simulator_digest, solver_digest
from ana_cli.blackbox.executors import Placement
from ana_cli.blackbox.opening import check_source
from ana_cli.commands import exits, saved
from ana_cli.commands.schema import Settings
from ana_cli.errors import AnaError, InputError
from ana_cli.observations import Observations
from ana_cli.result import Result
from ana_cli.runs import checkpoints, locks
from ana_cli.runs import folder as run_folder
from ana_cli.runs.checkpoints import Checkpoint
from ana_cli.runs.wording import listed
from ana_cli.terminal.progress import Display
from ana_cli.terminal.stopping import Deadline, StopRequest

_FIRST_GAP = 0.25  # seconds between checkpoints at first; it doubles up to checkpoint_seconds
_FIT_TO_SAVING = 10  # the gap is at least this many times what saving took


def run_job(
    folder: Path, settings: Settings, display: Display, stop: StopRequest, *, wait: bool = False
) -> int:
    """Fit, or go on fitting, and return the exit status. A finished run is only shown."""
    if not saved.is_finished(folder):
        with locks.locked(folder, wait=wait) as is_held:
            if not is_held:
                display.warn("This file system has no locks. Start no second process on this run.")
            # Whoever held the lock until now may have finished the run.
            if not saved.is_finished(folder):
                locks.remove_drafts(folder)
                return _conclude(folder, _fit(folder, settings, display, stop), settings, display)
    display.say(f"The run in {exits.short(folder)} has finished, and is left as it is.")
    display.show_result(run_folder.load_run(folder))
    if settings.run.plots and not (folder / "report.html").exists():
        _draw(folder, display)
    return exits.OK


def record_failure(folder: Path, cause: str) -> None:
    """Say in the folder why the run ended, unless a result with estimates stands there."""
    with suppress(AnaError):  # a full disk must not hide the first error
        earlier = run_folder.load_run(folder)
        if not earlier.parameters and not earlier.distributions:
            run_folder.write_result(
                folder, dataclasses.replace(earlier, status="failed", message=cause)
            )


def _fit(folder: Path, settings: Settings, display: Display, stop: StopRequest) -> Result:
    config, observations = saved.read_inputs(folder)
    checkpoint = checkpoints.load_newest(folder, display.warn)
    is_under_way = checkpoint is None  # a refusal to resume is no failure of the run
    try:
        if checkpoint is not None:
            _check_unchanged(checkpoint, settings)  # before any of the run's code is imported
        if os.path.lexists(folder / run_folder.SIMULATIONS):
            is_under_way = False
            check_source(folder, solver_digest(settings.problem, settings.run.import_path))
        settings.extend_import_path()
        assembly = assemble(settings.problem, settings.data, observations)
        if observations is None:
            run_folder.write_inputs(folder, config, assembly.observations)
        origin = Checkpoint({}, assembly.simulator_digest, saved.deciding(settings))
        _introduce(folder, settings, assembly.observations, checkpoint, display)

        from ana_cli import dispatch

        is_under_way = True
        run, deadline = settings.run, Deadline(settings.run.time_limit)
        placement = Placement(run.workers, run.scheduler, run.run_time_limit)
        around = dispatch.Surroundings(
            settings.problem,
            placement,
            display,
            lambda: stop.requested or deadline.has_passed,
            folder,
        )
        watcher = _Watcher(folder, origin, run.checkpoint_seconds, display, around.must_stop)
        state = None if checkpoint is None else checkpoint.state
        with display.fitting(getattr(settings.fit, settings.fit.method).max_iterations):
            result = dispatch.run(
                assembly.problem, assembly.observations, settings.fit, around, watcher, state
            )
    except Exception as error:
        if is_under_way:
            record_failure(folder, exits.explain(error))
        raise
    deadline.explain(result)
    assembly.annotate(result)
    result._config, result._observations = config, assembly.observations
    return result


def _check_unchanged(found: Checkpoint, settings: Settings) -> None:
    if found.simulator_digest != simulator_digest(settings.problem, settings.run.import_path):
        raise InputError(
            f"The simulator {settings.problem.simulator or settings.problem.model} has changed "
            "since this run began, and going on would mix two models. Restore it, name the "
            "original with problem.simulator=FILE:NAME, or start a new run."
        )
    wanted = saved.deciding(settings)
    for key, value in found.settings.items():
        if wanted.get(key, value) != value:
            raise InputError(
                f"The checkpoint was made with {key}={value}, but the run's config.yaml says "
                f"{wanted[key]}. Restore that file, or start a new run."
            )


def _introduce(
    folder: Path,
    settings: Settings,
    observations: Observations,
    checkpoint: Checkpoint | None,
    display: Display,
) -> None:
    from ana_cli.data import describe

    for line in describe(observations):
        display.say(line)
    problem, fit = settings.problem, settings.fit
    unknowns = [*problem.scalars, *(f"the law of {name}" for name in problem.distributions)]
    display.say(
        f"Fitting {listed(unknowns)} (problem={problem.name} method={fit.method} "
        f"loss={fit.loss} optimizer={fit.optimizer}) in {exits.short(folder)}",
        "bold",
    )
    if checkpoint is not None:
        done = checkpoint.state["metrics"]["iteration"]
        display.say(f"Resuming after iteration {int(done[-1]) if len(done) else 0:,}.")


class _Watcher:
    """Shows each iteration, saves at the first and then regularly, and passes on a stop."""

    def __init__(
        self,
        folder: Path,
        origin: Checkpoint,
        gap: float,
        display: Display,
        must_stop: Callable[[], bool],
    ) -> None:
        self._folder, self._origin, self._gap = folder, origin, gap
        self._display, self._must_stop = display, must_stop
        self._started = self._next_save = time.monotonic()

    def __call__(self, row: dict[str, float], make_state: Callable[[], dict[str, Any]]) -> bool:
        stopping, now = self._must_stop(), time.monotonic()
        if stopping or now >= self._next_save:
            state = make_state()
            checkpoints.save(self._folder, dataclasses.replace(self._origin, state=state))
            run_folder.write_metrics(self._folder, state["metrics"])
            gap = min(self._gap, max(now - self._started, _FIRST_GAP))
            self._next_save = now + (gap and max(gap, _FIT_TO_SAVING * (time.monotonic() - now)))
        self._display.update(row)
        return stopping


def _conclude(folder: Path, result: Result, settings: Settings, display: Display) -> int:
    try:
        run_folder.write_result(folder, result)
    finally:
        display.show_result(result)  # on a full disk, the screen is all that the user gets
    if result.status == "interrupted":
        display.say(f"Go on with: {exits.resume_command(folder)}")
        return exits.INTERRUPTED
    if settings.run.plots:
        _draw(folder, display)
    display.say(f"Saved in {exits.short(folder)}")
    return exits.FAILED if result.status == "failed" else exits.OK


def _draw(folder: Path, display: Display) -> None:
    from ana_cli.plots import draw_run

    try:
        draw_run(folder)
    except Exception as error:  # the result is safe, and the exit status speaks of the result
        if not isinstance(error, AnaError | OSError):
            traceback.print_exc(file=sys.stderr)
        display.warn(f"The plots were not drawn: {exits.explain(error)} ana-plot can draw them.")
