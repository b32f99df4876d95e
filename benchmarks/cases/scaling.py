"""How time and memory grow with a problem's size. As a program, it is one such fit."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial

import ana_cli
from benchmarks import processes
from benchmarks.gauntlet import regressions, series, steps, subjects
from benchmarks.runner import TINY_ROWS, Runner
from benchmarks.tables import Table

MOST_GROWTH, MOST_MEGABYTES = 1.2, 2000  # the first over the growth of the size, to its power


def _built_in(problem: str, seed: int, size: int) -> Callable[[], ana_cli.Result]:
    options = {"size": size, "seed": seed}
    return partial(ana_cli.fit, problem, data_options=options, seed=seed, progress=False)


def _of_case(make: Callable, seed: int, size: int) -> Callable[[], ana_cli.Result]:
    return partial(make(seed, size).fit, seed)


def _regression(seed: int, size: int):
    return regressions.many_coefficients(size, seed)


# With two sizes, and the power of the size with which the time may grow.
DESIGNS = {
    "`cir`, rows": (partial(_built_in, "cir"), (100_000, 1_000_000), 1),
    "`poisson`, rows": (partial(_built_in, "poisson"), (10_000, 100_000), 1),
    "two kinds of subject, groups": (partial(_of_case, subjects.two_kinds), (1000, 10_000), 1),
    "AR(1) as a path, steps": (partial(_of_case, series.noisy_autoregression), (10**4, 10**5), 1),
    "local level, steps": (partial(_of_case, steps.local_level), (2000, 20_000), 1),
    "least squares, coefficients": (partial(_of_case, _regression), (50, 200), 2),
}


def run(runner: Runner) -> Iterator[Table]:
    table = Table(
        "Growth with the size",
        "Each fit is in a fresh process. Time should grow in proportion to the size, or to the "
        "square of the coefficients.",
        ["Problem, and what grows", "Sizes", "Seconds", "Peak memory, MB"],
    )
    for name in runner.size(tuple(DESIGNS), ("two kinds of subject, groups",)):
        _, sizes, power = DESIGNS[name]
        sizes = runner.size(sizes, (TINY_ROWS,))
        fits = [_in_a_process(name, runner.first_seed, size) for size in sizes]
        runner.log += fits
        seconds, memory = ([one[key] for one in fits] for key in ("seconds", "megabytes"))
        is_lean = seconds[-1] / seconds[0] <= MOST_GROWTH * (sizes[-1] / sizes[0]) ** power
        met = is_lean and memory[-1] <= MOST_MEGABYTES
        met &= all(one["status"] == "converged" for one in fits)
        target = f"within {MOST_GROWTH - 1:.0%} of that, and {MOST_MEGABYTES:,} MB"
        table.add(name, [*sizes], seconds, memory, target=target, met=met)
    yield table


def _in_a_process(name: str, seed: int, size: int) -> dict:
    usage = processes.run([sys.executable, "-m", __name__, name, str(seed), str(size)])
    found = json.loads(usage.stderr.splitlines()[-1])
    return {"design": name, "size": size, "megabytes": usage.peak_bytes / 1e6} | found


if __name__ == "__main__":
    fit = DESIGNS[sys.argv[1]][0](*map(int, sys.argv[2:]))
    began = time.perf_counter()
    status = fit().status
    print(json.dumps({"status": status, "seconds": time.perf_counter() - began}), file=sys.stderr)
