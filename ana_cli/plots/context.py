"""Outcomes along their context: a series by step, other data by covariate."""

from itertools import product

import numpy as np
from matplotlib.axes import Axes

from ana_cli.observations import Observations
from ana_cli.plots import shapes
from ana_cli.plots.rows import Rows, draw_scatter, paired_rows
from ana_cli.plots.sheet import BLUE, ORANGE, Sheet, first_of, legend, shorten
from ana_cli.plots.training import draw_line
from ana_cli.result import Diagnostics

_MOST_CONTEXT_PANELS = 6
_BINS = 8


def series_sheet(observations: Observations, found: Diagnostics) -> Sheet:
    names, residuals = observations.columns, found.observed_residuals
    shown = names[: _MOST_CONTEXT_PANELS // 2]
    caption = "The observed series" + " and its residuals" * (residuals is not None)
    caption += ", with any gaps closed up." + first_of(len(shown), len(names), "columns")
    across = 1 if residuals is None else 2
    sheet = Sheet("series", caption, across * len(shown), columns=across)
    for column, name in enumerate(shown):
        _draw_steps(sheet.panel("Step", name, whole_x=True), observations.outcomes[:, column])
        if residuals is None:
            continue
        axes = sheet.panel("Step", f"Residual of {shorten(name)}", whole_x=True)
        _draw_steps(axes, residuals[:, column], linewidth=0.6)
        if found.simulated_residuals is not None:
            simulated = shapes.finite(found.simulated_residuals[:, column])
            ends = np.quantile(simulated, [0.005, 0.995]) if len(simulated) else simulated
            for index, end in enumerate(ends):
                label = "" if index else "Central 99% of simulations"
                axes.axhline(end, color=BLUE, linestyle="--", linewidth=1, label=label)
        legend(axes)
    return sheet


def _draw_steps(axes: Axes, values: np.ndarray, linewidth: float = 1.0) -> None:
    steps = np.arange(1, len(values) + 1)
    draw_line(axes, steps, values, color=ORANGE, linewidth=linewidth, label="Observed")


def covariates_sheet(observations: Observations, context: np.ndarray, found: Diagnostics) -> Sheet:
    outcomes, width = observations.columns, context.shape[1]
    covariates = [*observations.context_columns, *["Covariate"] * width][:width]
    varying = [j for j in range(width) if (context[:, j] != context[:1, j]).any()] or [0]
    pairs = list(product(range(len(outcomes)), varying))
    shown = pairs[:_MOST_CONTEXT_PANELS]
    caption = "Each outcome against each covariate that varies. Lines join the means of bins."
    sheet = Sheet("covariates", caption + first_of(len(shown), len(pairs), "pairs"), len(shown))
    for outcome, covariate in shown:
        observed = np.c_[context[:, covariate], observations.outcomes[:, outcome]]
        simulated = None
        if found.simulated is not None and found.simulated_rows is not None:
            simulated = np.c_[context[found.simulated_rows, covariate], found.simulated[:, outcome]]
        rows = paired_rows(observed, simulated, (covariates[covariate], outcomes[outcome]))
        _draw_bin_means(draw_scatter(sheet, rows), rows)
    return sheet


def _draw_bin_means(axes: Axes, rows: Rows) -> None:
    """Dots alone show nothing of a choice or a small count."""
    if not len(rows.observed):
        return
    edges = np.quantile(rows.observed[:, 0], np.linspace(0, 1, _BINS + 1)[1:-1], method="lower")
    for _, colour, table in rows.sides():
        bins = np.searchsorted(edges, table[:, 0])
        means = [table[bins == one].mean(axis=0) for one in np.unique(bins)]
        axes.plot(*np.reshape(means, (-1, 2)).T, color=colour, linewidth=1.5, zorder=3)
