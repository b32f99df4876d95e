"""How large an interpolant's error is where the answer lies, and what it does to that answer."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ana_cli.checks.skew import Z95
from ana_cli.laws.space import Space
from ana_cli.noise import Noise
from ana_cli.result import Estimate, Result
from ana_cli.sources.emulator import Arguments, Emulator, RunTable
from ana_cli.sources.paid import History

NOTABLE_SHARE, MARGIN = 0.02, 0.1  # of the answer, so much of their range beyond the runs
NOTABLE_ERROR, GROSS_ERROR = 0.01, 0.25  # of the spread of the outcomes
SLOWER = 2.0  # the estimates may converge so many times more slowly than the interpolant


@dataclass(frozen=True)
class Test:
    earlier_error: float  # of the interpolant of the stage before
    error: float
    outside: float  # the share of the answer beyond the runs
    failed: float  # the share of the runs there that failed


def measure(
    before: Emulator, after: Emulator, tests: History, answer: Arguments, noise: Noise
) -> Test:
    """On runs that `before` never saw, and that `after` predicts from its other runs."""
    failed = sum(output is None for _, output in tests) / max(len(tests), 1)
    if not tests or failed == 1:
        return Test(math.inf, math.inf, share_outside(after, answer), failed)
    real = after.inputs.table(tests)
    own = _nearest(after, (real.theta, real.sites), after.table)
    # Reused runs lie anywhere. Each draw of the answer is judged by the nearest.
    nearest = _nearest(after, answer, real)
    earlier, now = (
        _relative(after, answer, (guesses - real.outputs)[nearest], noise)
        for guesses in (before.solve(real.theta, real.sites), after.left_out[own])
    )
    return Test(earlier, now, share_outside(after, answer), failed)


def moved(test: Test, emulator: Emulator, answer: Arguments, noise: Noise) -> Test:
    """For a later answer: each draw is judged by the nearest run, predicted from the others."""
    table = emulator.table
    errors = (emulator.left_out - table.outputs)[_nearest(emulator, answer, table)]
    error = max(test.error, _relative(emulator, answer, errors, noise))
    return replace(test, error=error, outside=share_outside(emulator, answer))


def share_outside(emulator: Emulator, answer: Arguments) -> float:
    """Of the answer, well beyond the range of the runs. A tail that is too thin to matter is 0."""
    done = emulator.scaled(emulator.table.theta, emulator.table.sites)
    places = emulator.scaled(*answer)
    low, high = done.amin(dim=0), done.amax(dim=0)
    beyond = (places - places.clamp(low, high)).abs() > MARGIN * (high - low) + 1e-9
    share = float(beyond.any(dim=1).double().mean())
    return share * (share > NOTABLE_SHARE)


def _nearest(emulator: Emulator, places: Arguments, runs: RunTable) -> Tensor:
    done = emulator.in_lengths(runs.theta, runs.sites)
    return torch.cdist(emulator.in_lengths(*places), done).argmin(dim=1)


def _relative(emulator: Emulator, drawn: Arguments, errors: Tensor, noise: Noise) -> float:
    """The usual effect of these errors of the solver on an outcome, in that outcome's spread.

    Both are mean absolute changes, which also hold where `observe` makes counts or choices.
    """
    (theta, sites), source = drawn, emulator.inputs.source
    steps = [source.outputs.steps] if source.outputs.steps else []
    shape = (len(sites), *steps, source.problem.noise_dim)
    w, other_w = (
        noise.at("test", j).normal(len(sites), math.prod(shape[1:])).view(shape) for j in (0, 1)
    )
    others = {name: values if name == "dt" else values.roll(1, 0) for name, values in theta.items()}

    def seen(x: Tensor, w: Tensor, theta: dict[str, Tensor]) -> Tensor:
        copies = {name: values.clone() for name, values in theta.items()}
        return emulator.seen(x.clone(), w.clone(), copies).reshape(-1, source.units.width)

    x = emulator.solve(theta, sites)
    plain, twin = seen(x, w, theta), seen(emulator.solve(others, sites), other_w, others)
    effects = (seen(x - errors, w, theta) - plain).abs().nanmean(dim=0)
    spreads = (twin - plain).abs().nanmean(dim=0) / math.sqrt(2)
    # A model without any noise is judged by the size of its outcomes.
    spreads = spreads.where(spreads > 0, 1e-3 * plain.abs().nanmean(dim=0)) + 1e-300
    return float(torch.nan_to_num((effects / spreads).square().mean().sqrt(), math.inf))


def report(result: Result, earlier: Result, test: Test, space: Space) -> None:
    """Widen the intervals by the last stage's change, scaled as the held-out error has fallen."""
    share = min(SLOWER * test.error / (test.earlier_error + 1e-300), 1.0)
    share = share if math.isfinite(share) else 1.0
    intervals = dict(zip(space.problem.unknowns, space.intervals, strict=True))
    for name, one in result.parameters.items():
        change = one.estimate - earlier.parameters[name].estimate
        result.parameters[name] = _widened(one, share * change, intervals[name].ends)
    for name, law in result.distributions.items():
        was, ends = earlier.distributions[name], intervals[name].ends
        if law.mean_estimate and law.std_estimate:
            law.mean_estimate = _widened(law.mean_estimate, share * (law.mean - was.mean), ends)
            law.std_estimate = _widened(
                law.std_estimate, share * (law.std - was.std), (0, math.inf)
            )
        for level, band in (law.quantiles_ci95 or {}).items():
            value = law.quantiles[level]
            extra = share * (value - was.quantiles[level])
            low, high = _widened_ends(value, band, extra, ends)
            assert law.quantiles_ci95 is not None and low is not None and high is not None
            law.quantiles_ci95[level] = low, high

    assert result._observations is not None
    precision = 1 / math.sqrt(len(result._observations))
    if test.outside:
        result.warnings.append(
            f"{test.outside:.0%} of the answer lies beyond every run of the solver, where the "
            "interpolant only guesses. Raise budget, or keep the unknowns in with problem.bounds."
        )
    if test.error > max(NOTABLE_ERROR, precision):
        size = f"{test.error:.0%} of the outcomes' spread" if test.error < 10 else "unknown or huge"
        result.warnings.append(
            f"The interpolant's error on held-out runs is {size}, more than these data can "
            "resolve. Raise budget, with reuse= to keep these runs. A solver that jumps or is "
            "noisy in theta cannot be interpolated closely."
        )
    if test.error > GROSS_ERROR or test.outside > 1 / 2:
        result.status = "max_iterations"
        result.message = "the runs were spent before the interpolant matched the solver."


def _widened(one: Estimate, extra: float, bounds: tuple[float, float]) -> Estimate:
    if one.stderr is None or one.ci95 is None:
        return one
    ends = _widened_ends(one.estimate, one.ci95, extra, bounds)
    return replace(one, stderr=math.hypot(one.stderr, extra), ci95=ends)


def _widened_ends(
    value: float, ends: tuple[float | None, float | None], extra: float, bounds: tuple[float, float]
) -> tuple[float | None, float | None]:
    low, high = (
        None if end is None else value + side * math.hypot(end - value, Z95 * extra)
        for end, side in zip(ends, (-1, 1), strict=True)
    )
    return None if low is None else max(low, bounds[0]), None if high is None else min(
        high, bounds[1]
    )
