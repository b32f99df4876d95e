"""Series written as one step: the fit, its states and its forecasts, against exact answers."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.fits import warm_up
from benchmarks.gauntlet import steps
from benchmarks.runner import Runner
from benchmarks.tables import Table, each

SEEDS = 5
MOST_DISTANCE, MOST_GAP, MOST_STATE = 0.3, 0.5, 0.15
SECONDS = {300: 20, 3000: 90}  # up to so many steps


def run(runner: Runner) -> Iterator[Table]:
    warm_up()
    table = Table(
        "Steps, against exact filters",
        "The worst over the seeds. The distance is from the exact MLE in its errors, the shortfall "
        "is in exact log-likelihood, and a state's error is the largest in its own spread. The "
        f"targets are a distance of {MOST_DISTANCE} or a shortfall of {MOST_GAP}, a log-likelihood "
        f"within {MOST_GAP} or three of its errors, and states within {MOST_STATE}.",
        ["Case", "Distance", "Shortfall", "Log-likelihood off by", "State", "Seconds, by seed"],
    )
    for name in runner.size(tuple(steps.REAL), ("local level, Nile",)):
        found = np.array(runner.map(partial(_of_series, name), runner.seeds(SEEDS)))
        distance, shortfall, gap, state, seconds, length, is_off = found.max(axis=0)
        limit = next(most for up_to, most in SECONDS.items() if length <= up_to)
        is_close = distance <= MOST_DISTANCE or shortfall <= MOST_GAP
        met = is_close and not is_off and not state > MOST_STATE and seconds < limit
        cells = each((distance, shortfall, gap, state), ".2f")
        target = f"{limit} s"
        table.add(name, *cells, each(found[:, 4], ".0f"), target=target, met=met)
    yield table


def _of_series(name: str, seed: int) -> list[float]:
    case, began = steps.REAL[name](), time.perf_counter()
    result, state = case.fit(seed), np.nan
    seconds, (best, errors) = time.perf_counter() - began, case.reference()
    found = np.array([one.estimate for one in result.parameters.values()])
    top, here = (case.log_densities(at).sum() for at in (best, found))
    if case.smoother:
        mean, spread = case.smoother(found)
        state = np.abs((result.states().iloc[:, 0] - mean) / spread).max()
    gap = np.inf if result.log_likelihood is None else abs(result.log_likelihood - here)
    is_off = gap > max(MOST_GAP, 3 * (result.log_likelihood_stderr or 0))
    distance = np.abs((found - best) / errors).max()
    return [distance, top - here, gap, state, seconds, len(case.data), is_off]
