"""Intervals and verdicts on fresh data sets from the gauntlet's synthetic designs."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

import ana_cli
from benchmarks.gauntlet import regressions, samples
from benchmarks.gauntlet.case import Case, profile_widths
from benchmarks.measures import Z_95, interval
from benchmarks.runner import Runner
from benchmarks.tables import Table, each

DESIGNS: dict[str, Callable[[int], Case]] = {
    **{f"GEV, {size} rows": partial(samples.sea_levels, size) for size in (25, 65, 500)},
    **{f"Weibull, {size} rows": partial(samples.lifetimes, size) for size in (25, 65, 500)},
    "g-and-k": samples.g_and_k,
    "Merton": samples.merton,
    "least squares, 20 coefficients": partial(regressions.many_coefficients, 20),
    "least squares, 50 coefficients": partial(regressions.many_coefficients, 50),
    "Roy": samples.roy,
}
DATA_SETS, PROFILED = 200, 30  # a profile likelihood takes longer than a fit
COVERAGE, MOST_WIDTH = (0.92, 0.98), 1.25
MOST_UNIDENTIFIED, MOST_REJECTED, LEAST_POWER = 0.02, 0.07, 0.9
CHECKS_OVER_FIT, CHECK_SECONDS = 3, 3
MOST_LISTED = 8


def run(runner: Runner) -> Iterator[Table]:
    seeds = runner.seeds(DATA_SETS)
    found = {
        name: runner.map(partial(trial, name), seeds, [j < PROFILED for j in range(len(seeds))])
        for name in runner.size(tuple(DESIGNS), ("Weibull, 25 rows",))
    }
    runner.log += [one for trials in found.values() for one in trials]
    yield from tables(found)
    table = Table(
        "Rows that depend on their neighbours",
        "20 groups of 5 normal rows, with a correlation of 0.5 within a group.",
        ["Data sets", "Caught"],
    )
    caught = float(np.mean(runner.map(catches_dependence, seeds)))
    target = f"at least {LEAST_POWER:.0%}"
    table.add(len(seeds), f"{caught:.1%}", target=target, met=caught >= LEAST_POWER)
    yield table


def trial(name: str, seed: int, is_profiled: bool) -> dict[str, Any]:
    case = DESIGNS[name](seed)
    found, exact = judged(case, seed), _exact_widths(case) if is_profiled else math.nan
    return {"design": name} | found | {"width": (np.array(found["width"]) / exact).tolist()}


def judged(case: Case, seed: int) -> dict[str, Any]:
    began = time.perf_counter()
    result = case.fit(seed)
    seconds = time.perf_counter() - began
    estimates = list(result.parameters.values())
    low, high = np.array([interval(one) for one in estimates]).T
    covers = (low <= case.truth) & (case.truth <= high) & (result.status == "converged")
    return {
        "seed": seed,
        "status": result.status,
        "estimates": [one.estimate for one in estimates],
        "covers": covers.tolist(),
        "width": (high - low).tolist(),
        "unidentified": [not one.identified for one in estimates],
        "rejected": result.fit is None or not result.fit.adequate,
        "warnings": result.warnings,
        "fit_seconds": result.seconds,
        "check_seconds": seconds - result.seconds,
    }


def _exact_widths(case: Case) -> np.ndarray | float:
    if "context" in case.arguments:  # least squares, whose profile is all but a parabola
        x, y = case.arguments["context"], case.data
        residuals = y - x @ case.reference()[0][:-1]
        variances = np.append(np.diag(np.linalg.inv(x.T @ x)), 0.5 / len(y))
        return 2 * Z_95 * residuals.std() * np.sqrt(variances)
    if case.log_densities is not None:
        with suppress(ArithmeticError, np.linalg.LinAlgError):  # the likelihood has no peak
            return profile_widths(case)
    return math.nan


def catches_dependence(seed: int) -> bool:
    rng = np.random.default_rng(seed)
    data = (rng.normal(size=(20, 1)) + rng.normal(size=(20, 5))).ravel()
    settings = {"scalars": ["a", "b"], "bounds": {"b": (0, None)}, "seed": seed, "progress": False}
    result = ana_cli.fit(lambda w, t: t["a"] + t["b"] * w[:, 0], data, noise_dim=1, **settings)
    return any("problem.group" in words or "group=" in words for words in result.fit.misfit)


def tables(found: dict[str, list[dict[str, Any]]]) -> Iterator[Table]:
    intervals = Table(
        "Intervals",
        "By scalar, or else the least and the most. A fit that does not converge misses. The width "
        f"is the median ratio to the profile likelihood's, in the first {PROFILED} data sets.",
        ["Design", "Data sets", "Not converged", "Coverage", "Width"],
    )
    verdicts = Table(
        "False alarms, and the time of the checks",
        "Seconds are medians, with the simulator's own.",
        ["Design", "Scalars not identified", "Rejected", "Second optimum", "Fit", "Checks"],
    )
    for name, trials in found.items():
        column = {key: [one[key] for one in trials] for key in trials[0]}
        shares = np.mean(column["covers"], axis=0)
        ratios = [one for one in column["width"] if np.isfinite(one).any()]
        widths = np.nanmedian(ratios, axis=0) if ratios else np.array([])
        intervals.add(
            name,
            len(trials),
            sum(status != "converged" for status in column["status"]),
            each(_listed(shares), ".1%"),
            each(_listed(widths), ".2f"),
            target=f"{COVERAGE[0]:.0%} to {COVERAGE[1]:.0%}; at most {MOST_WIDTH}",
            met=(shares == shares.clip(*COVERAGE)).all() and (widths <= MOST_WIDTH).all(),
        )
        loose, rejected = np.mean(column["unidentified"]), np.mean(column["rejected"])
        rivals = np.mean([any("A second" in one for one in some) for some in column["warnings"]])
        fit, checks = np.median([column["fit_seconds"], column["check_seconds"]], axis=1)
        is_quick = checks <= max(CHECKS_OVER_FIT * fit, CHECK_SECONDS)
        verdicts.add(
            name,
            *each([loose, rejected, rivals], ".1%"),
            *each([fit, checks], ".1f"),
            target=f"at most {MOST_UNIDENTIFIED:.0%} and {MOST_REJECTED:.0%}; checks at most "
            f"{CHECKS_OVER_FIT} times the fit, or {CHECK_SECONDS} s",
            met=loose <= MOST_UNIDENTIFIED and rejected <= MOST_REJECTED and is_quick,
        )
    yield intervals
    yield verdicts


def _listed(values: np.ndarray) -> np.ndarray:
    return values if len(values) <= MOST_LISTED else np.array([values.min(), values.max()])
