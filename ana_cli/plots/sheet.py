"""A plot as a grid of equal panels.

Margins are fixed, since a layout pass costs as much as drawing. Each panel keeps its labels and
legend inside its own cell, so the report can cut the grid apart and reflow it on a phone.
"""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from PIL import Image

from ana_cli.runs.wording import printable

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PURPLE, BLACK, GREY = "#56B4E9", "#CC79A7", "#222222", "#8C8C8C"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY)

MOST_PANELS = 24

_DPI = 125
_LEFT, _RIGHT, _BOTTOM, _TOP = 0.88, 0.22, 0.56, 0.52  # inches
_STYLE = {
    "font.size": 10,
    "text.parse_math": False,  # a column named $x^$ is text
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "axes.xmargin": 0.02,
    "axes.titlesize": 10,
    "axes.titley": 1.0,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "lines.linewidth": 1.4,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "legend.handlelength": 1.5,
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 1.0,
    "legend.labelspacing": 0.2,
    "legend.borderpad": 0.0,
    "pdf.fonttype": 42,
    "svg.hashsalt": "ana",
}


@contextmanager
def plot_style() -> Iterator[None]:
    """Build and save sheets inside this. It shuts out the user's matplotlibrc, which may ask for
    LaTeX or for sizes that the fixed margins cannot hold."""
    style: Any = {k: v for k, v in dict.items(matplotlib.rcParamsDefault) if k != "backend"}
    with matplotlib.rc_context(style | _STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


class _Figure(Figure):
    def _repr_html_(self) -> str | None:
        """A notebook shows a cell's value, and then pyplot's open figures. Once is enough."""
        if self.canvas.manager is not None and "inline" in matplotlib.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)
        return super()._repr_html_()  # type: ignore[misc, no-any-return]


class Sheet:
    """`name` is the stem of its file, and never comes from a user."""

    def __init__(
        self,
        name: str,
        caption: str,
        panels: int,
        columns: int | None = None,
        cell: tuple[float, float] = (4.16, 3.2),
    ) -> None:
        self.name, self.caption = name, caption
        self._cell = cell
        self.columns = columns or (2 if panels == 4 else min(panels, 3))
        self._rows = math.ceil(panels / self.columns)
        self.figure = _Figure((cell[0] * self.columns, cell[1] * self._rows), dpi=_DPI)
        self._canvas = FigureCanvasAgg(self.figure)
        self._cells_used = 0
        self._image: Image.Image | None = None

    def panel(self, xlabel: str, ylabel: str, *, whole_x: bool = False) -> Axes:
        """The next cell, in reading order."""
        row, column = divmod(self._cells_used, self.columns)
        self._cells_used += 1
        width, height = self._cell[0] - _LEFT - _RIGHT, self._cell[1] - _BOTTOM - _TOP
        corner = (column * self._cell[0] + _LEFT, (self._rows - row - 1) * self._cell[1] + _BOTTOM)
        place = np.array([*corner, width, height]) / np.tile(self.figure.get_size_inches(), 2)
        axes = self.figure.add_axes(tuple(place))
        axes.set_xlabel(_fitted(xlabel, width + 2 * _RIGHT))
        axes.set_ylabel(_fitted(ylabel, height + 2 * _TOP))
        axes.xaxis.set_label_coords(0.5, -0.3 / height)
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole_x))
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        return axes

    def skip(self) -> None:
        """Leave the next cell empty."""
        self._cells_used += 1

    def encode(self, file_format: str) -> bytes:
        if file_format == "png":
            return _png(self._pixels())
        stream = io.BytesIO()
        undated = {"CreationDate" if file_format == "pdf" else "Date": None}
        self.figure.savefig(stream, format=file_format, metadata=undated)
        return stream.getvalue()

    def tiles(self) -> Iterator[tuple[str, bytes]]:
        """Each panel as a description and a PNG."""
        image = self._pixels()
        width, height = image.width // self.columns, image.height // self._rows
        for index, axes in enumerate(self.figure.axes):
            row, column = divmod(index, self.columns)
            left, top = column * width, row * height
            tile = image.crop((left, top, left + width, top + height))
            yield f"{axes.get_ylabel()} against {axes.get_xlabel()}", _png(tile)

    def _pixels(self) -> Image.Image:
        if self._image is None:
            self._canvas.draw()
            self._image = Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")
        return self._image


def legend(axes: Axes) -> None:
    """Above the panel, where it hides no data."""
    handles, labels = axes.get_legend_handles_labels()
    if not handles:
        return
    in_one_row = sum(len(label) + 6 for label in labels) <= 48
    columns = len(labels) if in_one_row else math.ceil(len(labels) / 2)
    place = {
        "loc": "lower right",
        "bbox_to_anchor": (1.04, 1.07 if in_one_row else 1.05),
        "borderaxespad": 0,
    }
    axes.legend(handles, labels, ncols=columns, **place)  # type: ignore[call-overload]


def log_scale(axes: Axes, which: str = "y") -> None:
    """A logarithmic axis without mathtext or minor ticks, which are both slow."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(LogLocator(numticks=6))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def shorten(text: str, most: int = 20) -> str:
    text = " ".join(printable(text).split())
    return text if len(text) <= most else text[: most - 1] + "…"


def first_of(shown: int, count: int, things: str) -> str:
    """A sentence for a caption, where a plot has no room for everything."""
    return f" The first {shown} of {count} {things} are shown." if count > shown else ""


def _fitted(label: str, inches: float) -> str:
    def length(text: str) -> float:
        return text_to_path.get_text_width_height_descent(text, FontProperties(), False)[0] / 72

    label = shorten(label, 60)
    while len(label) > 16 and length(label) > 0.92 * inches:
        label = shorten(label, len(label) - 2)
    return label


def _png(image: Image.Image) -> bytes:
    stream = io.BytesIO()
    image.save(stream, "png", compress_level=1)
    return stream.getvalue()
