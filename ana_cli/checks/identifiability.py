"""Turn errors into intervals, and say by name which scalars the data do not pin down."""

import math
from itertools import combinations

from torch import Tensor

from ana_cli.checks.intervals import Errors
from ana_cli.checks.skew import Z95
from ana_cli.laws.space import Space
from ana_cli.result import Estimate
from ana_cli.sources.response import RESPONSE
from ana_cli.summaries.equations import Equations

AT_BOUND = 0.02  # standard errors
FAR_OUT = 7.0  # in u: within a thousandth of a bound, a scalar has no slope left
TRADE_OFF = 0.98  # a correlation of errors
LARGE_SHORTFALL = 2.0
HIDDEN, NOTABLE = 0.5, 0.03  # a law's share of a variance, and then an error in effect scales


def judge_scalars(
    space: Space,
    scalars: Tensor,
    equations: Equations,
    errors: Errors,
    telling: Tensor,
    profiles: list[Tensor],
    intervals: list[list[float]],
) -> tuple[dict[str, Estimate], list[str], list[str]]:
    """Each scalar's estimate and interval, the warnings on loose ones, and other warnings.

    They go by the `telling` errors. Only the leading scalars that have `profiles` are the user's.
    """
    names, estimates, loose, others = space.problem.scalars, {}, [], []
    for group in errors.flat:
        first, place = group[0], float(scalars[group[0]])
        is_bounded = math.isfinite(space.intervals[first].ends[place > 0])
        if len(group) > 1:
            loose.append(_flat_warning([names[index] for index in group]))
        elif first < len(profiles) and is_bounded and abs(place) > FAR_OUT:
            others.append(_at_bound(space, first, place > 0))
        elif first < len(profiles):  # a law has warnings of its own
            loose.append(_flat_warning([names[first]], equations.from_law is not None))
    for index, (name, value) in enumerate(list(space.estimates(scalars).items())[: len(profiles)]):
        interval = space.intervals[index]
        if any(index in group for group in errors.flat):
            is_profiled = equations.likelihood is not None and len(profiles[index]) > 1
            low, high = intervals[index] if is_profiled else interval.ends
            limits = (low if math.isfinite(low) else None, high if math.isfinite(high) else None)
            estimates[name] = Estimate(value, None, limits, False)
            continue
        stderr = float(errors.stderr[index])
        low, high = interval.ends
        ends = [max(intervals[index][0], low), min(intervals[index][1], high)]
        room, is_upper = min((value - low, False), (high - value, True))
        # On a fold the slopes point anywhere, so a bound must also be within the profile's error.
        is_at_bound = (errors.is_beyond[index] and room < Z95 * stderr) or room < AT_BOUND * min(
            float(telling[index]), (high - low) / 10
        )
        warning = None if is_at_bound else _if_loose(name, value, float(telling[index]), low, high)
        for side, word in enumerate(("lower", "upper")):
            if math.isinf(ends[side]) or (interval.is_log and ends[side] == interval.ends[side]):
                warning = warning or f"The data hardly constrain {name}: they set no {word} limit."
            elif _stays_flat(profiles[index], value, ends[side], side):
                ends[side] = float(profiles[index][-side, 0])
                warning = warning or (
                    f"The data hardly constrain {name}: they set no {word} limit. Its interval "
                    f"stops at {ends[side]:.3g} only because the search for one did."
                )
        effect = equations.axes[index].norm() / RESPONSE * interval.log_slope(scalars[index]).exp()
        if warning is None and errors.law_share[index] > HIDDEN and stderr > NOTABLE * effect:
            warning = (
                f"{name} trades off with the law of {', '.join(space.problem.distributions)}: "
                "a change in one can hide in the other. Fix it at a known value if you can."
            )
        if index in space.integers:
            ends = [round(end, 0) for end in ends]
        lower, upper = (end if math.isfinite(end) else None for end in ends)
        estimates[name] = Estimate(value, stderr, (lower, upper), not (warning or is_at_bound))
        if is_at_bound:
            others.append(_at_bound(space, index, is_upper))
        elif warning:
            loose.append(warning)
        elif errors.shortfall[index] > LARGE_SHORTFALL and stderr > 1e-6 * abs(value):
            others.append(
                f"{name} is {float(errors.shortfall[index]):.0f} sampling errors from the value "
                "that fits best, and its interval is widened to match."
            )
    return estimates, loose + _trade_offs(estimates, errors.correlation), others


def _trade_offs(estimates: dict[str, Estimate], correlation: Tensor) -> list[str]:
    """Among the scalars that are hardly constrained, pairs whose errors are all but the same."""
    loose = [
        (index, name)
        for index, (name, one) in enumerate(estimates.items())
        if one.stderr is not None and not one.identified
    ]
    warnings = []
    for (row, first), (column, second) in combinations(loose, 2):
        if correlation[row, column].abs() > TRADE_OFF:
            warnings.append(_flat_warning([first, second]))
    return warnings


def _at_bound(space: Space, index: int, is_upper: bool) -> str:
    name, bound = space.problem.scalars[index], space.intervals[index].ends[is_upper]
    return (
        f"{name} is at its {'upper' if is_upper else 'lower'} bound, {bound:g}: the data push it "
        f"there, or cannot tell it from there. Check the model and "
        f"{space.problem.bounds_key(name)}."
    )


def _if_loose(name: str, value: float, stderr: float, low: float, high: float) -> str | None:
    room = min(value - low, high - value)
    # That a scalar without bounds may be zero is a finding, and no fault.
    if Z95 * stderr > max(abs(value), room) or 2 * Z95 * stderr > 0.7 * (high - low):
        return (
            f"The data hardly constrain {name}: it is {value:.3g} with a standard error of "
            f"{stderr:.2g}. Use more data, or fix it at a known value."
        )
    return None


def _stays_flat(curve: Tensor, value: float, end: float, side: int) -> bool:
    """Well past the interval's end, the data still do not reject the value."""
    distances = (curve[:, 0] - value) * (1 if side else -1)
    beyond = distances > 1.9 * abs(end - value)
    return bool(beyond.any() and curve[distances > 0, 1].max() < 1)


def _flat_warning(names: list[str], has_law: bool = False) -> str:
    if len(names) == 1 and has_law:
        return (
            f"{names[0]} trades off with the law, or the simulations do not respond to it, so its "
            "estimate is arbitrary. Fix it at a known value."
        )
    if len(names) == 1:
        return (
            f"The data do not constrain {names[0]}: near its estimate the simulations do not "
            "respond to it. Fix it at a known value."
        )
    return (
        f"{', '.join(names[:-1])} and {names[-1]} trade off: the data fix only a combination of "
        "them, so each estimate alone is arbitrary. Fix one at a known value."
    )
