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
    "GEV, 25 rows": partial(samples.sea_levels, 25),
    "Weibull, 25 rows": partial(samples.lifetimes, 25),
    "g-and-k": samples.g_and_k,
    "least squares, 20 coefficients": partial(regressions.many_coefficients, 20),
    "Roy": samples.roy,
}
DATA_SETS, PROFILED = 200, 20  # a profile likelihood takes longer than a fit
FEWER = {"Roy": 50}
COVERAGE, MOST_WIDTH = (0.92, 0.98), 1.25
MOST_UNIDENTIFIED, MOST_REJECTED, LEAST_POWER = 0.02, 0.07, 0.9
MOST_LISTED = 8


def run(runner: Runner) -> Iterator[Table]:
    table = Table(
        "Intervals on the gauntlet's designs",
        f"The width is the median ratio to the exact profile likelihood's, in {PROFILED} of them. "
        "Of many scalars, the least and the most are given.",
        ["Design", "Data sets", "Coverage by scalar", "Width", "Not identified", "Rejected"],
    )
    for name in runner.size(tuple(DESIGNS), ("Weibull, 25 rows",)):
        seeds = runner.seeds(FEWER.get(name, DATA_SETS))
        trials = runner.map(partial(trial, name), seeds, [j < PROFILED for j in range(len(seeds))])
        runner.log += trials
        _add_row(table, name, trials)
    yield table
    table = Table(
        "Rows that depend on their neighbours",
        "20 groups of 5 normal rows, with a correlation of 0.5 within a group.",
        ["Data sets", "Caught"],
    )
    seeds = runner.seeds(DATA_SETS // 2)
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
        "seconds": seconds,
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


def _add_row(table: Table, name: str, trials: list[dict[str, Any]]) -> None:
    column = {key: [one[key] for one in trials] for key in trials[0]}
    shares = np.mean(column["covers"], axis=0)
    ratios = [one for one in column["width"] if np.isfinite(one).any()]
    widths = np.nanmedian(ratios, axis=0) if ratios else np.array([])
    loose, rejected = np.mean(column["unidentified"]), np.mean(column["rejected"])
    table.add(
        name,
        len(trials),
        each(_listed(shares), ".1%"),
        each(_listed(widths), ".2f"),
        *each([loose, rejected], ".1%"),
        target=f"{COVERAGE[0]:.0%} to {COVERAGE[1]:.0%}; {MOST_WIDTH}; {MOST_UNIDENTIFIED:.0%}; "
        f"{MOST_REJECTED:.0%}",
        met=(shares == shares.clip(*COVERAGE)).all()
        and (widths <= MOST_WIDTH).all()
        and loose <= MOST_UNIDENTIFIED
        and rejected <= MOST_REJECTED,
    )


def _listed(values: np.ndarray) -> np.ndarray:
    return values if len(values) <= MOST_LISTED else np.array([values.min(), values.max()])
