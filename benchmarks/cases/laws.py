"""One-dimensional laws of mu, against the W1 of the hidden draws themselves."""

from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.fits import Record
from benchmarks.measures import WINDOW, largest
from benchmarks.runner import Runner
from benchmarks.tables import Table, each, median_seconds

FURTHER_LAWS = ("exponential", "f", "arcsine", "beta", "cauchy", "raised_cosine")
OWN_LAWS = ("narrow", "three_modes", "rare_mode")
PROBLEMS = {"poisson": "problem=poisson", "bimodal": "problem=bimodal"} | {
    law: f"problem=bimodal law={law}" for law in FURTHER_LAWS + OWN_LAWS
}
SEEDS = 5
MOST_RATIO, STALL_RATIO, MOST_SIGMA_ERROR = 1.3, 2, 0.01


def run(runner: Runner) -> Iterator[Table]:
    table = Table(
        "Laws of mu",
        f"From 2,000 rows of Poisson's equation. Values outside {list(WINDOW)} leave no trace, so "
        f"W1 sets them to {WINDOW[1]}: the folded share. A seed stalls if it does not converge, "
        f"or ends over {STALL_RATIO} times both its own floor and the mean floor away.",
        ["Law", "W1 / floor, by seed", "Ratio of means", "Folded", "Seconds"],
    )
    found = {}
    for law, problem in PROBLEMS.items():
        records = found[law] = runner.over_seeds(problem, SEEDS)
        w1, floor = (np.array([r.figure(key) for r in records]) for key in ("w1", "floor"))
        ratio, stalled = w1.mean() / floor.mean(), stalls(records)
        table.add(
            law,
            each(w1 / floor, ".2f"),
            f"{ratio:.2f}",
            f"{records[0].figure('folded'):.0%}",
            median_seconds(records),
            target=f"{MOST_RATIO}, and no stall",
            met=ratio <= MOST_RATIO and not stalled,
        )
    yield table
    yield _sigma(found["poisson"])


def stalls(records: Sequence[Record]) -> int:
    """A floor can be tiny by luck, so a seed is held to the mean floor if that is larger."""
    usual = float(np.mean([record.figure("floor") for record in records]))
    return sum(
        record.status != "converged"
        or not record.figure("w1") <= STALL_RATIO * max(record.figure("floor"), usual)
        for record in records
    )


def _sigma(records: Sequence[Record]) -> Table:
    table = Table("The scalar beside a law", "", ["In `poisson`", "Largest error"])
    error = largest([record.estimate("sigma") / record.truth["sigma"] - 1 for record in records])
    table.add(
        "sigma", f"{error:.4%}", target=f"{MOST_SIGMA_ERROR:.0%}", met=error <= MOST_SIGMA_ERROR
    )
    return table
