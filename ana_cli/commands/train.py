"""`ana-train`: one fit, a sweep, or going on with either."""

import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path

from omegaconf import DictConfig, OmegaConf

from ana_cli import catalogue, validation
from ana_cli.commands import config, exits
from ana_cli.commands.arguments import Parser, limit_library_threads
from ana_cli.commands.overrides import key_of, translate
from ana_cli.commands.schema import Settings
from ana_cli.errors import InputError

_SETTINGS = """\
common settings:
  data.path=FILE              observations; without it, data.size synthetic ones
  data.column=NAME            what to read; also data.start, data.end, data.dt, data.unit
  problem.scalars=[a,b]       unknown numbers
  problem.distributions=[c]   unknowns that vary from one observation to the next
  problem.values.NAME=0.5     a known value; also problem.bounds.NAME=[low,high]
  seed=1  plots=false         the fit's randomness; skip plots and report
  time_limit=600              stop after that many seconds, ready to resume
  budget=300  workers=4       for a costly simulator: the most runs; local processes
  resume=DIR                  go on with an interrupted run or sweep

examples:
  ana-train problem=cir data.path=FEDFUNDS.csv data.start=1963-01-01
  ana-train -m problem=poisson loss=vanilla,wgan,kl
  ana-train problem=custom problem.simulator=model.py:simulate \\
      problem.noise_dim=1 'problem.scalars=[a,b]' data.path=observed.csv

exit status: 0 result written, 1 failed fit, 2 bad input or config, 130 interrupted
"""


@exits.guarded
def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_intermixed_args(argv)
    overrides = translate(arguments.overrides, arguments.config, sweep=arguments.multirun)
    limit_library_threads()
    with config.hydra_session():
        if arguments.cfg:
            return _print_config(overrides, arguments.cfg)
        if resumed := _resumed_folder(overrides):
            return _resume(resumed, overrides)
        if arguments.multirun:
            return _sweep(overrides)
        return _start(config.compose_config(overrides))


def _parser() -> Parser:
    defaults = {"problem": "cir", **vars(Settings().fit)}
    groups = {group: catalogue.choices(group) for group in config.GROUPS}
    groups |= {"device": list(validation.DEVICES), "hydra/launcher": list(config.LAUNCHERS)}
    lines = ["choices (* is the default):"]
    for group, names in groups.items():
        marked = ", ".join(name + "*" * (name == defaults.get(group)) for name in names)
        first = f"  {group}=".ljust(19)
        lines += textwrap.wrap(marked, 80, initial_indent=first, subsequent_indent=" " * 19)
    parser = Parser(
        "ana-train",
        "[-m] [--config FILE] [key=value ...]",
        "Fit a stochastic simulator to observed data without a likelihood.",
        "\n".join([*lines, "", _SETTINGS]),
    )
    parser.add_argument(
        "-m", "--multirun", action="store_true", help="sweep over values written as a,b"
    )
    parser.add_argument(
        "--cfg", choices=("job", "hydra"), help="print the fit's or Hydra's settings, and exit"
    )
    return parser


def _print_config(overrides: list[str], part: str) -> int:
    composed = config.compose_config(overrides)
    plain = config.settings_of(composed).to_config() if part == "job" else {"hydra": composed.hydra}
    sys.stdout.write(OmegaConf.to_yaml(plain))
    return exits.OK


def _resumed_folder(overrides: list[str]) -> Path | None:
    given = [one for one in overrides if key_of(one) == "resume"]
    if len(config.expand(given)) > 1:
        raise InputError("resume takes one folder: that of a run, or that of a whole sweep.")
    value = config.value_of(given[0]) if given else None
    if value is not None and not value.strip():
        raise InputError("resume is empty. Name the folder of a run, or leave it out.")
    return None if value is None else Path(value)


def _start(composed: DictConfig) -> int:
    settings = config.settings_of(composed)
    settings.check()
    if (launcher := config.launcher_of(composed)) != "basic":
        raise InputError(f"hydra/launcher={launcher} runs sweeps. Add -m, even for one job.")
    wanted, is_dated = config.output_folder(composed, "run")

    from ana_cli.runs import locks

    was_there = not is_dated and wanted.is_dir()
    folder = locks.make_folder(wanted, unique=is_dated)
    locks.start_run(folder, settings.to_config())
    try:
        return _run(folder, settings)
    except InputError:
        locks.discard_run(folder, keep_folder=was_there)
        raise


def _sweep(overrides: list[str]) -> int:
    """Every job's settings are checked before any job starts."""
    jobs = []
    for job in config.expand(overrides):
        composed = config.compose_config(job)
        jobs.append((composed, config.settings_of(composed)))
        jobs[-1][1].check()
    if not jobs:
        raise InputError("The sweep has no jobs: a range is empty. range(1,5) means 1,2,3,4.")

    from ana_cli.commands.sweep import start_sweep

    return start_sweep(overrides, jobs)


def _resume(folder: Path, overrides: list[str]) -> int:
    from ana_cli.commands import saved

    runs = saved.runs_in(folder) or [folder]
    jobs = {run: saved.resumed_settings(run, overrides) for run in runs}
    if runs == [folder] and not any(key_of(one) == "hydra/launcher" for one in overrides):
        return _run(folder, jobs[folder])

    from ana_cli.commands.launchers import Launcher
    from ana_cli.commands.sweep import run_sweep

    threads = max(settings.fit.threads for settings in jobs.values())
    return run_sweep(folder, jobs, Launcher(overrides, threads, resuming=True))


def _run(folder: Path, settings: Settings) -> int:
    from ana_cli.commands.job import run_job
    from ana_cli.runs.checkpoints import newest_first
    from ana_cli.runs.folder import SIMULATIONS
    from ana_cli.terminal.progress import Display
    from ana_cli.terminal.stopping import StopRequest

    hint = f"Go on from what was saved with: {exits.resume_command(folder)}"
    before = newest_first(folder)
    display = Display()
    try:
        with StopRequest(on_ctrl_c=display.acknowledge_stop) as stop:
            return run_job(folder, settings, display, stop)
    except KeyboardInterrupt:
        print(f"Interrupted. {hint}", file=sys.stderr)
        return exits.INTERRUPTED
    except InputError as error:
        if (folder / SIMULATIONS).exists():
            raise InputError(f"{error}\nIts runs are kept in {exits.short(folder)}.") from error
        if newest_first(folder) == before:
            raise
        raise InputError(f"{error}\n{hint}") from error


if __name__ == "__main__":
    main()
