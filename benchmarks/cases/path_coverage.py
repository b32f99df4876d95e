"""How often the intervals hold the truth, for series whose likelihood is out of reach."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.cases.intervals import judged
from benchmarks.gauntlet import series
from benchmarks.runner import Runner
from benchmarks.tables import Table, each

MODELS = {"Heston": series.heston, "SIR": series.outbreak}
DATA_SETS, COVERAGE = 100, (0.9, 0.99)


def run(runner: Runner) -> Iterator[Table]:
    table = Table(
        "Intervals of whole paths",
        f"Over {DATA_SETS} data sets.",
        ["Model", "Coverage by scalar", "Rejected"],
    )
    for name in runner.size(tuple(MODELS), ("SIR",)):
        trials = runner.map(partial(trial, name), runner.seeds(DATA_SETS))
        runner.log += trials
        column = {key: [one[key] for one in trials] for key in trials[0]}
        shares = np.mean(column["covers"], axis=0)
        table.add(
            name,
            each(shares, ".0%"),
            f"{np.mean(column['rejected']):.0%}",
            target=f"{COVERAGE[0]:.0%} to {COVERAGE[1]:.0%}",
            met=(shares == shares.clip(*COVERAGE)).all(),
        )
    yield table


def trial(name: str, seed: int) -> dict:
    return {"design": name} | judged(MODELS[name](seed), seed)
