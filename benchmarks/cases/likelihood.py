"""What the simulator's own density gives: exact groups, small-sample intervals, and comparisons."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np

import ana_cli
from benchmarks.fits import warm_up
from benchmarks.gauntlet import mixed_models, rivals, small
from benchmarks.measures import interval
from benchmarks.runner import Runner
from benchmarks.tables import Table, each

SEEDS, DATA_SETS = 5, 200
MOST_DISTANCE, MOST_GAP, MOST_SECONDS = 0.25, 0.1, 10
COVERAGE, TELLING = (0.92, 0.98), 4
DESIGNS = {
    "uniform, 300 rows": small.uniform,
    "Pareto, 100 rows": small.pareto,
    "Rat43, 15 rows": small.onions,
    "a curve, 6 rows": small.oxygen_demand,
    "30 groups, a third censored": mixed_models.detection_limit,
}


def run(runner: Runner) -> Iterator[Table]:
    warm_up()
    yield groups(runner)
    yield comparisons(runner)
    yield coverage(runner)


def groups(runner: Runner) -> Table:
    table = Table(
        "Groups, against quadrature",
        f"The worst of {SEEDS} seeds.",
        ["Case", "Distance", "Error over the exact one", "Log-likelihood off by", "Seconds"],
    )
    for name in runner.size(tuple(mixed_models.CASES), ("one-way, Dyestuff",)):
        found = np.array(runner.map(partial(_of_groups, name), runner.seeds(SEEDS)))
        (distance, _, highest, gap, _), seconds = found.max(axis=0), np.median(found[:, -1])
        cells = (
            f"{distance:.2f}",
            each([found[:, 1].min(), highest], ".2f"),
            f"{gap:.3f}",
            f"{seconds:.1f}",
        )
        is_met = distance <= MOST_DISTANCE and gap <= MOST_GAP and seconds <= MOST_SECONDS
        table.add(name, *cells, target=f"{MOST_DISTANCE}; {MOST_GAP}; {MOST_SECONDS} s", met=is_met)
    return table


def _of_groups(name: str, seed: int) -> list[float]:
    case = mixed_models.CASES[name]()
    began = time.perf_counter()
    result = case.fit(seed)
    seconds = time.perf_counter() - began
    (values, errors), (estimates, stderr) = case.reference(), mixed_models.found_values(result)
    gap = abs(result.log_likelihood - case.log_densities(values).sum())
    return [
        np.abs((estimates - values) / errors).max(),
        min(stderr / errors),
        max(stderr / errors),
        gap,
        seconds,
    ]


def comparisons(runner: Runner) -> Table:
    table = Table(
        "Rival models",
        "The second model's AIC less the first's. ~ marks a learnt likelihood.",
        ["Pair", "Exact", "By compare", "Its error"],
    )
    names = runner.size(tuple(rivals.PAIRS), ("two saturations; Puromycin",))
    for name, row in zip(
        names, runner.map(partial(_of_pair, runner.first_seed), names), strict=True
    ):
        exact, found, error, is_learnt = row
        cells = f"{exact:.1f}", f"{'~' * is_learnt}{found:.1f}", f"{error:.1f}"
        is_met = abs(exact) <= TELLING or exact * found > 0
        table.add(name, *cells, target=f"the same sign beyond {TELLING}", met=is_met)
    return table


def _of_pair(seed: int, name: str) -> tuple[float, float, float, bool]:
    cases = dict(zip("ab", rivals.PAIRS[name](), strict=True))
    best = [(case, case.reference()[0]) for case in cases.values()]
    exact = [2 * (len(values) - case.log_densities(values).sum()) for case, values in best]
    found = ana_cli.compare({key: case.fit(seed) for key, case in cases.items()})
    return (
        exact[1] - exact[0],
        found.aic["b"] - found.aic["a"],
        found.shortfall_stderr.max(),
        bool(found.learnt.any()),
    )


def coverage(runner: Runner) -> Table:
    table = Table(
        "Intervals from the profile",
        f"Over {DATA_SETS} data sets.",
        ["Design", "Coverage by scalar"],
    )
    for name in runner.size(tuple(DESIGNS), ("Pareto, 100 rows",)):
        found = np.array(runner.map(partial(_covers, name), runner.seeds(DATA_SETS)))
        shares = (found[:, 1:] & found[:, :1]).mean(axis=0)
        target = f"{COVERAGE[0]:.0%} to {COVERAGE[1]:.0%}"
        table.add(
            name, each(shares, ".1%"), target=target, met=(shares == shares.clip(*COVERAGE)).all()
        )
    return table


def _covers(name: str, seed: int) -> list[bool]:
    """Whether it converged, and then whether each scalar's interval holds the truth."""
    case = DESIGNS[name](seed)
    result = case.fit(seed)
    ends = zip(map(interval, result.parameters.values()), case.truth, strict=False)
    return [result.status == "converged", *(low <= at <= high for (low, high), at in ends)]
