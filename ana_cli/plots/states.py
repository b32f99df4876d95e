"""Each hidden state with its band, and the fan of a forecast."""

from collections.abc import Iterator

import numpy as np

from ana_cli.plots.sheet import BLUE, GREY, ORANGE, Sheet, first_of, legend, shorten
from ana_cli.plots.training import draw_line
from ana_cli.result import Result

_MOST_STATES, _MOST_COLUMNS, _WIDE = 6, 4, (6.2, 3.2)
_PAST = 3  # times as many steps as the forecast has


def state_sheets(result: Result) -> Iterator[Sheet]:
    seen, states, fan = result._fitted, result._diagnostics.states, result._diagnostics.fan
    if seen is None or not states:
        return
    names, rows = list(states)[:_MOST_STATES], slice(int(seen.lengths[0]))
    caption = "Each state given all the data, with its 95% band, and given the past alone."
    caption += first_of(len(names), len(states), "states")
    if seen.groups is not None:
        caption += f" They are those of {shorten(seen.group_labels[0])}."
    sheet = Sheet("states", caption, len(names), min(len(names), 2), _WIDE)
    for name in names:
        mean, low, high, filtered = states[name][rows, :4].T
        axes, steps = sheet.panel("Step", name, whole_x=True), np.arange(len(mean)) + 1
        axes.fill_between(steps, low, high, color=BLUE, alpha=0.25, linewidth=0, label="95%")
        draw_line(axes, steps, filtered, color=GREY, linewidth=0.7, label="Filtered")
        draw_line(axes, steps, mean, color=BLUE, label="Smoothed")
        legend(axes)
    yield sheet
    if fan is None:
        return

    columns = seen.columns[:_MOST_COLUMNS]
    caption = "The last observations, and the forecast at the estimates."
    caption += first_of(len(columns), len(seen.columns), "columns")
    sheet = Sheet("forecast", caption, len(columns), min(len(columns), 2), _WIDE)
    past = np.arange(len(seen))[-_PAST * fan.shape[1] :]
    ahead = len(seen) + 1 + np.arange(fan.shape[1])
    for index, name in enumerate(columns):
        axes, levels = sheet.panel("Step", name, whole_x=True), fan[..., index]
        axes.plot(past + 1, seen.outcomes[past, index], color=ORANGE, linewidth=1, label="Observed")
        for inner, label in enumerate(("95%", "50%")):
            ends, alpha = (levels[inner], levels[-1 - inner]), 0.2 + 0.1 * inner
            axes.fill_between(ahead, *ends, color=BLUE, alpha=alpha, linewidth=0, label=label)
        axes.plot(ahead, levels[2], color=BLUE, label="Median")
        legend(axes)
    yield sheet
