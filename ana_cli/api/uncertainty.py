"""Draws of the scalars from the normal approximation to their errors, within their bounds."""

from dataclasses import replace
from typing import Any

import numpy as np

from ana_cli.errors import InputError
from ana_cli.result import Result
from ana_cli.runs.wording import listed
from ana_cli.vectors import whole_name

_BATCH = 10_000  # trial draws at once; the first batch measures the share within the bounds
_NOTABLE_CUT = 0.05  # of the normal law: more than a 95% interval leaves out
_LEAST_KEPT = 0.01  # below this, the normal law says next to nothing about the bounded one
_ROUNDING = 1e-6  # of a correlation matrix's eigenvalues
_STREAM = 7004  # apart from the noise that the same seed gives a simulation


def draw_for_forecast(
    result: Result, size: int, seed: int
) -> tuple[dict[str, np.ndarray], list[str]]:
    """A forecast carries the errors of a law itself."""
    if result.distributions and not result.parameters:
        return {}, []
    return draw_scalars(replace(result, distributions={}), size, seed)


def draw_scalars(result: Result, size: int, seed: int) -> tuple[dict[str, np.ndarray], list[str]]:
    """Draws by name from the truncated normal law, by rejection, and any reasons to doubt them."""
    if result._posterior:
        return result._posterior_draws(size, seed), []
    names = list(result.parameters)
    mean = np.array([value.estimate for value in result.parameters.values()])
    root = _standard_errors(result)[:, None] * _correlation_root(result, names)
    low, high = np.array([_bounds(result, name) for name in names]).T
    shapes, integers = _setting(result, "shapes"), _setting(result, "integers")
    is_whole = np.array([whole_name(name, shapes) in integers for name in names])
    rng = np.random.default_rng([seed, _STREAM])

    def trial() -> tuple[np.ndarray, np.ndarray]:
        draws = mean + rng.standard_normal((_BATCH, len(names))) @ root.T
        draws = np.where(is_whole, draws.round(), draws)
        return draws, (draws < low) | (draws > high)

    draws, outside = trial()
    kept = [draws[~outside.any(axis=1)]]
    share = len(kept[0]) / _BATCH
    worst_first = np.argsort(-outside.sum(axis=0), kind="stable")
    near = listed([names[index] for index in worst_first if outside[:, index].any()])
    if share < _LEAST_KEPT:
        raise InputError(
            f"Nearly all draws fall outside the bounds of {near}, so the standard errors do not "
            "describe the uncertainty. Fix those at a bound at known values, and fit again."
        )
    while sum(map(len, kept)) < size:
        draws, outside = trial()
        kept.append(draws[~outside.any(axis=1)])

    doubts = []
    if share < 1 - _NOTABLE_CUT:
        doubts.append(
            f"{1 - share:.0%} of the draws fell outside the bounds of {near} and were replaced, "
            "so the draws do not centre on the estimates."
        )
    if loose := [name for name, value in result.parameters.items() if value.identified is False]:
        doubts.append(
            f"The data do not determine {listed(loose)}. The true uncertainty may be wider and "
            "more skewed than these draws."
        )
    if result.distributions:
        doubts.append(
            f"Only the scalars' uncertainty is drawn. The law of {listed([*result.distributions])} "
            "is taken as exact."
        )
    return dict(zip(names, np.concatenate(kept)[:size].T.copy(), strict=True)), doubts


def _standard_errors(result: Result) -> np.ndarray:
    if not result.parameters:
        raise InputError(
            "uncertainty=True draws the scalars, and this result has none. For the uncertainty of "
            "a distribution, see its quantiles_ci95, or refit resamples with bootstrap."
        )
    errors = np.array([value.stderr for value in result.parameters.values()], dtype=float)
    lacking = [
        name
        for name, error in zip(result.parameters, errors, strict=True)
        if not 0 <= error < np.inf
    ]
    if any(result.parameters[name].identified is None for name in lacking):
        raise InputError(
            f"This result has no standard errors to draw from: its checks did not run (its status "
            f"is {result.status}). Let a fit finish with checks=True."
        )
    if lacking:
        raise InputError(
            f"The error of {listed(lacking)} is unbounded, so there is no law to draw from. Fix "
            "what the data do not determine at a known value, and fit again."
        )
    return errors


def _correlation_root(result: Result, names: list[str]) -> np.ndarray:
    if len(names) == 1:
        return np.ones((1, 1))
    rows = result.correlation
    matrix = np.array(
        [[rows.get(a, {}).get(b, 1.0 if a == b else np.nan) for b in names] for a in names]
    )
    if not np.isfinite(matrix).all():
        raise InputError(
            "This result lacks the correlations of its errors, as older runs do, and "
            "independent draws could be far off. Fit again."
        )
    sizes, axes = np.linalg.eigh(matrix)  # Cholesky fails where two errors move as one
    if sizes[0] < -_ROUNDING or not np.allclose(matrix, matrix.T, atol=_ROUNDING):
        raise InputError("This result's correlations are not those of any law. Fit again.")
    return np.asarray(axes * np.sqrt(sizes.clip(min=0)) @ axes.T)


def _bounds(result: Result, name: str) -> tuple[float, float]:
    bounds = _setting(result, "bounds")
    low, high = bounds.get(whole_name(name, _setting(result, "shapes"))) or (None, None)
    return -np.inf if low is None else low, np.inf if high is None else high


def _setting(result: Result, key: str) -> Any:
    return result._config.get("problem", {}).get(key, {})
