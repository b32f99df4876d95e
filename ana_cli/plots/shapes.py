"""The arithmetic behind the pictures: ranges, densities and thinning."""

import numpy as np
from numpy.typing import ArrayLike

Window = tuple[float, float]

_LARGEST = 1e100  # a runaway value beyond this overflows Matplotlib's tick arithmetic
_MOST_POINTS = 1500
_FINE_BINS = 400


def drawable(values: ArrayLike) -> np.ndarray:
    """The values as floats, with NaN for those that no axis can hold."""
    values = np.asarray(values, dtype=float)
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def finite(values: ArrayLike) -> np.ndarray:
    values = drawable(values)
    return values[~np.isnan(values)]


def window(*samples: np.ndarray | None) -> Window:
    """A range that shows the bulk of every sample."""
    kept = [finite(values) for values in samples if values is not None]
    ends = [_bulk(values) for values in kept if len(values)] or [(0.0, 1.0)]
    low, high = min(end[0] for end in ends), max(end[1] for end in ends)
    size = max(abs(low), abs(high))
    if high - low > max(1e-12 * size, 1 / _LARGEST):
        margin = 0.05 * (high - low)
    else:
        margin = 0.05 * size if size > 1 / _LARGEST else 1.0
    return low - margin, high + margin


def _bulk(values: np.ndarray) -> Window:
    """Trim a heavy tail but keep a rare mode: only a tail goes on shrinking as more is trimmed."""
    trims = np.array([0.001, 0.005, 0.01, 0.025, 0.05])
    levels = np.r_[trims, np.maximum(4 * trims, 0.01), 0.25]
    lows, highs = np.quantile(values, [levels, 1 - levels])
    spans = highs - lows
    settled = spans[:5] <= np.maximum(12 * spans[-1], 1.3 * spans[5:10])
    # A sample that is mostly one value has no spread to compare with, and is shown whole.
    choice = int(settled.argmax()) if settled.any() or spans[-1] == 0 else 4
    return float(lows[choice]), float(highs[choice])


def density(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Relative to all the values, so that mass out of view is not spread over what is in view."""
    return np.histogram(values, edges)[0] / (max(len(values), 1) * np.diff(edges))


def smooth_density(values: np.ndarray, view: Window) -> tuple[np.ndarray, np.ndarray]:
    """Points of a Gaussian kernel estimate, reflected at the ends of the sample.

    Least-squares cross-validation picks the width, since a rule of thumb would merge narrow modes.
    """
    known = finite(values)
    low, high = max(view[0], known.min(initial=np.inf)), min(view[1], known.max(initial=-np.inf))
    if not high - low > (view[1] - view[0]) / 100:
        low, high = view
    edges = np.linspace(low, high, _FINE_BINS + 1)
    counts = np.histogram(known, edges)[0]
    spectrum = np.fft.rfft(np.r_[counts, counts[::-1]])
    widths = np.geomspace(1, _FINE_BINS / 12, 16)[:, None]
    kernels = np.exp(-2 * (np.pi * widths * np.fft.rfftfreq(2 * _FINE_BINS)) ** 2)
    curves = np.fft.irfft(spectrum * kernels)[:, :_FINE_BINS].clip(0)
    own_share = np.fft.irfft(kernels)[:, 0] * counts.sum()
    risks = (curves**2).sum(axis=1) - 2 * (curves @ counts - own_share)
    heights = curves[risks.argmin()] / (max(len(values), 1) * (high - low) / _FINE_BINS)
    x, y = np.r_[low, centres(edges), high], np.r_[heights[0], heights, heights[-1]]
    if low > view[0]:
        x, y = np.r_[view[0], low, x], np.r_[0, 0, y]
    if high < view[1]:
        x, y = np.r_[x, high, view[1]], np.r_[y, 0, 0]
    return x, y


def centres(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2


def is_outside(values: np.ndarray, view: Window) -> np.ndarray:
    return (values < view[0]) | (values > view[1])


def joint_density(x: np.ndarray, y: np.ndarray, views: tuple[Window, Window]) -> np.ndarray:
    """The mass in each cell of a square grid, lightly smoothed. Rows follow y."""
    cells = np.arange(64)
    counts = np.histogram2d(y, x, len(cells), (views[1], views[0]))[0]
    blur = np.exp(-0.5 * ((cells[:, None] - cells) / (7 * max(len(x), 1) ** (-1 / 6))) ** 2)
    blur /= blur.sum(axis=0)
    return blur @ counts @ blur.T / max(len(x), 1)


def enclosing_levels(mass: np.ndarray, shares: tuple[float, ...]) -> dict[float, float]:
    """The heights whose contours enclose these shares of the whole, where the grid has them."""
    heights = np.sort(mass, axis=None)[::-1]
    places = zip(np.searchsorted(np.cumsum(heights), shares), shares, strict=True)
    return {float(heights[place]): share for place, share in places if place < len(heights)}


def thin_line(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fewer points that draw the same line: the lowest and the highest of each stretch."""
    x, y = drawable(x), drawable(y)
    if len(y) <= _MOST_POINTS:
        return x, y
    step = -(-2 * len(y) // _MOST_POINTS)
    stretches = np.pad(y, (0, -len(y) % step), mode="edge").reshape(-1, step)
    starts = step * np.arange(len(stretches))
    lowest = starts + np.nan_to_num(stretches, nan=np.inf).argmin(axis=1)
    highest = starts + np.nan_to_num(stretches, nan=-np.inf).argmax(axis=1)
    kept = np.unique(np.r_[0, lowest, highest, len(y) - 1])
    return x[kept], y[kept]


def some_rows(count: int, most: int) -> np.ndarray:
    """Indices chosen at random, as a fixed stride could lock on to a pattern in the rows."""
    if count <= most:
        return np.arange(count)
    return np.random.default_rng(0).choice(count, most, replace=False)


def spread_out(count: int, most: int) -> np.ndarray:
    """Evenly spaced indices, the first and the last among them."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
