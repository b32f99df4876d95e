"""The paper's three losses with each optimizer, under the default method."""

from collections.abc import Iterator
from itertools import product
from operator import le

from benchmarks.cases.cir import NAMES
from benchmarks.fits import Record
from benchmarks.measures import largest
from benchmarks.runner import Runner
from benchmarks.tables import Table, each, median_seconds

LOSSES = ("wgan", "vanilla", "kl")
OPTIMIZERS = ("lbfgs", "adam", "rmsprop")
SEEDS = 2


def _over_floor(record: Record) -> float:
    return record.figure("w1") / record.figure("floor")


def _from_mle(record: Record) -> float:
    return largest([record.distance_from_mle(name) for name in NAMES])


PROBLEMS = {"poisson": (_over_floor, 3), "bimodal": (_over_floor, 3), "cir": (_from_mle, 1)}


def run(runner: Runner) -> Iterator[Table]:
    table = Table(
        "Losses and optimizers",
        f"The worst of {SEEDS} seeds: W1 / floor for the two laws, and the distance for CIR.",
        ["Loss, optimizer", ", ".join(PROBLEMS), "Seconds"],
    )
    limits = [most for _, most in PROBLEMS.values()]
    for loss, optimizer in product(LOSSES, OPTIMIZERS):
        worst, seconds = [], []
        for problem, (figure_of, _) in PROBLEMS.items():
            overrides = f"problem={problem} loss={loss} optimizer={optimizer}"
            records = runner.over_seeds(overrides, SEEDS)
            worst.append(largest([*map(figure_of, records)]))
            seconds.append(median_seconds(records))
        met, target = all(map(le, worst, limits)), "; ".join(map(str, limits))
        cells = each(worst, ".2f"), each(seconds, ".1f")
        table.add(f"{loss}, {optimizer}", *cells, target=target, met=met)
    yield table
