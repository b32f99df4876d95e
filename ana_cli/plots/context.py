"""Outcomes along their context: a series by step, other data by covariate."""

import numpy as np
from matplotlib.axes import Axes

from ana_cli.observations import Observations
from ana_cli.plots import shapes
from ana_cli.plots.rows import draw_scatter, paired_rows
from ana_cli.plots.sheet import BLUE, ORANGE, Sheet, first_of, legend, shorten
from ana_cli.plots.training import draw_line
from ana_cli.result import Diagnostics

_MOST_CONTEXT_PANELS = 6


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
    count = len(outcomes) * width
    shown = min(count, _MOST_CONTEXT_PANELS)
    caption = "Each outcome against each covariate." + first_of(shown, count, "pairs")
    sheet = Sheet("covariates", caption, shown)
    for outcome, covariate in (divmod(index, width) for index in range(shown)):
        observed = np.c_[context[:, covariate], observations.outcomes[:, outcome]]
        simulated = None
        if found.simulated is not None and found.simulated_rows is not None:
            simulated = np.c_[context[found.simulated_rows, covariate], found.simulated[:, outcome]]
        draw_scatter(
            sheet, paired_rows(observed, simulated, (covariates[covariate], outcomes[outcome]))
        )
    return sheet
