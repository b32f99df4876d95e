"""A result's plots and report for a Python session, without files."""

from matplotlib.figure import Figure

from ana_cli.errors import InputError
from ana_cli.plots.files import run_sheets
from ana_cli.plots.report import render_report
from ana_cli.plots.sheet import plot_style
from ana_cli.result import Result


def open_figure(result: Result, name: str | None) -> Figure:
    """The plot of that name, or else the report's first, as one of pyplot's open figures."""
    from matplotlib import pyplot  # picks a backend, which the report must not

    with plot_style():
        sheets = {sheet.name: sheet for part in run_sheets(result).values() for sheet in part}
    if not sheets:
        raise InputError("There is nothing to plot: this fit ended before its first iteration.")
    if name is not None and name not in sheets:
        raise InputError(f"This result has no plot {name!r}. Choose from: {', '.join(sheets)}.")
    figure = sheets[name or next(iter(sheets))].figure
    # A factory hands pyplot a figure that was made without it.
    pyplot.figure(FigureClass=lambda **_: figure)  # type: ignore[arg-type]
    return figure


def notebook_report(result: Result) -> str:
    with plot_style():
        return render_report(result, run_sheets(result), in_notebook=True)
