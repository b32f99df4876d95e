"""The coefficients of a random field, against the hidden draws that made the data."""

from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.fits import W1_DRAWS, Record, fit, warm_up
from benchmarks.measures import wasserstein
from benchmarks.runner import Runner
from benchmarks.tables import Table, each, median_seconds

PLAIN = "problem=field"
# With the most W1 over the floor.
FIELDS = {
    "20 modes on a line, no noise": (PLAIN, 1.5),
    "50 modes on a line": (f"{PLAIN} problem.shapes.c=50 problem.values.noise=0.001", 2),
    "10 modes on a square": (
        f"{PLAIN} problem.options.dimension=2 problem.shapes.c=10 problem.values.noise=0.0001",
        2,
    ),
}
SEEDS, COVERAGE = 3, (0.9, 0.99)


def run(runner: Runner) -> Iterator[Table]:
    warm_up()
    table = Table(
        "Random fields",
        "2,000 rows of 25 sensors, by seed. W1 is the mean over the modes that are reported as "
        "determined, and then the worst of them. Coverage is that of the bands on their quantiles.",
        ["Field", "Determined", "W1 / floor", "Worst", "Coverage", "Rejected", "Seconds"],
    )
    for name, (overrides, most) in FIELDS.items():
        records = runner.over_seeds(overrides, SEEDS, judge)
        w1 = _ratios(records, "determined w1", "floor")
        covers = np.mean([record.figure("covers") for record in records])
        table.add(
            name,
            each([record.figure("determined") for record in records], ".0f"),
            each(w1, ".2f"),
            each(_ratios(records, "worst w1", "floor"), ".1f"),
            f"{covers:.1%}",
            sum(not record.fit.adequate for record in records),
            median_seconds(records),
            target=f"{most}; {COVERAGE[0]:.0%} to {COVERAGE[1]:.0%}",
            met=(w1 <= most).all() and COVERAGE[0] <= covers <= COVERAGE[1],
        )
    yield table


def judge(overrides: Sequence[str]) -> Record:
    done = fit(overrides)
    laws = done.result.distributions
    sides = done.result.sample(W1_DRAWS), done.assembly.hidden, done.assembly.draw_truth(W1_DRAWS)
    learnt, hidden, true = (np.array([side[name] for name in laws]) for side in sides)
    w1, floor = (np.array([*map(wasserstein, side, true)]) for side in (learnt, hidden))
    visible = w1[[law.determined is True for law in laws.values()]]
    covers = [
        low <= np.quantile(draws, float(level)) <= high
        for law, draws in zip(laws.values(), true, strict=True)
        for level, (low, high) in (law.quantiles_ci95 or {}).items()
    ]
    figures = {
        "w1": w1.mean(),
        "floor": floor.mean(),
        "determined": len(visible),
        "determined w1": visible.mean() if len(visible) else np.nan,
        "worst w1": visible.max(initial=0),
        "error": np.linalg.norm(np.cov(learnt) - np.cov(true)),
        "error floor": np.linalg.norm(np.cov(hidden) - np.cov(true)),
        "covers": np.mean(covers) if covers else np.nan,
    }
    return done.record(**{key: float(value) for key, value in figures.items()})


def _ratios(records: Sequence[Record], above: str, below: str) -> np.ndarray:
    return np.array([record.figure(above) / record.figure(below) for record in records])
