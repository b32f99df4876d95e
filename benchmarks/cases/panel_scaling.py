"""Time and memory at ten times the steps, or the groups. As a program, it is one such fit."""

import json
import sys
import time
from collections.abc import Iterator

from benchmarks import processes
from benchmarks.gauntlet import series, subjects
from benchmarks.runner import Runner
from benchmarks.tables import Table, each

DESIGNS = {
    "steps": (series.noisy_autoregression, (1000, 10_000, 100_000)),
    "groups": (subjects.two_kinds, (100, 1000, 10_000)),
}
MOST_GROWTH, MOST_MEGABYTES = 12, 2000


def run(runner: Runner) -> Iterator[Table]:
    table = Table(
        "Time and memory of trajectories and groups",
        "AR(1) through noise, and two kinds of subject, each fit in a fresh process. Seconds "
        "include the checks and the simulator. Growth is from the row above.",
        ["Size", "Status", "Seconds", "Peak memory, MB", "Growth of each"],
    )
    for name, (_, sizes) in DESIGNS.items():
        before = None
        for size in runner.size(sizes, (50,)):
            usage = processes.run(
                [sys.executable, "-m", __name__, name, str(size), str(runner.first_seed)]
            )
            status, seconds = json.loads(usage.stderr.splitlines()[-1])
            now = seconds, usage.peak_bytes / 1e6
            growth = [new / old for new, old in zip(now, before, strict=True)] if before else []
            before, cells = now, (f"{size:,} {name}", status, *now, each(growth, ".1f"))
            runner.log.append(dict(zip(table.columns, cells, strict=True)))
            is_lean = max(growth, default=0) <= MOST_GROWTH and now[1] <= MOST_MEGABYTES
            target = f"growth at most {MOST_GROWTH}; {MOST_MEGABYTES:,} MB"
            table.add(*cells, target=target, met=is_lean and status == "converged")
    yield table


if __name__ == "__main__":
    size, seed = map(int, sys.argv[2:])
    case = DESIGNS[sys.argv[1]][0](seed, size)
    began = time.perf_counter()
    result = case.fit(seed)
    print(json.dumps([result.status, time.perf_counter() - began]), file=sys.stderr)
