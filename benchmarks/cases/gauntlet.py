"""Ordinary problems, each written as a user would write it, against an independent answer."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from benchmarks.fits import warm_up
from benchmarks.gauntlet.catalogue import CASES
from benchmarks.gauntlet.trial import run_trial, seed_spread
from benchmarks.runner import Runner
from benchmarks.tables import Table, each

SEEDS = 5
MOST_DISTANCE, MOST_SPREAD = 0.5, 0.2
MOST_SECONDS, FEW_UNKNOWNS, FEW_ROWS = 3, 10, 1000
TARGET = (
    f"{MOST_DISTANCE}; {MOST_SPREAD}; {MOST_SECONDS} s without checks and simulator, up to "
    f"{FEW_UNKNOWNS} unknowns and {FEW_ROWS:,} rows"
)
QUICK = ("logit, spector", "log-normal, rivers")


def run(runner: Runner) -> Iterator[Table]:
    table = Table(
        "The gauntlet",
        "Ordinary problems as users write them, with unscaled covariates and no starts. All were "
        "used in development. A name after a comma is a real data set. The spread is the largest "
        "standard deviation over the seeds, in reported errors. Roy's model has no MLE: its "
        "distance is from the truth, in the fit's own errors, and has no target.",
        ["Case", "Distance, by seed", "Spread", "Seconds"],
    )
    warm_up()
    for name in runner.size(tuple(CASES), QUICK):
        case = CASES[name]()
        values, errors = case.reference()
        trials = [run_trial(case, seed) for seed in runner.seeds(SEEDS)]
        runner.log += [{"case": name} | asdict(trial) for trial in trials]

        distances = [trial.distance(values, errors) for trial in trials]
        spread = seed_spread(trials)
        seconds = np.median([trial.seconds + trial.simulator_seconds for trial in trials])
        met = spread <= MOST_SPREAD and (errors is None or max(distances) <= MOST_DISTANCE)
        if len(values) <= FEW_UNKNOWNS and len(case.data) <= FEW_ROWS:
            met &= np.median([trial.fit_seconds for trial in trials]) <= MOST_SECONDS
        cells = each(distances, ".2f"), f"{spread:.2f}", f"{seconds:.1f}"
        table.add(name, *cells, target=TARGET, met=met)
    yield table
