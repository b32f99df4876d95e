"""CIR with three unknowns, against the exact MLE of each path."""

from collections.abc import Iterator

from benchmarks.measures import largest, rms
from benchmarks.runner import Runner
from benchmarks.tables import Table, each, median_seconds

NAMES = ("kappa", "tau", "sigma")
PATHS = 20
MOST_RMS = 0.15
# kappa, tau, sigma, steps a year, steps
REGIMES = {
    "the paper's": (0.5, 0.06, 0.08, 100, 4000),
    "fast, monthly": (3.0, 0.04, 0.2, 12, 600),
    "slow, low, daily": (0.15, 0.015, 0.04, 252, 10_000),
}


def run(runner: Runner) -> Iterator[Table]:
    table = Table(
        "CIR",
        f"The rms distance over {PATHS} paths.",
        [", ".join(NAMES), "dt", "Steps", "Distance, by scalar", "Seconds"],
    )
    for *truth, per_year, steps in REGIMES.values():
        values = " ".join(f"problem.values.{n}={v}" for n, v in zip(NAMES, truth, strict=True))
        size = f"problem.synthetic_dt={1 / per_year} problem.synthetic_size={steps + 1}"
        records = runner.over_seeds(f"problem=cir {values} {size}", PATHS)
        # Where the likelihood has no peak there is nothing to compare with. A failed fit stays in.
        judged = [r for r in records if r.reference] or records
        distances = [[record.distance_from_mle(name) for record in judged] for name in NAMES]
        by_name = [rms(row) for row in distances]
        table.add(
            [f"{value:g}" for value in truth],
            f"1/{per_year}",
            steps,
            each(by_name, ".3f"),
            median_seconds(records),
            target=f"{MOST_RMS}",
            met=largest(by_name) <= MOST_RMS,
        )
    yield table
