"""Black boxes with their own randomness, at 100 runs for each observed row."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks.cases.intervals import judged
from benchmarks.gauntlet.black_boxes import OWN_RANDOMNESS
from benchmarks.runner import Runner
from benchmarks.tables import Table, each

DATA_SETS, MOST_DISTANCE, COVERAGE = 100, 0.5, (0.9, 0.99)


def run(runner: Runner) -> Iterator[Table]:
    table = Table(
        "Simulators with their own randomness",
        "On a budget of 100 runs for each row, by scalar.",
        ["Model", "Data sets", "rms distance", "Coverage", "Rejected", "Seconds"],
    )
    for name in runner.size(tuple(OWN_RANDOMNESS), ("zero-inflated",)):
        trials = runner.map(partial(trial, name, None), runner.seeds(DATA_SETS))
        runner.log += trials
        column = {key: [one[key] for one in trials] for key in trials[0]}
        rms, shares = rms_distance(trials), np.mean(column["covers"], axis=0)
        table.add(
            name,
            len(trials),
            each(rms, ".2f"),
            each(shares, ".0%"),
            f"{np.mean(column['rejected']):.0%}",
            float(np.median(column["seconds"])),
            target=f"at most {MOST_DISTANCE}; {COVERAGE[0]:.0%} to {COVERAGE[1]:.0%}",
            met=(rms <= MOST_DISTANCE).all() and (shares == shares.clip(*COVERAGE)).all(),
        )
    yield table


def trial(name: str, budget: int | None, seed: int) -> dict[str, Any]:
    case = OWN_RANDOMNESS[name](seed)
    if budget is not None:
        case = replace(case, arguments=case.arguments | {"budget": budget})
    found = judged(case, seed)
    try:
        values, errors = case.reference()
    except (ArithmeticError, np.linalg.LinAlgError):
        values = errors = np.nan
    return {
        "design": name,
        "distances": ((np.array(found["estimates"]) - values) / errors).tolist(),
    } | found


def rms_distance(trials: list[dict[str, Any]]) -> np.ndarray:
    return np.sqrt(np.nanmean(np.square([one["distances"] for one in trials]), axis=0))
