"""A sweep: every job gets its folder first, and a launcher then takes each folder to its end."""

import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path

from omegaconf import DictConfig, OmegaConf

from ana_cli.commands import config, exits, saved
from ana_cli.commands.launchers import Launcher, attempt
from ana_cli.commands.plot import show_sweep
from ana_cli.commands.schema import Settings
from ana_cli.errors import InputError
from ana_cli.runs import locks
from ana_cli.runs.atomic import write_atomically
from ana_cli.runs.folder import is_run
from ana_cli.runs.formats import FORMAT_VERSION, parse_yaml, read_file, yaml_bytes
from ana_cli.terminal.progress import Display
from ana_cli.terminal.stopping import StopRequest

_MARK = "multirun.yaml"  # Hydra's name for the file that makes a folder a sweep


def start_sweep(overrides: Sequence[str], jobs: Sequence[tuple[DictConfig, Settings]]) -> int:
    """Run `jobs`, whose settings are checked already, in a new folder."""
    launcher = Launcher(overrides, max(settings.fit.threads for _, settings in jobs))
    names = [_subfolder(composed, number) for number, (composed, _) in enumerate(jobs)]
    wanted, is_dated = config.output_folder(jobs[0][0], "sweep")
    sweep = locks.make_folder(wanted, unique=is_dated)
    folders = {}
    with locks.locked(sweep):
        if saved.runs_in(sweep) or os.path.lexists(sweep / _MARK):
            raise InputError(
                f"{sweep} already holds runs, and ANA does not overwrite them. Use another "
                f"folder, or go on with them: {exits.resume_command(sweep)}"
            )
        record = {"format_version": FORMAT_VERSION, "jobs": len(jobs), "overrides": list(overrides)}
        write_atomically(sweep / _MARK, yaml_bytes(record))
        for name, (_, settings) in zip(names, jobs, strict=True):
            folder = locks.make_folder(sweep / name, unique=True)
            locks.start_run(folder, settings.to_config())
            folders[folder] = settings
    return run_sweep(sweep, folders, launcher)


def run_sweep(sweep: Path, jobs: Mapping[Path, Settings], launcher: Launcher) -> int:
    """Run the jobs that have not finished, and report on all."""
    display = Display()
    waiting = {folder: jobs[folder] for folder in jobs if not saved.is_finished(folder)}
    display.say(f"Running {len(waiting)} of {len(jobs)} jobs in {exits.short(sweep)}", "bold")
    if (planned := _planned_jobs(sweep)) > len(jobs):
        display.warn(f"The sweep was to have {planned} jobs. The others' folders are missing.")

    # Jobs on a cluster outlive the command that waits for them.
    flag = None if launcher.is_cluster else sweep / f".stop-{os.urandom(4).hex()}"
    stop = StopRequest(flag, leads=True, on_ctrl_c=display.acknowledge_stop)
    try:
        with stop if flag else nullcontext():
            if launcher.name == "basic":
                statuses = _run_here(waiting, display, stop)
            else:
                statuses = launcher.run(sweep, list(waiting), stop, flag)
    except KeyboardInterrupt:
        going_on = "" if flag else "The submitted jobs go on, and scancel stops them. "
        print(f"Interrupted. {going_on}{_hint(sweep, launcher)}", file=sys.stderr)
        return exits.INTERRUPTED
    was_stopped = flag is not None and (stop.requested or flag.exists())
    if flag is not None:
        flag.unlink(missing_ok=True)

    display.say("")
    if not is_run(sweep):
        show_sweep(display.console, Path(exits.short(sweep)), formats=())
    unfinished = [folder for folder in waiting if not saved.is_finished(folder)]
    if not unfinished:
        display.say(f"Draw the comparison with: ana-plot {exits.quoted(sweep)}")
        return exits.OK
    display.say(f"{len(unfinished)} of {len(jobs)} jobs did not finish. {_hint(sweep, launcher)}")
    causes = {statuses.get(folder, exits.FAILED) for folder in unfinished}
    if was_stopped or exits.INTERRUPTED in causes:
        return exits.INTERRUPTED
    is_all_bad_input = causes == {exits.BAD_INPUT} and len(unfinished) == len(jobs)
    return exits.BAD_INPUT if is_all_bad_input else exits.FAILED


def _run_here(
    jobs: Mapping[Path, Settings], display: Display, stop: StopRequest
) -> dict[Path, int]:
    statuses = {}
    for number, (folder, settings) in enumerate(jobs.items(), 1):
        if stop.requested:
            break
        display.say(f"\nJob {number} of {len(jobs)}", "bold")
        statuses[folder] = attempt(folder, settings, display, stop)
    return statuses


def _subfolder(composed: DictConfig, number: int) -> str:
    with config.config_errors():
        for key in ("num", "id"):
            OmegaConf.update(composed, f"hydra.job.{key}", number)
        return str(composed.hydra.sweep.subdir)


def _planned_jobs(sweep: Path) -> int:
    record = read_file(sweep / _MARK, parse_yaml) if os.path.isfile(sweep / _MARK) else None
    count = record.get("jobs") if isinstance(record, dict) else None
    return count if isinstance(count, int) else 0


def _hint(sweep: Path, launcher: Launcher) -> str:
    again = "" if launcher.name == "basic" else f" hydra/launcher={launcher.name}"
    return f"Go on with: {exits.resume_command(sweep)}{again}"
