"""The learnt distribution: its marginals, its pairs, and how it took shape."""

import math
from collections.abc import Iterator
from itertools import combinations, islice
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from ana_cli.plots import shapes
from ana_cli.plots.marginals import draw_density_line, draw_marginal, law_window, out_of_view
from ana_cli.plots.shapes import Window
from ana_cli.plots.sheet import (
    BLACK,
    MOST_PANELS,
    ORANGE,
    Sheet,
    first_of,
    legend,
)
from ana_cli.result import Result

_MOST_NAMES = MOST_PANELS // 2
_MOST_PAIRS = 15
_MOST_CHECKPOINTS = 6

_Stages = dict[str, dict[str, np.ndarray]]  # by iteration, the draws of each distribution


def distribution_sheets(result: Result) -> Iterator[Sheet]:
    names = [name for name, draws in result.samples.items() if len(shapes.finite(draws))]
    views = {name: law_window(result, name) for name in names[:_MOST_NAMES]}
    if views:
        yield _marginals(result, views)
    if len(views) > 1:
        yield _pairs(result, views)


def checkpoint_sheets(result: Result) -> Iterator[Sheet]:
    iterations = result._diagnostics.snapshot_iterations
    names = [name for name in result._diagnostics.snapshots if name in result.samples]
    if iterations is None or not names:
        return
    stages = [
        (f"{iteration:,.0f}", {name: result._diagnostics.snapshots[name][index] for name in names})
        for index, iteration in enumerate(iterations)
        if iteration < result.iterations
    ]
    if not stages:
        return
    stages.append((f"{result.iterations:,}", result.samples))
    chosen = dict(stages[index] for index in shapes.spread_out(len(stages), _MOST_CHECKPOINTS))
    views = {name: law_window(result, name) for name in names[:_MOST_NAMES]}
    yield _marginal_checkpoints(result, views, chosen)
    if len(views) > 1:
        yield _pair_checkpoints(result, dict(islice(views.items(), 2)), chosen)


def _marginals(result: Result, views: dict[str, Window]) -> Sheet:
    caption = "Each marginal of the learnt distribution."
    if any(mask.any() for mask in result._diagnostics.unresponsive.values()):
        caption += " Where it is shaded the simulator does not respond, so the shape is arbitrary."
    caption += first_of(len(views), len(result.samples), "distributions")
    sheet = Sheet("distributions", caption, 2 * len(views), columns=2)
    for name in views:
        draw_marginal(sheet, result, name)
    return sheet


def _pairs(result: Result, views: dict[str, Window]) -> Sheet:
    # Ordered so that, where not all fit, those shown are every pair of the first few names.
    places = {name: place for place, name in enumerate(views)}
    shown = sorted(combinations(views, 2), key=lambda pair: places[pair[1]])[:_MOST_PAIRS]
    count = math.comb(len(result.samples), 2)
    caption = "The learnt joint density of each pair; darker is denser."
    sheet = Sheet("joint", caption + first_of(len(shown), count, "pairs"), len(shown))
    for x, y in shown:
        axes = sheet.panel(x, y)
        _draw_pair(axes, result, result.samples, {x: views[x], y: views[y]})
        legend(axes)
    return sheet


def _draw_pair(
    axes: Axes, result: Result, draws: dict[str, np.ndarray], views: dict[str, Window]
) -> None:
    (x, across), (y, up) = views.items()
    if len(draws[x]) != len(draws[y]):
        return
    mass = shapes.joint_density(draws[x], draws[y], (across, up))
    place: dict[str, Any] = {"origin": "lower", "extent": (*across, *up)}
    # Paler as mass leaves the view, or a stray draw would look like the whole law.
    darkest = mass.max() / mass.sum() if mass.any() else 1.0
    axes.imshow(
        mass, "Blues", aspect="auto", interpolation="bilinear", vmin=0, vmax=darkest, **place
    )
    truth = result._diagnostics.true_samples
    if x in truth and y in truth:
        mass = shapes.joint_density(truth[x], truth[y], (across, up))
        if levels := shapes.enclosing_levels(mass, (0.5, 0.9)):
            axes.contour(mass, sorted(levels), colors=ORANGE, **place)
            shares = " and ".join(f"{share:.0%}" for share in levels.values())
            axes.plot([], [], color=ORANGE, label=f"Truth: {shares} of its mass")


def _marginal_checkpoints(result: Result, views: dict[str, Window], chosen: _Stages) -> Sheet:
    caption = "The learnt density at several iterations, from light to dark."
    sheet = Sheet("checkpoints", caption, len(views))
    colours = colormaps["viridis"](np.linspace(0.9, 0, len(chosen)))
    for name, view in views.items():
        axes = sheet.panel(name, "Density, by iteration")
        for (label, draws), colour in zip(chosen.items(), colours, strict=True):
            draw_density_line(axes, draws[name], view, color=colour, label=label)
        if (truth := result._diagnostics.true_samples.get(name)) is not None:
            draw_density_line(axes, truth, view, color=BLACK, linestyle="--", label="Truth")
        legend(axes)
    return sheet


def _pair_checkpoints(result: Result, views: dict[str, Window], chosen: _Stages) -> Sheet:
    caption = "The joint density of the first two distributions at several iterations."
    if result._diagnostics.true_samples:
        caption += " The lines are contours of the true law."
    sheet = Sheet("joint_checkpoints", caption, len(chosen))
    x, y = views
    for label, draws in chosen.items():
        axes = sheet.panel(x, y)
        _draw_pair(axes, result, draws, views)
        outside = np.any([shapes.is_outside(draws[name], views[name]) for name in views], axis=0)
        axes.set_title(f"Iteration {label}{out_of_view(outside)}")
    return sheet
