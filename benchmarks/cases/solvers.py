"""Differential equations and other solvers, fitted on their own runs."""

import importlib.util
import os
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from unittest import mock

import numpy as np

from ana_cli.engine import direct
from benchmarks import processes
from benchmarks.fits import warm_up
from benchmarks.gauntlet import solvers
from benchmarks.runner import Runner
from benchmarks.tables import Table

SEEDS, RACES, CLOSE, NIST = 3, 5, 0.5, 0.05
LONGEST = 60  # seconds, after which pyPESTO gives up a race


def run(runner: Runner) -> Iterator[Table]:
    warm_up()
    has_petab = solvers.petab_file("Boehm") is not None
    yield many_unknowns(runner)
    yield beside_scipy(runner, [solvers.lotka_volterra, solvers.boehm][: 1 + has_petab])
    yield nist(runner)


def beside_scipy(runner: Runner, makers: list) -> Table:
    table = Table(
        "Beside SciPy's least_squares",
        "Each seed draws starts until SciPy reaches the best optimum, and ANA takes that start "
        "without checks. Where it gets there too: the worst distance in SciPy's errors, the worst "
        "ratio of runs, and ANA's most time beyond a quarter of the solver's. Then the median "
        "seconds from the bounds until each first comes near the best. pyPESTO has its default "
        f"L-BFGS-B on differences, without AMICI's sensitivities, and {LONGEST} s at most.",
        [
            "Problem",
            "Got there",
            "Distance",
            "Runs",
            "Own seconds",
            "To the best",
            "SciPy's",
            "pyPESTO's",
        ],
    )
    for make in makers:
        case, rows, races = make(runner.first_seed), [], []
        for seed in runner.seeds(RACES):
            seconds, start, (logs, errors, runs) = _by_scipy(case, seed)
            races.append((_by_ana(case, seed), seconds, _by_pypesto(case, seed)))
            began = time.perf_counter()
            result = case.fit(init=dict(zip(case.bounds, np.exp(start), strict=True)), checks=False)
            own = time.perf_counter() - began - 1.25 * result.runs.seconds
            found = np.log([one.estimate for one in result.parameters.values()])
            if result.searches.log_likelihoods[0] > case.best - CLOSE:
                distance = np.max((np.abs(found - logs) / errors)[errors > 0])
                rows.append((distance, result.runs.count / runs, own))
        (ours, theirs, third), worst = (
            np.median(races, axis=0),
            np.max(rows or [[np.nan] * 3], axis=0),
        )
        runner.log.append(
            {"problem": make.__name__, "goal": case.best, "each": rows, "races": races}
        )
        met = (worst <= [0.05, 2, 2]).all() and ours <= theirs
        cells = f"{len(rows)} of {len(races)}", *worst, ours, theirs, third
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


def _by_pypesto(case: solvers.Rivalry, seed: int) -> float:
    if not importlib.util.find_spec("pypesto"):
        return np.nan
    import pypesto.optimize

    def cost(logs):
        value = -np.inf
        with suppress(RuntimeError, ValueError), np.errstate(all="ignore"):
            value = case.log_likelihood(logs)
        if value > case.best - CLOSE or time.perf_counter() - began > LONGEST:
            raise TimeoutError
        return -value if np.isfinite(value) else solvers.FAILED**4

    np.random.seed(seed)  # its starts come from the global generator
    objective = pypesto.FD(pypesto.Objective(fun=cost), method="forward")
    problem = pypesto.Problem(objective, *np.log([*case.bounds.values()]).T)
    began = time.perf_counter()
    options = pypesto.optimize.OptimizeOptions(allow_failed_starts=False)
    with suppress(TimeoutError):
        pypesto.optimize.minimize(problem, n_starts=10_000, options=options, progress_bar=False)
    return time.perf_counter() - began


def nist(runner: Runner) -> Table:
    note = "From NIST's first start, in certified deviations. It needs the folder ANA_NIST."
    table = Table("NIST's regressions, as black boxes", note, ["Files", "Distance", "Runs"])
    files = sorted(Path(folder).glob("*.dat")) if (folder := os.environ.get("ANA_NIST")) else []
    close = []
    for file in files:
        distance, result = solvers.nist_distance(file, runner.first_seed)
        runner.note(file=file.stem, distance=distance, runs=result.runs.count)
        if distance < NIST:
            close.append((distance, result.runs.count))
        else:
            table.add(file.stem, distance, result.runs.count, target=f"{NIST}", met=False)
    if close:
        distances, runs = zip(*close, strict=True)
        cells = f"{len(close)} of {len(files)}", max(distances), f"{min(runs):,} to {max(runs):,}"
        table.add(*cells, target=f"{NIST}", met=True)
    return table


def many_unknowns(runner: Runner) -> Table:
    columns = ["Runs", "Intervals that hold the truth", "MB at 2 starts", "At 20"]
    table = Table(
        "A solver with 50 unknowns", "A rod's conductivities, by seed, with no budget set.", columns
    )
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
