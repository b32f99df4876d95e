"""The default fit against the paper's recipe at full length, on the same data."""

from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.fits import Record, fit, warm_up
from benchmarks.runner import Runner
from benchmarks.tables import Table, cost, each

SEEDS = 5
LEAST_SPEED_UP = 100


def run(runner: Runner) -> Iterator[Table]:
    warm_up()
    for problem in ("poisson", "bimodal"):
        yield _compare(runner, problem)


def _compare(runner: Runner, problem: str) -> Table:
    def timed(choice: str, seed: int) -> Record:
        done = fit(runner.sized([*choice.split(), f"seed={seed}"]))
        return runner.keep(done.record(w1=done.w1(), floor=done.floor(), **done.best_on_the_way()))

    # Default fits on both sides of the long one, in case the machine's speed drifts.
    seeds = runner.seeds(SEEDS)
    defaults = [timed(f"problem={problem}", seed) for seed in seeds[:3]]
    paper = timed(f"experiment=paper_{problem} recipe=paper", 0)
    defaults += [timed(f"problem={problem}", seed) for seed in seeds[3:]]

    _, seconds, calls = cost(defaults)
    speed_up = paper.seconds / seconds
    w1 = float(np.mean([record.figure("w1") for record in defaults]))
    table = Table(
        f"The default fit against paper_{problem}",
        f"One data set, whose floor is {paper.figure('floor'):.4f}. The preset runs once. The "
        "default runs with several seeds: its median time and mean W1 are compared.",
        ["Figure", f"paper_{problem}", "Default, by seed", "Preset / default"],
    )
    table.add(
        "Seconds",
        paper.seconds,
        [record.seconds for record in defaults],
        speed_up,
        target=f"at least {LEAST_SPEED_UP}",
        met=speed_up >= LEAST_SPEED_UP and _ran_through([paper, *defaults]),
    )
    table.add(
        "W1",
        f"{paper.figure('w1'):.4f}",
        each((record.figure("w1") for record in defaults), ".4f"),
        paper.figure("w1") / w1,
        target="at least 1",
        met=w1 <= paper.figure("w1"),
    )
    until = paper.figure("seconds to best")
    table.add("Seconds to the preset's best W1", until, "", until / seconds)
    table.add("That W1", f"{paper.figure('best w1'):.4f}", "", paper.figure("best w1") / w1)
    every = "; ".join(f"{record.simulations:,}" for record in defaults)
    table.add("Simulator calls", paper.simulations, every, paper.simulations / max(calls, 1))
    table.add("Iterations", paper.iterations, [record.iterations for record in defaults], "")
    return table


def _ran_through(records: Sequence[Record]) -> bool:
    return all(record.status != "failed" for record in records)
