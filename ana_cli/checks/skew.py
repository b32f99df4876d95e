"""Second-order intervals, from how the information changes along each scalar's profile.

The interval is symmetric on the scale that stabilises the variance, such as the logarithm of a
spread or Fisher's z of a correlation. Its centre allows for the other scalars having been fitted,
by the adjustment -1/2 log det I of Cox and Reid (1987), where I is their information. That needs a
scalar orthogonal to the others, as a spread or a shape about is. For a logit's coefficient it
would have the wrong sign, so only scalars with a bound get it.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.checks.intervals import Errors
from ana_cli.laws.bounds import Interval
from ana_cli.laws.space import Space
from ana_cli.sources.source import FAULTS, Source
from ana_cli.summaries.equations import Equations

Z95 = 1.959964
FEW_DEGREES = (12.706, 4.303, 3.182)  # Student's quantiles, where the expansion fails
STEEPEST = 0.5  # change in the log of an error, over one error: the expansion fails beyond it
TIGHT = 0.05  # of a long move: over a smaller error, a change is too slight to look for
FEW_ROWS = 100  # on fewer, it may bend back within one error and seem not to change
LEAST_BUDGET = 2**19  # simulations; a costlier fit allows a quarter as many as it has taken


@dataclass(frozen=True)
class Skew:
    growth: float = 0.0  # of the log of the error, as the scalar rises by one error
    shift: float = 0.0  # of the centre, in the scalar's units

    def ends(self, value: float, stderr: float, freedom: int) -> list[float]:
        """Of the 95% interval. It always holds the estimate."""
        t, growth = student_quantile(freedom), self.growth
        low, high = (math.expm1(growth * z) / growth if growth else z for z in (-t, t))
        ends = [value + stderr * low, value + stderr * high]
        return [min(min(ends) + self.shift, value), max(max(ends) + self.shift, value)]


def student_quantile(freedom: int) -> float:
    """At 97.5%, by Fisher's expansion: SciPy takes longer to import than the checks to run."""
    if freedom <= len(FEW_DEGREES):
        return FEW_DEGREES[max(freedom, 1) - 1]
    z, inverse = Z95, 1 / freedom
    second = (5 * z**5 + 16 * z**3 + 3 * z) / 96
    third = (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384
    return z + inverse * ((z**3 + z) / 4 + inverse * (second + inverse * third))


def skews(
    source: Source, space: Space, equations: Equations, scalars: Tensor, errors: Errors
) -> list[Skew]:
    """Bounded scalars come first, as the likeliest to be skewed, and then the loosest."""
    intervals = space.intervals[: len(scalars)]
    found = [*map(_of_free_coordinate, intervals, scalars, errors.stderr)]
    if equations.covariance_at is None or errors.flat or source.integers:
        return found
    looseness = (errors.stderr / source.stretch(scalars) / equations.scales).tolist()
    last = source.simulations + max(source.simulations // 4, LEAST_BUDGET)
    for index in sorted(range(len(scalars)), key=lambda j: (intervals[j].is_line, -looseness[j])):
        if source.simulations < last and (looseness[index] > TIGHT or source.units.size < FEW_ROWS):
            # Where the simulator is undefined so far out, the interval stays symmetric.
            with suppress(*FAULTS):
                found[index] = _skew(source, equations, scalars, errors, index)
    return found


def _of_free_coordinate(interval: Interval, u: Tensor, stderr: Tensor) -> Skew:
    """Symmetric in the free coordinate, as far as second order holds."""
    slopes = interval.log_slope(u + u.new_tensor([-1e-3, 0, 1e-3]))
    growth = float((slopes[2] - slopes[0]) / 2e-3 * stderr / slopes[1].exp())
    return Skew(min(max(growth, -STEEPEST), STEEPEST) if math.isfinite(growth) else 0.0)


def _skew(
    source: Source,
    equations: Equations,
    scalars: Tensor,
    errors: Errors,
    index: int,
) -> Skew:
    assert equations.covariance_at is not None
    intervals, stderr = source.intervals[: len(scalars)], errors.stderr[index]
    values, (low, high) = source.stacked(scalars), source.ends(len(scalars))
    trace = errors.correlation[index] * errors.stderr  # the others follow it by one error
    places, log_errors, log_volumes = [], [], []
    for side in (-1, 1):
        room = torch.where(side * trace < 0, values - low, high - values)
        places.append(side * float((room / trace.abs() / 2).min().clamp(max=1)))
        moved = values + places[-1] * trace
        point = source.free(moved)
        scale = source.stretch(point) / errors.stderr
        covariance = scale[:, None] * equations.covariance_at(point) * scale
        log_errors.append(covariance[index, index].log() / 2)
        log_volumes.append(covariance.logdet() / 2 - log_errors[-1])  # of the others, given it
    span = places[1] - places[0]
    growth, adjustment = (float(both[1] - both[0]) / span for both in (log_errors, log_volumes))
    if not math.isfinite(growth + adjustment):
        return Skew()
    shift = (
        0.0
        if intervals[index].is_line
        else adjustment * float(errors.by_model[index] ** 2 / stderr)
    )
    most = float(torch.minimum(values - low, high - values)[index]) / 2
    return Skew(min(max(growth, -STEEPEST), STEEPEST), min(max(shift, -most), most))
