"""How the fit went: its losses, and each scalar by iteration."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ana_cli.plots import shapes
from ana_cli.plots.sheet import (
    BLACK,
    BLUE,
    MOST_PANELS,
    ORANGE,
    SKY,
    Sheet,
    first_of,
    legend,
    log_scale,
)
from ana_cli.result import Result
from ana_cli.runs.folder import traced_names

_LOSSES = {"generator_loss": "Generator loss", "discriminator_loss": "Discriminator loss"}


def training_sheets(result: Result) -> Iterator[Sheet]:
    if not len(result.metrics.get("iteration", ())):
        return
    if names := traced_names(result):
        yield _traces(result, names)
    if losses := [key for key in _LOSSES if len(shapes.finite(result.metrics.get(key, np.nan)))]:
        yield _losses(result, losses)


def draw_line(axes: Axes, x: np.ndarray, y: np.ndarray, **style: Any) -> None:
    axes.plot(*shapes.thin_line(x, y), marker="o" if len(x) == 1 else "", **style)


def draw_level(axes: Axes, value: float, **style: Any) -> None:
    if len(shapes.finite(value)):
        axes.axhline(value, linewidth=1.2, **style)


def _traces(result: Result, names: list[str]) -> Sheet:
    shown = names[:MOST_PANELS]
    caption = "Each scalar as the fit went on." + first_of(len(shown), len(names), "scalars")
    sheet = Sheet("parameters", caption, len(shown))
    for name in shown:
        axes = sheet.panel("Iteration", name, whole_x=True)
        trace = result.metrics[name]
        draw_line(axes, result.metrics["iteration"], trace, color=BLUE, label="Fit", zorder=3)
        if name in result.truth:
            draw_level(axes, result.truth[name], color=BLACK, linestyle="--", label="Truth")
        if name in result.reference:
            draw_level(axes, result.reference[name].estimate, color=ORANGE, label="Exact MLE")
        if name in result.parameters and (interval := result.parameters[name].ci95):
            _draw_interval(axes, interval)
        legend(axes)
    return sheet


def _draw_interval(axes: Axes, interval: tuple[float | None, float | None]) -> None:
    """An open or very far end runs off the panel, and does not flatten the trace."""
    bottom, top = axes.get_ylim()
    reach = 3 * (top - bottom)
    low, high = np.nan_to_num(np.array(interval, dtype=float), nan=np.inf)
    low = -np.inf if low == np.inf else low
    if low > bottom - reach:
        bottom = min(bottom, low - reach / 60)
    if high < top + reach:
        top = max(top, high + reach / 60)
    ends = np.clip([low, high], bottom, top)
    axes.axhspan(*ends, color=SKY, alpha=0.25, linewidth=0, label="95% interval")
    axes.set_ylim(bottom, top)


def _losses(result: Result, keys: list[str]) -> Sheet:
    caption = "The losses. Their scale depends on the loss chosen, so they do not compare runs."
    sheet = Sheet("losses", caption, len(keys))
    for key in keys:
        values = result.metrics[key]
        axes = sheet.panel("Iteration", _LOSSES[key], whole_x=True)
        draw_line(axes, result.metrics["iteration"], values, color=BLUE)
        known = shapes.finite(values)
        if 0 < 100 * known.min() < known.max():
            log_scale(axes)
    return sheet
