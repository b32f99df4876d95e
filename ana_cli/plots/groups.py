"""Groups: a visual predictive check, and each group's own fit."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from ana_cli.observations import Observations
from ana_cli.plots import shapes
from ana_cli.plots.sheet import BLUE, GREY, ORANGE, Sheet, first_of, legend, shorten
from ana_cli.vocabulary import SHOWN_GROUPS

_MOST_COLUMNS = 3
_BINS, _ROWS_A_BIN, _MOST_POINTS = 12, 12, 1500
_PERCENTILES = (0.1, 0.5, 0.9)


def group_sheets(
    seen: Observations, copies: np.ndarray, fits: np.ndarray | None, curves: np.ndarray | None
) -> Iterator[Sheet]:
    """`copies` are (copies, rows, width), and may be none."""
    label, x = _time_axis(seen)
    names = seen.columns[:_MOST_COLUMNS]
    caption = "The observations, with their 10th, 50th and 90th percentiles by bin."
    if len(copies):
        caption = f"Visual predictive check. {caption} Each line should mostly stay in its band, "
        caption += "which holds 90% of the same percentile in simulations of these groups."
    caption += first_of(len(names), len(seen.columns), "columns")
    sheet = Sheet("fit", caption, len(names), cell=(6.2, 4.0) if len(names) == 1 else (4.16, 3.2))
    for column, name in enumerate(names):
        rows = np.flatnonzero(~np.isnan(seen.outcomes[:, column]))
        _draw_check(
            sheet.panel(label, name), x[rows], seen.outcomes[rows, column], copies[:, rows, column]
        )
    yield sheet
    if fits is not None:
        yield _members(seen, label, x, copies, fits, curves)


def _time_axis(seen: Observations) -> tuple[str, np.ndarray]:
    """The covariate that most often rises within a group, or else the rows' own order."""
    within = seen.places[1:] > 0
    if seen.context is not None:
        changes = np.sign(np.diff(seen.context, axis=0)[within])
        rises = changes.sum(axis=0)
        if not seen.is_trajectory:  # the order of a group's rows may be any
            rises = rises + np.abs(changes).sum(axis=0) + 1e-3 * (np.ptp(seen.context, axis=0) > 0)
        if rises.max() > within.sum() / 2 * seen.is_trajectory:
            best = int(rises.argmax())
            return seen.context_columns[best], seen.context[:, best]
    return "Step" if seen.is_trajectory else "Row of the group", seen.places + 1.0


def _draw_check(axes: Axes, x: np.ndarray, observed: np.ndarray, copies: np.ndarray) -> None:
    count = int(np.clip(len(x) // _ROWS_A_BIN, 1, _BINS))
    edges = np.unique(x)
    if len(edges) > _BINS:
        edges = np.unique(np.quantile(x, np.arange(count) / count, method="higher"))
    bins = [np.flatnonzero(np.digitize(x, edges) == at + 1) for at in range(len(edges))]
    centres = np.array([x[rows].mean() for rows in bins])
    shown = shapes.some_rows(len(x), _MOST_POINTS)
    axes.plot(
        x[shown], observed[shown], ".", color=GREY, markersize=3, alpha=0.5, markeredgewidth=0
    )
    every = np.vstack([observed, copies])
    by_bin = np.stack([np.quantile(every[:, rows], _PERCENTILES, axis=1) for rows in bins], axis=2)
    for level, lines in zip(_PERCENTILES, by_bin, strict=True):
        is_median = level == 0.5
        if len(copies):
            ends = np.quantile(lines[1:], [0.05, 0.95], axis=0)
            look = {"alpha": 0.35 if is_median else 0.15, "label": "Simulated" * is_median}
            axes.fill_between(centres, *ends, color=BLUE, linewidth=0, **look)  # type: ignore[arg-type]
        axes.plot(
            centres,
            lines[0],
            "-" if is_median else "--",
            color=ORANGE,
            label="Observed" * is_median,
        )
    legend(axes)


def _members(
    seen: Observations,
    label: str,
    x: np.ndarray,
    copies: np.ndarray,
    fits: np.ndarray,
    curves: np.ndarray | None,
) -> Sheet:
    count = min(len(seen.group_labels), SHOWN_GROUPS)
    caption = "Each group's observations, the mean at its own parameters, and the population's."
    caption += first_of(count, len(seen.group_labels), "groups") + first_of(
        1, len(seen.columns), "columns"
    )
    sheet = Sheet("groups", caption, count)
    for group in range(count):
        rows = np.flatnonzero((seen.groups == group) & ~np.isnan(seen.outcomes[:, 0]))
        rows = rows[np.argsort(x[rows], kind="stable")]
        which = f"{shorten(str(seen.group_column), 10)} {shorten(seen.group_labels[group], 10)}"
        axes = sheet.panel(label, f"{shorten(seen.columns[0], 12)}, {which}")
        if len(copies):
            usual = copies[:, rows, 0].mean(axis=0)
            axes.plot(
                x[rows], usual, ".--", color=GREY, linewidth=1, markersize=3, label="Population"
            )
        own = (x[rows], fits[rows, 0], ".-") if curves is None else curves[group]
        axes.plot(*own, color=BLUE, markersize=4, label="Own fit")
        axes.plot(
            x[rows], seen.outcomes[rows, 0], "o", color=ORANGE, markersize=4, label="Observed"
        )
        if group == 0:
            legend(axes)
    limits = np.array([axes.get_ylim() for axes in sheet.figure.axes])
    for axes in sheet.figure.axes:
        axes.set_ylim(limits.min(), limits.max())
    return sheet
