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
QUICK = ("logit, spector", "log-normal, rivers")


def run(runner: Runner) -> Iterator[Table]:
    accuracy = Table(
        "The gauntlet",
        "The data stay the same, and the seed is the fit's. The distance is the largest over the "
        "unknowns, in the larger of the exact MLE's model-based and sandwich errors. Roy's is from "
        "the truth, in the fit's own errors. The spread is the largest standard deviation over "
        "the seeds, as a share of the reported error.",
        ["Case", "Unknowns", "Rows", "Distance, by seed", "Spread"],
    )
    speed = Table(
        "Time of the gauntlet",
        "Medians. The last two columns of seconds leave out the simulator's.",
        ["Case", "Whole call, seconds", "In the simulator", "Fit", "Checks", "Simulator calls"],
    )
    warm_up()
    for name in runner.size(tuple(CASES), QUICK):
        case = CASES[name]()
        values, errors = case.reference()
        trials = [run_trial(case, seed) for seed in runner.seeds(SEEDS)]
        runner.log += [{"case": name} | asdict(trial) for trial in trials]

        distances = [trial.distance(values, errors) for trial in trials]
        spread = seed_spread(trials)
        target, met = f"spread at most {MOST_SPREAD}", spread <= MOST_SPREAD
        if errors is not None:
            target = f"each at most {MOST_DISTANCE}; {target}"
            met = met and max(distances) <= MOST_DISTANCE
        size = len(values), len(case.data)
        cells = each(distances, ".2f"), f"{spread:.2f}"
        accuracy.add(name, *size, *cells, target=target, met=met)

        keys = ("fit_seconds", "seconds", "simulator_seconds", "simulations")
        *seconds, calls = (np.median([getattr(trial, key) for trial in trials]) for key in keys)
        fit, own, inside = seconds
        cells = name, *each([own + inside, inside, fit, own - fit], ".1f"), round(calls)
        if size[0] <= FEW_UNKNOWNS and size[1] <= FEW_ROWS:
            speed.add(*cells, target=f"fit at most {MOST_SECONDS}", met=seconds[0] <= MOST_SECONDS)
        else:
            speed.add(*cells)
    yield accuracy
    yield speed
