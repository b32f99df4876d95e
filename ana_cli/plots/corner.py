"""The posterior's draws, by scalar and by pair, with the prior behind them."""

from collections.abc import Iterator

import numpy as np

from ana_cli.plots.sheet import BLACK, BLUE, GREY, Sheet, first_of, legend
from ana_cli.result import Result

_MOST, _POINTS, _BINS = 6, 3000, 50


def corner_sheets(result: Result) -> Iterator[Sheet]:
    names, prior = list(result._posterior)[:_MOST], result._diagnostics.prior_draws
    if not names or prior is None:
        return
    caption = "Draws of the posterior, with those of the prior behind them."
    caption += first_of(len(names), len(result._posterior), "scalars")
    cell = (4.16, 3.2) if len(names) < 3 else (3.3, 2.9)
    sheet, draws = Sheet("posterior", caption, len(names) ** 2, len(names), cell), result._posterior
    windows = [_window(draws[name], prior[:, j]) for j, name in enumerate(names)]
    for row, column in np.ndindex(len(names), len(names)):
        if column > row:
            sheet.skip()
            continue
        across, up = names[column], names[row]
        axes = sheet.panel(across, "Density" if row == column else up)
        axes.set_xlim(windows[column])
        axes.locator_params(axis="x", nbins=4)
        if row > column:
            axes.plot(prior[:, column], prior[:, row], ".", color=GREY, alpha=0.3, ms=2)
            axes.plot(
                draws[across][:_POINTS], draws[up][:_POINTS], ".", color=BLUE, alpha=0.3, ms=2
            )
            axes.set_ylim(windows[row])
            continue
        for values, colour, label in (
            (prior[:, row], GREY, "Prior"),
            (draws[up], BLUE, "Posterior"),
        ):
            counts, edges = np.histogram(values, _BINS, windows[row])
            heights = counts / len(values) / np.diff(edges)
            axes.stairs(heights, edges, fill=True, color=colour, alpha=0.5, label=label)
        if up in result.truth:
            axes.axvline(
                result.truth[up], color=BLACK, linestyle="--", linewidth=1.2, label="Truth"
            )
        legend(axes)
    yield sheet


def _window(draws: np.ndarray, prior: np.ndarray) -> tuple[float, float]:
    low, high = np.quantile(draws, [0.002, 0.998])
    margin = (high - low) / 4 or max(abs(low), 1) / 4
    least, most = min(prior.min(), low), max(prior.max(), high)
    return max(low - margin, least - margin / 8), min(high + margin, most + margin / 8)
