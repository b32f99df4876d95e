"""Second-order intervals, from how the information changes along each scalar's profile.

The interval is symmetric on the scale that stabilises the variance, such as the logarithm of a
spread or Fisher's z of a correlation. Its centre allows for the other scalars having been fitted,
by the adjustment -1/2 log det I of Cox and Reid (1987), where I is their information. That needs a
scalar orthogonal to the others, as a spread or a shape about is. For a logit's coefficient it
would have the wrong sign, so only scalars with a bound get it. Where the information changes so
fast, or the rows are so few, that second order is in doubt, it also reaches to the ends that
`inversion` finds. Those alone would lose the sandwich's protection on the side that is steep.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ana_cli.checks.equations import Equations
from ana_cli.checks.intervals import Errors
from ana_cli.checks.inversion import profile_ends
from ana_cli.errors import SimulatorError
from ana_cli.simulation.simulator import NotFinite, Simulator
from ana_cli.unknowns.bounds import stretch

Z95 = 1.959964
STEEPEST = 0.5  # change in the log of an error, over one error: the expansion fails beyond it
CURVED = 0.08  # the same change, beyond which the test is inverted if it can be
FEW_ROWS = 100  # on fewer, it may bend back within one error and seem not to change
LEAST_BUDGET = 2**22  # simulations; a costlier fit allows half as many as it has taken


@dataclass(frozen=True)
class Skew:
    growth: float = 0.0  # of the log of the error, as the scalar rises by one error
    shift: float = 0.0  # of the centre, in the scalar's units
    inverted: tuple[float, float] | None = None  # ends that it also reaches

    def ends(self, value: float, stderr: float, freedom: int) -> list[float]:
        """Of the 95% interval. It always holds the estimate."""
        t, growth = student_quantile(freedom), self.growth
        low, high = (math.expm1(growth * z) / growth if growth else z for z in (-t, t))
        ends = [value + stderr * low, value + stderr * high, *(self.inverted or ())]
        return [min(min(ends) + self.shift, value), max(max(ends) + self.shift, value)]


def student_quantile(freedom: int) -> float:
    """At 97.5%, by Fisher's expansion: SciPy takes longer to import than the checks to run."""
    z, inverse = Z95, 1 / max(freedom, 3)
    second = (5 * z**5 + 16 * z**3 + 3 * z) / 96
    third = (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384
    return z + inverse * ((z**3 + z) / 4 + inverse * (second + inverse * third))


def skews(
    simulator: Simulator, equations: Equations, scalars: Tensor, errors: Errors
) -> list[Skew]:
    """Bounded scalars come first, as the likeliest to be skewed, and then the loosest."""
    found, intervals = [Skew()] * len(scalars), simulator.intervals[: len(scalars)]
    if equations.covariance_at is None or errors.flat or simulator.integers:
        return found
    looseness = (errors.stderr / stretch(intervals, scalars) / equations.units).tolist()
    last = simulator.simulations + max(simulator.simulations // 2, LEAST_BUDGET)
    for index in sorted(range(len(scalars)), key=lambda j: (intervals[j].is_line, -looseness[j])):
        if simulator.simulations < last:
            # Where the simulator is undefined so far out, the interval stays symmetric.
            with suppress(NotFinite, SimulatorError, torch.linalg.LinAlgError):
                found[index] = _skew(simulator, equations, scalars, errors, index)
                in_doubt = abs(found[index].growth) > CURVED or simulator.design.size < FEW_ROWS
                if in_doubt and equations.scoring_at is not None:
                    ends = _inverted(simulator, equations, scalars, errors, index)
                    found[index] = replace(found[index], inverted=ends)
    return found


def _inverted(
    simulator: Simulator, equations: Equations, scalars: Tensor, errors: Errors, index: int
) -> tuple[float, float] | None:
    assert equations.scoring_at is not None
    interval = simulator.intervals[index]
    t = student_quantile(simulator.design.size - len(scalars))
    reach = t * float(errors.stderr[index] / interval.log_slope(scalars[index]).exp())
    ends = profile_ends(equations.scoring_at, scalars, index, reach, equations.units)
    low, high = interval.value(scalars.new_tensor(ends)).tolist()
    return (low, high) if ends[0] < scalars[index] < ends[1] else None


def _skew(
    simulator: Simulator, equations: Equations, scalars: Tensor, errors: Errors, index: int
) -> Skew:
    assert equations.covariance_at is not None
    intervals, stderr = simulator.intervals[: len(scalars)], errors.stderr[index]
    values = torch.stack(list(simulator.values(scalars).values()))
    low, high = scalars.new_tensor([one.ends for one in intervals]).T
    trace = errors.correlation[index] * errors.stderr  # the others follow it by one error
    places, log_errors, log_volumes = [], [], []
    for side in (-1, 1):
        room = torch.where(side * trace < 0, values - low, high - values)
        places.append(side * float((room / trace.abs() / 2).min().clamp(max=1)))
        moved = values + places[-1] * trace
        point = torch.stack([one.free(at) for one, at in zip(intervals, moved, strict=True)])
        scale = stretch(intervals, point) / errors.stderr
        covariance = scale[:, None] * equations.covariance_at(point) * scale
        log_errors.append(covariance[index, index].log() / 2)
        log_volumes.append(covariance.logdet() / 2 - log_errors[-1])  # of the others, given it
    span = places[1] - places[0]
    growth, pull = (float(both[1] - both[0]) / span for both in (log_errors, log_volumes))
    if not math.isfinite(growth + pull):
        return Skew()
    shift = 0.0 if intervals[index].is_line else pull * float(errors.by_model[index] ** 2 / stderr)
    most = float(torch.minimum(values - low, high - values)[index]) / 2
    return Skew(min(max(growth, -STEEPEST), STEEPEST), min(max(shift, -most), most))
