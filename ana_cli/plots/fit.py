"""Observed against simulated rows. The pictures follow from the shape of the data alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes

from ana_cli.observations import Observations
from ana_cli.plots import shapes
from ana_cli.plots.sheet import BLUE, GREY, ORANGE, Sheet, first_of, legend, shorten
from ana_cli.plots.training import draw_line
from ana_cli.result import Diagnostics, Result

_FEW_COLUMNS = 6
_MOST_DOTS = 1000
_MOST_CURVES = 30
_MOST_CONTEXT_PANELS = 6


@dataclass(frozen=True)
class _Rows:
    """Two tables with the same columns. `simulated` is empty for a run that did not finish."""

    observed: np.ndarray
    simulated: np.ndarray
    names: Sequence[str]

    def sides(self) -> Iterator[tuple[str, str, np.ndarray]]:
        yield "Observed", ORANGE, self.observed
        if len(self.simulated):
            yield "Simulated", BLUE, self.simulated

    def select(self, *columns: int) -> "_Rows":
        names = [self.names[column] for column in columns]
        return _Rows(self.observed[:, columns], self.simulated[:, columns], names)

    def window(self, column: int) -> shapes.Window:
        return shapes.window(self.observed[:, column], self.simulated[:, column])


def fit_sheets(result: Result) -> Iterator[Sheet]:
    observations, found = result._observations, result._diagnostics
    if observations is None:
        return
    names = observations.columns
    if found.observed_residuals is not None:
        names = tuple(f"Residual of {shorten(name)}" for name in names)
        rows = _rows(found.observed_residuals, found.simulated_residuals, names)
        subject = "Outcomes, standardised by the fitted model's mean and spread given the context"
    else:
        rows = _rows(observations.outcomes, found.simulated, names)
        subject = "The observations" + " and rows from the fitted model" * bool(len(rows.simulated))
    if len(rows.observed):
        draw = _one if len(names) == 1 else _few if len(names) <= _FEW_COLUMNS else _wide
        yield draw(rows, subject)
    if observations.is_series:
        yield _series(observations, found)
    elif observations.context is not None:
        yield _covariates(observations, observations.context, found)


def _rows(observed: np.ndarray, simulated: np.ndarray | None, names: Sequence[str]) -> _Rows:
    def thinned(table: np.ndarray) -> np.ndarray:
        most = max(1000, 400_000 // len(names))
        table = shapes.drawable(table[shapes.some_rows(len(table), most)])
        return table[~np.isnan(table).any(axis=1)]

    return _Rows(
        thinned(observed), thinned(observed[:0] if simulated is None else simulated), names
    )


def _one(rows: _Rows, subject: str) -> Sheet:
    compared = bool(len(rows.simulated))
    hint = " Under a good fit the quantiles follow the diagonal, give or take the last few."
    sheet = Sheet("fit", f"{subject}.{hint * compared}", 1 + compared)
    _histogram(sheet, rows)
    if compared:
        _quantiles(sheet, rows)
    return sheet


def _few(rows: _Rows, subject: str) -> Sheet:
    width = len(rows.names)
    scaled = _standardised(rows).observed
    correlation = np.abs(scaled.T @ scaled)
    pairs = sorted(combinations(range(width), 2), key=lambda pair: -correlation[pair])[:3]
    caption = f"{subject}: each column, then the most correlated pairs."
    sheet = Sheet("fit", caption, width + len(pairs))
    for column in range(width):
        _histogram(sheet, rows.select(column))
    for pair in pairs:
        _scatter(sheet, rows.select(*pair))
    return sheet


def _wide(rows: _Rows, subject: str) -> Sheet:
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
    _scatter(sheet, _components(scaled))
    return sheet


def _standardised(rows: _Rows) -> _Rows:
    mean, spread = rows.observed.mean(axis=0), rows.observed.std(axis=0)
    spread = np.where(spread > 1e-12 * np.abs(mean), spread, 1.0)
    return _Rows((rows.observed - mean) / spread, (rows.simulated - mean) / spread, rows.names)


def _components(scaled: _Rows) -> _Rows:
    """By subspace iteration, which stays cheap however wide the table is."""
    basis = np.random.default_rng(0).normal(size=(len(scaled.names), 2))
    for _ in range(12):
        basis = np.linalg.qr(scaled.observed.T @ (scaled.observed @ basis))[0]
    return _Rows(scaled.observed @ basis, scaled.simulated @ basis, ("Component 1", "Component 2"))


def _histogram(sheet: Sheet, rows: _Rows) -> None:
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


def _quantiles(sheet: Sheet, rows: _Rows) -> None:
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


def _scatter(sheet: Sheet, rows: _Rows) -> None:
    """Equally many dots a side, so that their densities compare."""
    axes = sheet.panel(rows.names[0], rows.names[1])
    most = min(_MOST_DOTS, *(len(table) for *_, table in rows.sides()))
    for side, colour, table in rows.sides():
        x, y = table[shapes.some_rows(len(table), most)].T
        marker, size = ("o", 3.5) if side == "Observed" else ("+", 3)
        axes.plot(x, y, marker, color=colour, ms=size, mew=0.6, alpha=0.7, label=side)
    axes.set(xlim=rows.window(0), ylim=rows.window(1))
    legend(axes)


def _series(observations: Observations, found: Diagnostics) -> Sheet:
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
            ends = np.quantile(simulated, [0.005, 0.995]) if len(simulated) else []
            for index, end in enumerate(ends):
                label = "" if index else "Central 99% of simulations"
                axes.axhline(end, color=BLUE, linestyle="--", linewidth=1, label=label)
        legend(axes)
    return sheet


def _draw_steps(axes: Axes, values: np.ndarray, linewidth: float = 1.0) -> None:
    steps = np.arange(1, len(values) + 1)
    draw_line(axes, steps, values, color=ORANGE, linewidth=linewidth, label="Observed")


def _covariates(observations: Observations, context: np.ndarray, found: Diagnostics) -> Sheet:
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
        _scatter(sheet, _rows(observed, simulated, (covariates[covariate], outcomes[outcome])))
    return sheet
