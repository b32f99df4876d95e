"""How far a fit is from the right answer. A figure that cannot be had is NaN, and meets nothing."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ana_cli.result import Estimate

WINDOW = (-0.2, 1.2)
Z_95 = 1.959964


def wasserstein(first: np.ndarray, second: np.ndarray) -> float:
    """W1 of two samples of any sizes: the area between their distribution functions."""
    points = np.sort(np.concatenate([first, second]))
    below = [np.sort(x).searchsorted(points[:-1], "right") / len(x) for x in (first, second)]
    return float(np.abs(below[0] - below[1]) @ np.diff(points))


def windowed_wasserstein(first: np.ndarray, second: np.ndarray) -> float:
    """W1 of two samples of mu, with every value outside WINDOW set to its upper end.

    A dip centred out there leaves no trace in the data, so far left and far right look alike.
    """
    low, high = WINDOW
    return wasserstein(*(np.where((x < low) | (x > high), high, x) for x in (first, second)))


def c2st(first: np.ndarray, second: np.ndarray) -> float:
    """How often a default random forest tells two (n, d) samples apart, over 5 shuffled folds.

    It is 0.5 for samples of one law, and 1 for laws that do not overlap.
    """
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.model_selection import StratifiedKFold, cross_val_score

    if len(first) != len(second):
        raise ValueError("Chance is 0.5 only for samples of equal size.")
    rows, labels = np.concatenate([first, second]), np.repeat([0, 1], len(first))
    forest = RandomForestClassifier(random_state=0)
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    return float(cross_val_score(forest, rows, labels, cv=folds, error_score="raise").mean())


def largest_sliced_wasserstein(first: np.ndarray, second: np.ndarray, lines: int = 100) -> float:
    """The largest W1 along the axes and some fixed lines, in the spread of `second` along each.

    A shift of 0.3 spreads along an axis gives 0.3, where a forest's C2ST may stay near chance.
    """
    width = first.shape[1]
    turns = np.hstack([np.eye(width), np.random.default_rng(0).normal(size=(width, lines))])
    ours, theirs = ((side / second.std(axis=0) @ turns).T for side in (first, second))
    return max(wasserstein(x, y) / y.std() for x, y in zip(ours, theirs, strict=True))


def folded_share(draws: np.ndarray) -> float:
    return float(np.mean((draws < WINDOW[0]) | (draws > WINDOW[1])))


def distance_from_mle(
    estimates: Mapping[str, Estimate], mle: Mapping[str, Estimate], name: str
) -> float:
    """Estimate minus MLE, in the MLE's standard errors."""
    if name not in estimates or name not in mle or not (error := mle[name].stderr):
        return math.nan
    return (estimates[name].estimate - mle[name].estimate) / error


def interval(estimate: Estimate | None) -> tuple[float, float]:
    """The ends of the 95% interval. An open end is infinite."""
    if estimate is None or estimate.ci95 is None:
        return math.nan, math.nan
    low, high = estimate.ci95
    return -math.inf if low is None else low, math.inf if high is None else high


def coverage(estimates: Sequence[Estimate | None], truth: float) -> float:
    """The share of intervals that hold the truth. A missing interval holds nothing."""
    return float(np.mean([low <= truth <= high for low, high in map(interval, estimates)]))


def rms(values: ArrayLike) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def largest(values: ArrayLike) -> float:
    """The largest absolute value. Unlike max(), it never overlooks a NaN."""
    return float(np.max(np.abs(values)))
