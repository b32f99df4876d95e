"""Turn errors into intervals, and say by name which scalars the data do not pin down."""

import math
from itertools import combinations

from torch import Tensor

from ana_cli.checks.intervals import Errors
from ana_cli.checks.skew import Z95, Skew
from ana_cli.result import Estimate
from ana_cli.simulation.response import RESPONSE
from ana_cli.unknowns.space import Space

AT_BOUND = 0.02  # standard errors
FAR_OUT = 10.0  # in u: this close to a bound, a scalar has no slope left
TRADE_OFF = 0.98  # a correlation of errors
LARGE_SHORTFALL = 2.0


def judge_scalars(
    space: Space,
    scalars: Tensor,
    steps: Tensor,
    errors: Errors,
    telling: Tensor,
    profiles: list[Tensor],
    skews: list[Skew],
    freedom: int,
) -> tuple[dict[str, Estimate], list[str]]:
    """Each scalar's estimate and interval, and the warnings, which go by the `telling` errors.

    Only the leading scalars that have `profiles` are the user's own. The rest describe a law.
    """
    names, estimates, warnings = space.problem.scalars, {}, []
    for group in errors.flat:
        first, place = group[0], float(scalars[group[0]])
        is_upper = place > 0
        is_bounded = math.isfinite(space.intervals[first].ends[is_upper])
        if len(group) == 1 and first < len(profiles) and is_bounded and abs(place) > FAR_OUT:
            warnings.append(_at_bound(space, first, is_upper))
        else:
            warnings.append(_flat_warning([names[index] for index in group]))
    for index, (name, value) in enumerate(list(space.estimates(scalars).items())[: len(profiles)]):
        interval = space.intervals[index]
        if any(index in group for group in errors.flat):
            estimates[name] = Estimate(value, None, (interval.low, interval.high), False)
            continue
        stderr = float(errors.stderr[index])
        low, high = interval.ends
        ends = skews[index].ends(value, stderr, freedom)
        ends = [max(ends[0], low), min(ends[1], high)]
        # The change in the scalar that moves the outcomes by their own spread.
        reach = float(steps[index] * interval.log_slope(scalars[index]).exp()) / RESPONSE
        warning = _warning(space, index, value, float(telling[index]))
        for side, word in enumerate(("lower", "upper")):
            if _stays_flat(profiles[index], value, ends[side], side):
                ends[side] = float(profiles[index][-side, 0])
                warning = warning or (
                    f"The data hardly constrain {name}: they set no {word} limit. Its interval "
                    f"stops at {ends[side]:.3g} only because the search for one did."
                )
        if warning is None and errors.law_share[index] > 0.1 and stderr > 0.03 * reach:
            warning = (
                f"{name} trades off with the law of {', '.join(space.problem.distributions)}: "
                "a change in one can hide in the other. Fix it at a known value if you can."
            )
        if index in space.integers:
            ends = [round(end, 0) for end in ends]
        lower, upper = (end if math.isfinite(end) else None for end in ends)
        estimates[name] = Estimate(value, stderr, (lower, upper), warning is None)
        if warning is None and errors.shortfall[index] > LARGE_SHORTFALL and stderr > 0.01 * reach:
            warning = (
                f"{name} is {float(errors.shortfall[index]):.0f} sampling errors from the value "
                "that fits best, and its interval is widened to match."
            )
        warnings += [warning] if warning else []
    return estimates, warnings + _trade_offs(estimates, errors.correlation)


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


def _warning(space: Space, index: int, value: float, stderr: float) -> str | None:
    name, (low, high) = space.problem.scalars[index], space.intervals[index].ends
    room, is_upper = min((value - low, False), (high - value, True))
    if room < AT_BOUND * min(stderr, 0.1 * (high - low)):
        return _at_bound(space, index, is_upper)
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


def _flat_warning(names: list[str]) -> str:
    if len(names) == 1:
        return (
            f"The data do not constrain {names[0]}: near its estimate the simulations do not "
            "respond to it. Fix it at a known value."
        )
    return (
        f"{', '.join(names[:-1])} and {names[-1]} trade off: the data fix only a combination of "
        "them, so each estimate alone is arbitrary. Fix one at a known value."
    )
