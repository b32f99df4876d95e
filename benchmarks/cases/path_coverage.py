"""How often the intervals hold the truth, for series whose likelihood is out of reach."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.cases.intervals import judged
from benchmarks.gauntlet import series
from benchmarks.runner import Runner
from benchmarks.tables import Table, each

MODELS = {"Heston": series.heston, "Ricker": series.ricker, "SIR": series.outbreak}
DATA_SETS, COVERAGE = 100, (0.9, 0.99)


def run(runner: Runner) -> Iterator[Table]:
    table = Table(
        "Intervals of trajectories",
        "By scalar. A fit that does not converge misses. Seconds are medians, with the simulator.",
        ["Model", "Data sets", "Not converged", "Coverage", "Rejected", "Fit", "Checks"],
    )
    for name in runner.size(tuple(MODELS), ("SIR",)):
        trials = runner.map(partial(trial, name), runner.seeds(DATA_SETS))
        runner.log += trials
        column = {key: [one[key] for one in trials] for key in trials[0]}
        shares = np.mean(column["covers"], axis=0)
        table.add(
            name,
            len(trials),
            sum(status != "converged" for status in column["status"]),
            each(shares, ".0%"),
            f"{np.mean(column['rejected']):.0%}",
            *each(np.median([column["fit_seconds"], column["check_seconds"]], axis=1), ".1f"),
            target=f"{COVERAGE[0]:.0%} to {COVERAGE[1]:.0%}",
            met=(shares == shares.clip(*COVERAGE)).all(),
        )
    yield table


def trial(name: str, seed: int) -> dict:
    return {"design": name} | judged(MODELS[name](seed), seed)
