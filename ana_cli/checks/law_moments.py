"""Intervals for the means, spreads and correlations of a law, from its replicates.

Units are seen through noise, so the interval of a spread or a correlation is that of a direct
sample whose spread, noise included, would have the same error.
"""

import math
from itertools import permutations

import torch
from torch import Tensor

from ana_cli.bands import BOOTSTRAP_LEVELS
from ana_cli.checks.skew import Z95, student_quantile
from ana_cli.laws.law_errors import LawErrors
from ana_cli.result import Estimate, Result
from ana_cli.sources.source import Source

MOST_CORRELATED = 6  # entries of a law of rows, beyond which its correlations are not listed

Ends = tuple[float, float]


def small_sample_quantile(units: int) -> float:
    """Student's, for an error whose variance was divided by the units, not by one fewer."""
    return student_quantile(units - 1) * math.sqrt(units / (units - 1))


def describe_moments(result: Result, source: Source, errors: LawErrors, u: Tensor) -> None:
    """`u` holds draws of the law."""
    laws, units, first = result.distributions, source.units.count, len(source.problem.scalars)
    table, t = u.quantile(u.new_tensor(BOOTSTRAP_LEVELS), dim=0).T, small_sample_quantile(units)
    for index, law in enumerate(laws.values()):
        interval = source.intervals[first + index]
        changes = (errors.quantiles[:, index] - table[index]) * interval.log_slope(
            table[index]
        ).exp()
        values = interval.value(table[index])
        values = values - values.mean()
        of_mean = float(changes.mean(dim=1).std())
        of_spread = law.std * float((changes @ values / (values @ values + 1e-300)).std())
        of_mean, of_spread = (
            math.inf if name in law.arbitrary else error
            for name, error in (("mean", of_mean), ("std", of_spread))
        )
        low, high = interval.ends
        ends = max(law.mean - t * of_mean, low), min(law.mean + t * of_mean, high)
        law.mean_estimate = _estimate(law.mean, of_mean, ends)
        law.std_estimate = _estimate(law.std, of_spread, _of_spread(law.std, of_spread, units))
    if 1 < len(laws) <= (math.inf if source.units.is_panel or source.is_paid else MOST_CORRELATED):
        _describe_correlations(result, errors, units)


def _describe_correlations(result: Result, errors: LawErrors, units: int) -> None:
    laws, spreads = result.distributions, errors.covariance.diagonal().sqrt()
    scaled = errors.covariance_errors / spreads / spreads[:, None]
    growths = scaled.diagonal(dim1=1, dim2=2) / 2
    links = errors.covariance / spreads / spreads[:, None]
    stderr = (scaled - links * (growths[:, None] + growths[..., None])).std(dim=0)
    if errors.unbounded is not None:
        stderr = stderr.masked_fill(errors.unbounded[:, 2:], math.inf)
    values = torch.stack([links.new_tensor(result.samples[name]) for name in laws]).corrcoef()
    for (row, law), (column, other) in permutations(enumerate(laws.values()), 2):
        value, error = float(values[row, column].nan_to_num(0)), float(stderr[row, column])
        if error > 1e-6:  # else the entries are independent
            error = math.inf if "std" in law.arbitrary + other.arbitrary else error
            found = _estimate(value, error, _of_correlation(value, error, units))
            law.correlations = (law.correlations or {}) | {list(laws)[column]: found}


def _estimate(value: float, stderr: float, ends: Ends) -> Estimate:
    low, high = (end if math.isfinite(end) else None for end in ends)
    is_bounded = math.isfinite(stderr)
    return Estimate(value, stderr if is_bounded else None, (low, high), is_bounded)


def _of_spread(spread: float, stderr: float, units: int) -> Ends:
    """From the chi-square law of a variance, in Wilson and Hilferty's approximation."""
    if stderr == math.inf:
        return 0.0, math.inf
    whole, third = spread * stderr * math.sqrt(2 * units), 2 / (9 * (units - 1))
    squares = ((units - 1) * (1 - third + z * math.sqrt(third)) ** 3 for z in (Z95, -Z95))
    low, high = (math.sqrt(max(spread**2 + whole * (units / one - 1), 0)) for one in squares)
    return low, high


def _of_correlation(value: float, stderr: float, units: int) -> Ends:
    """By Fisher's z, of the correlation that the noise has weakened."""
    if stderr == math.inf:
        return -1.0, 1.0
    half = stderr * math.sqrt(units) / 2
    weakening = half + math.hypot(half, value) + 1e-9
    centre, margin = math.atanh(value / weakening), Z95 / math.sqrt(max(units - 3, 1))
    low, high = (weakening * math.tanh(centre + side * margin) for side in (-1, 1))
    return max(low, -1.0), min(high, 1.0)
