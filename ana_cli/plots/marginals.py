"""One marginal of a learnt distribution, with its truth, bands and unresponsive part."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ana_cli.bands import BOOTSTRAP_LEVELS, band
from ana_cli.plots import shapes
from ana_cli.plots.shapes import Window
from ana_cli.plots.sheet import BLACK, BLUE, GREY, ORANGE, SKY, Sheet, legend, shorten
from ana_cli.result import Result

_BINS = 100


def draw_marginal(sheet: Sheet, result: Result, name: str, title: str = "") -> None:
    """Two panels: the density, and the distribution function."""
    found, draws, view = result._diagnostics, result.samples[name], law_window(result, name)
    edges = np.linspace(*view, _BINS + 1)
    label = title + shorten(name) + out_of_view(shapes.is_outside(draws, view))
    left, right = sheet.panel(label, "Density"), sheet.panel(label, "Cumulative probability")

    x, y = shapes.smooth_density(draws, view)
    left.fill_between(x, y, color=SKY, alpha=0.3, linewidth=0)
    left.plot(x, y, color=BLUE, label="Learnt")
    draw_cumulative(right, draws, view, color=BLUE, label="Learnt")
    if (truth := found.true_samples.get(name)) is not None:
        draw_density_line(left, truth, view, color=BLACK, linestyle="--", label="Truth")
        draw_cumulative(right, truth, view, color=BLACK, linestyle="--", label="Truth")
    if len(quantiles := found.bootstrap_quantiles.get(name, np.empty(0))) > 1:
        _draw_bands(left, right, quantiles, edges)
    for axes in (left, right):
        if name in found.unresponsive:
            _shade_unresponsive(axes, draws, found.unresponsive[name], edges)
        axes.set_xlim(view)
        legend(axes)
    left.set_ylim(bottom=0)
    right.set_ylim(-0.02, 1.02)


def out_of_view(is_outside: np.ndarray) -> str:
    """A note for a label, unless the share rounds to nothing."""
    share = is_outside.mean() if len(is_outside) else 0
    return f" ({share:.0%} out of view)" if share > 0.005 else ""


def law_window(result: Result, name: str) -> Window:
    """Mass that the simulator ignores may lie anywhere, and must not shrink the rest."""
    draws, found = result.samples[name], result._diagnostics
    low, high = shapes.window(draws, found.true_samples.get(name))
    ignored = found.unresponsive.get(name)
    if ignored is None or not 0 < ignored.mean() < 0.95:
        return low, high
    first, last = shapes.window(draws[~ignored])
    margin = 0.4 * (last - first)
    return min(first, max(low, first - margin)), max(last, min(high, last + margin))


def draw_density_line(axes: Axes, draws: np.ndarray, view: Window, **style: Any) -> None:
    axes.plot(*shapes.smooth_density(draws, view), **style)


def draw_cumulative(axes: Axes, draws: np.ndarray, view: Window, **style: Any) -> None:
    grid = np.linspace(*view, 400)
    below = np.searchsorted(np.sort(draws), grid, side="right") / max(len(draws), 1)
    axes.plot(grid, below, **style)


def _draw_bands(left: Axes, right: Axes, quantiles: np.ndarray, edges: np.ndarray) -> None:
    """Vertical bands: quantiles jump across the gap between two modes, and probabilities do not."""
    rows = shapes.drawable(quantiles)
    # The mass beyond the outermost levels is left out: at the ends it would look like a mode.
    cumulative = np.array([np.interp(edges, row, BOOTSTRAP_LEVELS) for row in rows])
    densities = np.diff(cumulative[:, ::2]) / np.diff(edges[::2])
    for axes, x, ends in (
        (left, shapes.centres(edges[::2]), band(densities).clip(0)),
        (right, edges, band(cumulative).clip(0, 1)),
    ):
        axes.fill_between(x, *ends, color=ORANGE, alpha=0.5, linewidth=0, label="95% band")


def _shade_unresponsive(axes: Axes, draws: np.ndarray, mask: np.ndarray, edges: np.ndarray) -> None:
    """Shade the bins whose draws mostly have no effect. An empty bin follows its neighbours."""
    counts, ignored = np.histogram(draws, edges)[0], np.histogram(draws[mask], edges)[0]
    if not ignored.any():
        return
    filled = np.flatnonzero(counts)
    shaded = np.interp(np.arange(len(counts)), filled, ignored[filled] / counts[filled]) > 0.5
    stretches = edges[np.flatnonzero(np.diff(np.r_[False, shaded, False]))].reshape(-1, 2)
    for index, (start, end) in enumerate(stretches):
        label = "" if index else "Unresponsive"
        axes.axvspan(start, end, color=GREY, alpha=0.25, linewidth=0, label=label)
