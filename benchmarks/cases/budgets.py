"""How the error falls with the budget. It also draws budgets.png."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from benchmarks.cases import interpolants, own_randomness
from benchmarks.runner import Runner
from benchmarks.tables import Table

SOLVES, SOLVE_SEEDS = (24, 40, 80, 160), 3
RUNS, RUN_SEEDS = (500, 1500, 5000, 15000), 16
TICKS = (0.2, 0.5, 1, 2, 5, 10, 20, 50, 100)


def run(runner: Runner) -> Iterator[Table]:
    ratios, distances = {}, {}
    for budget in runner.size(SOLVES, SOLVES[:1]):
        found = runner.map(
            partial(interpolants.poisson, "bimodal", budget), runner.seeds(SOLVE_SEEDS)
        )
        ratios[budget] = sum(one["w1"] for one in found) / sum(one["floor"] for one in found)
        runner.log += found
    for budget in runner.size(RUNS, RUNS[:1]):
        found = runner.map(
            partial(own_randomness.trial, "birth and death", budget), runner.seeds(RUN_SEEDS)
        )
        distances[budget] = float(np.sqrt(np.square(own_randomness.rms_distance(found)).mean()))
        runner.log += found

    table = Table(
        "Error against budget",
        f"Over {SOLVE_SEEDS} and {RUN_SEEDS} data sets.",
        ["Simulator", "Figure", "Budgets", "Errors"],
    )
    figure = Figure((9, 3.4), layout="constrained")
    panels = (
        ("A deterministic solver: bimodal, 2,000 rows", "W1 / floor", ratios),
        (
            "Own randomness: birth and death, 200 rows",
            "rms distance from the MLE, in SE",
            distances,
        ),
    )
    for axes, (title, label, errors) in zip(figure.subplots(1, 2), panels, strict=True):
        axes.loglog(list(errors), list(errors.values()), marker="o")
        axes.set(title=title, xlabel="Budget, runs", ylabel=label)
        axes.set_yticks(TICKS, map(str, TICKS))
        axes.set_xticks(list(errors), [f"{budget:,}" for budget in errors])
        axes.minorticks_off()
        axes.grid(alpha=0.3)
        table.add(title, label, [*errors], [*errors.values()])
    figure.savefig(runner.folder / "budgets.png", dpi=110)
    yield table
