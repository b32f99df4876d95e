"""Observed and simulated rows, side by side."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from ana_cli.plots import shapes
from ana_cli.plots.sheet import BLUE, ORANGE, Sheet, legend

_MOST_DOTS = 1000


@dataclass(frozen=True)
class Rows:
    """Two tables with the same columns. `simulated` is empty for a run that did not finish."""

    observed: np.ndarray
    simulated: np.ndarray
    names: Sequence[str]

    def sides(self) -> Iterator[tuple[str, str, np.ndarray]]:
        yield "Observed", ORANGE, self.observed
        if len(self.simulated):
            yield "Simulated", BLUE, self.simulated

    def select(self, *columns: int) -> "Rows":
        names = [self.names[column] for column in columns]
        return Rows(self.observed[:, columns], self.simulated[:, columns], names)

    def window(self, column: int) -> shapes.Window:
        return shapes.window(self.observed[:, column], self.simulated[:, column])


def paired_rows(observed: np.ndarray, simulated: np.ndarray | None, names: Sequence[str]) -> Rows:
    def thinned(table: np.ndarray) -> np.ndarray:
        most = max(1000, 400_000 // len(names))
        table = shapes.drawable(table[shapes.some_rows(len(table), most)])
        return table[~np.isnan(table).any(axis=1)]

    return Rows(thinned(observed), thinned(observed[:0] if simulated is None else simulated), names)


def draw_scatter(sheet: Sheet, rows: Rows) -> Axes:
    """Equally many dots a side, so that their densities compare."""
    axes = sheet.panel(rows.names[0], rows.names[1])
    most = min(_MOST_DOTS, *(len(table) for *_, table in rows.sides()))
    for side, colour, table in rows.sides():
        x, y = table[shapes.some_rows(len(table), most)].T
        marker, size = ("o", 3.5) if side == "Observed" else ("+", 3)
        axes.plot(x, y, marker, color=colour, ms=size, mew=0.6, alpha=0.7, label=side)
    axes.set(xlim=rows.window(0), ylim=rows.window(1))
    legend(axes)
    return axes
