"""The exact transition law of CIR: synthetic data, and the likelihood that a fit is judged by.

Given the rate x, the next one is `scale` times a noncentral chi-square with `freedom` degrees of
freedom and noncentrality x * decay / scale.
"""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ana_cli.models import Draws
from ana_cli.observations import Observations
from ana_cli.problem import Problem
from ana_cli.result import Estimate

SMALLEST_RATE = 1e-200  # far from the Feller condition a draw can underflow to zero
CHUNK = 16_384  # rows whose temporaries stay in the cache
SEARCH_RANGE = np.log(1e6)  # either side of the first guess
Z_95 = 1.959964


def _transition(theta: Mapping[str, Any], dt: Any) -> tuple[Any, Any, Any]:
    kappa, variance = theta["kappa"], theta["sigma"] ** 2
    scale = -variance * np.expm1(-kappa * dt) / (4 * kappa)
    return scale, 4 * kappa * theta["tau"] / variance, np.exp(-kappa * dt)


def draw_path(
    theta: Draws, start: np.ndarray | None, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """One path as (previous, next) columns. It starts at tau unless told otherwise."""
    path = np.empty(len(theta["dt"]) + 1)
    rate = path[0] = theta["tau"][0] if start is None else start[0]
    steps = zip(*_transition(theta, theta["dt"]), strict=True)
    for index, (scale, freedom, decay) in enumerate(steps, start=1):
        rate = max(scale * rng.noncentral_chisquare(freedom, rate * decay / scale), SMALLEST_RATE)
        path[index] = rate
    return path[:-1, None].copy(), path[1:, None]


def draw_pairs(
    theta: Draws, start: np.ndarray | None, rng: np.random.Generator, *, low: float, high: float
) -> tuple[np.ndarray, np.ndarray]:
    """Separate steps, each from a start drawn uniformly between low and high."""
    starts = rng.uniform(low, high, len(theta["dt"]))
    scale, freedom, decay = _transition(theta, theta["dt"])
    ends = scale * rng.noncentral_chisquare(freedom, starts * decay / scale)
    return starts[:, None], np.maximum(ends, SMALLEST_RATE)[:, None]


def log_density(theta: Mapping[str, float], x: np.ndarray, y: np.ndarray, dt: Any) -> np.ndarray:
    """log p(y | x) for each row."""
    scale, freedom, decay = _transition(theta, dt)
    order = freedom / 2 - 1
    u, v = np.sqrt(x * (decay / scale)), np.sqrt(y / scale)
    return order * np.log(v / u) - (u - v) ** 2 / 2 + _log_ive(order, u * v) - np.log(2 * scale)


def _log_ive(order: float, z: np.ndarray) -> np.ndarray:
    """log(exp(-z) I_order(z)).

    Debye's expansion is good to 1e-9 once hypot(order, z) passes 100, which is nearly always.
    There it is quicker than scipy.special.ive, and cannot underflow.
    """
    radius = np.sqrt(order**2 + z * z)
    p = (order / radius) ** 2
    second = (81 + p * (385 * p - 462)) / 1152
    third = (30375 + p * (p * (765765 - 425425 * p) - 369603)) / 414720
    series = 1 + ((3 - 5 * p) / 24 + (second + third / radius) / radius) / radius
    value = order**2 / (radius + z) - order * np.arcsinh(order / z)
    near = radius < 100
    series[near] = 1
    value += np.log(series / np.sqrt(2 * np.pi * radius))
    if near.any():
        from scipy.special import gammaln, ive

        direct = ive(order, z[near])
        leading_term = order * np.log(z[near] / 2) - gammaln(order + 1) - z[near]
        value[near] = np.log(direct, out=leading_term, where=direct > 0)
    return value


def maximum_likelihood(problem: Problem, observations: Observations) -> dict[str, Estimate]:
    """The exact MLE of the unknown scalars within their bounds, with model-based errors.

    Empty where there is none: beside a distribution, or where the likelihood has no peak.
    """
    if problem.distributions or observations.context is None or observations.dt is None:
        return {}
    from scipy.optimize import minimize

    names = problem.scalars
    x, y, dt = observations.context[:, 0], observations.outcomes[:, 0], observations.dt
    chunks = [slice(first, first + CHUNK) for first in range(0, len(x), CHUNK)]
    regular = np.ptp(dt) == 0

    def by_row(logs: np.ndarray) -> np.ndarray:
        theta = problem.known | dict(zip(names, np.exp(logs), strict=True))
        return np.concatenate(
            [log_density(theta, x[at], y[at], dt[0] if regular else dt[at]) for at in chunks]
        )

    guess = _first_guess(x, y, dt)
    limits = np.log([_limits(problem.bounds.get(name, (None, None))) for name in names]).T
    origin = np.clip(np.log([guess[name] for name in names]), *limits)
    low, high = np.clip([origin - SEARCH_RANGE, origin + SEARCH_RANGE], *limits)
    at_origin = by_row(origin)
    # In units of about one standard error, one step size and one tolerance suit any data.
    slopes = [(by_row(origin + step) - at_origin) / 1e-4 for step in 1e-4 * np.eye(len(names))]
    unit = 1 / np.maximum(np.linalg.norm(slopes, axis=1), 1)

    def cost(point: np.ndarray) -> float:
        return float(np.sum(at_origin - by_row(origin + unit * point)))

    box = np.transpose([(low - origin) / unit, (high - origin) / unit])
    options = {"eps": 1e-5, "gtol": 1e-4, "ftol": 1e-10, "maxiter": 200}
    best = minimize(cost, np.zeros(len(names)), method="L-BFGS-B", bounds=box, options=options).x
    estimates = np.exp(origin + unit * best)

    free = (best > box[:, 0]) & (best < box[:, 1])
    bounded = np.isclose(np.log(estimates), limits, rtol=0, atol=1e-9).any(axis=0)
    gradient, hessian = _derivatives(cost, best, np.flatnonzero(free))
    if not (free | bounded).all() or not np.isfinite(hessian).all():
        return {}
    # A flat direction means that the search crept along a ridge, such as kappa -> 0.
    if free.any() and np.linalg.eigvalsh(hessian / np.outer(unit[free], unit[free]))[0] < 1e-3:
        return {}
    covariance = np.linalg.inv(hessian)
    if gradient @ covariance @ gradient > 0.02**2:
        return {}
    errors = np.zeros(len(names))
    errors[free] = estimates[free] * unit[free] * np.sqrt(np.diag(covariance))
    return {
        name: _with_interval(float(value), float(error))
        for name, value, error in zip(names, estimates, errors, strict=True)
    }


def _limits(bounds: tuple[float | None, float | None]) -> tuple[float, float]:
    low, high = bounds
    return max(low or 0, SMALLEST_RATE), np.inf if high is None else high


def _with_interval(value: float, error: float) -> Estimate:
    if not error:
        return Estimate(value)
    return Estimate(value, error, (max(value - Z_95 * error, 0.0), value + Z_95 * error))


def _first_guess(x: np.ndarray, y: np.ndarray, dt: np.ndarray) -> dict[str, float]:
    """Weighted least squares on Euler's scheme, kept positive."""
    weight = 1 / np.sqrt((x + 0.05 * x.mean()) * dt)
    design = np.stack([dt * weight, -x * dt * weight], axis=1)
    target = (y - x) * weight
    inflow, kappa = drift = np.linalg.lstsq(design, target, rcond=None)[0]
    if min(inflow, kappa) <= 0:
        kappa = 1 / dt.sum()
        inflow = kappa * y.mean()
    return {"kappa": kappa, "tau": inflow / kappa, "sigma": float(np.std(target - design @ drift))}


def _derivatives(
    cost: Callable[[np.ndarray], float], point: np.ndarray, axes: np.ndarray, step: float = 0.02
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and Hessian along `axes`, by central differences."""
    moves = step * np.eye(len(point))[axes]
    centre = cost(point)
    up = np.array([cost(point + move) for move in moves]) - centre
    down = np.array([cost(point - move) for move in moves]) - centre
    hessian = np.diag(up + down)
    for i, j in itertools.combinations(range(len(axes)), 2):
        both = cost(point + moves[i] + moves[j]) + cost(point - moves[i] - moves[j]) - 2 * centre
        hessian[i, j] = hessian[j, i] = (both - hessian[i, i] - hessian[j, j]) / 2
    return (up - down) / (2 * step), hessian / step**2
