"""What workers gain, and what ANA itself costs for each run."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import ana_cli
from benchmarks.fits import warm_up
from benchmarks.runner import Runner
from benchmarks.tables import Table

WORK, WORK_BUDGET, LEAST_OF_TWO = 0.05, 1500, 1.8
SLEEP, SLEEP_BUDGET, SLEEPERS, LEAST_OF_SLEEPERS = 0.5, 4000, 16, 13
FREE_BUDGET, FREE_FITS, MOST_MICROSECONDS = 20_000, 15, 100


def run(runner: Runner) -> Iterator[Table]:
    table = Table(
        "Workers",
        "Whole fits of a normal law, with the start of the cluster and the checks. One worker "
        "would take at least the sum of the sleeps, which stands in for it.",
        ["Solver", "Workers", "Runs", "Seconds", "Speed-up"],
    )
    warm_up()
    timed = partial(_timed, runner.first_seed)
    work, sleep = runner.size((WORK, SLEEP), (0.0, 0.0))
    (one, alone), (two, shared) = (timed(WORK_BUDGET, work, 0, workers=count) for count in (1, 2))
    table.add(f"works for {work} s", 1, one.simulations, alone, 1.0)
    verdict = {"target": f"at least {LEAST_OF_TWO}; the same answer"}
    verdict["met"] = alone / shared >= LEAST_OF_TWO and one.parameters == two.parameters
    table.add(f"works for {work} s", 2, two.simulations, shared, alone / shared, **verdict)
    sleepers = runner.size(SLEEPERS, 1)
    many, seconds = timed(SLEEP_BUDGET, 0, sleep, workers=sleepers)
    gain = many.simulations * sleep / seconds
    verdict = {"target": f"at least {LEAST_OF_SLEEPERS}", "met": gain >= LEAST_OF_SLEEPERS}
    table.add(f"sleeps for {sleep} s", sleepers, many.simulations, seconds, gain, **verdict)
    yield table

    table = Table(
        "ANA's own cost",
        "Whole fits in one process, with their checks and their runs stored on disk, over their "
        "runs. The solver's microsecond is included.",
        ["Fits", "Runs of each", "Median microseconds a run", "Least", "Most"],
    )
    costs = []
    for seed in runner.seeds(FREE_FITS):
        with tempfile.TemporaryDirectory() as folder:
            result, seconds = _timed(seed, FREE_BUDGET, 0, 0, store=folder)
        costs.append(1e6 * seconds / result.simulations)
    median = float(np.median(costs))
    verdict = {"target": f"a median under {MOST_MICROSECONDS}", "met": median < MOST_MICROSECONDS}
    table.add(len(costs), result.simulations, median, min(costs), max(costs), **verdict)
    yield table


def _timed(
    seed: int, budget: int, work: float, sleep: float, **arguments: Any
) -> tuple[ana_cli.Result, float]:
    def simulate(theta, rng):
        if work:
            end = time.process_time() + work
            while time.process_time() < end:
                pass
        if sleep:
            time.sleep(sleep)
        return theta["a"] + theta["b"] * rng.normal()

    data, began = np.random.default_rng(seed).normal(0.5, 1.5, 50), time.perf_counter()
    arguments |= {"scalars": ["a", "b"], "bounds": {"b": (0, None)}, "backend": "blackbox"}
    result = ana_cli.fit(simulate, data, budget=budget, seed=seed, progress=False, **arguments)
    return result, time.perf_counter() - began
