"""Observed against simulated rows. The pictures follow from the shape of the data alone."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ana_cli.observations import Observations
from ana_cli.plots import shapes
from ana_cli.plots.context import covariates_sheet, series_sheet
from ana_cli.plots.groups import group_sheets
from ana_cli.plots.paths import path_sheets
from ana_cli.plots.rows import Rows, draw_scatter, paired_rows
from ana_cli.plots.sheet import BLUE, GREY, Sheet, legend, shorten
from ana_cli.result import Result

_FEW_COLUMNS = 6
_MOST_CURVES = 30


def fit_sheets(result: Result) -> Iterator[Sheet]:
    observations, found = result._fitted, result._diagnostics
    for sheet in _sheets(result, observations) if observations else ():
        if found.completed is not None:
            sheet.caption += " Missing and censored values are drawn from the fitted model."
        yield sheet


def _sheets(result: Result, observations: Observations) -> Iterator[Sheet]:
    found = result._diagnostics
    names, has_law = observations.columns, bool(result.distributions)
    if observations.is_trajectory or (observations.groups is not None and has_law):
        copies = found.replicates
        copies = observations.outcomes[None][:0] if copies is None else copies
        if observations.groups is not None:
            yield from group_sheets(observations, copies, found.group_fits, found.group_curves)
        if observations.is_trajectory and not has_law:
            yield from path_sheets(observations, copies)
        return
    if found.observed_residuals is not None:
        names = tuple(f"Residual of {shorten(name)}" for name in names)
        rows = paired_rows(found.observed_residuals, found.simulated_residuals, names)
        subject = "Outcomes, standardised by the fitted model's mean and spread given the context"
    else:
        rows = paired_rows(observations.outcomes, found.simulated, names)
        subject = "The observations" + " and rows from the fitted model" * bool(len(rows.simulated))
    if len(rows.observed):
        draw = _one if len(names) == 1 else _few if len(names) <= _FEW_COLUMNS else _wide
        yield draw(rows, subject)
    if observations.is_series:
        yield series_sheet(observations, found)
    elif observations.context is not None:
        yield covariates_sheet(observations, observations.context, found)


def _one(rows: Rows, subject: str) -> Sheet:
    compared = bool(len(rows.simulated))
    hint = " Under a good fit the quantiles follow the diagonal, give or take the last few."
    sheet = Sheet("fit", f"{subject}.{hint * compared}", 1 + compared)
    _histogram(sheet, rows)
    if compared:
        _quantiles(sheet, rows)
    return sheet


def _few(rows: Rows, subject: str) -> Sheet:
    width = len(rows.names)
    scaled = _standardised(rows).observed
    correlation = np.abs(scaled.T @ scaled)
    pairs = sorted(combinations(range(width), 2), key=lambda pair: -correlation[pair])[:3]
    caption = f"{subject}: each column, then the most correlated pairs."
    sheet = Sheet("fit", caption, width + len(pairs))
    for column in range(width):
        _histogram(sheet, rows.select(column))
    for pair in pairs:
        draw_scatter(sheet, rows.select(*pair))
    return sheet


def _wide(rows: Rows, subject: str) -> Sheet:
    caption = (
        f"{subject}: {_MOST_CURVES} rows as curves, each column's median and central 90%, "
        "and the rows along the two leading principal components of the observations."
    )
    sheet = Sheet("fit", caption, 3)
    scaled = _standardised(rows)
    # Columns of one quantity make a curve. Columns on unlike scales would hide one another.
    sizes = np.abs(rows.observed).mean(axis=0)
    alike = sizes.max() <= 1000 * sizes[sizes > 0].min(initial=np.inf)
    shown, label = (rows, "Value") if alike else (scaled, "Standardised value")
    curves, bands = (sheet.panel("Column", label, whole_x=True) for _ in range(2))
    places = np.arange(1, len(rows.names) + 1)
    for side, colour, table in shown.sides():
        some = table[shapes.some_rows(len(table), _MOST_CURVES)]
        # One line broken by NaNs draws faster than many.
        x, y = np.tile(np.r_[places, np.nan], len(some)), np.c_[some, np.full(len(some), np.nan)]
        curves.plot(x, y.ravel(), color=colour, linewidth=0.7, alpha=0.8, label=side)
        low, median, high = np.quantile(table, [0.05, 0.5, 0.95], axis=0)
        style = "-" if side == "Observed" else "--"
        bands.fill_between(places, low, high, color=colour, alpha=0.15, linewidth=0)
        bands.plot(places, np.c_[low, high], color=colour, linestyle=style, linewidth=0.8)
        bands.plot(places, median, color=colour, linestyle=style, label=side)
    legend(curves)
    legend(bands)
    draw_scatter(sheet, _components(scaled))
    return sheet


def _standardised(rows: Rows) -> Rows:
    mean, spread = rows.observed.mean(axis=0), rows.observed.std(axis=0)
    spread = np.where(spread > 1e-12 * np.abs(mean), spread, 1.0)
    return Rows((rows.observed - mean) / spread, (rows.simulated - mean) / spread, rows.names)


def _components(scaled: Rows) -> Rows:
    """By subspace iteration, which stays cheap however wide the table is."""
    basis = np.random.default_rng(0).normal(size=(len(scaled.names), 2))
    for _ in range(12):
        basis = np.linalg.qr(scaled.observed.T @ (scaled.observed @ basis))[0]
    return Rows(scaled.observed @ basis, scaled.simulated @ basis, ("Component 1", "Component 2"))


def _histogram(sheet: Sheet, rows: Rows) -> None:
    axes = sheet.panel(rows.names[0], "Density")
    bins = int(np.clip(3 * len(rows.observed) ** (1 / 3), 10, 60))
    edges = np.linspace(*rows.window(0), bins + 1)
    for side, colour, table in rows.sides():
        filled = side == "Observed"
        axes.stairs(
            shapes.density(table[:, 0], edges),
            edges,
            fill=filled,
            color=colour,
            alpha=0.6 if filled else 1,
            linewidth=0 if filled else 1.4,
            label=side,
        )
    legend(axes)


def _quantiles(sheet: Sheet, rows: Rows) -> None:
    """At the levels of the smaller sample, with every point of its tails."""
    count = min(len(rows.observed), len(rows.simulated))
    tail = np.arange(min(count, 100))
    ranks = np.unique(np.r_[tail, shapes.spread_out(count, 200), count - 1 - tail])
    simulated, observed = (
        np.quantile(np.sort(table[:, 0]), (ranks + 0.5) / count, method="hazen")
        for table in (rows.simulated, rows.observed)
    )
    axes = sheet.panel("Simulated quantile", "Observed quantile")
    axes.plot(simulated[[0, -1]], simulated[[0, -1]], color=GREY, linewidth=1, label="Equal")
    axes.plot(simulated, observed, "o", color=BLUE, markersize=3, markeredgewidth=0)
    legend(axes)
