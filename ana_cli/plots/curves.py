"""A solver's curves without noise, with their bands and the observations, and its searches."""

from collections.abc import Iterator

import numpy as np

from ana_cli.plots.sheet import BLUE, GREY, MOST_PANELS, ORANGE, Sheet, first_of, legend, shorten
from ana_cli.result import Result

_MOST_SHEETS = 10


def curve_sheets(result: Result) -> Iterator[Sheet]:
    curves, seen = result._diagnostics.curves, result._observations
    names = list(curves)[: _MOST_SHEETS * MOST_PANELS]
    place = seen.context_columns[-1] if seen and seen.context_columns else "Step"
    caption = "The fitted curve without noise, and its 95% band. Observations scatter beyond it."
    caption += first_of(len(names), len(curves), "curves")
    for number, first in enumerate(range(0, len(names), MOST_PANELS)):
        own = names[first : first + MOST_PANELS]
        sheet = Sheet("curves" + f"-{number + 1}" * bool(number), caption, len(own))
        for name in own:
            _draw(sheet, place, name, curves[name])
        yield sheet


def _draw(sheet: Sheet, place: str, name: str, table: np.ndarray) -> None:
    """A steady state stands a little beyond the last time."""
    column, _, group = name.partition(" in ")
    axes = sheet.panel(f"{place} ({shorten(group, 30)})" if group else place, column)
    x, middle, low, high, observed = table.T
    is_steady, is_drawn = np.isinf(x), np.isfinite(middle)
    x = np.where(is_steady, 1.15 * x[~is_steady].max(initial=0) or 1, x)
    if (at := is_drawn & ~is_steady).sum() > 1:
        axes.fill_between(
            x[at], low[at], high[at], color=BLUE, alpha=0.25, linewidth=0, label="95%"
        )
        axes.plot(x[at], middle[at], color=BLUE, label="Fitted")
        is_drawn &= is_steady
    if (at := is_drawn).any():
        errors = np.abs([middle - low, high - middle])[:, at]
        label = "Steady state" if is_steady.any() else "Fitted"
        axes.errorbar(x[at], middle[at], errors, fmt="_", color=BLUE, capsize=8, ms=24, label=label)
    axes.plot(x, observed, "o", color=ORANGE, markersize=3.5, label="Observed")
    if is_steady.all():
        axes.set_xticks([])
    legend(axes)


def search_sheets(result: Result) -> Iterator[Sheet]:
    if result.searches is None or result.searches.count < 2:
        return
    values, found = np.array(result.searches.log_likelihoods), result.searches.found
    caption = "Where each search ended, best first. A level start shows the best found again."
    sheet = Sheet("searches", caption, 1, cell=(6.2, 3.2))
    axes = sheet.panel("Search", "Log-likelihood below the best", whole_x=True)
    ranks, gaps = np.arange(len(values)) + 1, np.log10(1 + np.abs(values[0] - values))
    axes.plot(ranks[:found], gaps[:found], "o", color=BLUE, markersize=4, label="At the best")
    axes.plot(ranks[found:], gaps[found:], "o", color=GREY, markersize=4, label="Elsewhere")
    top = max(int(np.nan_to_num(gaps, posinf=0).max()) + 1, 1)
    ticks = [0, *(10.0 ** np.arange(0, top + 1, 1 + top // 6))]
    axes.set_yticks(np.log10(1 + np.array(ticks)), [f"{one:g}" for one in ticks])
    legend(axes)
    yield sheet
