"""ana-plot: redraw a run, or compare the runs of a sweep."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path

from rich.console import Console

from ana_cli import __version__
from ana_cli.commands.exits import guarded
from ana_cli.errors import InputError
from ana_cli.plots import FORMATS

_DESCRIPTION = """\
Draw the plots and report.html of a finished or interrupted run, from its folder alone.
Given a sweep, or any folder of runs, rank the runs, write summary.csv and overlay their traces.
Given several runs of the same data, compare their models by AIC.
None of a run's code is executed."""
_EXAMPLES = """\
examples:
  ana-plot                          the newest run or sweep under outputs/
  ana-plot runs/rates --format pdf  plots for print
  ana-plot runs/normal runs/gamma   which model the data prefer
  ana-plot outputs/2026-03-02/14-05-11 --format png,svg"""


@guarded
def main(arguments: Sequence[str] | None = None) -> None:
    options = _parser().parse_args(arguments)
    # Imported here so that `--help` does not wait for NumPy.
    from ana_cli.runs.folder import INPUTS, RESULT, is_run
    from ana_cli.runs.sweeps import job_folders, newest

    console = Console(highlight=False)
    if len(options.folders) > 1:
        return show_comparison(console, options.folders)
    folder = options.folders[0] if options.folders else newest(Path("outputs"))
    if os.path.isfile(folder):
        raise InputError(f"{folder} is a file. Name the folder of a run or of a sweep.")
    formats = list(dict.fromkeys(options.format or ["png"]))
    if is_run(folder) or not os.access(folder, os.X_OK):
        show_run(console, folder, formats)
    elif job_folders(folder):
        show_sweep(console, folder, formats)
    else:
        raise InputError(
            f"{folder} is not a run or a sweep: neither it nor a folder directly in it has "
            f"{RESULT} or {INPUTS}. Name the folder that ana-train printed."
        )


def show_run(console: Console, folder: Path, formats: Sequence[str]) -> None:
    from ana_cli.runs.folder import load_run
    from ana_cli.terminal.summary import print_line, print_summary

    result = load_run(folder)
    print_line(console, f"Run {folder}\n", "bold")
    print_summary(console, result)
    from ana_cli.plots.files import write_run_plots

    _print_written(console, write_run_plots(folder, result, formats))


def show_comparison(console: Console, folders: Sequence[Path]) -> None:
    from ana_cli.runs import ranking
    from ana_cli.runs.folder import load_run
    from ana_cli.terminal.summary import print_line, print_table

    results = {str(folder): load_run(folder) for folder in folders}
    standings = ranking.ranked(results)
    print_table(console, ranking.comparison_table(standings))
    for note in ranking.notes(standings.values()):
        print_line(console, note, "dim")
    for caution in ranking.cautions(results):
        print_line(console, f"Warning: {caution}", "yellow")


def show_sweep(console: Console, folder: Path, formats: Sequence[str] = ("png",)) -> None:
    """Print the comparison and write its tables. With no formats, draw nothing."""
    from ana_cli.runs.replicates import pool_replicates
    from ana_cli.runs.sweep_tables import write_sweep_tables
    from ana_cli.runs.sweeps import load_sweep
    from ana_cli.terminal.summary import print_line, print_sweep

    runs = load_sweep(folder)
    pools = pool_replicates(runs)
    print_line(console, f"Sweep {folder}: {len(runs)} run{'s' * (len(runs) != 1)}\n", "bold")
    print_sweep(console, runs, pools)
    written = write_sweep_tables(folder, runs, pools)
    if formats:
        from ana_cli.plots.files import write_sweep_plots

        written += write_sweep_plots(folder, runs, pools, formats)
    _print_written(console, written)


def _print_written(console: Console, paths: list[Path]) -> None:
    from ana_cli.terminal.summary import print_line

    print_line(console, "\n".join(["", "Wrote", *(f"  {path}" for path in paths)]))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "ana-plot",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument(
        "folders",
        nargs="*",
        metavar="DIR",
        type=lambda text: Path(os.path.expanduser(text)),
        help="a run, a sweep, or runs to compare (default: the newest under outputs/)",
    )
    parser.add_argument(
        "--format",
        action="extend",
        type=_formats,
        help=f"one or more of {','.join(FORMATS)}, joined by commas (default: png)",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    return parser


def _formats(text: str) -> list[str]:
    formats = [part.strip().lower() for part in text.split(",")]
    for name in formats:
        if name not in FORMATS:
            raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(FORMATS)}")
    return formats
