"""Series written as one step: the fit, its states and its forecasts, against exact answers."""

import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.fits import warm_up
from benchmarks.gauntlet import steps
from benchmarks.measures import interval
from benchmarks.runner import Runner
from benchmarks.tables import Table, each

SEEDS, DATA_SETS, PATHS = 5, 200, 2000
MOST_DISTANCE, MOST_GAP, MOST_STATE = 0.3, 0.5, 0.15
SECONDS = {300: 20, 3000: 90}  # up to so many steps
COVERAGE = 0.92, 0.98
# With the steps at the end that are held out, and forecast.
DESIGNS = {
    "local level": (partial(steps.local_level, steps=110), 10),
    "volatility": (partial(steps.volatility, steps=310), 10),
    "outbreak": (steps.outbreak, 15),
    "Heston": (steps.heston, 10),
    "Ricker": (steps.ricker, 10),
}


def run(runner: Runner) -> Iterator[Table]:
    warm_up()
    yield real_series(runner)
    yield coverage(runner, runner.size(tuple(DESIGNS), ("local level",)), DATA_SETS)


def real_series(runner: Runner) -> Table:
    table = Table(
        "Steps, against exact filters",
        "The worst over the seeds. The distance is from the exact MLE in its errors, the shortfall "
        "is in exact log-likelihood, and a state's error is the largest in its own spread.",
        ["Case", "Distance", "Shortfall", "Log-likelihood off by", "State", "Seconds, by seed"],
    )
    for name in runner.size(tuple(steps.REAL), ("local level, Nile",)):
        found = np.array(runner.map(partial(_of_series, name), runner.seeds(SEEDS)))
        distance, shortfall, gap, state, seconds, length = found.max(axis=0)
        limit = next(most for up_to, most in SECONDS.items() if length <= up_to)
        is_close = distance <= MOST_DISTANCE or shortfall <= MOST_GAP
        met = is_close and gap <= MOST_GAP and not state > MOST_STATE and seconds < limit
        cells = (f"{one:.2f}" for one in (distance, shortfall, gap, state))
        target = f"{MOST_DISTANCE} or {MOST_GAP}; {MOST_GAP}; {MOST_STATE}; {limit} s"
        table.add(name, *cells, each(found[:, 4], ".0f"), target=target, met=met)
    return table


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
    return [np.abs((found - best) / errors).max(), top - here, gap, state, seconds, len(case.data)]


def coverage(runner: Runner, names: tuple[str, ...], count: int) -> Table:
    table = Table(
        "Coverage of steps",
        "Forecasts carry the scalars' errors. A count on the edge of its interval counts half.",
        ["Design", "Data sets", "First state", "Forecast", "By scalar"],
    )
    for name in names:
        found = np.array(runner.map(partial(_covers, name), runner.seeds(count)))
        shares = found.mean(axis=0)
        cells = len(found), f"{shares[0]:.1%}", f"{shares[1]:.1%}", each(shares[2:], ".0%")
        met = (shares == shares.clip(*COVERAGE)).all()
        table.add(name, *cells, target=f"{COVERAGE[0]:.0%} to {COVERAGE[1]:.0%}", met=met)
    return table


def _covers(name: str, seed: int) -> list[float]:
    make, ahead = DESIGNS[name]
    case = make(seed)
    result = replace(case, data=case.data[:-ahead]).fit(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        is_known = all(one.stderr is not None for one in result.parameters.values())
        paths = result.forecast(ahead, seed, repeats=PATHS, uncertainty=is_known)["x"].unstack()
    ends = zip(map(interval, result.parameters.values()), case.truth, strict=True)
    return [
        _inside(case.hidden[:-ahead], *result.states().iloc[:, 1:3].to_numpy().T),
        _inside(case.data[-ahead:], *np.quantile(paths, [0.025, 0.975], axis=0, method="nearest")),
        *(low <= at <= high for (low, high), at in ends),
    ]


def _inside(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> float:
    is_within, is_strict = (low <= values) & (values <= high), (low < values) & (values < high)
    return float(np.mean(is_within * np.where(is_strict | (low == high), 1, 0.5)))
