"""Bands from replicates, the same in tables, plots and sweeps."""

import numpy as np

BOOTSTRAP_LEVELS = np.arange(1, 200) / 200
ENOUGH_FOR_PERCENTILES = 39  # a new value falls outside the range of 39 others 5% of the time


def band(values: np.ndarray) -> np.ndarray:
    """The ends of a range that a further replicate would fall in 95% of the time, along axis 0.

    The percentiles of a few replicates make too narrow a range, so those get Student's t.
    """
    count = len(values)
    if count >= ENOUGH_FOR_PERCENTILES:
        return np.quantile(values, [0.025, 0.975], axis=0, method="weibull")
    from scipy.special import stdtrit  # slow to import, and seldom needed

    reach = stdtrit(count - 1, 0.975) * np.sqrt(1 + 1 / count) * values.std(axis=0, ddof=1)
    return np.array([values.mean(axis=0) - reach, values.mean(axis=0) + reach])


def delta_band(values: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """(3, ...): a value and the ends of its band, from that value and those after some steps."""
    changes = values[1:] - values[0]
    half = np.sqrt(np.einsum("i...,ij,j...->...", changes, covariance, changes).clip(min=0))
    return np.stack([values[0], values[0] - half, values[0] + half])
