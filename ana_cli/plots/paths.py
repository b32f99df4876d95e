"""Observed against simulated trajectories, and their memory."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from ana_cli.observations import Observations
from ana_cli.plots.sheet import BLUE, ORANGE, Sheet, first_of, legend, shorten
from ana_cli.plots.training import draw_line

_MOST_COLUMNS, _SIMULATED_PATHS = 4, 2
_BAND_POINTS, _LONGEST_LAG, _MARKED = 200, 100, 60


def path_sheets(seen: Observations, copies: np.ndarray) -> Iterator[Sheet]:
    """`copies` are (copies, rows, width), and may be none."""
    names = seen.columns[:_MOST_COLUMNS]
    more = first_of(len(names), len(seen.columns), "columns")
    first = int(seen.lengths.argmax())
    rows = np.arange(seen.lengths[first]) + seen.lengths[:first].sum()
    caption = f"The {'observed' if seen.groups is None else 'longest'} trajectory"
    if len(copies):
        caption += " within the central 90% of simulations, then two simulations. They should be "
        caption += "alike in kind, not step by step"
    across = 1 + len(copies[:_SIMULATED_PATHS])
    sheet = Sheet(
        "fit" if seen.groups is None else "paths", f"{caption}.{more}", across * len(names), across
    )
    for column, name in enumerate(names):
        _draw_paths(sheet, name, seen.outcomes[rows, column], copies[:, rows, column])
    yield sheet

    caption = (
        "Autocorrelations of the levels, and of the sizes of the shocks: what the previous value "
        "does not predict." + " Each lag should mostly stay in its band." * bool(len(copies))
    )
    sheet = Sheet("memory", caption + more, 2 * len(names), columns=2)
    for column, name in enumerate(names):
        levels = np.vstack([seen.outcomes[:, column], copies[..., column]])
        for what, values in (("", levels), ("sizes of ", _sizes(levels, seen.places))):
            axes = sheet.panel("Lag", f"Autocorrelation of {what}{shorten(name, 12)}", whole_x=True)
            _draw_memory(axes, _autocorrelations(values, seen))
    yield sheet


def _draw_paths(sheet: Sheet, name: str, observed: np.ndarray, copies: np.ndarray) -> None:
    seen = np.flatnonzero(~np.isnan(observed))
    panels, style = [], {"linewidth": 0.6 if len(seen) > 300 else 1.2}
    for number, path in enumerate([observed, *copies[:_SIMULATED_PATHS]]):
        axes = sheet.panel("Step", name, whole_x=True)
        label, colour = ("Simulated", BLUE) if number else ("Observed", ORANGE)
        if not number and len(copies) and len(seen):
            bins = np.array_split(seen, min(len(seen), _BAND_POINTS))
            ends = np.array([np.quantile(copies[:, at], [0.05, 0.95]) for at in bins])
            _band(axes, np.array([at.mean() + 1 for at in bins]), *ends.T)
        draw_line(axes, seen + 1, path[seen], color=colour, label=label, **style)
        if len(seen) <= _MARKED:
            axes.plot(seen + 1, path[seen], "o", color=colour, markersize=3)
        legend(axes)
        panels.append(axes)
    limits = np.array([axes.get_ylim() for axes in panels])
    for axes in panels:
        axes.set_ylim(limits.min(), limits.max())


def _draw_memory(axes: Axes, by_copy: np.ndarray) -> None:
    lags = np.flatnonzero(np.isfinite(by_copy[0])) + 1
    axes.axhline(0, color="#CCCCCC", linewidth=0.8)
    if len(by_copy) > 1 and len(lags):
        _band(axes, lags, *np.quantile(np.nan_to_num(by_copy[1:, lags - 1]), [0.05, 0.95], axis=0))
    axes.plot(lags, by_copy[0, lags - 1], ".-", color=ORANGE, markersize=4, label="Observed")
    legend(axes)


def _band(axes: Axes, x: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    axes.fill_between(x, low, high, color=BLUE, alpha=0.25, linewidth=0, label="90% of simulations")


def _sizes(levels: np.ndarray, places: np.ndarray) -> np.ndarray:
    centred = levels - np.nanmean(levels, axis=1, keepdims=True)
    before = np.where(places > 0, np.roll(centred, 1, axis=1), np.nan)
    squares = np.nansum(before**2 + 0 * centred, axis=1, keepdims=True) + 1e-300
    shocks = centred - before * np.nansum(before * centred, axis=1, keepdims=True) / squares
    return np.abs(centred if np.isnan(shocks).all() else shocks)


def _autocorrelations(values: np.ndarray, seen: Observations) -> np.ndarray:
    """(copies, lags), from the pairs seen in one trajectory. NaN if there are none."""
    present, places = ~np.isnan(values[0]), seen.places
    centred = np.nan_to_num(values - values[:, present].mean(axis=1, keepdims=True))
    variance, found = (centred**2).sum(axis=1) / present.sum() + 1e-300, []
    for lag in range(1, min(max(int(seen.lengths.max()) // 3, 1), _LONGEST_LAG) + 1):
        within = places[lag:] >= lag
        pairs = (present[lag:] & present[:-lag] & within).sum() or np.nan
        found.append(np.einsum("ct,ct,t->c", centred[:, lag:], centred[:, :-lag], within) / pairs)
    return (np.array(found) / variance).T
