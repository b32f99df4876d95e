"""Which plots a run or a sweep gets, and where they go."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from ana_cli.errors import InputError
from ana_cli.plots.comparison import comparison_sheets
from ana_cli.plots.corner import corner_sheets
from ana_cli.plots.curves import curve_sheets, search_sheets
from ana_cli.plots.distributions import checkpoint_sheets, distribution_sheets
from ana_cli.plots.field import field_sheets
from ana_cli.plots.fit import fit_sheets
from ana_cli.plots.profiles import profile_sheets
from ana_cli.plots.report import render_report
from ana_cli.plots.sheet import Sheet, plot_style
from ana_cli.plots.states import state_sheets
from ana_cli.plots.training import training_sheets
from ana_cli.result import Result
from ana_cli.runs.atomic import write_atomically
from ana_cli.runs.replicates import Pool
from ana_cli.runs.sweeps import SweepRun

REPORT = "report.html"
PLOTS = "plots"


def run_sheets(result: Result) -> dict[str, list[Sheet]]:
    """By section of the report."""
    sections = {
        "Fit": [
            *corner_sheets(result),
            *field_sheets(result),
            *distribution_sheets(result),
            *curve_sheets(result),
            # A PEtab problem's one column mixes its observables.
            *([] if result._tables else fit_sheets(result)),
            *state_sheets(result),
            *profile_sheets(result),
        ],
        "Training": [*search_sheets(result), *training_sheets(result), *checkpoint_sheets(result)],
    }
    return {title: sheets for title, sheets in sections.items() if sheets}


def write_run_plots(folder: Path, result: Result, formats: Sequence[str]) -> list[Path]:
    with plot_style():
        sections = run_sheets(result)
        written = _save(folder, (sheet for part in sections.values() for sheet in part), formats)
        page = render_report(result, sections)
    write_atomically(folder / REPORT, page.encode())
    return [*written, folder / REPORT]


def write_sweep_plots(
    folder: Path, runs: list[SweepRun], pools: list[Pool], formats: Sequence[str]
) -> list[Path]:
    with plot_style():
        return _save(folder, comparison_sheets(runs, pools), formats)


def _save(folder: Path, sheets: Iterable[Sheet], formats: Sequence[str]) -> list[Path]:
    plots = folder / PLOTS
    if plots.is_symlink():  # someone else's run must not direct writes outside its folder
        raise InputError(f"{plots} is a link to another place. Remove the link and plot again.")
    written = []
    for sheet in sheets:
        for file_format in formats:
            written.append(plots / f"{sheet.name}.{file_format}")
            write_atomically(written[-1], sheet.encode(file_format))
    return written
