"""Plots and the report. They know a run folder and nothing of the trainer."""

import os
from collections.abc import Sequence
from pathlib import Path

FORMATS = ("png", "pdf", "svg")


def draw_run(folder: str | os.PathLike[str], formats: Sequence[str] = ("png",)) -> list[Path]:
    """Draw a run's plots and report.html from its folder alone. Returns the files written."""
    # Imported here so that `--help` does not wait for Matplotlib.
    from ana_cli.plots.files import write_run_plots
    from ana_cli.runs.folder import load_run

    return write_run_plots(Path(os.path.expanduser(folder)), load_run(folder), formats)
