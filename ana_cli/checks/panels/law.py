"""Intervals for the means, spreads, correlations and quantiles of a law of groups.

Errors come by the delta method. Groups are seen through noise, so the interval of a spread or a
correlation is that of a direct sample whose spread, noise included, would have the same error.
"""

import math
from itertools import permutations

import torch
from torch import Tensor

from ana_cli.checks.intervals import Errors
from ana_cli.checks.skew import Z95, student_quantile
from ana_cli.methods.solved.panel_estimator import PanelEstimator
from ana_cli.moments.calibration import Calibration
from ana_cli.noise import Noise
from ana_cli.result import Estimate, Result
from ana_cli.unknowns.bounds import stretch
from ana_cli.unknowns.shapes import shape_of
from ana_cli.unknowns.space import Space

Ends = tuple[float, float]

_DRAWS, _STEP = 4096, 1e-4
_INVOLVED = 1e-3  # of a statistic's response to long moves


def describe_law(
    result: Result,
    estimator: PanelEstimator,
    point: Tensor,
    known: Calibration,
    errors: Errors,
    noise: Noise,
) -> None:
    simulator = estimator.simulator
    inputs = noise.at("law").even_normal(_DRAWS, estimator.unknowns(point, known).inputs)

    def statistics(at: Tensor) -> Tensor:
        return law_statistics(result, simulator.values(estimator.unknowns(at, known).draw(inputs)))

    here, moves = statistics(point), (_STEP * known.units).diag()
    changes = torch.stack([statistics(point + move) - here for move in moves], dim=2) / _STEP
    scaled = changes * errors.stderr / stretch(estimator.space.intervals, point) / known.units
    flat = [index for group in errors.flat for index in group]
    scaled[..., flat] = 0
    stderr = ((scaled @ errors.correlation) * scaled).sum(dim=2).clamp(min=0).sqrt()
    is_loose = changes[..., flat].norm(dim=2) > _INVOLVED * changes.norm(dim=2)
    stderr = stderr.masked_fill(is_loose, math.inf)
    # The errors leave out those of a mixture's shape, which its quantiles do depend on.
    is_normal = shape_of(known.structure) is None
    set_law_intervals(result, simulator, here, stderr, simulator.panel.units, is_normal)


def law_statistics(result: Result, values: dict[str, Tensor]) -> Tensor:
    """(names, statistics) of draws: the mean, the spread, the correlations and the quantiles."""
    x = torch.stack([values[name] for name in result.distributions])
    levels = x.new_tensor([*map(float, next(iter(result.distributions.values())).quantiles)])
    links = x.corrcoef().view(len(x), -1).nan_to_num(0)
    return torch.column_stack([x.mean(dim=1), x.std(dim=1), links, x.quantile(levels, dim=1).T])


def set_law_intervals(
    result: Result, space: Space, here: Tensor, stderr: Tensor, groups: int, on_quantiles: bool
) -> None:
    """From `law_statistics` and their errors, which are infinite where the data say nothing."""
    laws, table = result.distributions, stderr.tolist()
    t = student_quantile(groups - 1) * math.sqrt(groups / (groups - 1))
    for (name, law), (of_mean, of_spread, *rest) in zip(laws.items(), table, strict=True):
        low, high = space.intervals[space.problem.unknowns.index(name)].ends

        def around(value: float, error: float, low: float = low, high: float = high) -> Ends:
            return max(value - t * error, low), min(value + t * error, high)

        law.mean_estimate = _estimate(law.mean, of_mean, around(law.mean, of_mean))
        law.std_estimate = _estimate(law.std, of_spread, _of_spread(law.std, of_spread, groups))
        if on_quantiles and max(rest[len(laws) :]) < math.inf:
            pairs = zip(law.quantiles.items(), rest[len(laws) :], strict=True)
            law.quantiles_ci95 = {level: around(at, error) for (level, at), error in pairs}
    for (row, law), (column, _) in permutations(enumerate(laws.values()), 2):
        value, error = float(here[row, 2 + column]), table[row][2 + column]
        found = _estimate(value, error, _of_correlation(value, error, groups))
        law.correlations = (law.correlations or {}) | {list(laws)[column]: found}


def _estimate(value: float, stderr: float, ends: Ends) -> Estimate:
    low, high = (end if math.isfinite(end) else None for end in ends)
    is_known = math.isfinite(stderr)
    return Estimate(value, stderr if is_known else None, (low, high), is_known)


def _of_spread(spread: float, stderr: float, groups: int) -> Ends:
    """From the chi-square law of a variance, in Wilson and Hilferty's approximation."""
    if stderr == math.inf:
        return 0.0, math.inf
    whole, third = spread * stderr * math.sqrt(2 * groups), 2 / (9 * (groups - 1))
    squares = ((groups - 1) * (1 - third + z * math.sqrt(third)) ** 3 for z in (Z95, -Z95))
    low, high = (math.sqrt(max(spread**2 + whole * (groups / one - 1), 0)) for one in squares)
    return low, high


def _of_correlation(value: float, stderr: float, groups: int) -> Ends:
    """By Fisher's z, of the correlation that the noise has weakened."""
    if stderr == math.inf:
        return -1.0, 1.0
    half = stderr * math.sqrt(groups) / 2
    weakening = half + math.hypot(half, value) + 1e-9
    centre, reach = math.atanh(value / weakening), Z95 / math.sqrt(max(groups - 3, 1))
    low, high = (weakening * math.tanh(centre + side * reach) for side in (-1, 1))
    return max(low, -1.0), min(high, 1.0)
