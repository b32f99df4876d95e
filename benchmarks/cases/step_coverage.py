"""How often the bands, forecasts and intervals of a series written as one step hold the truth."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.gauntlet import steps
from benchmarks.measures import interval
from benchmarks.runner import Runner
from benchmarks.tables import Table, each

DATA_SETS, PATHS, COVERAGE = 100, 2000, (0.92, 0.98)
# With the steps at the end that are held out, and forecast.
DESIGNS = {
    "local level": (partial(steps.local_level, steps=110), 10),
    "volatility": (partial(steps.volatility, steps=310), 10),
    "outbreak": (steps.outbreak, 15),
    "Heston": (steps.heston, 10),
    "Ricker": (steps.ricker, 10),
}


def run(runner: Runner) -> Iterator[Table]:
    table = Table(
        "Coverage of steps",
        "Forecasts carry the scalars' errors. A count on the edge of its interval counts half.",
        ["Design", "Data sets", "First state", "Forecast", "By scalar"],
    )
    for name in runner.size(tuple(DESIGNS), ("local level",)):
        found = np.array(runner.map(partial(_covers, name), runner.seeds(DATA_SETS)))
        shares = found.mean(axis=0)
        runner.note(design=name, shares=shares.tolist())
        cells = len(found), f"{shares[0]:.1%}", f"{shares[1]:.1%}", each(shares[2:], ".0%")
        met = (shares == shares.clip(*COVERAGE)).all()
        table.add(name, *cells, target=f"{COVERAGE[0]:.0%} to {COVERAGE[1]:.0%}", met=met)
    yield table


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
