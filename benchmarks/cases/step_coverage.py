"""How often the bands, forecasts and intervals of a series written as one step hold the truth."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.gauntlet import steps
from benchmarks.measures import interval
from benchmarks.runner import Runner
from benchmarks.tables import Table, each

PATHS, COVERAGE = 2000, (0.92, 0.98)
# With the steps at the end that are held out and forecast, and the number of data sets.
Designs = dict[str, tuple[Callable[[int], steps.StepCase], int, int]]
DESIGNS: Designs = {
    "local level": (partial(steps.local_level, steps=110), 10, 100),
    "volatility": (partial(steps.volatility, steps=310), 10, 100),
    "outbreak": (steps.outbreak, 15, 100),
}


def run(runner: Runner) -> Iterator[Table]:
    note = (
        "Simulated series of 100, 300 and 15 steps, forecast for 10, 10 and 15 more. Bands and "
        "forecasts carry the scalars' errors. A count on the edge of its interval counts half."
    )
    yield coverage(runner, DESIGNS, "Coverage of steps", note)


def coverage(runner: Runner, designs: Designs, title: str, note: str) -> Table:
    table = Table(title, note, ["Design", "Data sets", "First state", "Forecast", "By scalar"])
    for name, (make, ahead, count) in designs.items():
        trials = runner.map(partial(_trial, make, ahead), runner.seeds(count))
        runner.note(design=name, trials=trials)
        shares = np.mean([one["covers"] for one in trials], axis=0)
        cells = len(trials), f"{shares[0]:.1%}", f"{shares[1]:.1%}", each(shares[2:], ".0%")
        met = (shares == shares.clip(*COVERAGE)).all()
        table.add(name, *cells, target=f"{COVERAGE[0]:.0%} to {COVERAGE[1]:.0%}", met=met)
    return table


def _trial(make: Callable[[int], steps.StepCase], ahead: int, seed: int) -> dict:
    case = make(seed)
    result = replace(case, data=case.data[:-ahead]).fit(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        is_known = all(one.stderr is not None for one in result.parameters.values())
        paths = result.forecast(ahead, seed, repeats=PATHS, uncertainty=is_known)["x"].unstack()
    ends = [*map(interval, result.parameters.values())]
    covers = [
        _inside(case.hidden[:-ahead], *result.states().iloc[:, 1:3].to_numpy().T),
        _inside(case.data[-ahead:], *np.quantile(paths, [0.025, 0.975], axis=0, method="nearest")),
        *(float(low <= at <= high) for (low, high), at in zip(ends, case.truth, strict=True)),
    ]
    kept = {key: getattr(result, key) for key in ("status", "warnings", "total_seconds")}
    return {"seed": seed, "covers": covers, "intervals": ends} | kept


def _inside(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> float:
    is_within, is_strict = (low <= values) & (values <= high), (low < values) & (values < high)
    return float(np.mean(is_within * np.where(is_strict | (low == high), 1, 0.5)))
