"""Differential equations and other solvers, fitted on their own runs."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from unittest import mock

import numpy as np

import ana_cli
from ana_cli.engine import direct
from benchmarks import processes
from benchmarks.fits import warm_up
from benchmarks.gauntlet import solvers
from benchmarks.runner import Runner
from benchmarks.tables import Table, each

SEEDS, RACES, CLOSE = 3, 5, 0.5
# The best known log-likelihood, and the seconds allowed.
PUBLISHED = {
    "Boehm": (-138.22, 120),
    "Bruno": (46.69, 120),
    "Blasi": (642.83, 120),
    "Crauste": (-190.96, 1200),
    "Sneyd": (319.79, 1200),
}


def run(runner: Runner) -> Iterator[Table]:
    warm_up()
    has_petab = solvers.petab_file("Boehm") is not None
    yield many_unknowns(runner)
    yield beside_scipy(runner, [solvers.lotka_volterra, solvers.boehm][: 1 + has_petab])
    yield nist(runner)
    yield published(runner, [*PUBLISHED] * has_petab)


def published(runner: Runner, names: list[str]) -> Table:
    columns = ["Problem", "Log-likelihood", "Found by", "Runs", "Seconds"]
    table = Table(
        "PEtab problems, from their bounds", "From the folder that ANA_PETAB names.", columns
    )
    for name in names:
        (best, limit), file, fits, seconds = PUBLISHED[name], solvers.petab_file(name), [], []
        for seed in runner.seeds(SEEDS):
            began = time.perf_counter()
            fits.append(ana_cli.fit("petab", file, seed=seed, progress=False))
            seconds.append(time.perf_counter() - began)
        values = [one.log_likelihood for one in fits]
        found = [f"{one.searches.found} of {one.searches.count}" for one in fits]
        cells = each(values, ".2f"), found, [one.runs.count for one in fits], each(seconds, ".0f")
        met = min(values) > best - CLOSE and max(seconds) < limit
        table.add(name, *cells, target=f"{best}; {limit} s", met=met)
        runner.log += [{"problem": name, "intervals": one.summary().to_dict()} for one in fits]
    return table


def beside_scipy(runner: Runner, makers: list) -> Table:
    table = Table(
        "Beside SciPy's least_squares",
        "Each seed draws starts until SciPy reaches the best optimum, and ANA takes that start "
        "without checks. Where it gets there too: the worst distance in SciPy's errors, the worst "
        "ratio of runs, and ANA's most time beyond a quarter of the solver's. Then the median "
        "time from the bounds until each first comes near the best.",
        ["Problem", "Got there", "Distance", "Runs", "Own seconds", "To the best", "SciPy's"],
    )
    for make in makers:
        case, rows, races = make(runner.first_seed), [], []
        for seed in runner.seeds(RACES):
            seconds, start, (logs, errors, runs) = _by_scipy(case, seed)
            races.append((_by_ana(case, seed), seconds))
            began = time.perf_counter()
            result = case.fit(init=dict(zip(case.bounds, np.exp(start), strict=True)), checks=False)
            own = time.perf_counter() - began - 1.25 * result.runs.seconds
            found = np.log([one.estimate for one in result.parameters.values()])
            if result.searches.log_likelihoods[0] > case.best - CLOSE:
                distance = np.max((np.abs(found - logs) / errors)[errors > 0])
                rows.append((distance, result.runs.count / runs, own))
        (ours, theirs), worst = np.median(races, axis=0), np.max(rows or [[np.nan] * 3], axis=0)
        runner.log.append(
            {"problem": make.__name__, "goal": case.best, "each": rows, "races": races}
        )
        met = (worst <= [0.05, 2, 2]).all() and ours <= theirs
        cells = f"{len(rows)} of {len(races)}", *worst, ours, theirs
        table.add(make.__name__, *cells, target="0.05; 2; 2; as fast", met=met)
    return table


def _by_ana(case: solvers.Rivalry, seed: int) -> float:
    def stop_at_goal(_, place):
        if -place.value.cost > case.best - CLOSE:
            raise TimeoutError

    began = time.perf_counter()
    with mock.patch.object(direct.Progress, "__call__", stop_at_goal), suppress(TimeoutError):
        case.fit(seed=seed, checks=False)
        return np.inf
    return time.perf_counter() - began


def _by_scipy(case: solvers.Rivalry, seed: int) -> tuple[float, np.ndarray, tuple]:
    rng, began = np.random.default_rng(seed), time.perf_counter()
    while True:
        found = case.by_scipy(start := rng.uniform(*np.log([*case.bounds.values()]).T))
        with suppress(RuntimeError, ValueError), np.errstate(all="ignore"):
            if case.log_likelihood(found[0]) > case.best - CLOSE:
                return time.perf_counter() - began, start, found


def nist(runner: Runner) -> Table:
    columns = ["File", "Certified deviations off", "Runs"]
    table = Table(
        "NIST's regressions, as black boxes", "From the folder that ANA_NIST names.", columns
    )
    for file in (
        sorted(Path(folder).glob("*.dat")) if (folder := os.environ.get("ANA_NIST")) else ()
    ):
        distance, result = solvers.nist_distance(file, runner.first_seed)
        table.add(file.stem, distance, result.runs.count, target="0.05", met=distance < 0.05)
    return table


def many_unknowns(runner: Runner) -> Table:
    columns = ["Runs", "Intervals that hold the truth", "MB at 2 starts", "At 20"]
    table = Table("A solver with 50 unknowns", "", columns)
    fits = [solvers.conductivities(seed) for seed in runner.seeds(SEEDS)]
    held = [
        sum(
            one.ci95[0] < at < one.ci95[1]
            for one, at in zip(result.parameters.values(), truth, strict=True)
        )
        for result, truth in fits
    ]
    call = "from benchmarks.gauntlet.solvers import *; conductivities(1, starts={}, checks=False)"
    few, many = (
        processes.run([sys.executable, "-c", call.format(n)]).peak_bytes / 1e6 for n in (2, 20)
    )
    runs = [result.runs.count for result, _ in fits]
    table.add(
        runs,
        held,
        few,
        many,
        target="3,000; no growth",
        met=max(runs) <= 3000 and many < 1.05 * few,
    )
    return table
