"""The paper's three losses with each optimizer, under the default method."""

from collections.abc import Iterator
from itertools import product

from benchmarks.cases.cir import NAMES
from benchmarks.fits import Record
from benchmarks.measures import largest
from benchmarks.runner import Runner
from benchmarks.tables import COST, Table, cost, each

LOSSES = ("wgan", "vanilla", "kl")
OPTIMIZERS = ("lbfgs", "adam", "rmsprop")
SEEDS = 3


def _over_floor(record: Record) -> float:
    return record.figure("w1") / record.figure("floor")


def _from_mle(record: Record) -> float:
    return largest([record.distance_from_mle(name) for name in NAMES])


_LAW = ("W1 / floor", "W1 and its floor are as in the table of laws.", _over_floor, 3)
_SCALARS = (
    "Distance",
    "The distance is the largest of the three from the exact MLE, in its standard errors.",
    _from_mle,
    1,
)
PROBLEMS = {"poisson": _LAW, "bimodal": _LAW, "cir": _SCALARS}


def run(runner: Runner) -> Iterator[Table]:
    for problem, (figure, note, figure_of, most) in PROBLEMS.items():
        columns = ["Loss", "Optimizer", f"{figure}, by seed", *COST]
        table = Table(f"Losses and optimizers on {problem}", note, columns)
        for loss, optimizer in product(LOSSES, OPTIMIZERS):
            overrides = f"problem={problem} loss={loss} optimizer={optimizer}"
            records = runner.over_seeds(overrides, SEEDS)
            figures = [figure_of(record) for record in records]
            table.add(
                loss,
                optimizer,
                each(figures, ".2f"),
                *cost(records),
                target=f"each at most {most}",
                met=largest(figures) <= most,
            )
        yield table
