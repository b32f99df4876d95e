"""Hand run folders to one of Hydra's launchers, so that no job's failure costs another."""

import functools
import os
import signal
import sys
import traceback
from collections import deque
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import DictConfig

from ana_cli.commands import config, exits, saved
from ana_cli.commands.job import record_failure, run_job
from ana_cli.commands.overrides import key_of, quote
from ana_cli.commands.schema import Settings
from ana_cli.errors import AnaError, InputError
from ana_cli.runs.folder import RESULT
from ana_cli.runs.locks import locked
from ana_cli.terminal.progress import Display
from ana_cli.terminal.stopping import StopRequest

_DIED = "The job's process died: it crashed, ran out of memory or time, or was cancelled."


def attempt(
    folder: Path, settings: Settings, display: Display, stop: StopRequest, *, wait: bool = False
) -> int:
    """One job of a sweep. Whatever goes wrong with it is printed, and is not raised."""
    try:
        return run_job(folder, settings, display, stop, wait=wait)
    except Exception as error:
        is_expected = isinstance(error, AnaError | OSError)
        if not is_expected:
            traceback.print_exc()
        display.say(f"Error: {exits.explain(error)}", "red")
        return exits.BAD_INPUT if is_expected else exits.FAILED


class Launcher:
    """The launcher that the overrides choose, for jobs of `threads` threads each."""

    def __init__(self, overrides: Sequence[str], threads: int, *, resuming: bool = False) -> None:
        # A new job finds all its settings in its folder.
        self._changes = saved.free_changes(overrides) if resuming else []
        own = [one for one in overrides if key_of(one).startswith("hydra")]
        self._hydra_overrides = [*own, f"threads={threads}"]
        self._config = config.compose_config(self._hydra_overrides)
        self.name = config.launcher_of(self._config)
        self.is_cluster = self.name == "submitit_slurm"
        with config.config_errors():
            self._batch_size = self._config.hydra.sweeper.max_batch_size
        if self._batch_size is not None and self._batch_size < 1:
            raise InputError("hydra.sweeper.max_batch_size must be at least 1, or null.")

    def run(
        self, sweep: Path, folders: list[Path], stop: StopRequest, flag: Path | None
    ) -> dict[Path, int]:
        """The exit status of each job that reported one."""
        size = self._batch_size or len(folders) or 1
        batches = deque(folders[start : start + size] for start in range(0, len(folders), size))
        statuses: dict[Path, int] = {}
        launcher = self._instantiate(sweep, flag)
        while batches and not stop.requested:
            batch = batches.popleft()
            before = {folder: _last_word(folder) for folder in batch}
            try:
                jobs = [[f"resume={quote(str(folder))}"] for folder in batch]
                returns = launcher.launch(jobs, initial_job_idx=0)
                statuses |= {f: one.return_value for f, one in zip(batch, returns, strict=True)}
            except Exception as error:
                if stop.requested:
                    break
                if not _is_death(error):
                    raise self._refusal(sweep, error) from error
                silent = [
                    folder for folder in batch if _last_word(folder) in (None, before[folder])
                ]
                batches.extendleft(reversed(self._after_death(silent)))
        return statuses

    def _after_death(self, silent: list[Path]) -> list[list[Path]]:
        """The batches to launch again. Jobs start in order, so the first silent ones were running.

        One death ends all of joblib's workers, and only running them alone tells whose it was.
        submitit's other jobs go on, and a second launch just waits for them.
        """
        width = self._config.hydra.launcher.get("n_jobs", 1)
        suspects = silent[:width] if width > 0 else silent
        again = [[folder] for folder in suspects]
        if len(suspects) == 1:
            with suppress(InputError), locked(suspects[0]):
                record_failure(suspects[0], _DIED)
            again = []
        if self.is_cluster:
            print("A job died. Any others go on in Slurm, where squeue shows them.")
            return []
        return again + ([rest] if (rest := silent[len(suspects) :]) else [])

    def _instantiate(self, sweep: Path, flag: Path | None) -> Any:
        # The folders exist already, so Hydra is to make none and to write nothing.
        fixed = [f"hydra.sweep.dir={quote(str(sweep))}", "hydra.sweep.subdir=."]
        fixed += ["hydra.output_subdir=null", "hydra.job.chdir=false"]
        composed = config.compose_config([*self._hydra_overrides, *fixed])
        context = HydraContext(GlobalHydra.instance().config_loader(), Callbacks(composed))
        task = functools.partial(_work, self._changes, flag, os.getpid())
        with config.config_errors():
            return Plugins.instance().instantiate_launcher(context, task, composed)

    def _refusal(self, sweep: Path, error: Exception) -> InputError:
        return InputError(
            f"The launcher {self.name} could not run the jobs: {str(error).strip()[-1500:]}\n"
            f"They wait in their folders: {exits.resume_command(sweep)} "
            f"hydra/launcher={self.name} ..."
        )


def _work(changes: list[str], flag: Path | None, leader: int, job: DictConfig) -> int:
    """One job, in whichever process the launcher chose. Without a flag, that is on a cluster."""
    is_leader = flag is not None and os.getpid() == leader  # as under joblib with one worker
    if not is_leader:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # an idle worker's death would end the others
    folder = Path(job.resume)
    display = Display(label=f"[{folder.name}] ")
    settings = config.apply_overrides(saved.saved_settings(folder), changes)
    with StopRequest(flag, leads=is_leader) as stop:
        status = exits.INTERRUPTED
        if not stop.requested:
            status = attempt(folder, settings, display, stop, wait=True)
    if flag is None and stop.terminated and status == exits.INTERRUPTED:
        sys.exit(status)  # Slurm may run the job again, so submitit must not call it done
    return status


def _is_death(error: Exception) -> bool:
    # By name, as submitit is optional, and its subclasses are refusals to submit.
    return isinstance(error, BrokenExecutor) or type(error).__name__ == "UncompletedJobError"


def _last_word(folder: Path) -> int | None:
    """When the job wrote a final result. A cancelled or requeued job's is not final."""
    if saved.status_of(folder) in (None, "interrupted"):
        return None
    return (folder / RESULT).stat().st_mtime_ns
