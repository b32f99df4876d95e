"""One-dimensional laws of mu, against the W1 of the hidden draws themselves."""

from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.fits import W1_DRAWS, Record
from benchmarks.measures import WINDOW, largest
from benchmarks.runner import Runner
from benchmarks.tables import COST, Table, cost, each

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
        f"W1 is taken on {W1_DRAWS:,} draws, with every value outside {list(WINDOW)} set to "
        f"{WINDOW[1]}, which folds that share of the true law. "
        f"The floor is the same W1 for the hidden draws that made the data. A seed "
        f"stalls if it does not converge, or if its W1 is over {STALL_RATIO} times both its own "
        f"floor and the mean floor. The last {len(OWN_LAWS)} laws are not in the paper.",
        ["Law", "W1 / floor, by seed", "Mean W1", "Mean floor", "Ratio", "Stalls", "Folded", *COST],
    )
    found = {}
    for law, problem in PROBLEMS.items():
        records = found[law] = runner.over_seeds(problem, SEEDS)
        w1, floor = (np.array([r.figure(key) for r in records]) for key in ("w1", "floor"))
        ratio, stalled = w1.mean() / floor.mean(), stalls(records)
        table.add(
            law,
            each(w1 / floor, ".2f"),
            w1.mean(),
            floor.mean(),
            ratio,
            stalled,
            f"{records[0].figure('folded'):.1%}",
            *cost(records),
            target=f"ratio at most {MOST_RATIO}, no stall",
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
    table = Table(
        "sigma in poisson", "From the same fits.", ["Truth", "Estimate, by seed", "Largest error"]
    )
    truth, estimates = records[0].truth["sigma"], np.array([r.estimate("sigma") for r in records])
    error = largest(estimates / truth - 1)
    table.add(
        f"{truth:g}",
        each(estimates, ".5f"),
        f"{error:.3%}",
        target=f"at most {MOST_SIGMA_ERROR:.0%}",
        met=error <= MOST_SIGMA_ERROR,
    )
    return table
