"""How time and memory grow with the unknowns. As a program, it is one such fit."""

import json
import math
import sys
from collections.abc import Iterator

from benchmarks import processes
from benchmarks.gauntlet.regressions import many_coefficients
from benchmarks.gauntlet.trial import run_trial
from benchmarks.runner import Runner
from benchmarks.tables import Table

COUNTS = (25, 50, 100, 200)
MOST_DISTANCE, MOST_POWER, MOST_MEGABYTES = 0.3, 2, 2000
MOST_SECONDS = {50: 20}


def run(runner: Runner) -> Iterator[Table]:
    table = Table(
        "Time and memory by the number of unknowns",
        "Least squares on 1,500 rows, each fit in a fresh process. Seconds include the checks and "
        "the simulator. The power is that of the count with which they grew since the row above.",
        ["Coefficients", "Distance", "Seconds", "Power", "Peak memory, MB"],
    )
    before = None
    for count in runner.size(COUNTS, (2,)):
        usage = processes.run([sys.executable, "-m", __name__, str(count), str(runner.first_seed)])
        distance, seconds = json.loads(usage.stderr.splitlines()[-1])
        power = before and math.log(seconds / before[1], count / before[0])
        before, megabytes = (count, seconds), usage.peak_bytes / 1e6
        cells = count, distance, seconds, power, megabytes
        runner.log.append(dict(zip(table.columns, cells, strict=True)))
        target = f"within {MOST_DISTANCE}; power at most {MOST_POWER}; {MOST_MEGABYTES:,} MB"
        table.add(
            *cells,
            target=target + (f"; {MOST_SECONDS[count]} s" if count in MOST_SECONDS else ""),
            met=distance <= MOST_DISTANCE
            and (power or 0) <= MOST_POWER
            and megabytes <= MOST_MEGABYTES
            and seconds <= MOST_SECONDS.get(count, math.inf),
        )
    yield table


if __name__ == "__main__":
    count, seed = map(int, sys.argv[1:])
    case = many_coefficients(count, seed)
    trial = run_trial(case, seed)
    figures = [trial.distance(*case.reference()), trial.seconds + trial.simulator_seconds]
    print(json.dumps(figures), file=sys.stderr)
